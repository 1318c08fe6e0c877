"""The 4:15 report, the overview, a pair's history and position values."""

import csv
import math
from concurrent.futures import ThreadPoolExecutor

import pytest
from scipy.stats import norm

from covarisk import DeadlineError
from covarisk_service.actions.admin.tokens import NewToken, create_token
from covarisk_service.actions.callers import LOCAL
from tests.service.books import PAIR, TODAY, TOMORROW, book, market, stock
from tests.service.commands import run_command
from tests.service.harness import ok, refused


def report(desk, **wanted):
    return ok(desk.http.get("/report", params={"budget_seconds": 6} | wanted))


def by_name(rows, name="portfolio"):
    return {row[name]: row for row in rows}


def test_the_report_has_each_figure_or_the_reason_for_its_absence(trained_desk):
    desk = trained_desk
    for name in "shares", "untrained", "broken":
        desk.put_book(name, book(stock("AAA", 10)))
    desk.train("shares", horizon_days=7)
    desk.train("broken")
    desk.put_book("broken", book(stock("ZZZ", 1)))
    desk.set_limit("tight", measure="covar", amount=1, **PAIR)
    desk.set_limit("far", measure="var", portfolio="shares", beta=0.9, amount=1000)
    desk.set_limit("blind", measure="var", portfolio="untrained", amount=1)
    found = report(desk)

    books, limits = by_name(found["books"]), by_name(found["limits"], "id")
    assert [matrix["portfolios"] for matrix in found["matrices"]] == [["shares"], ["a", "b"]]
    assert "no model" in books["untrained"]["problem"] and "ZZZ" in books["broken"]["problem"]
    assert books["shares"]["value"] == pytest.approx(1000)
    spread = 0.2 * (7 / 365) ** 0.5
    for level, value, row in (0.95, "var", books["shares"]), (0.9, "value", limits["far"]):
        exact = 1000 * (1 - math.exp(-(spread**2) / 2 - spread * norm.ppf(level)))
        assert row[value] == pytest.approx(exact, abs=6 * row["standard_error"] + 1e-3)
    assert [limit["breached"] for limit in limits.values()] == [True, False, None]
    assert limits["tight"]["value"] == found["matrices"][1]["covar"][1][0]

    desk.set_limit("tight", measure="covar", amount=1e6, **PAIR)
    eased = report(desk)
    assert "breached" not in " ".join(eased["warnings"]) and "frozen" in " ".join(eased["warnings"])
    assert not any(limit["breached"] for limit in eased["limits"])


def test_each_var_comes_when_the_matrix_does_not_fit(trained_desk, rough_reports, monkeypatch):
    def too_slow(*_, **__):
        raise DeadlineError("its scenarios do not fit in the time left")

    with monkeypatch.context() as patch:
        patch.setattr("covarisk_service.actions.answers.kinds.measures.matrix", too_slow)
        found = report(trained_desk)
        table = trained_desk.http.get("/report?format=csv").text
    assert not found["matrices"]
    assert "matrix of a, b is missing" in found["warnings"][0] and "do not fit" in found["warnings"][0]
    rows = by_name(row for row in csv.DictReader(table.splitlines()) if row["measure"] == "var")
    for alone, in_matrix in zip(found["books"], report(trained_desk)["books"], strict=True):
        assert alone["problem"] is None and in_matrix["run_id"] is None
        error = math.hypot(alone["standard_error"], in_matrix["standard_error"])
        assert alone["var"] == pytest.approx(in_matrix["var"], abs=4 * error)
        assert float(rows[alone["portfolio"]]["value"]) == alone["var"]
        assert ok(trained_desk.http.post(f"/runs/{alone['run_id']}/replay"))["identical"]


def test_reports_share_a_run_until_an_input_changes(trained_desk, rough_reports):
    desk = trained_desk

    def run_id(**wanted):
        return report(desk, **wanted)["matrices"][0]["run_id"]

    rough = ok(desk.http.get("/matrix", params={"portfolios": "a,b", "tolerance": 0.1}))["run_id"]
    with ThreadPoolExecutor(3) as tabs:
        [shared] = set(tabs.map(lambda _: run_id(), range(3)))
    seen = [rough, shared, run_id(fresh=True)]
    for change in lambda: desk.train("a"), lambda: desk.put_market(market(AAA=101.0)):
        before = ok(desk.http.get("/overview"))["inputs"]
        change()
        assert ok(desk.http.get("/overview"))["inputs"] != before
        seen.append(run_id())
    assert len(set(seen)) == 5


def test_an_earlier_close_keeps_the_positions_that_stood_then(trained_desk, rough_reports):
    desk = trained_desk
    then = report(desk)
    desk.put_market(market(TOMORROW))
    desk.put_book("b", book(stock("BBB", 1)))
    desk.put_book("later", book(stock("BBB", 1)))
    desk.train("b")
    assert report(desk, as_of=TODAY) == then
    assert report(desk, as_of=TODAY, fresh=True)["books"][1]["value"] == then["books"][1]["value"]
    assert by_name(report(desk)["books"])["b"]["value"] == pytest.approx(50)
    assert "2027-01-01" in refused(desk.http.get("/report?as_of=2027-01-01"), 404)
    desk.put_market(market("2027-01-01"))
    assert "today's positions" in " ".join(report(desk, as_of="2027-01-01")["warnings"])


def test_history_has_the_last_figure_of_the_same_question_at_each_close(trained_desk):
    desk, quick = trained_desk, {"tolerance": 0.05}
    desk.covar(**quick)
    first = desk.covar(**quick)["covar"]
    for other in (
        {"beta": 0.9},
        {"portfolio": "a", "given": "b"},
        {"version": 1},
        {"scenario_model": "student_t"},
    ):
        desk.covar(**quick | other)
    desk.put_market(market(TOMORROW))
    second = ok(desk.http.get("/matrix", params=quick | {"portfolios": "a,b"}))["covar"][1][0]
    history = ok(desk.http.get("/history", params=PAIR))["history"]
    assert [(past["as_of"], past["covar"]) for past in history] == [(TODAY, first), (TOMORROW, second)]
    assert ok(desk.http.get("/history", params=PAIR | {"horizon_days": 7}))["history"] == []


def test_positions_are_listed_even_without_values(desk):
    desk.put_book("c", book(stock("AAA", 3), stock("BBB", -2)))
    assert [one["value"] for one in ok(desk.http.get("/portfolios/c/values"))["positions"]] == [300, -100]
    desk.put_book("c", book(stock("ZZZ", 3)))
    values = ok(desk.http.get("/portfolios/c/values"))
    assert [(one["quantity"], one["value"]) for one in values["positions"]] == [(3, None)]
    assert "ZZZ" in values["warnings"][0]


def test_a_limited_token_learns_nothing_of_other_books(trained_desk, rough_reports):
    desk = trained_desk
    desk.set_limit("pair", measure="covar", amount=1, **PAIR)
    desk.submit("a")
    secret = create_token(desk.service, LOCAL, NewToken(name="bea", role="reader", books=["b"]))
    desk.http.headers["authorization"] = f"Bearer {secret}"
    for path in "/overview", "/report":
        assert '"b"' in (text := desk.http.get(path).text) and '"a"' not in text
    for response in desk.http.get("/history", params=PAIR), desk.http.get("/portfolios/a/values"):
        assert "bea" in refused(response, 403)


def test_the_command_prints_the_same_report_as_text_and_csv(trained_desk, rough_reports):
    trained_desk.set_limit("tight", measure="covar", amount=1, **PAIR)
    command = f"client report --url {trained_desk.http.base_url} --as-of {TODAY}"
    text, table = run_command(command), run_command(f"{command} --csv")
    covar = report(trained_desk)["matrices"][0]["covar"][1][0]
    assert text.code == 0 and "BREACHED" in text.output and f"{covar:.2f}" in text.output
    assert table.output == trained_desk.http.get("/report?format=csv").text
    rows = csv.DictReader(table.output.splitlines())
    wanted = [row for row in rows if (row["measure"], row["portfolio"], row["given"]) == ("covar", "b", "a")]
    assert [(float(row["value"]), row["breached"]) for row in wanted] == [(covar, ""), (covar, "true")]
