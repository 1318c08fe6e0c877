"""The weighted-window estimator of B's quantile where A is at its own.

Scenarios are ranked by A, and those whose normal score lies near the level's form the window. B's quantile
is fitted across it as a cubic in the score and read at the centre, so the bias is of fourth order in
the window's width. Narrower windows check that, and take over if the conditional law has a kink.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from covarisk.core.arrays import Array
from covarisk.estimators.sample import BLOCK, Estimates, block_variance, upper_quantiles

HALF_WIDTHS = (0.56, 0.28, 0.14, 0.07, 0.035, 0.0175, 0.009)  # in normal scores
_CONTRADICTS = np.array([3.3, 4.5, 5.5, 6, 6, 6])  # standard errors between a window and each narrower one
_FLAT = 1e-4  # of A's deviation: about the surfaces' resolution
# Counts of scenarios beyond B's quantile.
_MOST_FOR_TREND = 300
_FEWEST_FOR_NARROWER = 20


class Quantile(NamedTuple):
    value: float
    variance: float


class Ranked:
    """One book's losses from the worst down, as far as a window at `level` reaches."""

    def __init__(self, losses: Array, weights: Array, level: float) -> None:
        self.losses, self.weights, self.level, self.count = losses, weights, level, len(losses)
        self.blocks = math.ceil(self.count / BLOCK)
        self._sizes = np.bincount(np.arange(0, self.count) // BLOCK) / self.count
        self.order = _worst_first(losses, weights, self.count * ndtr(HALF_WIDTHS[0] - ndtri(level)))
        self.ranked_weights, self.ranked_blocks = weights[self.order] / self.count, self.order // BLOCK
        above = np.cumsum(self.ranked_weights)
        self._above = above - self.ranked_weights / 2
        self.place = min(int(np.searchsorted(above, (1 - level) * (1 + 1e-11), "right")), len(above) - 1)
        self.value = float(losses[self.order[self.place]])
        self.ties = np.flatnonzero(losses == self.value)

    def quantile(self) -> Quantile:
        """With Woodruff's error: the tail weight's own, mapped through the neighbouring quantiles."""
        tail, deviation = 1 - self.level, math.sqrt(block_variance(self.excess_weight(np.ones(self.place))))
        step = _step(deviation, tail)
        places = np.minimum(np.searchsorted(self._above, [tail - step, tail + step]), len(self.order) - 1)
        high, low = self.losses[self.order[places]]
        return Quantile(self.value, float(deviation * (high - low) / (2 * step)) ** 2)

    def excess_weight(self, counts: Array) -> Array:
        """By block, the error of Σ weight · count over the worst len(counts) scenarios."""
        sums = np.bincount(
            self.ranked_blocks[: len(counts)], self.ranked_weights[: len(counts)] * counts, self.blocks
        )
        excess: Array = sums - sums.sum() * self._sizes
        return excess

    def window(self, half_width: float) -> "Window":
        centre = ndtri(self.level)
        first, last = np.searchsorted(self._above, ndtr([-centre - half_width, half_width - centre]))
        return Window(self, slice(first, last), -ndtri(self._above[first:last]), half_width)


class Window:
    """The scenarios near A's quantile, with the weights that read a polynomial fit at its centre."""

    def __init__(self, ranked: Ranked, rows: slice, scores: Array, half_width: float) -> None:
        self._ranked, self.scenarios = ranked, ranked.order[rows]
        self._blocks, self._weights = ranked.ranked_blocks[rows], _levelled(ranked.ranked_weights[rows])
        self.offsets = (scores - ndtri(ranked.level)) / half_width
        squares = self.offsets**2
        powers = [np.ones(len(scores)), self.offsets, squares, squares * self.offsets]
        self._powers = np.array(powers[: 4 if len(scores) > 1000 else 3])
        weighted = self._powers * self._weights
        self._fit = np.linalg.pinv(weighted @ self._powers.T, hermitian=True) @ weighted
        self.kernel = self._fit[0]
        # A scenario's weight raises the tail weight, and so lowers the score, of all that lose less.
        shifts = self.kernel * np.exp(scores**2 / 2) * (math.sqrt(2 * math.pi) / half_width)
        below = np.cumsum(shifts[::-1])[::-1] - shifts / 2
        self.offset_errors = ranked.excess_weight(np.concatenate([np.full(rows.start, shifts.sum()), below]))

    def quantile(self, losses: Array, level: float) -> tuple[float, Array]:
        """B's quantile at the centre, and its error's part in each block."""
        values, tail = losses[self.scenarios], 1 - level
        trend = self._upper_trend(values, tail)
        residuals = values - trend @ self._powers
        shift, errors = tail_quantile(residuals, self.kernel, self._blocks, self._ranked.blocks, tail)
        return float(trend[0] + shift), errors + trend[1] * self.offset_errors

    def _upper_trend(self, values: Array, tail: float) -> Array:
        """The polynomial through B's quantile in slabs of the window, from a subsample.

        The kernel forgives small errors in it, but not a trend that follows the mean where B has branches.
        """
        trend: Array = self._fit @ values
        in_tail = min(len(values) * tail, _MOST_FOR_TREND)
        if in_tail < 9:
            return trend
        degree = min(1 if in_tail < 40 else 3, len(trend) - 1)
        slabs = 2 * degree + 1
        rows = (
            np.linspace(0, len(values) - 1, int(in_tail / tail) // slabs * slabs)
            .astype(int)
            .reshape(slabs, -1)
        )
        values, powers, weights = values[rows], self._powers[:, rows], self._weights[rows]
        weights /= weights.sum(1, keepdims=True)
        through = np.linalg.pinv(np.sum(powers[: degree + 1] * weights, 2).T)
        trend[degree + 1 :], each, tails = (
            0,
            np.arange(slabs)[:, None],
            np.array([tail / 2, tail, 1.5 * tail]),
        )
        for _ in range(8):
            residuals = values - np.einsum("p,psn->sn", trend, powers)
            order = np.argsort(-residuals)
            places = np.sum(weights[each, order].cumsum(1)[:, None] <= tails[:, None], 2)
            high, heights, low = residuals[each, order[each, places]].T
            trend[: degree + 1] += (change := through @ heights)
            if np.abs(change[1:]).sum() <= 0.6 * np.mean(high - low):
                break
        return trend


def _levelled(weights: Array) -> Array:
    """Weights over their local mean. B's law given A is the same, and densely drawn parts count for more."""
    parts = min(len(weights) // 100, 16)
    if parts < 2:
        return weights
    edges = np.linspace(0, len(weights), parts + 1).astype(int)
    means = np.add.reduceat(weights, edges[:-1]) / np.diff(edges)
    levelled: Array = weights / np.interp(np.arange(len(weights)), (edges[1:] + edges[:-1]) / 2, means)
    return levelled


def tail_quantile(
    values: Array, weights: Array, blocks: Array, count: int, tail: float
) -> tuple[float, Array]:
    """The value with `tail` of the weights (of sum 1) above it, and its error's part in each block."""
    candidates = _candidates(values, weights, 1.9 * tail)
    top, top_weights = values[candidates], weights[candidates]
    value = upper_quantiles(top, top_weights, np.array([tail]))[0]
    errors = np.bincount(blocks, weights * ((values > value) - tail), count)
    step = _step(math.sqrt(block_variance(errors)), tail)
    high, low = upper_quantiles(top, top_weights, np.array([tail - step, tail + step]))
    return float(value), errors * ((high - low) / (2 * step))


def conditional_quantiles(ranked: Ranked, windows: list[Window], losses: Array, level: float) -> Estimates:
    """B's quantile where A is at its own, in each of `HALF_WIDTHS`. `windows` are those of `windows_of`."""
    figures = np.full((2, len(HALF_WIDTHS)), np.nan)
    if not windows:  # A has an atom there, and the condition is an ordinary event
        weights = ranked.weights[ranked.ties]
        value, errors = tail_quantile(
            losses[ranked.ties], weights / weights.sum(), ranked.ties // BLOCK, ranked.blocks, 1 - level
        )
        figures[0], figures[1] = value, block_variance(errors)
    elif line := _exact_line(ranked.losses[windows[0].scenarios], losses[windows[0].scenarios]):
        given = ranked.quantile()
        figures[0], figures[1] = losses[ranked.order[ranked.place]], line**2 * given.variance
    else:
        for index, window in enumerate(windows):
            value, errors = window.quantile(losses, level)
            figures[:, index] = value, block_variance(errors)
    return Estimates(*figures)


def windows_of(ranked: Ranked, level: float) -> list[Window]:
    """The windows that hold enough scenarios for B's `level`; none if A's quantile is an atom."""
    if len(ranked.ties) >= max(5 / (1 - level), 1e-3 * ranked.count * (1 - ranked.level), 50):
        return []
    windows = [ranked.window(HALF_WIDTHS[0])]
    for half_width in HALF_WIDTHS[1:]:
        if len(windows[-1].scenarios) * (1 - level) < 2 * _FEWEST_FOR_NARROWER:
            break
        windows.append(ranked.window(half_width))
    return windows


def chosen(ladder: Estimates, tail_scenarios: float) -> Quantile:
    """The widest window that no narrower one contradicts (Lepski's rule); narrower as the sample grows."""
    usable = int(np.count_nonzero(np.isfinite(ladder.values + ladder.variances)))
    index = max(min(0 if tail_scenarios < 2e5 else 1, usable - 1), 0)
    last_gap = 0.0
    while True:
        value, variance = ladder.values[index], ladder.variances[index]
        gaps = (ladder.values[index + 1 : usable] - value) ** 2
        noises = np.maximum(ladder.variances[index + 1 : usable] - variance, 0.8 * variance)  # of the gaps
        if not np.any(gaps > _CONTRADICTS[: len(gaps)] ** 2 * noises):
            # A gap too small to prove a bias may still be one, and nothing vouches for the narrowest window.
            doubt = 0.4 * max(gaps[0] - noises[0], 0) if len(gaps) else last_gap / 2
            return Quantile(float(value), float(variance + doubt))
        index, last_gap = index + 1, gaps[0]


def _exact_line(given: Array, losses: Array) -> float | None:
    """The slope, if B is A's multiple plus a constant across the window, as when a book is given itself."""
    for stride in max(len(given) // 500, 1), 1:  # a few points rule out most books; only all rule one in
        a, b = given[::stride] - given[0], losses[::stride] - losses[0]
        slope = float(a @ b / max(a @ a, 1e-300))
        if np.abs(b - slope * a).max() > 1e-4 * np.abs(b).max():
            return None
    return slope


def doubt_if_flat(ranked: Ranked, windows: list[Window], losses: Array) -> float:
    """B's deviation where A is within rounding of its quantile, if the whole window is; else 0.

    Noise then ranks the scenarios, so any of those could be the one that the condition picks.
    """
    rounding = _FLAT * ranked.losses.std()
    if not windows or np.ptp(ranked.losses[windows[0].scenarios[[0, -1]]]) > rounding:
        return 0.0
    return float(losses[np.abs(ranked.losses - ranked.value) <= rounding].std())


def _step(deviation: float, tail: float) -> float:
    """The tail weight over which a quantile's slope is taken."""
    return min(max(2.5 * deviation, 0.1 * tail), 0.7 * tail) if deviation >= 0 else 0.5 * tail


def _candidates(values: Array, weights: Array, weight: float) -> Array:
    """Indices of the largest values, enough to hold `weight`: far fewer to sort than all."""
    stride = len(values) // 1000
    if stride > 1:
        few = upper_quantiles(
            values[::stride], weights[::stride] * stride, np.array([1.4 * weight + 0.004 * weights.sum()])
        )
        chosen = np.flatnonzero(values >= few[0])
        if weights[chosen].sum() > weight:
            return chosen
    return np.arange(len(values))


def _worst_first(losses: Array, weights: Array, weight: float) -> Array:
    top = _candidates(losses, weights, weight)
    order: Array = top[np.argsort(-losses[top])]
    return order
