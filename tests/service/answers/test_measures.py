"""Measures, the matrix, contributions, scenario sources, limits and CSV, over HTTP."""

import csv
import io

import numpy as np
import pytest

from tests.histories import as_csv, gaussian_history
from tests.service import books
from tests.service.books import PAIR
from tests.service.harness import ok, refused

FIXED = {"scenarios": 20_000, "seed": 5}
QUESTIONS = {"measures": PAIR | {"plot": True}, "matrix": {"portfolios": "b,a"}, "contributions": PAIR}
COVAR_LIMIT = {"measure": "covar", "amount": 1000} | PAIR


def get(desk, route, **params):
    return desk.http.get(f"/{route}", params=params)


def table(response):
    assert response.status_code == 200, response.text
    assert response.headers["content-type"].startswith("text/csv")
    return list(csv.DictReader(io.StringIO(response.text)))


def replayed(desk, answer):
    return ok(desk.http.post(f"/runs/{answer['run_id']}/replay"))["identical"]


def upload_prices(desk, seed):
    history = gaussian_history({"AAA": 0.2, "BBB": 0.3}, 0.6, days=300, seed=seed)
    ok(desk.http.post("/prices/upload", files={"file": ("prices.csv", as_csv(history))}))


def test_the_three_answers_agree_with_covar_and_replay(trained_desk):
    covar = trained_desk.covar(**FIXED)
    answers = {kind: ok(get(trained_desk, kind, **own, tolerance=0.01)) for kind, own in QUESTIONS.items()}
    measures, matrix, contributions = answers.values()
    for value, error in [
        measures["covar"].values(),
        (matrix["covar"][0][1], matrix["standard_error"][0][1]),
        (contributions["covar"], contributions["standard_error"]),
    ]:
        assert abs(value - covar["covar"]) < 4 * np.hypot(error, covar["standard_error"])
    for side in "positions", "underlyings":
        assert sum(row["contribution"] for row in contributions[side]) == pytest.approx(
            contributions["covar"]
        )
    assert sum(measures["plot"]["shares"]) == pytest.approx(1, abs=1e-4)
    for kind, answer in answers.items():
        assert ok(get(trained_desk, f"runs/{answer['run_id']}"))["kind"] == kind
        assert replayed(trained_desk, answer)

    for portfolios, cause in ("a,a", "more than once"), ("a,,b", "list of ids"), (",".join("x" * 101), "100"):
        assert cause in refused(get(trained_desk, "matrix", portfolios=portfolios), 422)
    assert "nobody" in refused(get(trained_desk, "matrix", portfolios="a,nobody"), 404)
    assert "2000" in refused(get(trained_desk, "measures", **PAIR, scenarios=50), 422)
    assert "batching" in refused(get(trained_desk, "contributions", **PAIR, estimator="batching"), 422)


def test_measures_of_one_book_are_stored_limited_and_tabled(trained_desk):
    limit = {"measure": "es", "portfolio": "b", "amount": 0.01}
    ok(trained_desk.http.put("/limits/alone", json=limit))
    answer, paired = (
        ok(get(trained_desk, "measures", **books, **FIXED)) for books in ({"portfolio": "b"}, PAIR)
    )
    assert not answer.keys() & {"given", "covar"}
    for name in "var", "es":
        noise = np.hypot(answer[name]["standard_error"], paired[name]["standard_error"])
        assert answer[name]["value"] == pytest.approx(paired[name]["value"], abs=4 * noise)
    assert [(use["value"], use["breached"]) for use in answer["limits"]] == [(answer["es"]["value"], True)]
    assert replayed(trained_desk, answer)
    for route, asked in ("measures", {"portfolio": "b"} | FIXED), (f"runs/{answer['run_id']}", {}):
        assert [row["measure"] for row in table(get(trained_desk, route, format="csv", **asked))] == [
            "var",
            "es",
        ]
    assert "given book" in refused(get(trained_desk, "measures", portfolio="b", plot=True), 422)


def test_historical_scenarios_come_from_the_stored_history_and_replay_after_it_changes(trained_desk):
    assert "/prices/upload" in refused(trained_desk.ask(scenario_model="historical"), 409)
    upload_prices(trained_desk, seed=1)
    first = trained_desk.covar(scenario_model="historical", seed=1)
    assert abs(first["covar"] - trained_desk.covar(**FIXED)["covar"]) < 4 * first["standard_error"]
    upload_prices(trained_desk, seed=2)
    assert (
        trained_desk.covar(scenario_model="historical", scenarios=first["scenarios"], seed=1)["covar"]
        != first["covar"]
    )
    assert replayed(trained_desk, first)
    assert "need 20" in refused(trained_desk.ask(scenario_model="historical", stress_start="2026-12-28"), 422)


def test_uploaded_scenarios_are_stored_by_revision(trained_desk):
    http, question = trained_desk.http, {"scenario_model": "uploaded", "scenario_set": "own"} | FIXED
    assert "own" in refused(trained_desk.ask(**question), 404)
    returns = np.random.default_rng(0).normal(0, 0.05, (2500, 2)).round(5)
    ok(
        http.put(
            "/scenarios/own", json={"returns": dict(zip(["AAA", "BBB"], returns.T.tolist(), strict=True))}
        )
    )
    first = trained_desk.covar(**question)

    text = "scenario,aaa,BBB\n" + "".join(f"{row},{a},{2 * b}\n" for row, (a, b) in enumerate(returns))
    assert ok(http.post("/scenarios/own/upload", files={"file": ("own.csv", text)}))["revision"] == 2
    assert trained_desk.covar(**question)["covar"] > 1.8 * first["covar"]
    assert replayed(trained_desk, first)

    assert "decimals" in refused(http.put("/scenarios/own", json={"returns": {"AAA": [-5]}}), 422)
    assert [(row["id"], row["revision"]) for row in table(get(trained_desk, "scenarios", format="csv"))] == [
        ("own", "2")
    ]
    assert "go together" in refused(trained_desk.ask(scenario_model="uploaded"), 422)


def test_answers_report_limits_and_the_list_keeps_their_latest_use(trained_desk):
    http = trained_desk.http

    def listed():
        return {limit["id"]: limit for limit in ok(http.get("/limits"))["limits"]}

    assert ok(http.put("/limits/pair", json=COVAR_LIMIT))["used"] is None
    ok(http.put("/limits/far", json=COVAR_LIMIT | {"alpha": 0.99}))
    ok(http.put("/limits/fat", json=COVAR_LIMIT | {"scenario_model": "student_t"}))
    ok(http.put("/limits/book", json={"measure": "es", "portfolio": "b", "amount": 1}))
    answer = trained_desk.covar(**FIXED)
    assert [(use["id"], use["used"], use["breached"]) for use in answer["limits"]] == [
        ("pair", answer["covar"] / 1000, False)
    ]

    # Neither a named version nor a what-if is the books as they stand.
    trained_desk.covar(version=1, scenarios=5000)
    trade = {"trades": [books.stock("BBB", 1000)]}
    assert ok(http.post("/covar", json=PAIR | FIXED | trade))["limits"][0]["breached"]
    assert listed()["pair"]["run_id"] == answer["run_id"]

    measures = ok(get(trained_desk, "measures", **PAIR, **FIXED))
    assert any("limit book is breached" in warning for warning in measures["warnings"])
    assert listed()["book"]["value"] == measures["es"]["value"]
    assert {name: limit["breached"] for name, limit in listed().items()} == {
        "book": True,
        "far": None,
        "fat": None,
        "pair": False,
    }

    matrix = ok(get(trained_desk, "matrix", portfolios="a,b", **FIXED))
    assert listed()["pair"]["value"] == matrix["covar"][1][0]
    assert ok(http.put("/limits/pair", json=COVAR_LIMIT | {"amount": 1}))["breached"]
    assert replayed(trained_desk, answer)

    assert http.delete("/limits/pair").status_code == 204
    assert "pair" in refused(http.delete("/limits/pair"), 404)
    assert "needs a given" in refused(http.put("/limits/x", json=COVAR_LIMIT | {"given": None}), 422)
    assert "nobody" in refused(http.put("/limits/x", json=COVAR_LIMIT | {"given": "nobody"}), 404)
    assert set(listed()) == {"book", "far", "fat"}


def test_every_table_comes_as_csv_with_users_text_kept_as_text(trained_desk):
    trained_desk.put_book("b", books.book(books.stock("BBB", -10) | {"id": "=1+1"}, books.stock("AAA", 5)))
    upload_prices(trained_desk, seed=1)
    ok(trained_desk.http.put("/limits/@desk", json=COVAR_LIMIT))
    what_if = ok(trained_desk.http.post("/covar", json=PAIR | FIXED))
    tables = {
        kind: table(get(trained_desk, kind, **own, **FIXED, format="csv"))
        for kind, own in (QUESTIONS | {"covar": PAIR}).items()
    }
    assert [len(rows) for rows in tables.values()] == [8, 4, 4, 1]
    assert tables["contributions"][0]["id"] == "'=1+1"
    assert float(tables["covar"][0]["covar"]) == trained_desk.covar(**FIXED)["covar"]
    assert table(get(trained_desk, f"runs/{tables['matrix'][0]['run_id']}", format="csv")) == tables["matrix"]
    assert len(table(get(trained_desk, f"runs/{what_if['run_id']}", format="csv"))) == 2
    assert table(get(trained_desk, "limits", format="csv"))[0]["id"] == "'@desk"
    assert table(get(trained_desk, "portfolios/b", format="csv"))[0]["quantity"] == "-10.0"
    for route in (
        "changes",
        "jobs",
        "markets",
        f"markets/{books.TODAY}",
        "models",
        "portfolios",
        "prices",
        "runs",
    ):
        assert table(trained_desk.http.get(f"/{route}", headers={"Accept": "text/csv", "If-None-Match": "*"}))
    assert "format" in refused(get(trained_desk, "runs", format="xml"), 422)
    assert "nobody" in refused(get(trained_desk, "portfolios/nobody", format="csv"), 404)
    assert (
        "text/csv"
        in ok(get(trained_desk, "openapi.json"))["paths"]["/matrix"]["get"]["responses"]["200"]["content"]
    )
