"""The weighted-window estimator of B's quantile where A is at its own.

Scenarios are ranked by A, and those whose normal score lies near the level's form the window. B's quantile
is fitted across it as a cubic in the score and read at the centre, so the bias is of fourth order in
the window's width. Narrower windows check that, and take over if the conditional law has a kink.
`width.py` chooses among them.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from covarisk.core.arrays import Array
from covarisk.core.kernels import kernel
from covarisk.estimators.quantiles import (
    ROUNDED_UP,
    quantiles_about,
    settle_trends,
    slope_step,
    tail_quantiles,
    worst_first,
)
from covarisk.estimators.sample import BLOCK, Estimates, block_shares, block_variance, block_variances

# In normal scores. The widest is about where a cubic's bias shows on smooth books; the rest halve it.
HALF_WIDTHS = (0.56, 0.28, 0.14, 0.07, 0.035, 0.0175, 0.009)

_STRAIGHT = 1e-4  # of B's range in the window: a line in A departs from one by no more, in float32
_POINTS_AGAINST_A_LINE = 500  # enough to rule out most books cheaply

# Counts of scenarios beyond B's quantile.
_FEWEST_FOR_TREND, _FEWEST_FOR_CURVE = 9, 40  # three in each of a line's slabs, six in each of a cubic's
_MOST_FOR_TREND = 300  # the kernel forgives what error is left, so more would only cost time
_FEWEST_FOR_NARROWER = 20  # with fewer, a window's standard error is too rough to contradict another's
_FEWEST_FOR_AN_ATOM = 5  # as for any quantile
# An atom also needs this many ties, and this share of A's tail: rounding ties a few in any large sample.
_FEWEST_TIES, _LEAST_ATOM_SHARE = 50, 1e-3

_FEWEST_FOR_CUBIC = 1000  # scenarios in a window; with fewer, noise swamps what the cubic term corrects
_SCENARIOS_A_LEVEL, _MOST_LEVELS = 100, 16  # a local mean of the weights is then known to about a tenth


class Quantile(NamedTuple):
    value: float
    variance: float


class Ranked:
    """One book's losses from the worst down, as far as a window at `level` reaches."""

    def __init__(self, losses: Array, weights: Array, level: float) -> None:
        self.losses, self.weights, self.level, self.count = losses, weights, level, len(losses)
        self.blocks = math.ceil(self.count / BLOCK)
        self._block_shares = block_shares(self.count)
        self.order = worst_first(losses, weights, self.count * ndtr(HALF_WIDTHS[0] - ndtri(level)))
        self.ranked_weights, self.ranked_blocks = weights[self.order] / self.count, self.order // BLOCK
        above = np.cumsum(self.ranked_weights)
        self._above = above - self.ranked_weights / 2
        self.place = min(int(np.searchsorted(above, (1 - level) * ROUNDED_UP, "right")), len(above) - 1)
        self.value = float(losses[self.order[self.place]])
        self.ties = np.flatnonzero(losses == self.value)

    def quantile(self) -> Quantile:
        """With Woodruff's error: the tail weight's own, mapped through the neighbouring quantiles."""
        tail, deviation = 1 - self.level, math.sqrt(block_variance(self.excess_weight(np.ones(self.place))))
        step = slope_step(deviation, tail)
        places = np.minimum(np.searchsorted(self._above, [tail - step, tail + step]), len(self.order) - 1)
        high, low = self.losses[self.order[places]]
        return Quantile(self.value, float(deviation * (high - low) / (2 * step)) ** 2)

    def excess_weight(self, counts: Array, first: int = 0, before: float = 0.0) -> Array:
        """By block, the error of Σ weight · count. `counts` start at rank `first`, and `before` that."""
        sums = _sums_by_block(self.ranked_blocks, self.ranked_weights, counts, first, before, self.blocks)
        excess: Array = sums - sums.sum() * self._block_shares
        return excess

    def window(self, half_width: float) -> "Window":
        """No wider than the first of `HALF_WIDTHS`."""
        (start, scores, spacings), rows = self._widest, self._ranks_within(half_width)
        inside = slice(rows.start - start, rows.stop - start)
        return Window(self, rows, scores[inside], spacings[inside], half_width)

    def _ranks_within(self, half_width: float) -> slice:
        centre = ndtri(self.level)
        return slice(
            *np.searchsorted(self._above, ndtr([-centre - half_width, half_width - centre])).tolist()
        )

    @cached_property
    def _widest(self) -> tuple[int, Array, Array]:
        """That window's first rank, its normal scores, and their fall for a unit of weight above them."""
        rows = self._ranks_within(HALF_WIDTHS[0])
        scores = -ndtri(self._above[rows])
        return rows.start, scores, np.exp(scores**2 / 2) * math.sqrt(2 * math.pi)


class Window:
    """The scenarios near A's quantile, with the weights that read a polynomial fit at its centre."""

    def __init__(
        self, ranked: Ranked, rows: slice, scores: Array, spacings: Array, half_width: float
    ) -> None:
        self._ranked, self.scenarios, self.first_rank = ranked, ranked.order[rows], rows.start
        self._blocks, self._weights = ranked.ranked_blocks[rows], _levelled(ranked.ranked_weights[rows])
        self.offsets = (scores - ndtri(ranked.level)) / half_width
        self._terms = terms = 4 if len(scores) > _FEWEST_FOR_CUBIC else 3
        self._inverse = np.zeros((4, 4))  # gives a fit's coefficients from its moments
        gram = _gram(self.offsets, self._weights)[:terms, :terms]
        self._inverse[:terms, :terms] = np.linalg.pinv(gram, hermitian=True)
        self.kernel, shifts, total = _kernel_and_shifts(
            self._inverse[0], self.offsets, self._weights, spacings
        )
        self.offset_errors = ranked.excess_weight(shifts, rows.start, total) / half_width

    def quantiles(self, values: Array, level: float, first: int = 0) -> tuple[Array, Array]:
        """Each book's quantile at the centre, and its error's part in each block.

        `values` [books, n] has the losses in `scenarios`, from column `first` on.
        """
        trends, tail = self.upper_trends(values, 1 - level, first), 1 - level
        shifts, errors = quantiles_about(
            values, first, trends, self.offsets, self.kernel, self._blocks, self._ranked.blocks, tail
        )
        errors += trends[:, 1:2] * self.offset_errors
        return trends[:, 0] + shifts, errors

    def upper_trends(self, values: Array, tail: float, first: int = 0) -> Array:
        """[books, 4]: the polynomial through B's quantile in slabs of the window, from a subsample.

        The kernel forgives small errors in it, but not a trend that follows the mean where B has branches.
        """
        trends = _mean_trends(values, first, self.offsets, self._weights, self._inverse)
        in_tail = min(len(self.scenarios) * tail, _MOST_FOR_TREND)
        if in_tail < _FEWEST_FOR_TREND:
            return trends
        degree = min(1 if in_tail < _FEWEST_FOR_CURVE else 3, self._terms - 1)
        slabs = 2 * degree + 1
        rows = np.linspace(0, len(self.scenarios) - 1, int(in_tail / tail) // slabs * slabs).astype(np.uint32)
        rows = rows.reshape(slabs, -1)
        offsets, weights = self.offsets.take(rows), self._weights.take(rows)
        weights /= weights.sum(1, keepdims=True)
        means = np.array([_gram(*slab)[0, : degree + 1] for slab in zip(offsets, weights, strict=True)])
        trends[:, degree + 1 :] = 0
        through = np.ascontiguousarray(np.linalg.pinv(means))
        settle_trends(values, rows + np.uint32(first), offsets, weights, through, tail, trends)
        return trends


@kernel
def _sums_by_block(
    blocks: Array, weights: Array, counts: Array, first: int, before: float, size: int
) -> Array:
    sums = np.zeros(size)
    for rank in range(first + len(counts)):
        sums[blocks[rank]] += weights[rank] * (before if rank < first else counts[rank - first])
    return sums


@kernel
def _levelled(weights: Array) -> Array:
    """Weights over their local mean. B's law given A is the same, and densely drawn parts count for more."""
    parts, levelled = min(len(weights) // _SCENARIOS_A_LEVEL, _MOST_LEVELS), weights.copy()
    if parts < 2:
        return levelled
    done, earlier_middle, earlier_mean = 0, -1.0, 0.0
    for part in range(parts):  # the mean runs straight from the middle of one part to the next
        start, stop = part * len(weights) // parts, (part + 1) * len(weights) // parts
        middle, mean = (start + stop) / 2, weights[start:stop].sum() / (stop - start)
        slope = (mean - earlier_mean) / (middle - earlier_middle) if part else 0.0
        stretch, to_middle = levelled[done : int(middle) + 1], done - middle
        for place in range(len(stretch)):
            stretch[place] /= mean + slope * (place + to_middle)
        done, earlier_middle, earlier_mean = int(middle) + 1, middle, mean
    for place in range(done, len(weights)):
        levelled[place] /= earlier_mean
    return levelled


@kernel
def _gram(offsets: Array, weights: Array) -> Array:
    """[4, 4]: Σ weight · offset^(row + column)."""
    m0 = m1 = m2 = m3 = m4 = m5 = m6 = 0.0
    for place in range(len(offsets)):
        x, weight = offsets[place], weights[place]
        cube = x * x * x
        m0, m1, m2, m3 = m0 + weight, m1 + weight * x, m2 + weight * x * x, m3 + weight * cube
        m4, m5, m6 = m4 + weight * cube * x, m5 + weight * cube * x * x, m6 + weight * cube * cube
    return np.array(((m0, m1, m2, m3), (m1, m2, m3, m4), (m2, m3, m4, m5), (m3, m4, m5, m6)))


@kernel
def _mean_trends(values: Array, first: int, offsets: Array, weights: Array, inverse: Array) -> Array:
    """[books, 4]: by least squares."""
    trends = np.empty((len(values), 4))
    for row in range(len(values)):
        book = values[row, first:]
        m0 = m1 = m2 = m3 = 0.0
        for place in range(len(offsets)):
            x, part = offsets[place], weights[place] * book[place]
            m0, m1, m2, m3 = m0 + part, m1 + part * x, m2 + part * x * x, m3 + part * x * x * x
        for term in range(4):
            of = inverse[term]
            trends[row, term] = of[0] * m0 + of[1] * m1 + of[2] * m2 + of[3] * m3
    return trends


@kernel
def _kernel_and_shifts(
    cubic: Array, offsets: Array, weights: Array, spacings: Array
) -> tuple[Array, Array, float]:
    """The weights that read a fit at the centre, and how far a unit of weight lowers the mean score there.

    That is for a unit at each scenario, and above them all: it raises the tail weight of all that lose less.
    """
    reading, shifts, below = np.empty(len(offsets)), np.empty(len(offsets)), 0.0
    for place in range(len(offsets) - 1, -1, -1):
        x = offsets[place]
        reading[place] = weights[place] * (cubic[0] + x * (cubic[1] + x * (cubic[2] + x * cubic[3])))
        shift = reading[place] * spacings[place]
        shifts[place], below = below + shift / 2, below + shift
    return reading, shifts, below


def conditional_quantiles(ranked: Ranked, windows: list[Window], losses: Array, level: float) -> Estimates:
    """B's quantile where A is at its own, in each of `HALF_WIDTHS`. `windows` are those of `windows_of`.

    `losses` is [n] for one book or [books, n] for several, and the estimates are [widths] or [books, widths].
    """
    books = np.ascontiguousarray(np.atleast_2d(losses))
    values, variances = np.full((2, len(books), len(HALF_WIDTHS)), np.nan)
    if windows:
        given, inside = ranked.losses[windows[0].scenarios], _columns(books, windows[0].scenarios)
        slopes = _exact_slopes(given, inside)
        if (lines := slopes != 0).any():
            values[lines] = books[lines, ranked.order[ranked.place], None]
            variances[lines] = slopes[lines, None] ** 2 * ranked.quantile().variance
        if not lines.all():
            others = inside[~lines] if lines.any() else inside
            for width, window in enumerate(windows):
                first = window.first_rank - windows[0].first_rank
                values[~lines, width], errors = window.quantiles(others, level, first)
                variances[~lines, width] = block_variances(errors)
    else:  # A has an atom there, and the condition is an ordinary event
        ties, weights = ranked.ties, ranked.weights[ranked.ties]
        found, errors = tail_quantiles(
            books[:, ties], weights / weights.sum(), ties // BLOCK, ranked.blocks, 1 - level
        )
        values[:], variances[:] = found[:, None], block_variances(errors)[:, None]
    return Estimates(values, variances) if losses.ndim > 1 else Estimates(values[0], variances[0])


def windows_of(ranked: Ranked, level: float) -> list[Window]:
    """The windows that hold enough scenarios for B's `level`; none if A's quantile is an atom."""
    in_tail = ranked.count * (1 - ranked.level)
    if len(ranked.ties) >= max(_FEWEST_FOR_AN_ATOM / (1 - level), _LEAST_ATOM_SHARE * in_tail, _FEWEST_TIES):
        return []
    windows = [ranked.window(HALF_WIDTHS[0])]
    for half_width in HALF_WIDTHS[1:]:
        if len(windows[-1].scenarios) * (1 - level) < 2 * _FEWEST_FOR_NARROWER:
            break
        windows.append(ranked.window(half_width))
    return windows


@kernel
def _columns(books: Array, scenarios: Array) -> Array:
    """`books[:, scenarios]`, read in the order of memory, which is several times quicker for many books."""
    places, rising = np.full(books.shape[1], -1, np.int32), np.empty(len(scenarios) + 1, np.uint32)
    for place in range(len(scenarios)):
        places[scenarios[place]] = place
    count = np.uint64(0)
    for scenario in range(len(places)):
        rising[count] = scenario
        count += np.uint64(places[scenario] >= 0)
    targets, taken = places[rising[:-1]].astype(np.uint32), np.empty((len(books), len(scenarios)))
    for row in range(len(books)):
        book, out = books[row], taken[row]
        for entry in range(len(targets)):
            out[targets[entry]] = book[rising[entry]]
    return taken


@kernel
def _exact_slopes(given: Array, books: Array) -> Array:
    """Each book's slope if it is a line in A across the window, as when a book is given itself; else 0."""
    slopes = np.zeros(len(books))
    for row in range(len(books)):  # only all the points rule a line in
        if _slope_if_straight(given, books[row], max(len(given) // _POINTS_AGAINST_A_LINE, 1)):
            slopes[row] = _slope_if_straight(given, books[row], 1)
    return slopes


@kernel
def _slope_if_straight(given: Array, losses: Array, stride: int) -> float:
    moment, squares, extent = 0.0, 1e-300, 0.0
    for place in range(0, len(given), stride):
        a, b = given[place] - given[0], losses[place] - losses[0]
        moment, squares, extent = moment + a * b, squares + a * a, max(extent, abs(b))
    for place in range(0, len(given), stride):
        if abs(losses[place] - losses[0] - moment / squares * (given[place] - given[0])) > _STRAIGHT * extent:
            return 0.0
    return moment / squares
