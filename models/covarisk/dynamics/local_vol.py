"""Dupire's local volatility, under which paths agree with a smile at every strike and date.

The smile moves with the forward, so the local variance depends on y = log(price / its forward) alone.
A path's growth is then the same from any price, as it is under GBM and Heston.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from covarisk.core.arrays import Array
from covarisk.core.kernels import inline, kernel
from covarisk.dynamics import local_vol_pde
from covarisk.dynamics.base import NORMAL_REACH, Conditions, GridContract, Paths, Stepped
from covarisk.dynamics.brownian import motion_rows
from covarisk.dynamics.draws import Draws
from covarisk.dynamics.gbm import Gbm
from covarisk.market.implied import Decay
from covarisk.market.smiles.moved import Variances

_STEPS = 48  # even in the root of time, since the skew is steepest at the start
_NODES, _WIDTH = 257, 3.0  # of a step's table: even in y / (width + |y|), the width being in total vols
# A scaled smile may have some arbitrage. These bound Durrleman's g and the forward variance's share.
_LEAST_DENSITY, _LEAST_FORWARD_SHARE = 0.02, 0.01
_SMALLEST_VARIANCE, _MOST_STEP_VARIANCE = 1e-14, 1.0
# The slope of a step's deviation in y. Where a shocked smile has arbitrage the local vol soars, and a step
# would leap over the money. This bound came nearest to the Europeans on shocked index smiles.
_STEEPEST = 0.85
_TRIED_STRIKES, _TRIED_PATHS = (-1.5, -0.7, 0.0, 0.7), 2**14  # the strikes in total vols
_SHOCK = math.sqrt(1.5)  # at which the two carry the second order
_MOST_BEND = 0.25  # c over b: a step then rises with its shock for two deviations at least
_TAIL_DEVIATIONS, _MOST_REACH = 5.0, 30.0
_PATHS_AT_ONCE = 64  # enough to hide each step's wait for the one before


@dataclass(frozen=True)
class LocalVol(Stepped):
    """A total vol other than the smile's at the money scales all its vols, as a volatility shock does."""

    smile: Variances
    life: float  # in years
    decay: Decay | None = None  # with it, shorter options feel more of that shock

    def reach(self, total_vol: float) -> float:
        ends = np.zeros(2)
        for _ in range(4):  # towards the strikes that are so many of their own total vols away
            ends = np.array([-1, 1]) * _TAIL_DEVIATIONS * np.sqrt(self.smile.variance(ends, self.life))
        return float(np.clip(np.abs(ends).max() / self._total_vol, NORMAL_REACH, _MOST_REACH))

    def detail(self, total_vol: float) -> float:
        return 0.6  # a skewed law has a narrower peak than the normal

    def grid(self, times: Sequence[float]) -> tuple[Array, Array]:
        return _refined(tuple(times))

    def put(self, x: Array, total_vol: Array) -> Array:
        return Gbm().put(x, total_vol / self._total_vol * np.sqrt(self.smile.variance(-x, self.life)))

    def paths(self, times: Sequence[float], conditions: Conditions, draws: Draws, spare: int = 0) -> Paths:
        grid, observed = self.grid(times)
        motions, further, weights = draws.brownian(grid.tolist(), spare=spare * len(grid))
        total_vols, shared = conditions.total_vol, np.arange(len(conditions.total_vol))
        if draws.sets == 1:  # conditions that differ only in their rates share paths
            total_vols, shared = np.unique(total_vols, return_inverse=True)
        walked = np.empty((3, len(total_vols), draws.paths, len(grid)))
        for group, total_vol in enumerate(total_vols):
            _walk(*self._tables(total_vol, grid), motions[group % draws.sets, :, 0], *walked[:, group])
        log_growth, variance, slope = (
            walked if np.array_equal(shared, range(len(shared))) else walked[:, shared]
        )
        log_growth += (conditions.rate - conditions.dividend)[:, None, None] * grid
        return Paths(grid, observed, log_growth, variance, weights, further, variance_slope=slope)

    def solve(self, contract: GridContract, nodes: Array, x: Array, conditions: Conditions) -> Array | None:
        """Each start has an equation of its own, as the local variance is centred on it."""
        if contract.early:
            return None
        (left, looks), values = local_vol_pde.times(contract), np.empty(x.shape)
        for group, (total_vol, rate, dividend) in enumerate(zip(*conditions, strict=True)):
            tables, widths, _ = self._tables(total_vol, 1 - left[-2::-1])
            variances = tables[::-1, :, 3].astype(float) ** 2, widths[::-1].copy()
            values[group] = local_vol_pde.solve(
                contract, nodes, x[group], left, looks, *variances, rate, dividend
            )
        return values

    def martingale(self, total_vol: float, grid: Array, motions: Sequence[Array]) -> Array:
        logs = np.empty(motions[0].shape, np.float32)
        _walk_rows(*self._tables(total_vol, grid), np.ascontiguousarray(motions[0]), logs)
        return logs

    def worst_miss(self, total_vol: float) -> float:
        """The implied vol of its paths less the smile's, at the strike where they differ most."""
        grid = self.grid((1.0,))[0]
        x, total_vols = -total_vol * np.array([_TRIED_STRIKES]), np.array([[total_vol]])
        normals, weights = Draws(0, _TRIED_PATHS).rows(len(grid))
        ends = self.martingale(total_vol, grid, [motion_rows(tuple(grid.tolist()), normals[0])])[-1]
        exact, wider = (self.put(x, ratio * total_vols)[0] for ratio in (1, 1.01))
        walked = np.maximum(-np.expm1(x.T + ends), 0) @ weights[0]
        vols = np.sqrt(self.smile.variance(-x[0], self.life) / self.life) * total_vol / self._total_vol
        misses = 0.01 * vols * (walked - exact) / np.maximum(wider - exact, 1e-3 * (wider - exact).max())
        return float(misses[np.abs(misses).argmax()])

    @property
    def _total_vol(self) -> float:
        return math.sqrt(self.smile.variance(0.0, self.life))

    def _tables(self, total_vol: float, grid: Array) -> tuple[Array, Array, Array]:
        """Each step's table, its width, and what turns its Brownian move into a standard normal."""
        times, widths, curves = _curves(self.smile, self.life, grid.tobytes())
        scales = np.full(times.shape, total_vol / self._total_vol)
        if self.decay:
            scales = self.decay.ratio_at(times, self.life, scales)
        return _steps(curves, scales**2), widths, np.diff(grid, prepend=0.0) ** -0.5


@lru_cache(1024)
def _refined(times: tuple[float, ...]) -> tuple[Array, Array]:
    roots = np.sqrt((0.0, *times))
    counts = np.cumsum(np.ceil(np.diff(roots) * _STEPS * (1 - 1e-9)).astype(int))
    grid = np.interp(np.arange(1, counts[-1] + 1), np.r_[0, counts], roots) ** 2
    grid[counts - 1] = times
    return grid, counts - 1


@lru_cache(64)
def _curves(smile: Variances, life: float, grid: bytes) -> tuple[Array, Array, Array]:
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
def _steps(curves: Array, squared_scales: Array) -> Array:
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
def _walk(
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
def _walk_rows(tables: Array, widths: Array, gains: Array, motions: Array, logs: Array) -> None:
    """The log prices alone, along motions [steps, paths]."""
    y, before = np.zeros(motions.shape[1]), np.zeros(motions.shape[1], np.float32)
    for step in range(len(tables)):
        table, width, gain, now = tables[step], widths[step], gains[step], motions[step]
        for path in range(len(y)):
            node, share = _place(y[path], width)
            y[path] += _stepped(table, node, share, gain * (now[path] - before[path]))
            logs[step, path] = y[path]
        before = now
