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
from covarisk.dynamics import local_vol_pde
from covarisk.dynamics.base import NORMAL_REACH, Conditions, GridContract, Paths, Stepped
from covarisk.dynamics.brownian import motion_rows
from covarisk.dynamics.draws import Draws
from covarisk.dynamics.gbm import Gbm
from covarisk.dynamics.local_vol_steps import step_tables, variance_curves, walk, walk_rows
from covarisk.market.implied import Decay
from covarisk.market.smiles.moved import Variances

_STEPS = 48  # even in the root of time, since the skew is steepest at the start
_TRIED_STRIKES, _TRIED_PATHS = (-1.5, -0.7, 0.0, 0.7), 2**14  # of `worst_miss`, in total vols
_TAIL_DEVIATIONS, _MOST_REACH = 5.0, 30.0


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
            walk(*self._tables(total_vol, grid), motions[group % draws.sets, :, 0], *walked[:, group])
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
        walk_rows(*self._tables(total_vol, grid), np.ascontiguousarray(motions[0]), logs)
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
        times, widths, curves = variance_curves(self.smile, self.life, grid.tobytes())
        scales = np.full(times.shape, total_vol / self._total_vol)
        if self.decay:
            scales = self.decay.ratio_at(times, self.life, scales)
        return step_tables(curves, scales**2), widths, np.diff(grid, prepend=0.0) ** -0.5


@lru_cache(1024)
def _refined(times: tuple[float, ...]) -> tuple[Array, Array]:
    roots = np.sqrt((0.0, *times))
    counts = np.cumsum(np.ceil(np.diff(roots) * _STEPS * (1 - 1e-9)).astype(int))
    grid = np.interp(np.arange(1, counts[-1] + 1), np.r_[0, counts], roots) ** 2
    grid[counts - 1] = times
    return grid, counts - 1
