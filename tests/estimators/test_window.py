"""The estimators on losses whose CoVaR is known, with no pricing involved."""

import math

import numpy as np
import pytest
from scipy import stats

from covarisk.core.generator import ChunkRandom
from covarisk.estimators.batching import batching_quantile, concomitants
from covarisk.estimators.proposal import learn, near_quantile
from covarisk.estimators.sample import Sample, rank_of
from covarisk.estimators.width import chosen
from covarisk.estimators.window import Ranked, conditional_quantiles, windows_of

z = stats.norm.ppf


class Formula:
    dimensions, chunk_size = 3, 2048

    def __init__(self, losses):
        self._losses = losses

    def market_direction(self):
        return np.ones(3)

    def losses(self, latent, random):
        return np.array(self._losses(*latent.astype(float))), None


def estimate(losses, count, seed, alpha=0.95, beta=0.95):
    model = Formula(losses)
    proposal = learn(model, seed, 0, lambda pilot: near_quantile(pilot, 0, alpha), (1, beta))
    latent, weights = proposal.draw(3, ChunkRandom(seed, 0), count)
    sample = Sample(model.losses(latent, None)[0], weights)
    ranked = Ranked(sample.losses[0], weights, alpha)
    by_width = conditional_quantiles(ranked, windows_of(ranked, beta), sample.losses[1], beta)
    value, variance = chosen(by_width, count * (1 - alpha))
    return value, math.sqrt(variance)


KNOWN = {
    "normal": (lambda x, y, _: (x, 0.5 * x + math.sqrt(0.75) * y), 2.24691),
    "opposed": (lambda x, y, _: (x, -0.9 * x + math.sqrt(0.19) * y), z(0.95) * (math.sqrt(0.19) - 0.9)),
    "spread grows with A": (lambda x, y, _: (x, np.exp(x) * y), math.exp(z(0.95)) * z(0.95)),
    "B is a curve in A": (lambda x, y, _: (x, np.exp(x)), math.exp(z(0.95))),
    "A loses on both sides": (lambda x, y, _: (x**2, x), z(0.975)),
    "two branches with noise": (lambda x, y, _: (x**2, x + y / 4), z(0.975) + z(0.9) / 4),
    "A is bounded": (lambda x, y, _: (-np.exp(-3 * x), x + y), 2 * z(0.95)),
    "A has an atom": (lambda x, y, _: (np.minimum(x, 0), x), z(0.975)),
    "a kink beside the VaR": (lambda x, y, _: (x, 3 * np.maximum(x - 1.9, 0) + y / 10), z(0.95) / 10),
    "a jump just past the VaR": (lambda x, y, _: (x, (x > z(0.95) + 0.03) + y / 10), z(0.95) / 10),
    "A has no one direction": (
        lambda x, y, w: (x**2 + y**2 + w**2, x),
        0.9 * math.sqrt(stats.chi2.ppf(0.95, 3)),
    ),
}


@pytest.mark.parametrize(("losses", "truth"), KNOWN.values(), ids=KNOWN)
def test_known_covar(losses, truth):
    value, error = estimate(losses, 2**18, seed=1)
    assert error < 0.005 * max(abs(truth), 1)
    assert value == pytest.approx(truth, abs=4 * error)


@pytest.mark.parametrize(("alpha", "beta"), [(0.5, 0.5), (0.99, 0.99), (0.9999, 0.9), (0.6, 0.999)])
def test_other_levels(alpha, beta):
    value, error = estimate(KNOWN["normal"][0], 2**19, 2, alpha, beta)
    assert error < 0.01
    assert value == pytest.approx(0.5 * z(alpha) + math.sqrt(0.75) * z(beta), abs=4 * error)


@pytest.mark.parametrize("count", [2048, 16384])
@pytest.mark.parametrize("name", ["normal", "two branches with noise"])
def test_standard_errors_match_the_scatter(name, count):
    losses, truth = KNOWN[name]
    values, errors = np.array([estimate(losses, count, seed) for seed in range(80)]).T
    # The root mean square of 80 standard normals is known to 8%, so to 25% at three standard errors.
    assert np.sqrt(np.mean(((values - truth) / errors) ** 2)) == pytest.approx(1, abs=0.25)


@pytest.mark.parametrize("seed", range(4))
def test_a_rare_loss_is_not_mistaken_for_a_straight_line(seed):
    value, _ = estimate(lambda x, y, _: (x, x + 100 * (y > z(0.998))), 2**17, seed, beta=0.999)
    assert value == pytest.approx(100 + z(0.95), abs=0.1)


def test_books_read_together_are_read_as_they_are_alone():
    x, y = np.random.default_rng(0).normal(size=(2, 2**17))
    given, weights = x**2, np.ones(len(x))
    books = np.array([x, x + y / 4, 3 * given, np.exp(given / 2), y, 0 * y])
    ranked = Ranked(given, weights, 0.95)
    windows = windows_of(ranked, 0.95)
    alone = [conditional_quantiles(ranked, windows, book, 0.95) for book in books]
    together = conditional_quantiles(ranked, windows, books, 0.95)
    np.testing.assert_allclose(together, np.swapaxes(alone, 0, 1), rtol=1e-9)


def test_a_quantile_is_free_of_float_rounding():
    losses = np.random.default_rng(0).permutation(np.arange(1.0, 101))
    for percent in range(50, 100):
        assert rank_of(percent / 100, 100) == percent
        assert Ranked(losses, np.ones(100), percent / 100).value == percent


def test_batching_takes_the_concomitant_of_each_batch():
    given, losses = np.random.default_rng(1).normal(size=(2, 40, 100))
    picks = sorted(row[np.argsort(ranks)[54]] for ranks, row in zip(given, losses, strict=True))
    found = concomitants(given.ravel(), losses.ravel(), 100, 0.55)[1]
    assert batching_quantile(found, 0.9).value == picks[35]
