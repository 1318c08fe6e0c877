import json

import numpy as np
import pytest

from covarisk.core.errors import InputError
from covarisk.smoothers import eligible, mlp
from covarisk.smoothers.tuning import Tuning, tune


def kinked(count=3000):
    generator = np.random.default_rng(0)
    x = generator.uniform(-1, 1, (count, 1))
    return x, np.maximum(x[:, 0] - 0.3, 0) + generator.normal(0, 0.01, count)


def test_a_payoff_picks_a_basis_with_payoff_shaped_terms():
    tuning = tune("linear", *kinked(), seed=0)
    assert tuning.winner["hinges"] > 0
    assert tuning.error == min(trial.error for trial in tuning.trials) == pytest.approx(0.01, rel=0.1)
    assert Tuning.parse(json.loads(json.dumps(tuning.to_json()))) == tuning


def test_auto_tries_every_installed_kind_and_keeps_the_least_error(monkeypatch):
    monkeypatch.setattr(mlp, "find_spec", lambda name: None)
    tuning = tune("auto", *kinked(), seed=0)
    assert {trial.smoother["kind"] for trial in tuning.trials} == {"linear", "krr", "spline", "kernel"}
    assert tuning.winner["kind"] == min(tuning.trials, key=lambda trial: trial.error).smoother["kind"]


def test_the_search_does_not_depend_on_threads(monkeypatch):
    errors = []
    for threads in "13":
        monkeypatch.setenv("COVARISK_THREADS", threads)
        errors.append([trial.error for trial in tune("krr", *kinked(), seed=4).trials])
    assert errors[0] == errors[1]


def test_a_spent_time_limit_leaves_the_first_trial():
    tuning = tune("krr", *kinked(), seed=0, seconds=1e-9)
    assert len(tuning.trials) == 1
    assert tuning.untried == 11


def test_fixed_hyperparameters_hold_in_every_trial():
    tuning = tune("krr", *kinked(), seed=0, fixed={"kernel": "matern32", "penalty": 1e-5})
    assert {(t.smoother["kernel"], t.smoother["penalty"]) for t in tuning.trials} == {("matern32", 1e-5)}
    assert len({trial.smoother["length_scale"] for trial in tuning.trials}) > 1


@pytest.mark.parametrize(
    ("name", "fixed", "message"),
    [
        ("krr", {"widht": 3}, "has no 'widht'; it has centres, kernel"),
        ("krr", {"kind": "linear"}, "has no 'kind'"),
        ("kernel", {"bandwidth": -1}, "hyperparameters: bandwidth"),
        ("auto", {"bandwidth": 1, "degree": 2}, "no one smoother has all of bandwidth, degree"),
        ("forest", {}, "unknown smoother 'forest'"),
    ],
)
def test_bad_choices_are_refused_by_name(name, fixed, message):
    with pytest.raises(InputError, match=message):
        eligible(name, fixed)


def test_mlp_without_torch_says_how_to_get_it(monkeypatch):
    monkeypatch.setattr(mlp, "find_spec", lambda name: None)
    with pytest.raises(InputError, match=r"pip install .*\[mlp\]"):
        eligible("mlp", {})
