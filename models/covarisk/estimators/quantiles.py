"""Weighted upper quantiles, and the trends through them. Kernels select them without a full sort."""

import math
from typing import NamedTuple

import numpy as np

from covarisk.core.arrays import Array
from covarisk.core.kernels import inline, kernel

ROUNDED_UP = 1 + 1e-11  # a tail weight times this is not passed by a sum that equals it but for rounding
STEP_DEVIATIONS = 2.5  # of the tail weight: a quantile's slope is taken over about as far as it may be off
_SHORTEST_STEP, _LONGEST_STEP = 0.1, 0.7  # of the tail
_VALUES_A_BIN, _MOST_BINS = 8, 1024  # a bin is then quick to order, and all stay in the nearest cache
_TREND_PASSES = 8  # at most; two or three settle a book without branches
_SETTLED = 0.6  # of the gap between B's neighbouring quantiles: a trend that moves less is good enough


def upper_quantiles(values: Array, weights: Array, tails: Array) -> Array:
    """For each tail weight, the smallest value that has no more than that weight above it.

    With weights of 1 and a tail of (1 − level) · n, this is the ⌈level · n⌉-th smallest. Some weights may be
    negative; the first value at which their running sum passes the tail then counts.
    """
    order = np.argsort(-values)
    places = np.searchsorted(np.maximum.accumulate(np.cumsum(weights[order])), tails * ROUNDED_UP, "right")
    quantiles: Array = values[order[np.minimum(places, len(values) - 1)]]
    return quantiles


def worst_first(losses: Array, weights: Array, weight: float) -> Array:
    """Indices of the largest losses from the top down, enough to hold `weight`."""
    top = np.arange(len(losses))
    if (stride := len(losses) // 1000) > 1:  # a subsample says about where to stop
        ample = np.array([1.4 * weight + 0.004 * weights.sum()])
        above = np.flatnonzero(losses >= upper_quantiles(losses[::stride], weights[::stride] * stride, ample))
        if weights[above].sum() > weight:
            top = above
    order: Array = top[np.argsort(-losses[top])]
    return order


def tail_quantiles(
    values: Array, weights: Array, blocks: Array, count: int, tail: float
) -> tuple[Array, Array]:
    """Each row's value with `tail` of the weights (of sum 1) above it, and its error's part in each block.

    Some weights may be negative, as in `upper_quantiles`.
    """
    flat = np.zeros((len(values), 4)), np.zeros(values.shape[1])
    return quantiles_about(np.ascontiguousarray(values), 0, *flat, weights, blocks, count, tail)


class _Bins(NamedTuple):
    """Values in even bins from the top down. Each bin is a linked list."""

    places: Array  # each value's bin
    links: Array  # the value before it in that bin, or -1
    lasts: Array  # each bin's last value, or -1
    masses: Array  # [bins, 2]: its weight, and that of its positive weights alone
    heap: Array  # room to order one bin


@kernel
def slope_step(deviation: float, tail: float) -> float:
    """The tail weight over which a quantile's slope is taken."""
    if math.isnan(deviation):  # one block shows no scatter
        return 0.5 * tail
    return min(max(STEP_DEVIATIONS * deviation, _SHORTEST_STEP * tail), _LONGEST_STEP * tail)


@kernel
def quantiles_about(
    values: Array,
    first: int,
    trends: Array,
    offsets: Array,
    weights: Array,
    blocks: Array,
    count: int,
    tail: float,
) -> tuple[Array, Array]:
    """`tail_quantiles` of each row from column `first` on, less its trend: a cubic in `offsets`."""
    quantiles, errors = np.empty(len(values)), np.empty((len(values), count))
    residuals, bins, expected = np.empty(len(offsets)), _bins_for(len(offsets)), np.zeros(count)
    for place in range(len(offsets)):
        expected[blocks[place]] += tail * weights[place]
    for row in range(len(values)):
        _take_off(values[row, first:], trends[row], offsets, residuals)
        _fill(bins, residuals, weights)
        quantiles[row] = quantile = _first_past(bins, residuals, weights, tail * ROUNDED_UP)
        parts, above = errors[row], np.uint64(0)
        for place in range(len(residuals)):  # lists those above it, with no branch to misguess
            bins.heap[above] = place
            above += np.uint64(residuals[place] > quantile)
        for block in range(count):
            parts[block] = -expected[block]
        for entry in range(above):
            parts[blocks[bins.heap[entry]]] += weights[bins.heap[entry]]
        step = slope_step(_deviation_of_sum(parts), tail)
        high = _first_past(bins, residuals, weights, (tail - step) * ROUNDED_UP)
        slope = (high - _first_past(bins, residuals, weights, (tail + step) * ROUNDED_UP)) / (2 * step)
        for block in range(count):
            parts[block] *= slope
    return quantiles, errors


@kernel
def settle_trends(
    values: Array, columns: Array, offsets: Array, weights: Array, through: Array, tail: float, trends: Array
) -> None:
    """Moves each row's trend, a cubic in `offsets`, until it runs through that row's quantile in every slab.

    `columns`, `offsets` and `weights` are [slabs, n]. `through` turns slabs' heights into low terms.
    """
    slabs, size = columns.shape
    picked = np.empty((slabs, size))
    residuals = np.empty(size)
    bins = _bins_for(size)
    heights = np.empty(slabs)
    for row in range(len(values)):
        book, trend = values[row], trends[row]
        for slab in range(slabs):
            for place in range(size):
                picked[slab, place] = book[columns[slab, place]]
        for _ in range(_TREND_PASSES):
            gap = moved = 0.0
            for slab in range(slabs):
                _take_off(picked[slab], trend, offsets[slab], residuals)
                _fill(bins, residuals, weights[slab])
                heights[slab] = _first_past(bins, residuals, weights[slab], tail)
                high = _first_past(bins, residuals, weights[slab], 0.5 * tail)
                gap += (high - _first_past(bins, residuals, weights[slab], 1.5 * tail)) / slabs
            for term in range(len(through)):
                change = 0.0
                for slab in range(slabs):
                    change += through[term, slab] * heights[slab]
                trend[term] += change
                moved += abs(change) if term else 0.0
            if moved <= _SETTLED * gap:
                break


@kernel
def _take_off(values: Array, cubic: Array, offsets: Array, residuals: Array) -> None:
    constant, line, square, cube = cubic[0], cubic[1], cubic[2], cubic[3]
    for place in range(len(residuals)):
        x = offsets[place]
        residuals[place] = values[place] - (constant + x * (line + x * (square + x * cube)))


@kernel
def _deviation_of_sum(parts: Array) -> float:
    total = squares = 0.0
    for block in range(len(parts)):
        total += parts[block]
        squares += parts[block] ** 2
    return (
        math.sqrt(max(squares * len(parts) - total**2, 0) / (len(parts) - 1)) if len(parts) > 1 else math.nan
    )


@kernel
def _bins_for(size: int) -> _Bins:
    count = min(size // _VALUES_A_BIN + 1, _MOST_BINS)
    places, links = np.empty(size, np.uint32), np.empty(size, np.int32)
    return _Bins(places, links, np.empty(count, np.int32), np.empty((count, 2)), np.empty(size, np.uint32))


@inline
def _ordered(bits: int) -> int:
    """Between a float's bits and an integer in the same order, either way: SIMD finds their extremes."""
    return bits ^ ((bits >> 63) & 0x7FFFFFFFFFFFFFFF)


@kernel
def _fill(bins: _Bins, values: Array, weights: Array) -> None:
    places, links, lasts, masses, _ = bins
    bits = values.view(np.int64)
    most = least = _ordered(bits[0])
    for place in range(len(bits)):
        most, least = max(most, _ordered(bits[place])), min(least, _ordered(bits[place]))
    top, bottom = np.int64(_ordered(most)).view(np.float64), np.int64(_ordered(least)).view(np.float64)
    last = len(lasts) - 1.0
    stretch = last / (top - bottom)
    for place in range(len(values)):
        depth = (top - values[place]) * stretch  # NaN if all are equal, and they go in the last bin
        places[place] = np.int32(depth if depth < last else last)
    for at in range(len(lasts)):
        lasts[at], masses[at, 0], masses[at, 1] = -1, 0.0, 0.0
    for place in range(len(values)):
        home, weight = places[place], weights[place]
        links[place], lasts[home] = lasts[home], place
        masses[home, 0] += weight
        masses[home, 1] += weight if weight > 0 else 0.0


@kernel
def _first_past(bins: _Bins, values: Array, weights: Array, tail: float) -> float:
    """From the top down, the first value whose running weight passes `tail`, or else the lowest."""
    _, links, lasts, masses, heap = bins
    running = 0.0
    for at in range(len(lasts)):
        if running + masses[at, 1] <= tail:
            running += masses[at, 0]
            continue
        size, member = 0, lasts[at]
        while member >= 0:
            heap[size], member = member, links[member]
            size += 1
        for root in range(size // 2 - 1, -1, -1):
            _sift(heap, values, root, size)
        for left in range(size - 1, -1, -1):
            running += weights[heap[0]]
            if running > tail:
                return float(values[heap[0]])
            heap[0] = heap[left]
            _sift(heap, values, 0, left)
    return float(values.min())


@kernel
def _sift(heap: Array, values: Array, root: int, size: int) -> None:
    """Restores a heap with the largest value first, below `root`."""
    member, at = heap[root], root
    while 2 * at + 1 < size:
        child = 2 * at + 1
        child += values[heap[min(child + 1, size - 1)]] > values[heap[child]]
        if values[heap[child]] <= values[member]:
            break
        heap[at], at = heap[child], child
    heap[at] = member
