"""At least one position of every registered kind, on X, Y and Z at 100 on 2027-01-04."""

from tests.cases import option, stock

EXPIRY = "2027-03-05"
WEEKLY = {"first": "2027-01-08", "every_days": 7}
BASKET = {"type": "basket", "quantity": 1, "strike": 100, "expiry": EXPIRY}

EXAMPLES = {
    "stock": stock(),
    "european call": option(expiry=EXPIRY),
    "european put": option(option="put", strike=95, expiry=EXPIRY),
    "american put": option("american", option="put", strike=102, expiry=EXPIRY),
    "fixed lookback": option("lookback", strike=105, expiry=EXPIRY),
    "floating lookback": option("lookback", strike=None, extreme=97, expiry=EXPIRY),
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
    "worst-of put": BASKET | {"combine": "min", "option": "put", "weights": {"X": 1, "Y": 1.05}},
    "spread call": BASKET | {"combine": "sum", "option": "call", "weights": {"X": 1, "Y": 1, "Z": -1}},
    "autocallable": {
        "type": "autocallable",
        "quantity": 1,
        "initial_levels": {"X": 100, "Y": 98},
        "observations": ["2027-01-11", "2027-02-05", EXPIRY],
        "call_level": [None, 1.02, 1],
        "coupon": 0.01,
        "coupon_level": 0.97,
        "knock_in_level": 0.9,
    },
    "scripted": {
        "type": "scripted",
        "quantity": 1,
        "underlyings": ["X", "Y"],
        "state": {"best": 100},
        "events": [
            {
                "dates": WEEKLY | {"last": EXPIRY},
                "script": "best = max(best, S[0], S[1])\nif S[1] < 90: stop()",
            },
            {"dates": ["2027-01-15", EXPIRY], "script": "pay(best - S[0])"},
        ],
    },
}

# These need a market with the euro in `fx`.
MULTI_ASSET_EXAMPLES = {
    "cash": {"type": "cash", "quantity": 1, "currency": "EUR", "date": EXPIRY},
    "fx forward": {"type": "fx_forward", "quantity": 1, "currency": "EUR", "strike": 95, "expiry": EXPIRY},
    "fx option": option(underlying="fx:EUR", expiry=EXPIRY),
    "future": {"type": "future", "quantity": 1, "underlying": "X", "expiry": EXPIRY},
    "bond": {"type": "bond", "quantity": 1, "coupon": 0.06, "maturity": "2027-10-12", "frequency": 4},
    "swap": {"type": "swap", "quantity": 1, "fixed_rate": 0.05, "frequency": 4}
    | {"start": "2027-01-11", "maturity": "2027-11-01"},
}
