"""The paper's smoothers and baselines, through the API and the command line."""

import json

import pytest

from tests.service.books import BOOK_A, BOOK_B, market
from tests.service.commands import run_command
from tests.service.harness import ok, refused


@pytest.mark.parametrize("layout", ["per_contract", "joint"])
def test_a_chosen_smoother_is_trained_reported_and_served(desk, layout):
    for name in "ab":
        desk.train(name, seed=1)
    exact = desk.covar(seed=2, scenarios=50_000)
    fixed = {"kernel": "matern52", "stretch": 0.5, "centres": 48}
    desk.train(
        "b",
        smoother="krr",
        layout=layout,
        pricing="simulate",
        inner_paths=20_000,
        hyperparameters=fixed,
        seed=1,
    )
    (search,) = ok(desk.http.get("/models/b/2"))["validation"]["tuning"]
    assert search["winner"].items() >= fixed.items()
    assert len(search["trials"]) > 1
    found = desk.covar(seed=2, scenarios=50_000)
    assert (found["version"], found["refitted"]) == (2, 0)
    assert found["covar"] == pytest.approx(exact["covar"], rel=0.02)


def test_an_unknown_hyperparameter_is_refused_before_queueing(desk):
    response = desk.http.post(
        "/train", json={"portfolio": "b", "smoother": "krr", "hyperparameters": {"widht": 1}}
    )
    assert "'widht'" in refused(response, 422)


def test_run_has_the_papers_baselines(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, content in {"m": market(), "a": BOOK_A, "b": BOOK_B}.items():
        (tmp_path / f"{name}.json").write_text(json.dumps(content))
    run = (
        "run --market m.json --portfolio b.json --given a.json --json --seed 1 --inner-paths 100000 --method"
    )
    nested, coupled = (
        json.loads(run_command(f"{run} {rest}").output) for rest in ("nested", "coupled --smoother linear")
    )
    assert (nested["scenarios"], coupled["scenarios"]) == (80 * 50, 100 * 100)
    assert coupled["model_error"] < nested["model_error"]
    wrong = run_command(f"{run} direct")
    assert (wrong.code, "decoupled, nested or coupled" in wrong.errors) == (2, True)
