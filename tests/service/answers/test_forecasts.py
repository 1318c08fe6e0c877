"""The default forecast through the server and the command line."""

import csv
import io
import json

import pytest

from tests.forecast.invented import TODAY, history_of, shares, stock_moves
from tests.histories import as_csv
from tests.service.commands import run_command
from tests.service.harness import ok, refused

HISTORY = history_of(stock_moves(4, 600))
PAIR = {"portfolio": "b", "given": "a", "scenarios": 8192, "seed": 1}
PUT = {"type": "european", "underlying": "S01", "option": "put", "strike": 100, "expiry": "2027-06-18"}
BOOKS = {"a": shares("S00", "S02"), "b": [PUT | {"quantity": -1000}]}


def upload(desk, history, **options):
    ok(desk.http.post("/prices/upload", params=options, files={"file": ("prices.csv", as_csv(history))}))


@pytest.fixture
def calibrated(empty_desk):
    upload(empty_desk, HISTORY)
    ok(empty_desk.http.post("/markets/calibrate", json={}))
    for name, positions in BOOKS.items():
        empty_desk.put_book(name, {"positions": positions})
        empty_desk.train(name)
    return empty_desk


def test_the_default_is_filtered_and_replays_whatever_is_stored_later(calibrated):
    desk = calibrated
    first, gaussian = (
        ok(desk.http.get("/covar", params=PAIR | own)) for own in ({}, {"scenario_model": "gaussian"})
    )
    assert first["scenario_model"] == "filtered" and first["law_error"] > 0 and "law_error" not in gaussian
    change = ok(desk.http.post("/covar", json=PAIR | {"spot_shocks": {"S01": -0.1}}))
    upload(desk, history_of(stock_moves(4, 600, seed=1)), replace=True)
    upload(desk, history_of(3 * stock_moves(2, 600, seed=2), spots=0.3), kind="implied_vols")
    assert ok(desk.http.get("/covar", params=PAIR))["covar"] != first["covar"]
    for run in first, gaussian, change:
        assert ok(desk.http.post(f"/runs/{run['run_id']}/replay"))["identical"]
    [point] = ok(desk.http.get("/history", params={"portfolio": "b", "given": "a"}))["history"]
    assert point["covar"] != gaussian["covar"]

    by_hand = ok(desk.http.get(f"/markets/{TODAY}"))
    desk.put_market({name: part for name, part in by_hand.items() if name != "calibration"})
    again = ok(desk.http.get("/covar", params=PAIR))
    assert again["scenario_model"] == "gaussian"
    assert again["covar"] == pytest.approx(gaussian["covar"], abs=gaussian["standard_error"])


def test_the_report_has_any_horizon_and_holds_limits_to_their_own(calibrated):
    http = calibrated.http
    for name, days in ("day", 1), ("usual", None):
        ok(
            http.put(
                f"/limits/{name}",
                json={"measure": "var", "portfolio": "a", "amount": 1e6, "horizon_days": days},
            )
        )
    quick = {"budget_seconds": 1}
    ten, one = (ok(http.get("/report", params=quick | own)) for own in ({}, {"trading_days": 1}))
    assert [
        (book["horizon_days"], book["scenario_model"]) for book in (ten["books"][0], one["books"][0])
    ] == [(14, "filtered"), (1, "filtered")]
    assert 2.5 < ten["books"][0]["var"] / one["books"][0]["var"] < 4.5
    expected = {"day": one["books"][0]["var"], "usual": ten["books"][0]["var"]}
    for report in ten, one:
        assert {limit["id"]: limit["value"] for limit in report["limits"]} == pytest.approx(
            expected, rel=0.02
        )
    assert "not both" in refused(http.get("/report", params={"trading_days": 1, "horizon_days": 1}), 422)


def test_stressed_measures_come_as_csv(calibrated):
    reply = calibrated.http.get(
        "/measures", params={"portfolio": "a", "scenario_model": "replay", "format": "csv"}
    )
    values = {
        row["measure"]: float(row["value"])
        for row in csv.DictReader(io.StringIO(reply.text.lstrip("\ufeff")))
    }
    assert (
        list(values) == ["var", "es", "stressed_var", "stressed_es"] and values["stressed_es"] > values["es"]
    )


def test_a_later_calibration_keeps_events_and_proxies(calibrated):
    terms = {"events": {"S01": {"2027-02-24": 0.05}}, "proxies": {"S03": "S00"}}
    ok(calibrated.http.post("/markets/calibrate", json=terms))
    market = ok(calibrated.http.post("/markets/calibrate", json={}))["market"]
    assert market["underlyings"]["S01"]["events"] == terms["events"]["S01"]
    assert market["calibration"]["proxies"] == terms["proxies"]


def test_run_is_filtered_by_default_and_takes_events(tmp_path):
    (tmp_path / "prices.csv").write_text(as_csv(HISTORY))
    for name, positions in BOOKS.items():
        (tmp_path / f"{name}.json").write_text(json.dumps({"positions": positions}))
    command = f"run --portfolio {tmp_path}/b.json --given {tmp_path}/a.json "
    command += f"--prices {tmp_path}/prices.csv --json --scenarios 8192 --trading-days 1"
    plain, eventful = (
        json.loads(run_command(command + more).output) for more in ("", " --event S01=2027-02-23:0.1")
    )
    assert (plain["scenario_model"], plain["horizon_days"]) == ("filtered", 1)
    assert eventful["covar"] > 2 * plain["covar"]
    assert "--event takes" in run_command(command + " --event S01").errors
