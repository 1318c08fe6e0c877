"""Stress tests and Greeks over HTTP and on the command line. No book here is trained."""

import csv
import io
import json

import pytest

from covarisk import Market, Portfolio, Stress, greeks, stress
from covarisk_service.actions.admin.backup import back_up, restore
from covarisk_service.actions.callers import LOCAL
from covarisk_service.actions.inputs.stress_tests import list_stress_tests
from tests.service.books import BOOK_A, TODAY, TOMORROW, book, market, stock
from tests.service.commands import run_command
from tests.service.harness import ok, refused, sign_in

CRASH = {"spot_shocks": {"BBB": -0.2}, "propagate": True}
INPUTS = Market.parse(market()), Portfolio.parse(BOOK_A)
CRASH_LOSS = stress(*INPUTS, Stress.parse(CRASH)).loss
SPAN = {"start": "2020-03-05", "end": "2020-03-09"}

embedded = pytest.mark.parametrize("stack", ["embedded"], indirect=True)


def ask(desk, **body):
    return desk.http.post("/stress", json={"portfolio": "a"} | body)


def loss_under(**test):
    return pytest.approx(stress(*INPUTS, Stress.parse(test)).loss)


def replays(desk, answer):
    return ok(desk.http.post(f"/runs/{answer['run_id']}/replay"))["identical"]


def upload(desk, values, **options):
    text = "date,AAA\n" + "".join(
        f"2020-03-0{day},{value}\n" for day, value in zip("569", values, strict=True)
    )
    ok(desk.http.post("/prices/upload", params=options, files={"file": ("history.csv", text)}))


def rows_of(text):
    return list(csv.DictReader(io.StringIO(text.lstrip("\ufeff"))))


def test_answers_are_the_librarys_and_replay_after_the_inputs_change(desk):
    stressed, sensitivities = ok(ask(desk, **CRASH)), ok(desk.http.get("/greeks?portfolio=a"))
    assert stressed["loss"] == CRASH_LOSS == pytest.approx(sum(row["loss"] for row in stressed["positions"]))
    assert greeks(*INPUTS).to_json().items() <= sensitivities.items()
    desk.put_market(market(TOMORROW, AAA=90))
    assert ok(ask(desk, **CRASH))["loss"] != ok(ask(desk, as_of=TODAY, **CRASH))["loss"] == CRASH_LOSS
    desk.put_book("a", book(stock("AAA", 1)))
    assert replays(desk, stressed)
    assert replays(desk, sensitivities)
    [run] = ok(desk.http.get("/runs?kind=greeks"))["runs"]
    assert run["inputs"]["books"] == [{"portfolio": "a", "revision": 1, "version": 0}]


@embedded
def test_a_span_uses_the_stored_histories_as_they_were(desk):
    assert "POST /prices/upload" in refused(ask(desk, **SPAN), 409)
    upload(desk, [100, 95, 85])
    spots_only = ok(ask(desk, **SPAN))
    assert spots_only["loss"] == loss_under(spot_shocks={"AAA": -0.15})
    assert "vol:AAA" in spots_only["warnings"][0]
    upload(desk, [0.2, 0.25, 0.3], kind="implied_vols")
    upload(desk, [100, 95, 80])
    assert ok(ask(desk, **SPAN))["loss"] == loss_under(spot_shocks={"AAA": -0.2}, vol_shocks={"AAA": 0.5})
    assert replays(desk, spots_only)
    assert "latest is 2" in refused(ask(desk, scenario_revision=3, **SPAN), 404)


@embedded
def test_a_stored_set_of_one_row_is_a_stress_test(desk):
    ok(desk.http.post("/scenarios/crash/upload", files={"file": ("crash.csv", "BBB\n-0.2\n")}))
    answer = ok(ask(desk, scenario_set="crash", propagate=True))
    assert answer["loss"] == answer["rows"][0]["loss"] == pytest.approx(CRASH_LOSS)
    ok(desk.http.put("/scenarios/crash", json={"returns": {"AAA": [0.1]}}))
    assert replays(desk, answer)


def test_a_named_test_is_stored_replaced_backed_up_and_deleted(desk, connect, tmp_path):
    http = desk.http
    ok(http.put("/stress-tests/crash", json=SPAN))
    stored = ok(http.put("/stress-tests/crash", json=CRASH | {"description": "BBB falls"}))
    assert ok(http.get("/stress-tests"))["stress_tests"] == [stored] == [ok(http.get("/stress-tests/crash"))]
    answer = ok(ask(desk, stress_test="crash"))
    assert answer["loss"] == CRASH_LOSS
    assert ok(ask(desk, stress_test="crash", propagate=False))["loss"] == 0

    back_up(desk.service, tmp_path / "backup")
    restored = connect(home=tmp_path / "other", database_url=None, artifact_url=None)
    restore(restored, LOCAL, tmp_path / "backup")
    assert list_stress_tests(restored) == list_stress_tests(desk.service)

    assert http.delete("/stress-tests/crash").status_code == 204
    assert "no stress test crash" in refused(ask(desk, stress_test="crash"), 404)
    assert replays(desk, answer)
    actions = [change["action"] for change in ok(http.get("/changes"))["changes"]]
    assert actions[:3] == ["delete_stress_test", "put_stress_test", "put_stress_test"]


@embedded
def test_tokens_keep_to_their_books_and_roles(desk):
    run_id = ok(ask(desk, **CRASH))["run_id"]
    for name, role, books in ("ann", "reader", None), ("bob", "admin", ["b"]):
        sign_in(desk, name, role, books)
        refused(desk.http.put("/stress-tests/crash", json=CRASH), 403)
        refused(desk.http.delete("/stress-tests/crash"), 403)
        ok(desk.http.get("/stress-tests"))
        ok(ask(desk, portfolio="b", **CRASH))
    for response in (
        ask(desk, **CRASH),
        desk.http.get("/greeks?portfolio=a"),
        desk.http.get(f"/runs/{run_id}"),
        desk.http.post(f"/runs/{run_id}/replay"),
    ):
        assert "no access" in refused(response, 403)
    assert run_id not in desk.http.get("/runs").text
    assert {change["portfolio"] for change in ok(desk.http.get("/changes"))["changes"]} == {"b"}


@embedded
def test_refusals_name_their_cause(desk):
    desk.put_book("stray", book(stock("ZZZ", 1)))
    assert "no symbol ZZZ" in refused(ask(desk, portfolio="stray", **CRASH), 409)
    assert "no symbol ZZZ" in refused(ask(desk, spot_shocks={"ZZZ": -0.1}), 422)
    assert "-20% is -0.2" in refused(ask(desk, spot_shocks={"AAA": -20}), 422)
    assert "does not go with" in refused(ask(desk, stress_test="crash", **CRASH), 422)
    assert "no scenario set" in refused(ask(desk, scenario_set="none"), 404)
    assert "budget_seconds" in refused(ask(desk, budget_seconds=1e-6, **CRASH), 503)
    assert "moves nothing" in refused(desk.http.put("/stress-tests/idle", json={}), 422)


@embedded
def test_answers_come_as_csv(desk):
    body = {"portfolio": "a", "grid": {"spot_shocks": [-0.1, 0.1]}}
    text = desk.http.post("/stress?format=csv", json=body).text
    total, *rows = rows_of(text)
    assert float(total["loss"]) == loss_under(spot_shocks={"*": -0.1})
    assert [row["by"] for row in rows] == ["position", "position", "factor", "interaction", "cell", "cell"]
    assert rows_of(desk.http.get(f"/runs/{total['run_id']}?format=csv").text) == rows_of(text)
    first = rows_of(desk.http.get("/greeks?portfolio=a&format=csv").text)[0]
    assert (first["factor"], float(first["delta"])) == ("AAA", greeks(*INPUTS).factors[0].delta)


@embedded
def test_what_if_propagates_and_warns_alike(trained_desk):
    body = {"portfolio": "a", "given": "a", "scenarios": 20_000, "seed": 1} | CRASH
    assert ok(trained_desk.http.post("/covar", json=body))["value_change"] == pytest.approx(
        -CRASH_LOSS, rel=1e-3
    )
    assert (
        "propagate" in ok(trained_desk.http.post("/covar", json=body | {"propagate": False}))["warnings"][-1]
    )


@embedded
def test_commands_agree_from_files_and_from_a_server(desk, tmp_path, monkeypatch):
    monkeypatch.setenv("COVARISK_URL", str(desk.http.base_url))
    monkeypatch.chdir(tmp_path)
    (tmp_path / "market.json").write_text(json.dumps(market()))
    (tmp_path / "a.json").write_text(json.dumps(BOOK_A))
    (tmp_path / "crash.csv").write_text("BBB\n-0.2\n")
    files, crash = "--portfolio a.json --market market.json", "--spot-shock BBB=-0.2 --propagate"

    def output(line):
        outcome = run_command(line)
        assert outcome.code == 0, outcome.errors
        return outcome.output

    output(f"client stress-tests put crash {crash}")
    assert "BBB" in output("client stress-tests list")
    table = output(f"stress {files} {crash}")
    assert f"{CRASH_LOSS:.2f}" in table
    assert table == output("client stress --portfolio a --stress-test crash")
    assert output(f"stress {files} --scenario-file crash.csv --propagate").endswith(table)
    for command in "greeks {}", "stress {} --grid-spots -0.1,0.1 --grid-vols 0,0.5":
        assert output(command.format(files)) == output("client " + command.format("--portfolio a"))
    output("client stress-tests delete crash")
    assert run_command("client stress-tests show crash").code == 2
    assert "NAME=MOVE" in run_command(f"stress {files} --spot-shock -0.2").errors
