"""Heston's pricing equation, by the modified Craig-Sneyd scheme (in 't Hout and Foulon, 2010).

One solve gives every price and variance. Early exercise follows Ikonen and Toivanen's splitting.
"""

import math

import numpy as np

from covarisk.core.arrays import Array
from covarisk.core.kernels import kernel
from covarisk.dynamics.base import GridContract
from covarisk.dynamics.finite_differences import Bounds, between_looks, stencils

_STEPS, _STEPS_A_LOOK = 64, 2
_IMPLICIT = 0.4  # at least 1/3 for stability; a little more damps a barrier's jump


def solve(
    contract: GridContract,
    nodes: Array,
    x: Array,
    variances: Array,
    terms: tuple[float, float, float, float],
    rate: float,
    dividend: float,
) -> Array:
    """Values at log prices x [G, n] and variances [G]. `nodes` are log prices; one is on any barrier."""
    from scipy.interpolate import RectBivariateSpline  # slow to import, and few books need it

    kappa, theta, sigma, rho = terms
    # The grid of variances is even in asinh(√v / bend), up to a √v of `top`.
    usual = math.sqrt(max(variances.max(), theta * -math.expm1(-kappa), 1e-14))
    top = 1.2 * usual + 2.5 * sigma / math.sqrt(1 + kappa)
    bend = min(usual, top / 2)
    count = min(round(24 + 6 * top / bend), 100)  # a variance that wanders far also piles up at 0
    levels = (bend * np.sinh(np.linspace(0, math.asinh(top / bend), count))) ** 2

    slope, curve = stencils(nodes, exponential=True)
    level_slope, level_curve = stencils(levels, exponential=False)
    # Where drift outruns diffusion, just enough is added to keep a jump from ringing.
    diffusion = np.maximum(levels[:, None] / 2, abs(rate - dividend) * np.gradient(nodes) / 2)
    along_x = diffusion * (curve - slope)[:, None] + (rate - dividend) * slope[:, None]
    along_x[1, :, 1:-1] -= rate
    pull = kappa * (theta - levels)
    along_v = sigma**2 / 2 * levels * level_curve + pull * level_slope
    along_v[1:, 0] = np.array([-1, 1]) * pull[0] / levels[1]
    along_v[:2, -1] = np.array([-1, 1]) * min(pull[-1], 0) / (levels[-1] - levels[-2])

    left, looks = _times(contract.looks)
    ending, edges, floor, alive = Bounds.of(contract, nodes, left, rate, dividend)
    operators = along_x, along_v, slope, rho * sigma * levels * level_slope
    values = np.tile(ending, (count, 1))
    _march(values, *operators, left, looks, edges, floor, alive, float(contract.if_hit))
    surface = RectBivariateSpline(levels, nodes, values)
    found: Array = surface.ev(variances[:, None], np.clip(x, nodes[0], nodes[-1]))
    return found


def _times(looks: tuple[float, ...]) -> tuple[Array, Array]:
    """The life left at each step's ends, and whether the barrier applies there."""
    if not looks:
        return np.linspace(0, 1, _STEPS + 1) ** 2, np.ones(_STEPS + 1, bool)
    return between_looks(looks, max(_STEPS_A_LOOK, _STEPS // len(looks)))


@kernel
def _apply(values: Array, along_x: Array, along_v: Array, slope: Array, across: Array, terms: Array) -> None:
    """The equation's terms [3, variances, nodes]: in price, in variance, and mixed."""
    last = len(values) - 1
    for j in range(last + 1):
        below, here, above = values[max(j - 1, 0)], values[j], values[min(j + 1, last)]
        for i in range(1, len(here) - 1):
            in_price = mixed = 0.0
            for k in range(3):
                n = i + k - 1
                in_price += along_x[k, j, i] * here[n]
                mixed += slope[k, i] * (
                    across[0, j] * below[n] + across[1, j] * here[n] + across[2, j] * above[n]
                )
            terms[0, j, i], terms[2, j, i] = in_price, mixed
            terms[1, j, i] = along_v[0, j] * below[i] + along_v[1, j] * here[i] + along_v[2, j] * above[i]


@kernel
def _implicit(
    values: Array, terms: Array, along_x: Array, along_v: Array, weight: float, upper: Array
) -> None:
    """Makes `weight` of the price term implicit, then of the variance term: two tridiagonal sweeps."""
    rows, count = values.shape
    for j in range(rows):
        upper[j, 0] = 0.0
    for i in range(1, count):
        for j in range(rows):
            lower = weight * along_x[0, j, i]
            pivot = 1 / (1 - weight * along_x[1, j, i] - lower * upper[j, i - 1])
            upper[j, i] = weight * along_x[2, j, i] * pivot
            values[j, i] = (values[j, i] - weight * terms[0, j, i] + lower * values[j, i - 1]) * pivot
    for i in range(count - 2, 0, -1):
        for j in range(rows):
            values[j, i] += upper[j, i] * values[j, i + 1]
    for j in range(rows):
        lower, previous = weight * along_v[0, j], max(j - 1, 0)
        pivot = 1 / (1 - weight * along_v[1, j] - lower * upper[previous, 0])
        upper[j, 0] = weight * along_v[2, j] * pivot
        for i in range(1, count - 1):
            values[j, i] = (values[j, i] - weight * terms[1, j, i] + lower * values[previous, i]) * pivot
    for j in range(rows - 2, -1, -1):
        for i in range(1, count - 1):
            values[j, i] += upper[j, 0] * values[j + 1, i]


@kernel
def _march(
    values: Array,
    along_x: Array,
    along_v: Array,
    slope: Array,
    across: Array,
    left: Array,
    looks: Array,
    edges: Array,
    floor: Array,
    alive: Array,
    if_hit: float,
) -> None:
    """Takes `values` [variances, nodes] from expiry back to today."""
    rows, count = values.shape
    old, new, work = np.zeros((3, rows, count)), np.zeros((3, rows, count)), np.zeros((4, rows, count))
    explicit, guess, upper, support = work[0], work[1], work[2], work[3]
    for step in range(len(left) - 1):
        length = left[step + 1] - left[step]
        for j in range(rows if looks[step] else 0):
            for i in range(count):
                values[j, i] += (1 - alive[i]) * (if_hit - values[j, i])
        _apply(values, along_x, along_v, slope, across, old)
        for j in range(rows):
            values[j, 0], values[j, -1] = edges[step + 1, 0], edges[step + 1, 1]
            for i in range(count):
                change = old[0, j, i] + old[1, j, i] + old[2, j, i] + support[j, i]
                guess[j, i] = explicit[j, i] = values[j, i] + length * change
        _implicit(guess, old, along_x, along_v, _IMPLICIT * length, upper)
        _apply(guess, along_x, along_v, slope, across, new)
        for j in range(rows):
            for i in range(count):
                aligned = new[0, j, i] + new[1, j, i] - old[0, j, i] - old[1, j, i]
                change = (new[2, j, i] - old[2, j, i]) / 2 + (0.5 - _IMPLICIT) * aligned
                values[j, i] = explicit[j, i] + length * change
        _implicit(values, old, along_x, along_v, _IMPLICIT * length, upper)
        for j in range(rows):
            for i in range(1, count - 1):
                held = values[j, i] - length * support[j, i]
                values[j, i] = max(held, floor[i])
                support[j, i] = (values[j, i] - held) / length
