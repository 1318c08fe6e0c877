"""Every answer, limit and report names its currency, and none meets another unconverted."""

import csv
import io

import pytest

from tests.cases import read
from tests.service.books import PAIR, TODAY, book, market, stock
from tests.service.harness import ok, refused, roughen_reports

QUICK = {"scenarios": 4096, "seed": 1}
VAR_LIMIT = {"measure": "var", "portfolio": "b", "amount": 1}


@pytest.fixture(autouse=True)
def quick_reports(monkeypatch):
    roughen_reports(monkeypatch)


def rows_of(desk, path, **params):
    return list(csv.DictReader(io.StringIO(desk.http.get(path, params=params | {"format": "csv"}).text)))


def stored(desk, **books):
    for name, positions in books.items():
        desk.put_book(name, positions)
        desk.train(name, seed=1)


def test_a_multi_asset_firm_is_answered_in_its_base_currency(open_desk):
    desk = open_desk()
    desk.put_market(read("multi-asset/market"))
    stored(desk, a=read("multi-asset/given"), b=read("multi-asset/portfolio"))
    assert ok(desk.http.put("/limits/var", json=VAR_LIMIT))["currency"] == "USD"
    assert "base currency, USD" in refused(
        desk.http.put("/limits/x", json=VAR_LIMIT | {"currency": "EUR"}), 422
    )

    asked = dict.fromkeys(("/covar", "/measures", "/contributions"), PAIR | QUICK)
    asked |= {"/matrix": QUICK | {"portfolios": "a,b"}, "/greeks": {"portfolio": "b"}}
    for path, params in (asked | {"/report": {}, "/portfolios/b/values": {}}).items():
        answer = ok(desk.http.get(path, params=params))
        assert answer["currency"] == rows_of(desk, path, **params)[0]["currency"] == "USD", path
        if "run_id" in answer:
            assert ok(desk.http.post(f"/runs/{answer['run_id']}/replay"))["identical"], path
    shocks = read("multi-asset/positions")["stress"]
    assert ok(desk.http.post("/covar", json=PAIR | QUICK | shocks))["currency"] == "USD"
    stressed = ok(desk.http.post("/stress", json={"portfolio": "b"} | shocks))
    truth = sum(
        row["stress_loss"] for row in read("multi-asset/positions")["positions"] if row["id"][0] == "m"
    )
    assert (stressed["loss"], stressed["currency"]) == (pytest.approx(truth, abs=0.1), "USD")
    assert ok(desk.http.get("/measures", params=PAIR | QUICK))["warnings"][-1].endswith("of 1.00 USD.")
    factors = {row["symbol"]: row for row in rows_of(desk, f"/markets/{TODAY}")}
    assert (factors["rate:JPY:1"]["level"], factors["fx:EUR"]["spot"]) == ("-0.001", "1.0594")


def test_a_yen_book_meets_neither_a_dollar_limit_nor_a_dollar_book(open_desk):
    desk = open_desk()
    desk.put_market(market())
    stored(
        desk, a=book(stock("AAA", 10) | {"currency": "USD"}), b=book(stock("BBB", 10) | {"currency": "JPY"})
    )
    ok(desk.http.put("/limits/dollars", json=VAR_LIMIT | {"currency": "USD"}))
    assert ok(desk.http.put("/limits/yen", json=VAR_LIMIT))["currency"] == "JPY"

    assert "books are in JPY, USD" in refused(desk.http.get("/covar", params=PAIR | QUICK), 409)
    answer = ok(desk.http.get("/measures", params={"portfolio": "b"} | QUICK))
    assert [use["id"] for use in answer["limits"]] == ["yen"]
    assert "The limit dollars is not measured: it is in USD, and the figure in JPY." in answer["warnings"]

    report = ok(desk.http.get("/report"))
    assert report["currency"] is None
    assert [(matrix["portfolios"], matrix["currency"]) for matrix in report["matrices"]] == [
        (["b"], "JPY"),
        (["a"], "USD"),
    ]
    assert {limit["id"]: limit["breached"] for limit in report["limits"]} == {"dollars": None, "yen": True}
