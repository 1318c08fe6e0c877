import datetime as dt
import math

import numpy as np
import pytest
from scipy import stats

from covarisk.core.generator import ChunkRandom
from covarisk.scenarios.layout import Layout, Needs
from covarisk.scenarios.mixing import mixer_for
from covarisk.scenarios.shocks import Gaussian, StudentT
from covarisk.scenarios.simulator import Simulator
from tests.cases import market_of, small_market

COUNT, HORIZON, BOTH = 400_000, 14 / 365, {"X", "Y"}
SAMPLING = 4 / math.sqrt(COUNT)  # four standard errors of a mean of unit variance


def simulated(market, model=None, **needs):
    correlation = market.resolved_correlation()
    layout = Layout(Needs(symbols=BOTH, **needs), market, correlation, 14)
    return Simulator(market, correlation, layout, model or Gaussian()).plain(ChunkRandom(9, 0), COUNT)


def test_prices_grow_at_their_drift_with_brownian_covariance():
    market = small_market(correlation=0.6, X={"vol": 0.5, "drift": 0.8}, Y={"vol": 0.2, "real_vol": 0.3})
    scenarios = simulated(market, dates={dt.date(2027, 1, 7), dt.date(2027, 1, 15)}, on_the_way=BOTH)
    times, vols = np.array([3, 11, 14]) / 365, np.array([0.5, 0.3])
    deviations = np.outer(np.sqrt(times), vols)
    means = np.exp(scenarios.log_growth, dtype=float).mean(2)
    assert np.all(np.abs(means - np.exp(np.outer(times, [0.8, 0]))) < 1.1 * SAMPLING * deviations)
    covariance = np.kron(np.minimum.outer(times, times), np.outer(vols, vols) * [[1, 0.6], [0.6, 1]])
    error = np.cov(scenarios.log_growth.reshape(6, -1)) - covariance
    assert np.abs(error / np.outer(deviations, deviations)).max() < math.sqrt(2) * SAMPLING


def test_extremes_follow_the_reflection_principle():
    name = {"vol": 0.4, "drift": 0.08}  # no drift in the log price
    scenarios = simulated(small_market(X=name, Y=name), on_the_way=BOTH, highs={"X"}, lows={"Y"})
    for level in 0.02, 0.08, 0.2:
        chance = 2 * stats.norm.sf(level / (0.4 * math.sqrt(HORIZON)))
        for reached in scenarios.highs[-1, 0] > level, scenarios.lows[-1, 0] < -level:
            assert reached.mean() == pytest.approx(chance, abs=SAMPLING * math.sqrt(chance * (1 - chance)))


def test_implied_volatility_moves_as_the_contract_says():
    name = {"vol_of_vol": 1.2, "spot_vol_correlation": -0.6}
    scenarios = simulated(small_market(correlation=0.5, X=name, Y=name), vols=BOTH)
    deviation = 1.2 * math.sqrt(HORIZON)
    shocks = (np.log(scenarios.vols / 0.2, dtype=float) + deviation**2 / 2) / deviation
    assert np.abs(shocks.mean(1)).max() < SAMPLING
    joint = np.cov(np.r_[scenarios.log_growth[-1] / (0.2 * math.sqrt(HORIZON)), shocks])
    np.testing.assert_allclose(
        joint, np.kron([[1, -0.6], [-0.6, 1]], [[1, 0.5], [0.5, 1]]), atol=math.sqrt(2) * SAMPLING
    )


def test_student_shocks_are_t_with_unit_variance():
    name = {"drift": 0.02}
    shocks = simulated(small_market(X=name, Y=name), StudentT(4)).log_growth[-1, 0] / (
        0.2 * math.sqrt(HORIZON)
    )
    assert stats.kstest(shocks * math.sqrt(2), stats.t(4).cdf).pvalue > 0.001


def covariance_of(mixer):
    root = mixer.mix(np.eye(mixer.dimensions, dtype=np.float32))
    return root @ root.T


def test_factors_are_used_only_where_they_give_the_whole_matrix():
    factored = market_of("paper").resolved_correlation().matrix
    assert mixer_for(factored).loadings.shape == (100, 5)
    np.testing.assert_allclose(covariance_of(mixer_for(factored)), factored, atol=1e-4)
    altered = factored.copy()
    altered[0, 1] = altered[1, 0] = factored[0, 1] + 0.01
    few_days = np.corrcoef(np.random.default_rng(0).normal(size=(100, 40)))
    for matrix in altered, few_days:
        np.testing.assert_allclose(covariance_of(mixer_for(matrix)), matrix, atol=1e-4)
