"""At least one position of every registered kind, on X, Y and Z at 100 on 2027-01-04."""

from tests.cases import option, stock

EXPIRY = "2027-03-05"
WEEKLY = {"first": "2027-01-08", "every_days": 7}

EXAMPLES = {
    "stock": stock(),
    "european call": option(expiry=EXPIRY),
    "european put": option(option="put", strike=95, expiry=EXPIRY),
    "digital": option("digital", payout=10, expiry=EXPIRY),
    "knock-out": option("barrier", barrier=108, barrier_type="up-and-out", rebate=2, expiry=EXPIRY),
    "knock-in": option(
        "barrier", option="put", barrier=94, barrier_type="down-and-in", rebate=1, expiry=EXPIRY
    ),
    "daily barrier": option(
        "barrier", barrier=95, barrier_type="down-and-out", monitoring="daily", expiry=EXPIRY
    ),
    "geometric asian": option("asian", average="geometric", fixings=WEEKLY, expiry=EXPIRY),
    "arithmetic asian": option("asian", option="put", average="arithmetic", fixings=WEEKLY, expiry=EXPIRY),
}
