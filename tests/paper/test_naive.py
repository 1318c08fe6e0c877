import numpy as np
import pytest
from scipy.stats import beta, norm

import covarisk
from covarisk import InputError, Query, TrainSettings
from covarisk.paper.allocation import batches_for
from tests.cases import book, option, small_market, stock

MARKET, GIVEN, CALL = small_market(), book(stock()), book(option())


def estimate(method, **settings):
    query = Query(estimator="batching", batches=100, batch_size=200, seed=2)
    return covarisk.naive_covar(method, MARKET, CALL, GIVEN, TrainSettings(**settings), query)


def black_scholes(spot, life):
    spread = 0.2 * np.sqrt(life)
    d = (np.log(spot / 100) + 0.05 * life) / spread + spread / 2
    return spot * norm.cdf(d) - 100 * np.exp(-0.05 * life) * norm.cdf(d - spread)


def test_with_exact_prices_only_the_batches_own_noise_is_left():
    """The pick is the 11th lowest of 200 prices, so the estimate's limit is a quantile of a beta law."""
    horizon = 14 / 365
    spot = 100 * np.exp(0.2 * np.sqrt(horizon) * norm.ppf(beta.ppf(0.05, 11, 190)) - 0.02 * horizon)
    found = estimate("nested", pricing="auto")
    assert (
        abs(found.covar - (black_scholes(100, 1) - black_scholes(spot, 1 - horizon)))
        < 3 * found.standard_error
    )
    assert found.model_error < 1e-9


def test_smoothing_removes_the_bias_that_inner_noise_gives_plain_nesting():
    exact = estimate("nested", pricing="auto").covar
    nested, coupled = (
        estimate("nested", paths_per_point=10),
        estimate("coupled", paths_per_point=10, smoother="linear"),
    )
    assert nested.covar > 1.3 * exact
    assert nested.interval[0] < exact
    assert coupled.covar == pytest.approx(exact, rel=0.03)
    assert coupled.model_error < nested.model_error / 10
    assert estimate("nested", paths_per_point=10).covar == nested.covar


@pytest.mark.parametrize(
    ("method", "settings", "query", "expected"),
    [
        ("nested", {"inner_paths": 10**4}, {}, (50, 20, 10)),
        ("nested", {"inner_paths": 10**5}, {}, (80, 50, 25)),
        ("nested", {"inner_paths": 10**6}, {}, (200, 100, 50)),
        ("nested", {"inner_paths": 16 * 10**6}, {}, (800, 200, 100)),
        ("coupled", {"inner_paths": 10**4}, {}, (50, 20, 10)),
        ("coupled", {}, {}, (100, 100, 10)),
        ("coupled", {"inner_paths": 10**6}, {}, (250, 200, 20)),
        ("coupled", {"inner_paths": 8 * 10**6}, {}, (1000, 400, 20)),
        ("coupled", {"design_points": 10**4}, {}, (100, 100, 10)),
        ("coupled", {"inner_paths": 10**5}, {"estimator": "batching", "batches": 40}, (40, 250, 10)),
        ("nested", {"inner_paths": 10**5}, {"alpha": 0.99}, (40, 100, 25)),
    ],
)
def test_the_default_allocation_is_the_papers(method, settings, query, expected):
    assert batches_for(method, TrainSettings(**settings), Query(**query)) == expected


@pytest.mark.parametrize(
    ("method", "settings", "query", "message"),
    [
        ("nested", {"inner_paths": 100}, {}, "too few"),
        ("nested", {"smoother": "krr"}, {}, "no smoother"),
        ("coupled", {"design_points": 500}, {"scenarios": 900}, "design_points must equal"),
        ("coupled", {}, {"scenario_model": "student_t"}, "gaussian"),
        ("other", {}, {}, "nested or coupled"),
    ],
)
def test_contradictions_are_refused(method, settings, query, message):
    with pytest.raises(InputError, match=message):
        covarisk.naive_covar(method, MARKET, CALL, GIVEN, TrainSettings(**settings), Query(**query))
