"""Withdrawing, restoring, renaming and going back."""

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
