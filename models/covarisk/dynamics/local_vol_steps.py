"""Paths under a local volatility: a table for each step, from the smile, and the walk through them.

y is log(price / its forward). A table says how a standard normal z moves a path from each y.
"""

import math
from functools import lru_cache

import numpy as np

from covarisk.core.arrays import Array
from covarisk.core.kernels import inline, kernel
from covarisk.market.smiles.moved import Variances

_NODES, _WIDTH = 257, 3.0  # of a step's table: even in y / (width + |y|), the width being in total vols
# A scaled smile may have some arbitrage. These bound Durrleman's g and the forward variance's share.
_LEAST_DENSITY, _LEAST_FORWARD_SHARE = 0.02, 0.01
_SMALLEST_VARIANCE, _MOST_STEP_VARIANCE = 1e-14, 1.0
# The slope of a step's deviation in y. Where a shocked smile has arbitrage the local vol soars, and a step
# would leap over the money. This bound came nearest to the Europeans on shocked index smiles.
_STEEPEST = 0.85
_SHOCK = math.sqrt(1.5)  # deviations up and down: two such shocks give a step its second order
_MOST_BEND = 0.25  # c over b: a step then rises with its shock for two deviations at least
_PATHS_AT_ONCE = 64  # enough to hide each step's wait for the one before


@lru_cache(64)
def variance_curves(smile: Variances, life: float, grid: bytes) -> tuple[Array, Array, Array]:
    """For each step: its start, middle and end in years, its table's width, and curves [6, nodes].

    Those are y, the total variance at the start and the end, and at the middle with two derivatives.
    """
    ends = life * np.frombuffer(grid)
    starts = np.r_[0.0, ends[:-1]]
    times = np.column_stack([starts, (starts + ends) / 2, ends])
    widths = _WIDTH * np.sqrt([smile.variance(0.0, end) for end in ends])
    even = np.linspace(-1, 1, _NODES + 2)[1:-1]
    curves = np.empty((len(ends), 6, _NODES))
    for of_step, width, (start, middle, end) in zip(curves, widths, times, strict=True):
        y = of_step[0] = width * even / (1 - np.abs(even))
        of_step[1], of_step[2] = smile.variance(y, start) if start else 0.0, smile.variance(y, end)
        of_step[3:] = [smile.variance(y, middle, order) for order in range(3)]
    return times, widths, curves


@inline
def _place(y: float, width: float) -> tuple[np.uint32, float]:
    """The node below y, and the share of the way to the next."""
    place = (y / (width + abs(y)) + 1) * ((_NODES + 1) / 2) - 1
    place = min(place, _NODES - 1.001) if place > 0 else 0.0
    node = np.uint32(np.int32(place))
    return node, place - node


@inline
def _reached(y: Array, travel: Array, node: int, distance: float) -> tuple[int, float]:
    """The y at which `travel` is `distance`, and the node below it. The search goes up from `node`."""
    while node < _NODES - 2 and travel[node + 1] < distance:
        node += 1
    return node, y[node] + (y[node + 1] - y[node]) * (distance - travel[node]) / (
        travel[node + 1] - travel[node]
    )


@kernel
def step_tables(curves: Array, squared_scales: Array) -> Array:
    """[steps, nodes, 4]: a, b, c and the root of the local variance, for a step y + a + bz + cz².

    That has the weak order 2, and `a` makes the price an exact martingale. b and c come from how far two
    shocks carry a path at the local vol all the way, so a spike in it takes a path across and no further.
    """
    tables = np.empty((len(curves), _NODES, 4), np.float32)
    deviations = np.empty(_NODES)
    travel = np.zeros(_NODES)
    for step in range(len(curves)):
        of_step, y = curves[step], curves[step, 0]
        first, middle, last = squared_scales[step]
        for node in range(_NODES):
            w, slope = middle * of_step[3, node], middle * of_step[4, node]
            g = (
                (1 - y[node] * slope / (2 * w)) ** 2
                - slope**2 * (1 / w + 0.25) / 4
                + middle * of_step[5, node] / 2
            )
            least = _LEAST_FORWARD_SHARE * last * (of_step[2, _NODES // 2] - of_step[1, _NODES // 2])
            gained = max(last * of_step[2, node] - first * of_step[1, node], least, _SMALLEST_VARIANCE)
            deviations[node] = math.sqrt(min(gained / max(g, _LEAST_DENSITY), _MOST_STEP_VARIANCE))
            tables[step, node, 3] = deviations[node]
        for node in range(_NODES - 2, -1, -1):
            deviations[node] = min(
                deviations[node], deviations[node + 1] + _STEEPEST * (y[node + 1] - y[node])
            )
        for node in range(1, _NODES):
            gap, before = y[node] - y[node - 1], deviations[node - 1]
            deviations[node] = min(deviations[node], before + _STEEPEST * gap)
            travel[node] = travel[node - 1] + gap * (0.5 / deviations[node] + 0.5 / before)
        below = above = 0
        for node in range(_NODES):
            below, low = _reached(y, travel, below, travel[node] - _SHOCK)
            above, high = _reached(y, travel, above, travel[node] + _SHOCK)
            b, c = (high - low) / (2 * _SHOCK), (high + low - 2 * y[node]) / (2 * _SHOCK**2)
            c = min(max(c, -_MOST_BEND * b), _MOST_BEND * b)
            b = b * (1 - 1.5 * c) - c * c / b
            a = math.log(1 - 2 * c) / 2 - b * b / (2 - 4 * c)
            tables[step, node, 0], tables[step, node, 1], tables[step, node, 2] = a, b, c
    return tables


@inline
def _entry(table: Array, node: np.uint32, share: float, column: int) -> float:
    return float(table[node, column] + share * (table[node + np.uint32(1), column] - table[node, column]))


@inline
def _stepped(table: Array, node: np.uint32, share: float, z: float) -> float:
    return _entry(table, node, share, 0) + z * (
        _entry(table, node, share, 1) + z * _entry(table, node, share, 2)
    )


@kernel
def walk(
    tables: Array, widths: Array, gains: Array, motions: Array, logs: Array, variance: Array, slope: Array
) -> None:
    """Along Brownian motions [paths, steps], with each step's variance and its slope in y."""
    for first in range(0, len(motions), _PATHS_AT_ONCE):
        for step in range(len(tables)):
            table, width = tables[step], widths[step]
            for path in range(first, min(first + _PATHS_AT_ONCE, len(motions))):
                y, before = (logs[path, step - 1], motions[path, step - 1]) if step else (0.0, 0.0)
                node, share = _place(y, width)
                move = _stepped(table, node, share, gains[step] * (motions[path, step] - before))
                logs[path, step], slope[path, step] = y + move, 4 * _entry(table, node, share, 2)
                node, share = _place(y + move / 2, width)
                variance[path, step] = _entry(table, node, share, 3) ** 2


@kernel
def walk_rows(tables: Array, widths: Array, gains: Array, motions: Array, logs: Array) -> None:
    """The log prices alone, along motions [steps, paths]."""
    y, before = np.zeros(motions.shape[1]), np.zeros(motions.shape[1], np.float32)
    for step in range(len(tables)):
        table, width, gain, now = tables[step], widths[step], gains[step], motions[step]
        for path in range(len(y)):
            node, share = _place(y[path], width)
            y[path] += _stepped(table, node, share, gain * (now[path] - before[path]))
            logs[step, path] = y[path]
        before = now
