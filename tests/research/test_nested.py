"""`covarisk.nested`, against simulators whose answers are known."""

import joblib
import numpy as np
import pytest
from scipy.stats import binom, chi2, norm
from sklearn.ensemble import ExtraTreesRegressor
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures

from covarisk import InputError, Query, TrainSettings, nested, train
from covarisk.smoothers.polynomial import Polynomial
from tests import simulators
from tests.cases import small_market

QUADRATIC = simulators.Quadratic(size=1.0)
QUICK = Query(scenarios=2**15)
LEAST_SQUARES = make_pipeline(PolynomialFeatures(2), LinearRegression())


def fitted(problem, **terms):
    return nested(problem.outer, problem.inner, dimensions=problem.dimensions, **{"seed": 1} | terms)


def miss(answer, truth):
    """In the answer's own standard errors."""
    return (answer.covar - truth) / np.hypot(answer.standard_error, answer.model_error)


@pytest.fixture(scope="module")
def fit():
    return fitted(QUADRATIC)


def test_the_quadratic_problem_is_within_one_percent(fit):
    for levels in {}, {"alpha": 0.99, "beta": 0.9}:
        answer, truth = fit.covar(Query(**levels)), QUADRATIC.covar(**levels)
        assert answer.covar == pytest.approx(truth, rel=0.01)
        assert abs(miss(answer, truth)) < 3.5
        assert (answer.stopped_by, answer.warnings) == ("tolerance", [])


def test_the_interval_is_neither_too_narrow_nor_too_wide():
    seeds, truth = 12, QUADRATIC.covar()
    answers = [fitted(QUADRATIC, inner_paths=5000, seed=seed).covar(QUICK) for seed in range(seeds)]
    assert sum(one.interval[0] < truth < one.interval[1] for one in answers) >= binom.ppf(0.005, seeds, 0.95)
    assert chi2.ppf(0.001, seeds) < sum(miss(one, truth) ** 2 for one in answers) < chi2.ppf(0.999, seeds)


@pytest.mark.parametrize("name", ["options", "wild_noise", "scales"])
def test_awkward_problems_are_close_and_covered(name):
    problem = getattr(simulators, name)()
    answer, truth = fitted(problem, inner_paths=40_000).covar(QUICK), problem.covar(batches=4)
    assert abs(miss(answer, truth)) < 3.5
    assert answer.model_error < 0.03 * truth


@pytest.mark.parametrize(
    ("problem", "smoother"),
    [(simulators.rough(), LEAST_SQUARES), (simulators.kinked(3), LinearRegression())],
    ids=["ripples that it averages out", "a kink that it straightens"],
)
def test_model_error_holds_a_bias_that_no_refit_shows(problem, smoother):
    answer, truth = fitted(problem, smoother=smoother).covar(QUICK), problem.covar(batches=4)
    assert abs(answer.covar / truth - 1) > 0.05
    assert 0.5 < abs(miss(answer, truth)) < 2
    assert any("mostly the smoother's bias" in warning for warning in answer.warnings)


def test_every_measure_meets_its_gaussian_formula():
    rho, z = 0.6, norm.ppf(0.95)
    problem = simulators.Problem(2, np.asarray, lambda x: (x[:, 0], x @ [rho, 0.8]), None)
    answer = fitted(problem, inner_paths=20_000).measures(QUICK, plot=True)
    shortfall = norm.pdf(z) / 0.05
    exact = {"given_var": z, "var": z, "es": shortfall, "mes": rho * shortfall}
    for name, value in (exact | {"covar": (rho + 0.8) * z, "delta_covar": rho * z}).items():
        figure = getattr(answer, name)
        assert abs(figure.value - value) < 3.5 * np.hypot(figure.standard_error, answer.model_errors[name])
        assert 0 < answer.model_errors[name] < 0.05
    assert answer.to_frame().loc["es", "model_error"] == answer.model_errors["es"]
    assert np.corrcoef(answer.plot.given_losses, answer.plot.losses)[0, 1] == pytest.approx(rho, abs=0.1)


def test_batching_and_the_baselines_estimate_the_same_figure(fit):
    truth = QUADRATIC.covar()
    batched = fit.covar(Query(estimator="batching"))
    assert batched.scenarios == 500 * 500 and abs(miss(batched, truth)) < 3.5
    for method, scenarios in ("nested", 4000), ("coupled", 10_000):  # the paper's split of 10⁵
        answer = fit.naive_covar(method)
        assert answer.scenarios == scenarios and abs(miss(answer, truth)) < 3.5
        # It falls as the root of the batches, here √scenarios. Each comes from a few order statistics.
        expected = batched.standard_error * (batched.scenarios / scenarios) ** 0.25
        assert expected / 2 < answer.standard_error < 2 * expected
    assert fit.naive_covar("nested").model_error == pytest.approx(25**-0.5, rel=0.02)  # of 25 paths


@pytest.mark.parametrize(
    "smoother",
    ["linear", {"kind": "spline", "intervals": 2}, {"kind": "krr", "length_scale": 2, "centres": 40}],
    ids=str,
)
def test_the_papers_smoothers_are_tuned(smoother):
    problem = simulators.Quadratic(2, size=1.0)
    fit = fitted(problem, inner_paths=5000, smoother=smoother)
    wanted = {"kind": smoother} if isinstance(smoother, str) else smoother
    assert wanted.items() <= fit.smoothers[1].items()
    assert len(fit.tuning[1].trials) > 1 and fit.tuning[1].error == min(t.error for t in fit.tuning[1].trials)
    assert abs(miss(fit.covar(QUICK), problem.covar())) < 3.5


def test_a_polynomial_has_every_monomial():
    x = np.random.default_rng(0).standard_normal((300, 3))
    terms = PolynomialFeatures(3).fit_transform(x)
    y = terms @ np.arange(terms.shape[1])
    assert Polynomial(degree=3).fit(x[:200], y[:200]).predict(x[200:]) == pytest.approx(y[200:], abs=1e-4)


def test_the_seed_settles_the_answer_and_the_budget_holds(monkeypatch):
    draws, forest = [], ExtraTreesRegressor(3, min_samples_leaf=5)

    def inner(factors, rng):
        draws.append(len(factors))
        losses = QUADRATIC.inner(factors, rng)
        factors[:] = np.nan  # which must not reach the design
        return losses

    def answer(seed):
        fit = nested(QUADRATIC.outer, inner, dimensions=4, inner_paths=7777, smoother=forest, seed=seed)
        return fit.covar(QUICK).model_dump(exclude={"elapsed_seconds"})

    first = answer(3)
    assert 0.99 * 7777 < sum(draws) <= 7777
    assert forest.random_state is None and not hasattr(forest, "estimators_")
    assert answer(4)["covar"] != first["covar"]
    monkeypatch.setenv("COVARISK_THREADS", "1")
    assert answer(3) == first


def test_dask_gives_the_same_fit():
    from distributed import Client, LocalCluster, get_worker

    def inner(factors, rng):
        get_worker()  # raises anywhere else
        return QUADRATIC.inner(factors, rng)

    terms, points = {"dimensions": 4, "inner_paths": 2000, "smoother": LEAST_SQUARES, "seed": 1}, np.eye(4)
    cluster = LocalCluster(
        n_workers=1, processes=False, protocol="tcp", host="127.0.0.1", dashboard_address="127.0.0.1:0"
    )
    with cluster, Client(cluster), joblib.parallel_config(backend="dask"):
        there = nested(QUADRATIC.outer, inner, **terms).predict(points)
    assert there == pytest.approx(nested(QUADRATIC.outer, QUADRATIC.inner, **terms).predict(points), rel=1e-9)


def test_a_given_book_with_no_risk_leaves_the_portfolios_var():
    def inner(x, rng):
        return np.column_stack([np.full(len(x), 0.1), x[:, 0] + rng.standard_normal(len(x))])

    answer = nested(np.asarray, inner, dimensions=1, inner_paths=10_000, seed=1).covar(QUICK)
    assert abs(miss(answer, norm.ppf(0.95))) < 3.5
    assert any("has no risk" in warning for warning in answer.warnings)


def _nan_in_the_tail(x, rng):
    return np.where(x[:, :2] > 2.5, np.nan, 0)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"outer": lambda z: z[:, 0]}, r"outer returned shape \(512,\).*\[:, None\]"),
        ({"outer": lambda z: z.T}, r"outer returned shape \(4, 512\)"),
        ({"outer": lambda z: np.where(z > 2, np.inf, z)}, "outer returned inf"),
        ({"outer": None}, "outer must be a function"),
        ({"inner": lambda x, rng: (x[:, 0], x[:, 1])}, r"inner returned shape \(2, \d+\).*column_stack"),
        ({"inner": lambda x, rng: x}, r"inner returned shape \(\d+, 4\)"),
        ({"inner": lambda x, rng: None}, "inner must return an array of real numbers"),
        ({"inner": lambda x: x}, r"inner must take \(factors, rng\)"),
        ({"inner": _nan_in_the_tail}, r"inner returned NaN in column \d, for the factors \["),
        ({"inner": lambda x, rng: x[:, :2] + rng.standard_normal(2)}, "shared by all rows"),
        ({"dimensions": 0}, "dimensions"),
        ({"inner_paths": 10}, "inner_paths"),
        ({"smoother": "lasso"}, "unknown smoother 'lasso'"),
        ({"smoother": {"kind": "krr", "depth": 2}}, "krr has no 'depth'"),
        ({"smoother": LinearRegression}, "pass an instance"),
        ({"smoother": np.mean}, "scikit-learn regressor"),
    ],
)
def test_a_faulty_simulator_is_told_what_is_wrong(change, cause):
    terms = {"outer": QUADRATIC.outer, "inner": QUADRATIC.inner, "dimensions": 4, "inner_paths": 5000}
    with pytest.raises(InputError, match=cause):
        nested(**terms | change, seed=1)


def test_questions_that_need_a_market_are_refused(fit):
    with pytest.raises(InputError, match="horizon_days: outer alone"):
        fit.covar(Query(horizon_days=1))
    with pytest.raises(InputError, match="gives covar alone"):
        fit.measures(Query(estimator="batching"))
    with pytest.raises(InputError, match="choose nested or coupled"):
        fit.naive_covar("plain")


def test_training_sends_a_loss_function_or_a_regressor_here():
    with pytest.raises(InputError, match=r"covarisk\.nested"):
        train(small_market(), QUADRATIC.inner)
    with pytest.raises(InputError, match=r"covarisk\.nested"):
        TrainSettings.parse({"smoother": LinearRegression()})
