"""The pricing equation under a local volatility, by TR-BDF2, which damps a barrier's jump at second order."""

import math

import numpy as np

from covarisk.core.arrays import Array
from covarisk.core.kernels import inline, kernel
from covarisk.dynamics.base import GridContract
from covarisk.dynamics.finite_differences import Bounds, between_looks, stencils

_STEPS, _STEPS_A_LOOK = 64, 2
_STAGE = 1 - math.sqrt(0.5)  # of a step: each of the two stages then solves the same system
_OF_MIDDLE = (1 + math.sqrt(2)) / 2
_STARTS_AT_ONCE = 16  # enough for SIMD, and few enough for the nearest caches


def times(contract: GridContract) -> tuple[Array, Array]:
    """The life left at each step's ends, and whether the barrier applies there.

    Steps are short near expiry, for the payoff's corners, and near today, where the skew is steepest.
    """
    if contract.looks:
        return between_looks(contract.looks, max(_STEPS_A_LOOK, _STEPS // len(contract.looks)))
    return np.sin(np.linspace(0, math.pi / 2, _STEPS + 1)) ** 2, np.ones(_STEPS + 1, bool)


def solve(
    contract: GridContract,
    nodes: Array,
    x: Array,
    left: Array,
    looks: Array,
    variances: Array,
    widths: Array,
    rate: float,
    dividend: float,
) -> Array:
    """Values at log prices x [n]. Each step has its local variances, even in y / (width + |y|)."""
    slope, curve = stencils(nodes, exponential=True)
    ending, edges, _, alive = Bounds.of(contract, nodes, left, rate, dividend)
    # Where drift outruns diffusion, just enough is added to keep a jump from ringing.
    least = abs(rate - dividend) * np.gradient(nodes)
    operator = (curve - slope) / 2, (rate - dividend) * slope - [[0], [rate], [0]], least
    x, values = np.clip(x, nodes[0], nodes[-1]), np.empty(len(x))
    for first in range(0, len(x), _STARTS_AT_ONCE):
        starts = x[first : first + _STARTS_AT_ONCE]
        grid = np.repeat(ending[:, None], len(starts), 1)
        market = nodes, starts, float(rate - dividend), variances, widths
        _march(grid, market, operator, left, looks, edges, alive, float(contract.if_hit))
        values[first : first + len(starts)] = _each_at_its_start(grid, nodes, starts)
    return values


def _each_at_its_start(grid: Array, nodes: Array, starts: Array) -> Array:
    """By the cubic through the four nearest nodes."""
    rows = np.clip(np.searchsorted(nodes, starts) - 2, 0, len(nodes) - 4) + np.arange(4)[:, None]
    near, others = nodes[rows], np.array([[1, 2, 3], [0, 2, 3], [0, 1, 3], [0, 1, 2]])
    weights = ((starts - near[others]) / (near[:, None] - near[others])).prod(1)
    values: Array = (weights * grid[rows, np.arange(len(starts))]).sum(0)
    return values


@inline
def _sweep(values: Array, lower: Array, upper: Array, pivots: Array) -> None:
    """Solves the factored system in place. The first and last rows are known."""
    for node in range(1, len(values) - 1):
        for start in range(values.shape[1]):
            known = values[node, start] + lower[node, start] * values[node - 1, start]
            values[node, start] = known * pivots[node, start]
    for node in range(len(values) - 2, 0, -1):
        for start in range(values.shape[1]):
            values[node, start] += upper[node, start] * values[node + 1, start]


@kernel
def _march(
    values: Array,
    market: tuple[Array, Array, float, Array, Array],
    operator: tuple[Array, Array, Array],
    left: Array,
    looks: Array,
    edges: Array,
    alive: Array,
    if_hit: float,
) -> None:
    """Takes `values` [nodes, starts] from expiry back to today."""
    (nodes, starts, carry, variances, widths), (diffusion, drift, least) = market, operator
    work, count, size = np.zeros((4, *values.shape)), len(starts), variances.shape[1]
    lower, upper, pivots, middle, variance = work[0], work[1], work[2], work[3], np.empty(count)
    for step in range(len(left) - 1):
        length, table, width = left[step + 1] - left[step], variances[step], widths[step]
        grown = carry * (1 - left[step] - length / 2)
        for node in range(len(nodes) if looks[step] else 0):
            for start in range(count if alive[node] < 1 else 0):
                values[node, start] += (1 - alive[node]) * (if_hit - values[node, start])
        for node in range(1, len(nodes) - 1):
            for start in range(count):
                y = nodes[node] - starts[start] - grown
                place = min(max((y / (width + abs(y)) + 1) * ((size + 1) / 2) - 1, 0.0), size - 1.001)
                below = np.uint32(np.int32(place))
                local = table[below] + (place - below) * (table[below + np.uint32(1)] - table[below])
                variance[start] = _STAGE * max(local, least[node] * length)
            below_node, at_node, above_node = diffusion[0, node], diffusion[1, node], diffusion[2, node]
            down = _STAGE * length * drift[0, node]
            stay = _STAGE * length * drift[1, node]
            up = _STAGE * length * drift[2, node]
            for start in range(count):
                low, diagonal = down + variance[start] * below_node, stay + variance[start] * at_node
                high, here = up + variance[start] * above_node, values[node, start]
                pivot = 1 / (1 - diagonal - low * upper[node - 1, start])
                lower[node, start], upper[node, start], pivots[node, start] = low, high * pivot, pivot
                middle[node, start] = (
                    here + low * values[node - 1, start] + diagonal * here + high * values[node + 1, start]
                )
        for end in 0, -1:
            for start in range(count):
                middle[end, start] = edges[step, end] + 2 * _STAGE * (edges[step + 1, end] - edges[step, end])
                values[end, start] = edges[step + 1, end]
        _sweep(middle, lower, upper, pivots)
        for node in range(1, len(nodes) - 1):
            for start in range(count):
                values[node, start] += _OF_MIDDLE * (middle[node, start] - values[node, start])
        _sweep(values, lower, upper, pivots)
