"""The window estimator for many books at once, compiled and with histograms in place of sorting.

A matrix has hundreds of entries to read from each sample, and would otherwise spend its time on that.
"""

import numpy as np

from covarisk.core.arrays import Array
from covarisk.core.kernels import kernel
from covarisk.estimators.sample import BLOCK, Estimates
from covarisk.estimators.window import HALF_WIDTHS, Ranked, Window, conditional_quantiles

_SLABS, _MOST_FOR_TREND, _FEWEST_FOR_TREND = 5, 100, 25  # the counts are of scenarios beyond B's quantile
_FOLLOWS = 0.05  # a book whose range the trend cuts to this share is a function of A, and is read singly
_STEPS = np.array([0.1, 0.2, 0.35, 0.7])  # of the tail, over which a quantile's slope may be taken
_BINS = 256


def conditional_quantiles_of_all(
    ranked: Ranked, windows: list[Window], losses: Array, level: float
) -> Estimates:
    """`conditional_quantiles` [books, widths] of each row of `losses`."""
    figures, singly = np.full((2, len(losses), len(HALF_WIDTHS)), np.nan), np.ones(len(losses), bool)
    for width, window in enumerate(windows):
        figures[0, :, width], errors, kept = _in_window(ranked, window, losses, 1 - level)
        if ranked.blocks > 1:
            figures[1, :, width] = errors.var(1, ddof=1) * ranked.blocks
        if not width:
            singly = ~(kept > _FOLLOWS)
    for book in np.flatnonzero(singly):
        figures[:, book] = conditional_quantiles(ranked, windows, losses[book], level)
    return Estimates(*figures)


def _in_window(ranked: Ranked, window: Window, losses: Array, tail: float) -> tuple[Array, Array, Array]:
    """Each book's quantile, its error's part in each block, and the share of its range left by the trend."""
    values, weights = losses.take(window.scenarios, 1), ranked.weights[window.scenarios]
    powers = np.vander(window.offsets, 4, increasing=True).T
    weighted = powers * weights
    trend = values @ weighted.T @ np.linalg.pinv(weighted @ powers.T, hermitian=True)
    if (in_tail := min(len(weights) * tail, _MOST_FOR_TREND)) >= _FEWEST_FOR_TREND:
        rows = np.linspace(0, len(weights) - 1, int(in_tail / tail) // _SLABS * _SLABS).astype(int)
        _lift(trend, values[:, rows], weights[rows], powers[:, rows], tail)
    ranges = np.ptp(values, axis=1)
    values -= trend @ powers

    tails = tail * (1 + np.r_[0, -_STEPS, _STEPS])
    quantiles, blocks = _quantiles(values, window.kernel[None], tails), window.scenarios // BLOCK
    errors = np.tile(-tail * np.bincount(blocks, window.kernel, ranked.blocks), (len(values), 1))
    _add_beyond(errors, values, quantiles[:, 0].copy(), window.kernel, blocks)
    slopes = np.subtract(*np.split(quantiles[:, 1:], 2, axis=1)) / (2 * tail * _STEPS)
    steps = np.searchsorted(tail * _STEPS[:-1], 2 * errors.std(1, keepdims=True) * ranked.blocks**0.5)
    errors = errors * np.take_along_axis(slopes, steps, 1) + trend[:, 1:2] * window.offset_errors
    return trend[:, 0] + quantiles[:, 0], errors, np.ptp(values, axis=1) / (ranges + 1e-300)


def _lift(trend: Array, values: Array, weights: Array, powers: Array, tail: float) -> None:
    """Moves each trend from the mean to the quadratic through each slab's quantile."""
    weights = weights.reshape(_SLABS, -1) / weights.reshape(_SLABS, -1).sum(1, keepdims=True)
    through = np.linalg.pinv(np.sum(powers[:3].reshape(3, _SLABS, -1) * weights, 2))
    for _ in range(3):
        slabs = np.ascontiguousarray(values - trend @ powers).reshape(-1, weights.shape[1])
        trend[:, :3] += _quantiles(slabs, weights, np.array([tail])).reshape(-1, _SLABS) @ through


@kernel
def _quantiles(values: Array, weights: Array, tails: Array) -> Array:
    """[rows, tails]: the value with each tail's weight above it. Rows take those of `weights` in turn.

    A histogram finds the span of the quantiles, and a second one across that span finds each.
    """
    found, masses = np.empty((len(values), len(tails))), np.empty(_BINS)
    for row in range(len(values)):
        own, weight = values[row], weights[row % len(weights)]
        low, high = own[0], own[0]
        for value in own:
            low, high = min(low, value), max(high, value)
        for _ in range(2):
            size, above = (high - low) / _BINS + 1e-300, 0.0
            for place in range(_BINS):
                masses[place] = 0.0
            for scenario in range(len(own)):
                if own[scenario] > high:
                    above += weight[scenario]
                elif own[scenario] >= low:
                    masses[min(int((high - own[scenario]) / size), _BINS - 1)] += weight[scenario]
            nearest, furthest = float(_BINS), 0.0
            for index in range(len(tails)):
                depth, so_far = 0.0, above  # weights may be negative, so every bin under the tail counts
                for mass in masses:
                    before, so_far = so_far, so_far + mass
                    if max(before, so_far) <= tails[index]:
                        depth += 1
                    elif min(before, so_far) < tails[index]:
                        depth += (tails[index] - min(before, so_far)) / abs(mass)
                found[row, index] = high - depth * size
                nearest, furthest = min(nearest, depth), max(furthest, depth)
            low, high = high - (furthest + 2) * size, high - (nearest - 2) * size
    return found


@kernel
def _add_beyond(sums: Array, values: Array, edges: Array, weights: Array, blocks: Array) -> None:
    for row in range(len(values)):
        for scenario in range(len(weights)):
            if values[row, scenario] > edges[row]:
                sums[row, blocks[scenario]] += weights[scenario]
