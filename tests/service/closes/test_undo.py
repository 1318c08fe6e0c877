"""Withdrawing, restoring, renaming and going back."""

import numpy as np
import pytest

from covarisk_service.actions.admin.tokens import NewToken, create_token
from covarisk_service.actions.callers import LOCAL
from tests.service import firm
from tests.service.books import BOOK_B, PAIR, TODAY, TOMORROW, book, market, option, stock
from tests.service.harness import codes, ok, refused

pytestmark = pytest.mark.usefixtures("rough_reports")
QUICK, TYPO = {"scenarios": 20_000, "seed": 1}, "2028-01-05"


def ids(desk, route, **query):
    return [row.get("id") or row["as_of"] for row in desk.get(f"/{route}", **query)[route]]


def test_a_market_of_the_wrong_year_is_warned_of_and_withdrawn(trained_desk):
    desk, knock_in = (
        trained_desk,
        option("AAA", 100, 1, type="barrier", barrier=90, barrier_type="down-and-in"),
    )
    desk.set_limit("pair", measure="covar", amount=desk.covar(**QUICK)["covar"] / 1.2, **PAIR)
    assert "jump of 366 days" in desk.put_market(market(TYPO))["warnings"][0]
    desk.put_book("new", book(knock_in))
    desk.train("a")
    assert TYPO in desk.put_market(market(TOMORROW))["warnings"][0]
    wrong = desk.covar(**QUICK)
    assert "market_jump" in codes(wrong, "critical") and not desk.limit("pair")["breached"]

    assert len(ok(desk.http.delete(f"/markets/{TYPO}"))["notes"]) == 2 and desk.live("a") == 1
    assert desk.covar(**QUICK)["as_of"] == TOMORROW and desk.limit("pair")["breached"]
    assert ids(desk, "markets") == [TOMORROW, TODAY] and ids(desk, "markets", withdrawn=True) == [TYPO]
    assert [one["as_of"] for one in desk.get("/history", **PAIR)["history"]] == [TODAY, TOMORROW]
    assert "withdrawn" in refused(desk.ask(as_of=TYPO), 404) and desk.replays(wrong)
    for day, spot in ("2027-01-06", 85.0), ("2027-01-07", 100.0):
        desk.put_market(market(day, AAA=spot))
    desk.put_book("plain", book(option("AAA", 100, 1)))
    assert desk.value("new") == pytest.approx(desk.value("plain"))  # it was not left booked in 2028

    ok(desk.http.delete("/markets/2027-01-06"))
    assert "2027-01-06" in desk.get("/portfolios/new/values")["warnings"][0]
    desk.post("/markets/2027-01-06/restore")
    assert desk.value("new") == pytest.approx(desk.value("plain"))
    assert "not withdrawn" in refused(desk.http.post("/markets/2027-01-06/restore"), 409)


def test_a_withdrawn_book_leaves_lists_groups_and_limits_until_it_is_restored(trained_desk):
    desk = trained_desk
    ok(desk.http.put("/groups/both", json={"members": ["a", "b"]}))
    desk.set_limit("pair", measure="covar", amount=1, **PAIR)
    answer = desk.covar(**QUICK)
    assert "pair" in ok(desk.http.delete("/portfolios/b"))["notes"][0]
    assert (ids(desk, "portfolios"), ids(desk, "limits"), ids(desk, "portfolios", withdrawn=True)) == (
        ["a"],
        [],
        ["b"],
    )
    assert "withdrawn" in refused(desk.ask(), 404) and desk.replays(answer)
    sheet = desk.get("/report")
    assert sheet["groups"][0]["value"] == sheet["books"][0]["value"] and "group_incomplete" in codes(sheet)
    desk.post("/portfolios/b/restore")
    assert desk.covar(**QUICK)["covar"] == answer["covar"] and ids(desk, "limits") == ["pair"]


def test_a_renamed_book_keeps_its_model_limits_history_and_readers(trained_desk):
    desk = trained_desk
    ok(desk.http.put("/groups/both", json={"members": ["a", "b"]}))
    desk.set_limit("pair", measure="covar", amount=1, **PAIR)
    answer, sealed = desk.covar(**QUICK), desk.http.post(f"/closes/{TODAY}").content
    assert "taken" in refused(desk.http.post("/portfolios/b/rename", json={"id": "a"}), 409)
    for old, new in ("b", "c"), ("c", "b"), ("b", "d"):
        desk.post(f"/portfolios/{old}/rename", id=new)
        assert desk.covar(portfolio=new, **QUICK)["covar"] == answer["covar"]
    desk.post("/models/prune", keep=0)
    desk.service.cache.forget(lambda _: True)
    assert desk.replays(answer) and desk.http.get("/report").content == sealed
    assert desk.limit("pair")["portfolio"] == "d" and desk.get("/groups/both")["members"] == ["a", "d"]
    assert desk.get("/history", portfolio="d", given="a")["history"][0]["sealed"]
    assert "renamed to d" in refused(desk.http.put("/portfolios/c", json=BOOK_B), 409)

    admin = create_token(desk.service, LOCAL, NewToken(name="ann", role="admin"))
    reader = create_token(desk.service, LOCAL, NewToken(name="bea", role="reader", books=["d", "b"]))
    desk.http.headers["authorization"] = f"Bearer {admin}"
    desk.post("/portfolios/d/rename", id="e")
    desk.http.headers["authorization"] = f"Bearer {reader}"
    assert [day["as_of"] for day in desk.get("/track-record", portfolio="e")["days"]] == [TODAY]


def test_going_back_brings_the_revisions_booking_dates_too(desk):
    desk.put_book("c", book(stock("AAA", 10)))
    desk.put_market(market(TOMORROW, AAA=50.0) | {"splits": {"AAA": 2}})
    desk.put_book("c", book(), as_of=TYPO)
    assert desk.value("c") == 0
    assert desk.post("/portfolios/c/revert", revision=1)["revision"] == 3
    assert desk.value("c") == pytest.approx(1000) and desk.get("/portfolios/c") == desk.get(
        "/portfolios/c", revision=1
    )
    assert [one["as_of"] for one in desk.get("/portfolios/c/revisions")["portfolios"]] == [TODAY, TYPO, TODAY]
    assert "no revision 9" in refused(desk.http.post("/portfolios/c/revert", json={"revision": 9}), 404)


def test_a_withdrawn_symbol_leaves_the_next_calibration_and_comes_back_whole(trained_desk):
    desk = trained_desk
    ok(desk.http.post("/prices/upload", files={"file": ("prices.csv", firm.prices(firm.CLOSES[0]))}))
    stored, answer = desk.get("/prices")["symbols"], desk.covar(scenario_model="historical", **QUICK)
    ok(desk.http.delete("/prices/BBB"))
    assert desk.get("/prices")["withdrawn"] == ["BBB"] and desk.replays(answer)
    assert list(desk.post("/markets/calibrate", dry_run=True)["market"]["underlyings"]) == ["AAA", "OLD"]
    desk.post("/prices/BBB/restore")
    assert desk.get("/prices")["symbols"] == stored
    assert "fx:EUR/USD" in refused(desk.http.delete("/prices/fx:EUR/USD"), 404)


def test_the_demo_can_be_removed_and_loaded_again(empty_desk):
    for _ in range(2):
        empty_desk.post("/demo")
        ok(empty_desk.http.delete("/demo"))
        assert ids(empty_desk, "markets") == ids(empty_desk, "portfolios") == []
    empty_desk.put_market(market("2026-12-01"))
    assert empty_desk.get("/overview")["market"]["as_of"] == "2026-12-01"
    assert "not loaded" in refused(empty_desk.http.delete("/demo"), 404)


def test_a_day_that_was_sealed_by_mistake_is_a_new_close_when_it_comes(trained_desk):
    desk = trained_desk
    desk.put_market(market(TOMORROW, BBB=40.0))
    mistake = desk.http.post(f"/closes/{TOMORROW}").content
    ok(desk.http.delete(f"/markets/{TOMORROW}"))
    assert (
        desk.http.get("/report", params={"as_of": TOMORROW}).content == mistake
        and desk.get("/closes")["closes"] == []
    )
    desk.put_market(market(TOMORROW))
    assert desk.get("/report")["sealed"] is None
    real = desk.post(f"/closes/{TOMORROW}")
    assert real["sealed"]["restatement"] == 0 and desk.get("/report") == real
    assert desk.http.get("/report?series=1").content == mistake
    assert desk.get("/history", **PAIR)["history"][0]["covar"] == real["matrices"][0]["covar"][1][0]
    assert desk.get("/track-record", portfolio="b")["days"][0]["var"] == real["books"][1]["next_day"]["var"]


def test_the_demo_firm_has_closes_marks_and_a_smile_and_leaves_nothing_in_sight(empty_desk):
    desk = empty_desk
    assert len(ok(desk.http.post("/demo?firm=true"))["jobs"]) == 3
    sheet = desk.get("/report", with_csv=True)
    assert sheet["csv"] == desk.http.get("/report?format=csv").text and "other" not in codes(sheet)
    assert sorted(limit["breached"] for limit in sheet["limits"]) == [False, False, True]
    record = desk.get("/track-record", portfolio="demo-firm")
    assert record["frozen"]["days"] == record["actual"]["days"] == 3
    marked = [row for row in desk.get("/portfolios/demo-options/values")["positions"] if "mark" in row]
    assert len(marked) == 4 and all(
        row["quoted_value"] == pytest.approx(row["mark"], abs=1e-3) for row in marked
    )
    [symbol] = desk.get("/smiles")["symbols"]
    for one in desk.get(f"/smiles/{symbol}")["expiries"]:
        fitted = np.interp([quote["strike"] for quote in one["quotes"]], one["strikes"], one["vols"])
        assert len(fitted) > 10
        assert all(
            q["bid_vol"] - 0.005 < vol < q["ask_vol"] + 0.005
            for q, vol in zip(one["quotes"], fitted, strict=True)
        )
    ok(desk.http.delete("/demo"))
    assert [
        desk.get(f"/{route}")[route] for route in ("markets", "portfolios", "groups", "limits", "closes")
    ] == [[]] * 5


def test_a_preview_lists_what_would_be_lost(desk):
    def changes(route, text, **query):
        reply = ok(
            desk.http.post(route, params={"dry_run": True} | query, files={"file": ("file.csv", text)})
        )
        return [(one["name"], one["old"], one["new"]) for one in reply["changes"]]

    assert changes("/portfolios/b/upload", "symbol,quantity\nBBB,12\n") == [
        ("BBB 2027-07-02 48 european put", -20, None),
        ("stock on BBB", 10, 12),
    ]
    found = changes("/markets/upload", "symbol,spot,vol\nAAA,101,0.2\n", as_of=TODAY, rate=0.05)
    assert found == [("BBB.spot", 50, None), ("BBB.vol", 0.3, None), ("AAA.spot", 100, 101)]
    ok(desk.http.post("/prices/upload", files={"file": ("p.csv", "date,AAA\n2026-12-30,1\n2026-12-31,1\n")}))
    assert changes("/prices/upload", f"date,AAA\n{TODAY},1\n", replace=True) == [
        ("AAA", "2 closes, 2026-12-30 to 2026-12-31", f"1 closes, {TODAY} to {TODAY}")
    ]
