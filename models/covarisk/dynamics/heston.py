"""Heston's stochastic variance, by Andersen's quadratic-exponential scheme (2008)."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np

from covarisk.core.arrays import Array, Values
from covarisk.core.kernels import kernel
from covarisk.dynamics import heston_pde
from covarisk.dynamics.base import NORMAL_REACH, Conditions, GridContract, Paths, Stepped
from covarisk.dynamics.draws import Draws
from covarisk.dynamics.heston_transform import martingale_put

_SMALLEST_SIGMA = 1e-8  # stands in for a variance with no noise
_FEWEST_STEPS, _MOST_STEPS = 16, 512
_STEPS_AT_ONCE = 2**15  # over a block of paths, which then stays in a core's cache
# Past these the grid is too coarse. The last two are in total vols.
_MOST_GRID_RHO, _MOST_GRID_SIGMA, _MOST_GRID_DRIFT = 0.95, 6.0, 3.0
_CRITICAL_PSI = 1.5  # variance over squared mean, at which Andersen goes from a square to an exponential
_MOST_TILT = 0.9  # at 1, the expectation that makes the price a martingale is infinite


class Steps(NamedTuple):
    """[steps, paths] of a driftless price."""

    moves: Array  # of the log price
    integrated: Array  # variance within the step
    variance: Array  # after the step


@dataclass(frozen=True)
class HestonDynamics(Stepped):
    """`kappa`, `theta` and `sigma` are each times the life. The total vol gives the variance at the start."""

    own_motions = 1

    kappa: float
    theta: float
    sigma: float
    rho: float

    @property
    def _terms(self) -> tuple[float, float, float, float]:
        return self.kappa, self.theta, max(self.sigma, _SMALLEST_SIGMA), self.rho

    @property
    def _memory(self) -> float:
        """The first variance's share in the mean variance over the life."""
        return -math.expm1(-self.kappa) / self.kappa if self.kappa else 1.0

    def mean_variance(self, first: Values) -> Values:
        return self._memory * first + (1 - self._memory) * self.theta

    def first_variance(self, total_vol: Values) -> Array:
        first: Array = np.maximum(total_vol**2 - self.mean_variance(0.0), 0) / self._memory
        return first

    def rounded(self, rounding: Callable[[float], float]) -> Self:
        return replace(
            self, kappa=rounding(self.kappa), theta=rounding(self.theta), sigma=rounding(self.sigma)
        )

    def reach(self, total_vol: float) -> float:
        # The tails are exponential, at a scale that sigma sets and mean reversion damps.
        return NORMAL_REACH + min(min(5 * self.sigma * self._memory, 2.5) / total_vol, 60)

    def detail(self, total_vol: float) -> float:
        return 1 / (1 + min(self.sigma * self._memory / total_vol, 9))

    def grid(self, times: Sequence[float]) -> tuple[Array, Array]:
        wanted = min(max(24 * self.sigma, 2 * self.kappa, _FEWEST_STEPS), _MOST_STEPS)
        # A power of two, so that nearby dates step alike and their noise cancels.
        return _refined(tuple(times), 2 ** math.ceil(math.log2(wanted)))

    def paths(self, times: Sequence[float], conditions: Conditions, draws: Draws, spare: int = 0) -> Paths:
        grid, observed = self.grid(times)
        lengths = np.diff(grid, prepend=0.0)
        motions, further, weights = draws.brownian(grid.tolist(), count=2, spare=spare * len(grid))
        firsts = self.first_variance(conditions.total_vol)
        shared: Array | slice = slice(None)
        if draws.sets == 1:  # conditions that differ only in their rates share paths
            firsts, shared = np.unique(firsts, return_inverse=True)
        log_growth, integrated, volatility = np.empty((3, len(firsts), draws.paths, len(grid)))
        size = max(_STEPS_AT_ONCE // len(grid), 1)
        for start in range(0, draws.paths, size):
            block = slice(start, start + size)
            moves = np.diff(motions[:, block], prepend=0.0)
            normals = (moves / np.sqrt(lengths)).transpose(0, 2, 3, 1).copy()  # [sets, 2, steps, paths]
            for group, first in enumerate(firsts):
                steps = self.evolve(first, lengths, *normals[group % draws.sets])
                log_growth[group, block] = steps.moves.cumsum(0).T
                integrated[group, block] = steps.integrated.T
                volatility[group, block] = np.sqrt(steps.variance).T
        log_growth = log_growth[shared]
        log_growth += (conditions.rate - conditions.dividend)[:, None, None] * grid
        moving = volatility[shared], (self.rho * self.sigma * lengths)[None, None]
        return Paths(grid, observed, log_growth, integrated[shared], weights, further, *moving)

    def martingale(self, total_vol: float, grid: Array, motions: Sequence[Array]) -> Array:
        lengths = np.diff(grid, prepend=0.0)
        moves = (np.diff(motion, axis=0, prepend=0.0) / np.sqrt(lengths)[:, None] for motion in motions)
        logs: Array = self.evolve(float(self.first_variance(total_vol)), lengths, *moves).moves.cumsum(0)
        return logs

    def evolve(self, first: float, lengths: Array, price_shocks: Array, variance_shocks: Array) -> Steps:
        """From independent normals [steps, paths]: the price's, and what is the variance's alone."""
        steps = Steps(*np.empty((3, *price_shocks.shape)))
        _evolve(float(first), self._terms, lengths, price_shocks, variance_shocks, *steps)
        return steps

    def solve(self, contract: GridContract, nodes: Array, x: Array, conditions: Conditions) -> Array | None:
        total_vol, rate, dividend = conditions
        if (
            abs(self.rho) > _MOST_GRID_RHO
            or self.sigma * self._memory > _MOST_GRID_SIGMA * total_vol.max()
            or np.abs(rate - dividend).max() > _MOST_GRID_DRIFT * total_vol.max()
        ):
            return None
        values, firsts = np.empty(x.shape), self.first_variance(total_vol)
        for yields in set(zip(rate.tolist(), dividend.tolist(), strict=True)):
            rows = (rate == yields[0]) & (dividend == yields[1])
            values[rows] = heston_pde.solve(contract, nodes, x[rows], firsts[rows], self._terms, *yields)
        return values

    def put(self, x: Array, total_vol: Array) -> Array:
        return self._transform(x, total_vol, digital=False)

    def below(self, x: Array, total_vol: Array) -> Array:
        return self._transform(x, total_vol, digital=True)

    def _transform(self, x: Array, total_vol: Array, digital: bool) -> Array:
        groups = zip(x, self.first_variance(total_vol[:, 0]), total_vol[:, 0], strict=True)
        return np.array([martingale_put(*group, self._terms, digital) for group in groups])


@lru_cache(1024)
def _refined(times: tuple[float, ...], fewest: int) -> tuple[Array, Array]:
    """Times at most 1 / fewest apart, and the indices of the given ones among them."""
    ends = np.array((0.0, *times))
    counts = np.cumsum(np.ceil(np.diff(ends) * fewest * (1 - 1e-9)).astype(int))
    return np.interp(np.arange(1, counts[-1] + 1), np.r_[0, counts], ends), counts - 1


@kernel
def _evolve(
    first: float,
    terms: tuple[float, float, float, float],
    lengths: Array,
    price_shocks: Array,
    variance_shocks: Array,
    moves: Array,
    integrated: Array,
    variance: Array,
) -> None:
    """The variance matches its first two moments at any step, and the price is an exact martingale.

    The integrated variance weighs a step's ends as an Ornstein-Uhlenbeck bridge does, not as a trapezoid:
    its mean is then exact, and nothing blows up as sigma goes to 0.
    """
    kappa, theta, sigma, rho = terms
    apart = math.sqrt(1 - rho * rho)
    for step, length in enumerate(lengths):
        kept = math.exp(-kappa * length)
        memory = -math.expm1(-kappa * length) / kappa if kappa > 0 else length
        weight, pull = memory / (1 + kept), theta * kappa * memory
        # The share of the price's variance that the step's ends account for.
        explained = rho * rho * min(2 * weight / length, 1.0)
        loading = rho * (1 + kappa * weight) / sigma - explained * weight / 2
        for path in range(moves.shape[1]):
            before = variance[step - 1, path] if step else first
            shock = rho * price_shocks[step, path] + apart * variance_shocks[step, path]
            free = apart * price_shocks[step, path] - rho * variance_shocks[step, path]
            mean = before * kept + pull + 1e-100
            psi = sigma * sigma * memory * (before * kept + pull / 2 + 1e-100) / (mean * mean)
            # log E exp(loading · surprise), roughly. Below it is made exact, unless the tilt is too large.
            convexity = explained * mean * length / 2
            if psi <= _CRITICAL_PSI:
                centre2 = (2 - psi + math.sqrt(4 - 2 * psi)) / psi
                size = mean / (1 + centre2)
                surprise = size * (shock * (2 * math.sqrt(centre2) + shock) - 1)
                tilt = 2 * loading * size
                if tilt < _MOST_TILT:
                    convexity = (centre2 * tilt * tilt / (1 - tilt) - math.log(1 - tilt) - tilt) / 2
            else:
                alive, tail = 2 / (psi + 1), math.erfc(shock / math.sqrt(2)) / 2
                surprise = mean * (math.log(alive / tail) / alive - 1) if tail < alive else -mean
                tilt = loading * mean / alive
                if tilt < _MOST_TILT:
                    convexity = math.log(1 + alive * tilt / (1 - tilt)) - loading * mean
            after = max(mean + surprise, 0.0)
            within = weight * (before + after) + theta * max(length - 2 * weight, 0.0) + 1e-30
            rest = (1 - explained) * within
            moves[step, path] = loading * surprise - convexity + math.sqrt(rest) * free - rest / 2
            integrated[step, path], variance[step, path] = within, after
