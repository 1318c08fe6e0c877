"""The screen on losses whose CoVaR is known, with sketches that are good, rough or blind."""

import math

import numpy as np
import pytest
from scipy import stats

from covarisk.core.generator import ChunkRandom, Lane
from covarisk.estimators.proposal import _MASSES, Axis, Proposal, learn, near_quantile
from covarisk.estimators.sample import BLOCK
from covarisk.estimators.screen import Screen
from covarisk.estimators.screen_design import screened
from covarisk.estimators.width import chosen
from covarisk.estimators.window import Ranked, conditional_quantiles, windows_of

z, DIMENSIONS = stats.norm.ppf, 8


class Formula:
    """The losses also take a normal that no sketch sees, as a path does."""

    dimensions = move_count = DIMENSIONS
    chunk_size, candidate_cost = 2048, 0.05

    def __init__(self, losses):
        self._losses = losses

    def market_direction(self):
        return np.ones(DIMENSIONS)

    def moves(self, latent):
        return latent

    def losses(self, latent, random):
        unseen = random.normals(Lane.BRIDGE, latent.shape[1]).astype(float)
        return np.array(self._losses(latent[0].astype(float), latent[1:].astype(float), unseen)), None

    def sampler(self, alpha=0.95, beta=0.95):
        proposal = learn(self, 0, 0, lambda pilot: near_quantile(pilot, 0, alpha), (1, beta))
        return screened(self, proposal, 0, alpha, beta)

    def estimate(self, sampler, count, seed, alpha=0.95, beta=0.95):
        random = ChunkRandom(seed, 0)
        latent, weights = sampler.draw(DIMENSIONS, random, count)
        given, losses = self.losses(latent, random)[0]
        ranked = Ranked(given, weights, alpha)
        value, variance = chosen(conditional_quantiles(ranked, windows_of(ranked, beta), losses, beta), 0)
        return value, math.sqrt(variance)


def gamma(x, rest, _):
    return x, x + np.sum(rest**2, 0)


def gamma_truth(alpha, beta):
    return z(alpha) + stats.chi2.ppf(beta, DIMENSIONS - 1)


KNOWN = {
    "short gamma": (gamma, gamma_truth(0.95, 0.95)),
    "A loses on both sides": (lambda x, rest, _: (x**2, x + rest[0] / 4), z(0.975) + z(0.9) / 4),
    "both are partly unseen": (
        lambda x, rest, unseen: (0.96 * x + 0.28 * unseen, np.sum(rest**2, 0) + 0.96 * x + 0.28 * unseen),
        gamma_truth(0.95, 0.95),
    ),
    "a fifth of the tail is an unseen jump": (
        lambda x, rest, unseen: (x, np.sum(rest**2, 0) + 30 * (unseen > z(0.99))),
        stats.chi2.ppf(0.95 / 0.99, DIMENSIONS - 1),
    ),
}


@pytest.mark.parametrize(("losses", "truth"), KNOWN.values(), ids=KNOWN)
def test_a_screened_figure_is_right_to_its_standard_error(losses, truth):
    model = Formula(losses)
    screen = model.sampler()
    assert isinstance(screen, Screen)
    values, errors = np.array([model.estimate(screen, 8192, seed) for seed in range(200)]).T
    assert values.mean() == pytest.approx(truth, abs=4 * values.std() / math.sqrt(len(values)))
    # Three standard errors of this root mean square are 15%, and the allowance for bias takes 10% off it.
    assert np.sqrt(np.mean(((values - truth) / errors) ** 2)) == pytest.approx(1, abs=0.25)


@pytest.mark.parametrize(("alpha", "beta"), [(0.95, 0.95), (0.99, 0.99), (0.8, 0.999)])
def test_a_screen_cuts_the_variance_by_about_its_worth(alpha, beta):
    model, count = Formula(gamma), 2**17
    screen = model.sampler(alpha, beta)
    plain = learn(model, 0, 0, lambda pilot: near_quantile(pilot, 0, alpha), (1, beta))
    (value, error), (_, plain_error) = (
        model.estimate(each, count, 1, alpha, beta) for each in (screen, plain)
    )
    assert value == pytest.approx(gamma_truth(alpha, beta), abs=4 * error)
    assert (plain_error / error) ** 2 > max(screen.worth / 3, 3)


@pytest.mark.parametrize("part", [BLOCK, 10])
def test_weights_give_back_the_normal_law_even_from_part_of_a_block(part):
    latent, weights = Formula(gamma).sampler().draw(DIMENSIONS, ChunkRandom(2, 0), 2**17)
    squares = np.sum(latent[1:] ** 2, 0)
    for values, truth in (1, 1), (latent[0] > 1, stats.norm.sf(1)), (squares > 15, stats.chi2.sf(15, 7)):
        means = (weights * values).reshape(-1, BLOCK)[:, :part].mean(1)
        assert means.mean() == pytest.approx(truth, abs=4 * stats.sem(means))
    assert len(np.unique(latent, axis=1).T) == len(weights)


@pytest.mark.parametrize(
    "losses",
    [
        lambda x, rest, unseen: (x, unseen),
        lambda x, rest, unseen: (x, x),
        lambda x, rest, unseen: (x, 0 * x),
        lambda x, rest, unseen: (np.minimum(x, 0), rest[0]),
    ],
    ids=["B is unseen", "B is A", "B has no risk", "A has an atom"],
)
def test_no_screen_is_used_where_it_cannot_help(losses):
    assert isinstance(Formula(losses).sampler(), Proposal)


def test_projections_are_the_normal_scores_of_their_strata():
    """With every bin as likely as the next, a weight names its bin, however far out."""
    shares = np.full(len(_MASSES), 1 / len(_MASSES))
    (scores,), weights = Proposal([Axis(np.ones(1), shares)]).draw(1, ChunkRandom(0, 0), 2**14)
    ends = np.r_[0, np.cumsum(_MASSES)]
    bins = np.searchsorted(ends, below := stats.norm.cdf(scores.astype(float))) - 1
    uniforms = (bins + (below - ends[bins]) / _MASSES[bins]) / len(_MASSES)
    gaps = np.diff(np.sort(uniforms.reshape(-1, BLOCK)))
    np.testing.assert_allclose(gaps, 1 / BLOCK, atol=1e-5)
    assert np.mean(np.isclose(weights, (_MASSES / shares)[bins])) > 0.999  # the rest lie on an edge
