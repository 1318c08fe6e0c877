"""A lognormal price whose variance is uneven in time, so that each date agrees with its own Europeans."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from covarisk.core.arrays import Array
from covarisk.dynamics.base import Conditions, Paths, Stepped
from covarisk.dynamics.draws import Draws
from covarisk.market.implied import Decay

_LEAST_SHARE = 0.01  # of a step's even share of the variance: a large shock could leave it none


@dataclass(frozen=True)
class TermVol(Stepped):
    """A total vol other than that of `variances` is a shock, of which `decay` gives each date its part."""

    life: float  # in years
    times: tuple[float, ...]
    variances: tuple[float, ...]  # up to each of the times
    decay: Decay | None

    def gains(self, total_vols: Array, grid: Array) -> Array:
        """[steps, G]: each step's variance. They add up to the total."""
        scales = np.ones((len(grid), 1)) * total_vols / self.variances[-1] ** 0.5
        if self.decay:
            scales = self.decay.ratio_at(self.life * grid[:, None], self.life, scales)
        variances = scales**2 * np.interp(grid, (0, *self.times), (0, *self.variances))[:, None]
        least = _LEAST_SHARE * np.diff(grid, prepend=0.0)[:, None] * total_vols**2
        gains = np.maximum(np.diff(np.maximum.accumulate(variances), axis=0, prepend=0.0), least)
        matched: Array = gains * total_vols**2 / gains.sum(0)
        return matched

    def grid(self, times: Sequence[float]) -> tuple[Array, Array]:
        return np.array(times), np.arange(len(times))

    def paths(self, times: Sequence[float], conditions: Conditions, draws: Draws, spare: int = 0) -> Paths:
        grid, observed = self.grid(times)
        motions, further, weights = draws.brownian(times, spare=spare * len(times))
        gains = self.gains(conditions.total_vol, grid).T[:, None]
        moves = (
            np.sqrt(gains / np.diff(grid, prepend=0.0)) * np.diff(motions[:, :, 0], prepend=0.0) - gains / 2
        )
        growth = (conditions.rate - conditions.dividend)[:, None, None] * grid
        return Paths(grid, observed, moves.cumsum(2) + growth, gains, weights, further)

    def martingale(self, total_vol: float, grid: Array, motions: Sequence[Array]) -> Array:
        gains = self.gains(np.array([total_vol]), grid)
        moves = np.diff(motions[0], axis=0, prepend=np.float32(0))
        moves *= np.sqrt(gains / np.diff(grid, prepend=0.0)[:, None]).astype(np.float32)
        moves -= (gains / 2).astype(np.float32)
        logs: Array = moves.cumsum(0)
        return logs
