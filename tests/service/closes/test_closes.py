"""A close is a record: its positions, its limits, its sheet and its point in the history stay its own."""

import csv

import numpy as np
import pytest

from covarisk_service.actions.admin.tokens import NewToken, create_token
from covarisk_service.actions.callers import LOCAL
from tests.service.books import PAIR, TODAY, TOMORROW, book, market, stock
from tests.service.harness import codes, finish_next_job, ok, refused

pytestmark = pytest.mark.usefixtures("rough_reports")
QUICK = {"tolerance": 0.02}
LATER = "2027-01-06"


def breaches(desk, **wanted):
    return {limit["id"]: limit["breached"] for limit in desk.get("/report", **wanted)["limits"]}


def points(desk):
    return {one["as_of"]: one["covar"] for one in desk.get("/history", **PAIR)["history"]}


def test_a_raised_limit_leaves_yesterdays_breach(trained_desk):
    desk = trained_desk
    desk.set_limit("pair", measure="covar", amount=1, **PAIR)
    desk.put_market(market(TOMORROW))
    desk.set_limit("pair", measure="covar", amount=1e6, **PAIR)
    desk.set_limit("new", measure="var", portfolio="a", amount=1)
    assert breaches(desk, as_of=TODAY) == {"pair": True}
    assert breaches(desk) == {"pair": False, "new": True}


def test_positions_belong_to_their_own_date_in_any_order(trained_desk):
    desk = trained_desk
    desk.set_limit("b", measure="var", portfolio="b", amount=1000)
    desk.put_book("b", book(stock("BBB", 3e6)), as_of=LATER)
    file = "type,underlying,quantity\nstock,BBB,2000000\n"
    late = ok(
        desk.http.post("/portfolios/b/upload", files={"file": ("b.csv", file)}, params={"as_of": TOMORROW})
    )
    assert "stay current" in " ".join(late["notes"])
    assert breaches(desk) == {"b": False}
    early = desk.covar(**QUICK)
    assert "positions_of_another_date" in codes(early)
    assert not desk.limit("b")["breached"] and early["covar"] not in points(desk).values()
    for day in LATER, TOMORROW:
        desk.put_market(market(day))
    for day, shares in (TOMORROW, 2e6), (LATER, 3e6):
        row = desk.get("/report", as_of=day)["books"][1]
        assert (row["positions_as_of"], row["value"]) == (day, pytest.approx(50 * shares))
        assert desk.get("/greeks", portfolio="b", as_of=day)["factors"][0]["delta"] == pytest.approx(
            shares / 2
        )
    assert breaches(desk, as_of=TODAY) == {"b": False}


def test_todays_positions_on_an_earlier_market_stay_out_of_the_history(trained_desk):
    desk = trained_desk
    own = desk.covar(**QUICK)["covar"]
    desk.put_market(market(TOMORROW))
    desk.put_book("b", book(stock("BBB", 1000)))
    other = desk.covar(as_of=TODAY, **QUICK)
    assert other["covar"] > 10 * own and points(desk) == {TODAY: own}
    assert desk.covar(as_of=TODAY, held=True, **QUICK)["covar"] == pytest.approx(own, rel=0.15)


def test_a_sealed_sheet_stays_and_a_restatement_stands_beside_it(trained_desk):
    desk = trained_desk
    desk.set_limit("pair", measure="covar", amount=1, **PAIR)
    desk.put_book("new", book(stock("AAA", 1)))
    first = desk.http.post(f"/closes/{TODAY}", json={"beta": 0.99})
    table, point = desk.http.get("/report?format=csv").text, desk.get("/history", beta=0.99, **PAIR)
    assert ok(first)["books"][2]["var"] > 0 and ok(first)["settings"]["beta"] == 0.99
    assert "give a reason" in refused(desk.http.post(f"/closes/{TODAY}"), 409)

    desk.set_limit("pair", measure="covar", amount=1e6, **PAIR)
    desk.put_book("b", book(stock("BBB", 20)))
    desk.put_market(market(BBB=60.0))
    desk.covar(beta=0.99, **QUICK)
    second = desk.post(f"/closes/{TODAY}", reason="=a late trade")
    assert second["books"][1]["value"] == pytest.approx(1200) and second["settings"]["beta"] == 0.99
    assert second["limits"][0]["breached"]  # against the limit that was in force
    for wanted in {}, {"as_of": TODAY}, {"fresh": True}, {"beta": 0.99}:
        assert desk.http.get("/report", params=wanted).content == first.content
    assert desk.http.get("/report?format=csv").text == table
    assert desk.get("/history", beta=0.99, **PAIR) == point
    assert desk.get("/report", restatement=1) == second
    for other in {"draft": True}, {"beta": 0.9}:
        assert "draft" in codes(draft := desk.get("/report", **other)) and draft["sealed"] is None
    listed = list(csv.DictReader(desk.http.get("/closes?format=csv").text.splitlines()))
    assert [(row["restatement"], row["reason"]) for row in listed] == [("1", "'=a late trade"), ("0", "")]
    assert "statement 2" in refused(desk.http.get("/report?restatement=2"), 404)


def test_the_report_has_shortfall_and_stress_losses_and_the_gravest_notice_first(trained_desk):
    desk = trained_desk
    desk.put_book("a", book(stock("AAA", 10)))
    ok(desk.http.put("/stress-tests/fall", json={"spot_shocks": {"AAA": -0.3}}))
    desk.set_limit("es", measure="es", portfolio="a", amount=1)
    sheet = desk.get("/report")
    row = sheet["books"][0]
    assert row["stress"] == [
        {"test": "fall", "loss": pytest.approx(300), "standard_error": 0, "problem": None}
    ]
    assert row["es"] == pytest.approx(78.3, abs=4 * row["es_standard_error"] + 0.1)  # the lognormal formula
    assert sheet["limits"][0]["value"] == row["es"]
    assert [one["severity"] for one in sheet["notices"]] == ["critical", "info"]


def test_a_limited_token_reads_only_its_part_of_a_sealed_sheet(trained_desk):
    desk = trained_desk
    desk.put_book("secret", book(stock("AAA", 1)) | {"caveats": ["Merger in AAA."]})
    ok(desk.http.put("/groups/all", json={"members": ["a", "b", "secret"]}))
    desk.set_limit("hidden", measure="covar", portfolio="b", given="secret", amount=1)
    whole = desk.post(f"/closes/{TODAY}")
    token = create_token(desk.service, LOCAL, NewToken(name="bea", role="admin", books=["b"]))
    desk.http.headers["authorization"] = f"Bearer {token}"
    for path in "/report", "/report?format=csv", "/closes", "/groups", "/limits", "/runs", "/overview":
        text = desk.http.get(path).text
        assert not any(word in text for word in ("secret", "Merger", "hidden", '"all"')), path
    part = desk.get("/report")
    assert part["books"] == [whole["books"][1]] and {"some_books", "frozen_vols"} <= codes(part)
    assert part["matrices"][0]["covar"] == [[whole["matrices"][0]["covar"][1][1]]]
    for refusal in (
        desk.http.post(f"/closes/{TODAY}?reason=x"),
        desk.ask(given="all"),
        desk.http.get("/alerts"),
    ):
        refused(refusal, 403)


def test_each_limit_has_one_verdict(trained_desk):
    desk = trained_desk

    def upload(name, deviation):
        returns = np.random.default_rng(0).normal(0, deviation, (2, 2500)).round(6).tolist()
        ok(
            desk.http.put(
                f"/scenarios/{name}", json={"returns": dict(zip(["AAA", "BBB"], returns, strict=True))}
            )
        )

    def verdicts():
        return {one["id"]: (one["breached"], one["value"]) for one in desk.get("/limits")["limits"]}

    def reported(**wanted):
        return {one["id"]: (one["breached"], one["value"]) for one in desk.get("/report", **wanted)["limits"]}

    upload("calm", 0.001)
    upload("wild", 0.2)
    terms = PAIR | {"measure": "covar", "amount": 30}
    desk.set_limit("usual", **terms)
    desk.set_limit("fat", **terms, scenario_model="student_t")
    desk.set_limit("own", **terms, scenario_model="uploaded", scenario_set="wild")
    first = reported()
    assert first == verdicts() and all(breached for breached, _ in first.values())

    calm = desk.covar(scenario_model="uploaded", scenario_set="calm")
    assert [(use["breached"], use["on_own_terms"]) for use in calm["limits"]] == [(False, False)] * 2
    assert "limit_not_cleared" in codes(calm)
    desk.covar(scenario_model="student_t", dof=3, **QUICK)
    desk.covar(horizon_days=1, **QUICK)
    assert verdicts() == first
    assert reported(scenario_model="student_t") == verdicts()
    assert verdicts()["usual"][1] == pytest.approx(first["usual"][1], rel=0.05)

    desk.set_limit("unnamed", **terms, scenario_model="uploaded")
    desk.covar(scenario_model="uploaded", scenario_set="wild")
    assert desk.limit("unnamed")["breached"]
    desk.put_market(market(TOMORROW))
    desk.put_book("b", book(stock("BBB", 0.01)))
    assert reported() == verdicts() and not any(breached for breached, _ in verdicts().values())

    desk.post(f"/closes/{TOMORROW}")
    sealed = verdicts()
    desk.covar(**QUICK)
    assert verdicts() == sealed == reported()


def test_a_trial_training_warns_or_stays_beside_the_live_model(trained_desk):
    desk = trained_desk
    desk.put_market(market(TOMORROW))
    assert desk.job(desk.submit("a"))["warnings"] == []
    assert finish_next_job(desk.service) == desk.live("a") == 2
    for trial, word in ({"as_of": TODAY}, "earlier close"), ({"horizon_days": 1}, "horizon of 1 days"):
        job = desk.submit("b", **trial)
        assert word in desk.job(job)["warnings"][0]
        ok(desk.http.delete(f"/jobs/{job}"))
        assert desk.train("b", promote=False, **trial) > desk.live("b") == 1


def test_the_track_record_counts_breaches_and_follows_a_corrected_close(desk):
    desk.put_book("a", book(stock("AAA", 10)))
    for day, spot in (TODAY, 100.0), (TOMORROW, 90.0), (LATER, 91.0):
        desk.put_market(market(day, AAA=spot))
        desk.post(f"/closes/{day}", stress=False)
    file = "Date,Desk,P&L\n2027-01-05,a,(5.00)\n2027-01-06,a,-80\n2027-01-06,nobody,1\n"
    assert "nobody" in ok(desk.http.post("/pnl/upload", files={"file": ("pnl.csv", file)}))["notes"][-1]
    record = desk.get("/track-record", portfolio="a")
    rows = [
        (day["loss"], day["breached"], day["actual_loss"], day["actual_breached"]) for day in record["days"]
    ]
    assert rows == [(pytest.approx(100), True, 5, False), (pytest.approx(-10), False, 80, True), (None,) * 4]
    assert record["days"][0]["var"] == pytest.approx(1000 * 2.326 * 0.2 / 252**0.5, rel=0.05)
    assert record["frozen"] == {
        "days": 2,
        "breaches": 1,
        "expected": pytest.approx(0.02),
        "traffic_light": "red",
    }  # 2 in 2 have a chance of 0.0001
    desk.put_market(market(TOMORROW, AAA=99.0))
    assert desk.get("/track-record", portfolio="a")["days"][0]["loss"] == pytest.approx(10)
    desk.put_market(market("2027-01-18", AAA=80.0))
    fortnight = desk.get("/track-record", portfolio="a", horizon="sheet")
    assert [day["loss"] for day in fortnight["days"]] == [pytest.approx(200), None, None]


def test_a_breach_in_the_track_record_says_when_it_may_be_a_split(desk):
    desk.put_book("a", book(stock("AAA", 10)))
    desk.put_market(market(TODAY, AAA=100.0))
    desk.post(f"/closes/{TODAY}", stress=False)
    desk.put_market(market(TOMORROW, AAA=25.0))
    for _ in "worked out", "read back":
        record = desk.get("/track-record", portfolio="a")
        assert record["days"][0]["breached"] and "split" in record["days"][0]["warnings"][0]
        assert "undeclared_split" in codes(record)
