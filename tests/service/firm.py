"""The files of an invented three-desk firm, close by close."""

import datetime as dt

import numpy as np

from covarisk.market.calendars import Calendar

_DAYS = (dt.date(2026, 3, 2) + dt.timedelta(ahead) for ahead in range(330))
TRADING_DAYS = list(filter(Calendar().is_trading_day, _DAYS))
CLOSES = [day for day in TRADING_DAYS if day >= dt.date(2027, 1, 8)][:10]
HOLIDAY = dt.date(2027, 1, 18)
EXPIRY, SPLIT, EX_DATE, RENAME, LISTING = (CLOSES[place] for place in (1, 2, 3, 4, 6))
DIVIDEND, RATIO = 2.0, 4

PLAN = """
[market]
rate = 0.03
{renames}
[report]
tolerance = 0.02

[groups]
firm = ["equity", "options", "notes"]

[limits.firm-var]
measure = "var"
portfolio = "firm"
amount = {amount}
"""


def _paths():
    """In the shares of the first close, and with dividends put back."""
    random = np.random.default_rng(4)
    moves = 0.008 * (random.normal(size=(len(TRADING_DAYS), 4)) + random.normal(size=(len(TRADING_DAYS), 1)))
    levels = np.exp(moves.cumsum(0))
    levels *= [100, 200, 50, 30] / levels[TRADING_DAYS.index(CLOSES[0])]
    return {
        name: dict(zip(TRADING_DAYS, column, strict=True))
        for name, column in zip(("AAA", "BBB", "OLD", "IPO"), levels.T, strict=True)
    }


_PATHS = _paths()


def close_of(symbol, day):
    """As quoted, or None."""
    if {"IPO": day < LISTING, "OLD": day >= RENAME, "NEW": day < RENAME}.get(symbol):
        return None
    close = _PATHS["OLD" if symbol == "NEW" else symbol][day]
    if symbol == "BBB" and day >= SPLIT:
        close /= RATIO
    return round(close - DIVIDEND * (symbol == "AAA" and day >= EX_DATE), 2)


def prices(until, wrong=None):
    """`wrong` replaces closes, by symbol and date."""
    rows = [
        f"{day},{symbol},{close}\n"
        for day in TRADING_DAYS
        for symbol in ("AAA", "BBB", "OLD", "NEW", "IPO")
        if day <= until and (close := (wrong or {}).get((symbol, day)) or close_of(symbol, day))
    ]
    return "date,symbol,close\n" + "".join(rows)


def positions(day):
    """The shares are restated for the split, as a custodian does, and the barrier keeps its old terms."""
    third = "NEW" if day >= RENAME else "OLD"
    rows = [
        f"equity,stock,AAA,{1000 + CLOSES.index(day)},,,,,",
        f"equity,stock,BBB,{500 * RATIO if day >= SPLIT else 500},,,,,",
        *["equity,stock,IPO,300,,,,,"] * (day >= LISTING),
        *[f"options,european,AAA,-400,put,110,{EXPIRY},,"] * (day <= EXPIRY),
        "options,european,AAA,-900,put,98,2027-06-18,,",
        f"notes,barrier,BBB,{-300 - CLOSES.index(day)},put,200,2027-06-18,150,down-and-in",
        f"notes,stock,{third},200,,,,,",
    ]
    return (
        "desk,type,underlying,quantity,option,strike,expiry,barrier,barrier_type\n" + "\n".join(rows) + "\n"
    )


def write_files(folder, day, amount=1e6, wrong=None):
    files = {
        "prices.csv": prices(day, wrong),
        "positions.csv": positions(day),
        "close.toml": PLAN.format(amount=amount, renames='renames = {OLD = "NEW"}' * (day == RENAME)),
    }
    if day == CLOSES[0]:  # announced once
        files["splits.csv"] = f"date,symbol,split\n{SPLIT},BBB,{RATIO}\n"
        files["dividends.csv"] = f"ex date,symbol,dividend\n{EX_DATE},AAA,{DIVIDEND}\n"
    else:
        files["pnl.csv"] = f"date,desk,pnl\n{day},equity,-100\n{day},options,-20\n{day},notes,-3\n"
    folder.mkdir(exist_ok=True)
    for old in folder.iterdir():
        old.unlink()
    for name, text in files.items():
        (folder / name).write_text(text, encoding="utf-8")
