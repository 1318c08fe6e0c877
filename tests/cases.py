"""The reference cases in tests/data, and small markets for tests."""

import json
from pathlib import Path

from covarisk import Market, Portfolio

DATA = Path(__file__).parent / "data"
THIS_CLOSE = {"days": 0, "spot_move": 0, "vol_factor": 1}


def read(name):
    return json.loads((DATA / f"{name}.json").read_text())


def market_of(case, variant=""):
    return Market.parse(read(f"{case}/market{variant}"))


def books_of(case):
    """The portfolio, then the given book."""
    return [Portfolio.parse(read(f"{case}/{name}")) for name in ("portfolio", "given")]


def small_market(as_of="2027-01-04", rate=0.05, correlation=0.5, **underlyings):
    """X at 100 with a vol of 0.2 unless told otherwise; all pairs have the same correlation."""
    underlyings = {
        symbol: {"spot": 100} | ({} if "heston" in own else {"vol": 0.2}) | own
        for symbol, own in (underlyings or {"X": {}}).items()
    }
    matrix = [[1 if row == column else correlation for column in underlyings] for row in underlyings]
    return Market.parse(
        {
            "as_of": as_of,
            "rate": rate,
            "underlyings": underlyings,
            "correlation": {"symbols": list(underlyings), "matrix": matrix},
        }
    )


def stock(symbol="X", quantity=1):
    return {"type": "stock", "underlying": symbol, "quantity": quantity}


def option(kind="european", **terms):
    """One call on X, struck at 100, that runs for 365 days from 2027-01-04."""
    return {
        "type": kind,
        "underlying": "X",
        "quantity": 1,
        "option": "call",
        "strike": 100,
        "expiry": "2028-01-04",
    } | terms


def book(*positions):
    return Portfolio.parse({"positions": positions})


def scripted(*events, **terms):
    """One contract on X, from pairs of dates and a script."""
    events = [{"dates": dates, "script": script} for dates, script in events]
    return {"type": "scripted", "underlyings": ["X"], "quantity": 1, "events": events} | terms
