"""Keeps this release's routes, functions and flags, and a small install, to test later releases against.

python -m tests.production.freeze_release

Run it once, as a release is made. It writes tests/data/releases/<version>, which must then never change.
"""

import json
import sys
from importlib.metadata import version
from pathlib import Path
from tempfile import TemporaryDirectory

from covarisk_service.actions.admin.backup import back_up
from covarisk_service.actions.context import open_service
from covarisk_service.settings import Settings
from tests.production.interface import interface
from tests.service.books import BOOK_A, PAIR, TODAY, book, market, option, stock
from tests.service.harness import api_thread, ok

RELEASES = Path(__file__).parents[1] / "data" / "releases"
QUESTION = {"given": "a", "scenarios": 50_000, "seed": 1}

_EXPIRY = "2027-03-05"
_SMALL = {"cover": {"days": 0, "spot_move": 0, "vol_factor": 1}, "seed": 1}
_EXOTICS = book(
    stock("BBB", 10),
    option("BBB", 50, -5, type="american", expiry=_EXPIRY),
    option("BBB", 50, -5, type="digital", payout=3, expiry=_EXPIRY),
    option("BBB", 50, -5, type="barrier", barrier=44, barrier_type="down-and-in", rebate=1, expiry=_EXPIRY),
    option("BBB", 50, -5, type="asian", average="arithmetic", fixings=[TODAY, _EXPIRY], expiry=_EXPIRY),
    option("BBB", 50, -5, type="lookback", expiry=_EXPIRY),
)
_MULTI_NAME = book(
    {"type": "basket", "option": "put", "strike": 100, "expiry": _EXPIRY, "quantity": -5}
    | {"weights": {"AAA": 0.5, "BBB": 1}, "combine": "sum"},
    {"type": "autocallable", "initial_levels": {"AAA": 100, "BBB": 50}, "quantity": 3}
    | {"observations": ["2027-02-05", _EXPIRY], "coupon": 0.02, "coupon_level": 0.8, "knock_in_level": 0.7},
)
_PUT = book(option("BBB", 48, -20))
_SCRIPTED = book(
    {"type": "scripted", "underlyings": ["BBB"], "state": {"best": 50}, "quantity": -5}
    | {"events": [{"dates": ["2027-02-05", _EXPIRY], "script": "best = max(best, S[0])\npay(best - S[0])"}]}
)
_MULTI_ASSET = book(
    {
        "type": "bond",
        "currency": "EUR",
        "coupon": 0.04,
        "maturity": "2031-06-15",
        "credit": "BBB",
        "quantity": 1000,
    },
    {"type": "swap", "fixed_rate": 0.04, "start": TODAY, "maturity": "2029-01-04", "quantity": -500},
    {"type": "fx_forward", "currency": "EUR", "strike": 1.1, "expiry": _EXPIRY, "quantity": 200},
)
_ON_A_SMILE = book(
    option("CCC", 20, -5, type="barrier", barrier=17, barrier_type="down-and-in", expiry=_EXPIRY)
)
_FEW_POINTS = {"pricing": "simulate", "design_points": 128, "paths_per_point": 500}
_BOOKS = {
    "a": (BOOK_A, {}),
    "b": (_EXOTICS, {}),
    "multi-name": (_MULTI_NAME, {}),
    "scripted": (_SCRIPTED, {}),
    "multi-asset": (_MULTI_ASSET, {}),
    "smile": (_ON_A_SMILE, {}),
    **{name: (_PUT, _FEW_POINTS | {"smoother": name}) for name in ("linear", "kernel", "krr", "mlp")},
    "joint": (BOOK_A, _FEW_POINTS | {"layout": "joint", "smoother": "krr"}),
}


def _market(as_of):
    smile = {"expiries": [_EXPIRY], "moneyness": [0.8, 1, 1.2], "vols": [[0.3, 0.25, 0.23]]}
    equities = market(as_of)
    return equities | {
        "currency": "USD",
        "underlyings": equities["underlyings"] | {"CCC": {"spot": 20, "vol": 0.25, "surface": smile}},
        "fx": {"EUR": {"spot": 1.1, "vol": 0.08}},
        "curves": {"EUR": {"tenors": [1, 5], "rates": [0.05, 0.045], "vols": [0.01, 0.01]}},
        "spreads": {"BBB": {"level": 0.01, "vol": 0.004}},
        "correlation": {
            "symbols": ["AAA", "BBB", "CCC", "fx:EUR", "rate:EUR:1", "rate:EUR:5", "spread:BBB"],
            "loadings": [[0.8], [0.75], [0.6], [0.1], [0.2], [0.3], [-0.5]],
        },
    }


def _seal_the_close_before(desk):
    day = "2026-12-31"
    desk.put_market(_market(day))
    desk.put_book("a", BOOK_A)
    desk.put_book("withdrawn", _PUT)
    ok(desk.http.put("/groups/firm", json={"members": ["a"]}))
    ok(desk.http.put("/stress-tests/fall", json={"spot_shocks": {"*": -0.1}}))
    ok(desk.http.delete("/portfolios/withdrawn"))
    for restated in {}, {"reason": "to keep one"}:
        desk.post(f"/closes/{day}", tolerance=0.05, **restated)
    ok(desk.http.put("/pnl/a", json={"pnl": {TODAY: -5}}))


def fill(desk):
    _seal_the_close_before(desk)
    desk.put_market(_market(TODAY))
    for name, (positions, settings) in _BOOKS.items():
        desk.put_book(name, positions)
        trained = desk.train(name, **_SMALL, **settings)
        ok(desk.http.put(f"/models/{name}/live", json={"version": trained, "force": True}))
        desk.covar(portfolio=name, **QUESTION)
    ok(desk.http.put("/limits/pair", json=PAIR | {"measure": "covar", "amount": 1000}))
    ok(desk.http.put("/scenarios/own", json={"returns": {"AAA": [-0.1, 0.1], "BBB": [-0.2, 0.1]}}))
    prices = "date,AAA,BBB\n2026-12-29,98,49\n2026-12-30,99,51\n2026-12-31,101,50\n"
    ok(desk.http.post("/prices/upload", files={"file": ("prices.csv", prices)}))
    ok(desk.http.get("/measures", params=PAIR | QUESTION))
    ok(desk.http.post("/covar", json=PAIR | QUESTION | {"spot_shocks": {"AAA": -0.001}}))
    for route in "explain", "hedges", "contributions":
        desk.get(f"/{route}", portfolio="a", given="long:BBB", tolerance=0.05)
    desk.get("/losses", portfolios="a,b", scenarios=100)
    desk.get("/greeks", portfolio="multi-asset")
    desk.post("/stress", portfolio="multi-asset", rate_shocks={"EUR": 0.01})
    desk.submit("a")  # left in the queue


def main():
    folder = RELEASES / version("covarisk")
    if folder.exists():
        sys.exit(f"{folder} exists: raise the version or, if that release is not out yet, delete the folder")
    with TemporaryDirectory() as home:
        settings = Settings(home=home, database_url=None, artifact_url=None)
        with open_service(settings) as service, api_thread(service) as desk:
            fill(desk)
            back_up(service, folder)
            document = json.dumps(ok(desk.http.get("/openapi.json")), indent=1, ensure_ascii=False)
    (folder / "interface.json").write_text(json.dumps(interface()) + "\n", encoding="utf-8")
    (folder / "openapi.json").write_text(document + "\n", encoding="utf-8")


if __name__ == "__main__":
    main()
