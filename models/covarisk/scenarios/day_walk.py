"""The kernels of filtered scenarios: picking past days, and walking through them."""

import math
from typing import Any, NamedTuple

import numpy as np

from covarisk.core.arrays import Array
from covarisk.core.kernels import inline, kernel

_f32, _i32, _u32, _u64 = np.float32, np.int32, np.uint32, np.uint64
_TILE = 1024  # scenarios whose picks stay in a core's cache while each column is walked
_MOST_VARIANCE = _f32(100)  # times today's: a run of wild days could otherwise feed on itself
# Φ(−|z|) = polynomial⁻¹⁶ / 2, to 1.5e-7 (Abramowitz and Stegun, 26.2.19). From the highest power.
_TAIL_TERMS = np.array([5.383e-6, 4.88906e-5, 3.80036e-5, 3.2776263e-3, 0.0211410061, 0.049867347, 1], _f32)


class Picks(NamedTuple):
    """Each is [days, n]."""

    main: Array  # the past day that is drawn
    blended: Array  # the one that is blended in
    scales: Array


def picked_days(latent: Array, order: Array, neighbours: int, sizes: Array) -> Picks:
    """Blended days and scales come from a hash of the normals' bits, so the normals alone fix a scenario."""
    firsts, seconds = np.ascontiguousarray(latent, np.float32).reshape(2, -1)
    picks = _picks(firsts, seconds, order, neighbours, sizes)
    return Picks(*(part.reshape(-1, latent.shape[1]) for part in picks))


@inline
def _rank(normal: Any, count: Any) -> Any:
    """Of `count` equally likely ranks. All are float32: `simd.normal_below` would double a pick's time."""
    power = _f32(0)
    for term in range(len(_TAIL_TERMS)):
        power = power * abs(normal) + _TAIL_TERMS[term]
    tail = _f32(1) / power
    for _ in range(4):
        tail *= tail
    below = _f32(1) - tail * _f32(0.5) if normal > 0 else tail * _f32(0.5)
    return min(np.floor(below * count), count - _f32(1))


@inline
def _hashed(word: Any) -> Any:
    """Steele's SplitMix64."""
    word = (word ^ word >> _u64(30)) * _u64(0xBF58476D1CE4E5B9)
    word = (word ^ word >> _u64(27)) * _u64(0x94D049BB133111EB)
    return word ^ word >> _u64(31)


@kernel
def _picks(
    firsts: Array, seconds: Array, order: Array, neighbours: int, sizes: Array
) -> tuple[Array, Array, Array]:
    count, rows, group = len(firsts), _f32(len(order)), _f32(neighbours)
    main, blended = np.empty(count, _u32), np.empty(count, _u32)
    first_bits, second_bits, scales = firsts.view(_u32), seconds.view(_u32), np.empty(count, _f32)
    for draw in range(count):  # look-ups have a loop of their own, so that this one compiles to SIMD
        start = np.floor((_rank(firsts[draw], rows) + _f32(0.5)) / group) * group
        main[draw] = _i32(start + _rank(seconds[draw], min(group, rows - start)))
    for draw in range(count):
        word = _hashed(_u64(first_bits[draw]) << _u64(32) | _u64(second_bits[draw]))
        main[draw] = order[main[draw]]
        blended[draw] = order[(word >> _u64(32)) * _u64(len(order)) >> _u64(32)]
        scales[draw] = sizes[word & _u64(len(sizes) - 1)]
    return main, blended, scales


@kernel
def walk(
    table: Array,
    recursions: Array,
    picks: Picks,
    blend: float,
    drawn: Array,
    columns: Array,
    parents: Array,
    sizes: Array,
    ends: Array,
    earlier: Array,
    pace: Array,
) -> None:
    """Fills `ends` and `earlier` with sizes[0] · a column's sum of moves + sizes[1] · its parent's.

    `table` is [columns, past days], and `drawn` counts the days up to each step.
    `pace` gets each step's share of the horizon's variance.
    """
    steps, count = len(drawn), ends.shape[1]
    # Unpacked from one array, these would not be typed as contiguous, and the loops would lose SIMD.
    own, common = np.zeros((2, steps, _TILE), _f32), np.zeros((2, steps, _TILE), _f32)
    by_parent = np.argsort(parents, kind="mergesort")
    for first in range(0, count, _TILE):
        last, parent = min(first + _TILE, count), -1
        for row in by_parent:
            column, of_own, of_common = columns[row], sizes[0, row], sizes[1, row]
            if of_common and parents[row] != parent:
                parent = parents[row]
                _walk_column(table[parent], recursions[:, parent], picks, blend, drawn, first, last, common)
            _walk_column(table[column], recursions[:, column], picks, blend, drawn, first, last, own)
            _combine(ends[row, first:last], of_own, own[0, -1], of_common, common[0, -1])
            for step in range(steps - 1 if row < earlier.shape[1] else 0):
                _combine(earlier[step, row, first:last], of_own, own[0, step], of_common, common[0, step])
            for step in range(steps if row < pace.shape[1] else 0):
                _combine(pace[step, row, first:last], of_own**2, own[1, step], of_common**2, common[1, step])


@kernel
def _walk_column(
    residuals: Array,
    recursion: Array,
    picks: Picks,
    blend: float,
    drawn: Array,
    first: int,
    last: int,
    out: Array,
) -> None:
    """`out` [2, steps, tile] gets the sum of the moves up to each step, and of the variances within it."""
    reversion, news, fall, memory = recursion[0], recursion[1], recursion[2], recursion[3]
    kept, share, count = _f32(math.sqrt(1 - blend**2)), _f32(blend), last - first
    variance, mixed = np.ones(count, _f32), np.empty(count, _f32)
    for step in range(len(drawn)):
        total, within, before = out[0, step], out[1, step], out[0, step - 1]
        for place in range(count):
            total[place], within[place] = before[place] if step else 0, 0
        for day in range(drawn[step - 1] if step else 0, drawn[step]):
            main = picks.main[day, first:]
            other = picks.blended[day, first:]
            scales = picks.scales[day, first:]
            for place in range(count):
                mixed[place] = kept * residuals[main[place]] + share * residuals[other[place]]
            for place in range(count):
                now, residual = variance[place], scales[place] * mixed[place]
                total[place] += np.sqrt(now) * residual
                within[place] += now
                gain = news + (fall if residual < 0 else _f32(0))
                now = reversion + now * (memory + gain * residual * residual)
                variance[place] = now if now < _MOST_VARIANCE else _MOST_VARIANCE


@inline
def _combine(out: Array, of_own: float, own: Array, of_common: float, common: Array) -> None:
    for place in range(len(out)):
        out[place] = of_own * own[place] + of_common * common[place]
