"""Learning a screen for one CoVaR from a pilot, if it would pay."""

import math
from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.special import ndtr, ndtri

from covarisk.core.arrays import Array
from covarisk.core.generator import ChunkRandom
from covarisk.core.seeds import stream
from covarisk.estimators.proposal import Proposal, aimed, pilot
from covarisk.estimators.quantiles import upper_quantiles
from covarisk.estimators.sample import BLOCK, LossModel, Sample, block_variance, scenarios_needed
from covarisk.estimators.screen import Priorities, Screen, Sketch
from covarisk.estimators.window import HALF_WIDTHS, Ranked, Window, windows_of

_FEWEST_MOVES = 4  # with fewer, two axes leave a sketch little to find
_MOST_MOVES = 400  # a fit costs their cube, and must stay a small part of a first answer
_PILOT, _SCENARIOS_A_TERM = 2048, 5  # the fit's own error then adds at most an eighth to a sketch's
_RIDGE = 1e-4  # of a term's own size, for names that move as one
_REHEARSAL, _MOST_FLOATS = 2**14, 2**23  # candidates that are only sketched, and a limit on their normals
_MISSES = 256  # quantiles that stand for the law of a sketch's error
_A_CELLS, _B_CELLS = 48, 32
_BANDS = (1.5, 3.5)  # times the least priority in a cell of A: where a new run of strata begins
# Mean squared influence, against that at a window's centre: of its sides, and of losses outside it.
_WINGS, _OUTSIDE = 0.25, 0.0004
_SURPRISES = 0.05  # of B's tail is expected wherever the sketch sees none, which bounds the weights
_RANK = 0.6  # of the pull of A's rank on CoVaR: about what strata leave of it in the reference cases
_RATIOS = (2, 3, 4, 6, 8, 12, 16)
_LEAST_GAIN = 1.3  # in variance for the time taken: a forecast of less may be noise


class Sketchable(LossModel, Protocol):
    move_count: int
    candidate_cost: float  # against that of a scenario that is valued

    def moves(self, latent: Array) -> Array:
        """[move_count, n]: standardised moves to the horizon, which nearly fix the losses."""


class _Rehearsal(NamedTuple):
    """The estimator, run on sketches to which the pilot's misses are added."""

    latent: Array
    sketched: Array  # [2, n]
    ranked: Ranked
    window: Window
    trend: Array  # of B's quantile, in the window's offsets
    parts: Array  # what each scenario of the window adds to the error of B's tail weight
    scatter: float  # the variance of their sum
    error: float  # of the trend's level


def screened(
    model: Sketchable, proposal: Proposal, seed: int, alpha: float, beta: float
) -> Proposal | Screen:
    """For the CoVaR of book 1 given book 0. Like `proposal`, it depends on the seed and the books alone."""
    count = max(_REHEARSAL, 2 ** math.ceil(math.log2(scenarios_needed(alpha, beta) / 2)))
    if (
        not proposal.axes
        or not _FEWEST_MOVES <= model.move_count <= _MOST_MOVES
        or model.dimensions < _FEWEST_MOVES
    ):
        return proposal
    latent, sample = pilot(
        model, proposal, stream(seed, "sketch"), max(_PILOT, 2 * _SCENARIOS_A_TERM * model.move_count)
    )
    ranked = Ranked(sample.losses[0], sample.weights, alpha)
    if (
        not (windows := windows_of(ranked, 0.5))
        or not np.ptp(sample.losses[:, windows[0].scenarios], 1).all()
    ):
        return proposal
    sketch, misses = _fitted(model.moves, latent, sample, windows[0].scenarios)
    rehearsal = _rehearsed(
        model.dimensions,
        proposal,
        sketch,
        misses,
        seed,
        min(count, _MOST_FLOATS // (model.dimensions * BLOCK) * BLOCK),
        alpha,
        beta,
    )
    if rehearsal is None:
        return proposal
    priorities = _priorities(rehearsal, misses, 1 - beta)
    influences = priorities.of(rehearsal.sketched)[0]
    candidates, weights = aimed(
        proposal.axes[0].direction, rehearsal.latent, rehearsal.ranked.weights, influences
    )
    worths = _forecasts(rehearsal, weights, influences)
    gain, ratio = max((worth / (1 + ratio * model.candidate_cost), ratio) for ratio, worth in worths.items())
    return Screen(candidates, sketch, priorities, ratio, worths[ratio]) if gain >= _LEAST_GAIN else proposal


def _fitted(
    moves_of: Callable[[Array], Array], latent: Array, sample: Sample, near: Array
) -> tuple[Sketch, Array]:
    """The sketch, and its misses [2, n] in the scenarios `near` A's VaR, as they would be in fresh ones."""
    moves, centres = moves_of(latent), np.median(sample.losses[:, near], 1)
    losses = sample.losses - centres[:, None]
    # Far from A's VaR, and under fat tails, parabolas fit badly and need not.
    sizes = np.mean(moves**2, 0)
    roots = (
        1 / np.hypot(1, losses[0] / (3 * losses[0, near].std())) / np.hypot(1, sizes / (2 * np.median(sizes)))
    )
    terms = np.vstack([np.ones_like(moves[0]), moves, moves**2 - 1]) * roots.astype(np.float32)
    gram = (terms @ terms.T).astype(float)
    gram[np.diag_indices_from(gram)] *= 1 + _RIDGE
    fit = cho_solve(cho_factor(gram), terms @ (losses * roots).T.astype(np.float32))
    parabolas = fit[1:].reshape(2, len(moves), 2).transpose(1, 2, 0)
    constants = centres + fit[0] - parabolas[..., 1].sum(0)
    sketch = Sketch(moves_of, constants.astype(np.float32), np.ascontiguousarray(parabolas, np.float32))
    misses = (sample.losses - sketch.losses(latent))[:, near]
    return sketch, misses / (1 - len(terms) / len(sample))


def _rehearsed(
    dimensions: int,
    proposal: Proposal,
    sketch: Sketch,
    misses: Array,
    seed: int,
    count: int,
    alpha: float,
    beta: float,
) -> _Rehearsal | None:
    key = stream(seed, "rehearsal")
    latent, weights = proposal.draw(dimensions, ChunkRandom(key, 0), count)
    sample = Sample(sketch.losses(latent), weights)
    a, b = sample.losses + misses[:, np.random.default_rng(key).integers(misses.shape[1], size=len(sample))]
    ranked = Ranked(a, sample.weights, alpha)
    if not (windows := windows_of(ranked, beta)):
        return None
    window, inside = windows[0], b[windows[0].scenarios][None]
    (value,), (errors,) = window.quantiles(inside, beta)
    trend = np.r_[value, window.upper_trends(inside, 1 - beta)[0, 1:]]
    parts = window.kernel * ((inside[0] > np.polyval(trend[::-1], window.offsets)) - (1 - beta))
    scatter = block_variance(np.bincount(window.scenarios // BLOCK, parts, ranked.blocks))
    error = math.sqrt(block_variance(errors))
    return (
        _Rehearsal(latent, sample.losses, ranked, window, trend, parts, scatter, error) if error > 0 else None
    )


def _priorities(rehearsal: _Rehearsal, misses: Array, tail: float) -> Priorities:
    """The root mean square of a candidate's influence on CoVaR, given its sketch."""
    ranked, window = rehearsal.ranked, rehearsal.window
    a_misses, b_misses = np.quantile(misses, (np.arange(_MISSES) + 0.5) / _MISSES, axis=1).T
    scores = ndtri(ranked.level) + HALF_WIDTHS[0] * np.array([-1.1, -0.5, 0.5, 1.1])
    marks = upper_quantiles(ranked.losses, ranked.weights, ndtr(-scores) * ranked.count)
    a_low, a_high = marks[0] - np.abs(a_misses).max(), marks[-1] + np.abs(a_misses).max()
    a_step = (a_high - a_low) / (_A_CELLS - 2)
    a = a_low + a_step * (np.arange(_A_CELLS) - 0.5)
    stretches = np.searchsorted(marks, a[:, None] + a_misses)
    of_a = np.array([_OUTSIDE, _WINGS, 1, _WINGS, _OUTSIDE])[stretches].mean(1)
    offsets = np.interp(a, ranked.losses[window.scenarios[::-1]], window.offsets[::-1])

    # Away from the centre a cubic is known about half as well. A miss in A also moves B's quantile.
    slope = 2 * rehearsal.trend[1] / np.ptp(ranked.losses[window.scenarios])
    b_misses = np.quantile(misses[1] - slope * misses[0], (np.arange(_MISSES) + 0.5) / _MISSES)
    blur = 2 * rehearsal.error
    b_low, b_high = -b_misses[-1] - 3 * blur, -b_misses[_MISSES // 20] + 2 * blur
    b_step = (b_high - b_low) / (_B_CELLS - 2)
    b = b_low + b_step * (np.arange(_B_CELLS) - 0.5)
    chances = np.maximum(ndtr((b[:, None] + b_misses) / blur).mean(1), _SURPRISES * tail)
    squares = np.outer(of_a, chances * (1 - 2 * tail) + tail**2)
    # A's ranks are sums of weights from the top down, which strata make nearly exact if they are equal.
    # That matters as far as A's rank moves B's quantile more than a scenario below that quantile does.
    by_rank = abs(rehearsal.trend[1]) * math.sqrt(rehearsal.scatter) / (2 * tail * rehearsal.error)
    squares = np.maximum(
        squares, min(_RANK * by_rank, 1) ** 2 * squares[:, 0].max() * np.mean(stretches > 0, 1)[:, None]
    )
    bands = np.searchsorted(_BANDS, np.sqrt(squares / squares[:, :1]))
    cells = np.arange(_A_CELLS)[:, None]
    strata = _A_CELLS * bands + np.where(bands % 2, cells[::-1], cells)  # to and fro
    edges = np.polyval(rehearsal.trend[::-1], offsets).astype(np.float32)
    a_cells, b_cells = (float(a_low - a_step), float(a_step)), (float(b_low - b_step), float(b_step))
    return Priorities(
        *a_cells, edges, *b_cells, np.sqrt(squares).astype(np.float32), strata.astype(np.uint32)
    )


def _forecasts(rehearsal: _Rehearsal, weights: Array, influences: Array) -> dict[int, float]:
    """For each of `_RATIOS`, by what factor a screen would cut the variance of B's part in CoVaR.

    `weights` are those that the rehearsal's scenarios would have as candidates.
    """
    rows, rarity = rehearsal.window.scenarios, weights / rehearsal.ranked.weights
    squares, claims, worths = rehearsal.parts**2 * rarity[rows], weights * influences, {}
    of_candidates = rehearsal.scatter * squares.sum() / (rehearsal.parts @ rehearsal.parts)
    for ratio in _RATIOS:
        chances = claims
        for _ in range(5):  # what is over 1 goes to the others
            chances = np.minimum(chances / (ratio * np.mean(chances / rarity)), 1)
        worths[ratio] = float(ratio * rehearsal.scatter / (of_candidates + squares @ (1 / chances[rows] - 1)))
    return worths
