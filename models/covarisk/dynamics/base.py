"""What all price dynamics offer to payoffs.

Pricing is dimensionless: time runs from 0 to 1 over a contract's remaining life. One surface then serves
every date, strike and volatility that gives the same `Conditions`.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple, Self

import numpy as np

from covarisk.core.arrays import Array, Values
from covarisk.core.kernels import kernel
from covarisk.dynamics.draws import Draws

SMALLEST_TOTAL_VOL = 1e-7  # stands in for no volatility at all
NORMAL_REACH = 6.0  # total vols, beyond which a normal law has a chance of 1e-9
_FEWEST_FOR_A_CONTROL = 8  # paths: with fewer, the control's slope is mostly noise


class Conditions(NamedTuple):
    """The market over a remaining life of τ years."""

    total_vol: Values  # root of the expected variance of the log price: σ√τ under GBM
    rate: Values = 0.0  # rτ
    dividend: Values = 0.0  # qτ

    def undiscounted(self) -> "Conditions":
        """The same growth at a zero rate, for a payoff at expiry whose discount is applied outside."""
        return Conditions(self.total_vol, 0.0, self.dividend - self.rate)

    def take(self, groups: Array | slice) -> "Conditions":
        """Some groups of conditions [G]."""
        return Conditions(*(condition[groups] for condition in self))


@dataclass(frozen=True)
class Paths:
    """Inner paths for G groups of conditions. An axis of length 1 broadcasts."""

    times: Array  # [steps]: the times asked for, and any that the scheme added
    observed: Array  # indices of the times asked for
    log_growth: Array  # [G, paths, steps]: log S(t)/S(0)
    variance: Array  # [G, paths, steps]: variance of the log price within each step
    weights: Array  # [G, paths], of sum 1
    spare: Array  # [G, paths, spare × steps]: further independent normals
    volatility: Array | None = None  # [G, paths, steps]: √v after each step, where it moves
    variance_slope: Array = field(default_factory=lambda: np.zeros((1, 1, 1)))  # in the log price

    def group_weights(self) -> Array:
        """`weights` with a row for each group, as kernels need them."""
        return np.broadcast_to(self.weights, self.log_growth.shape[:2]).copy()


class GridContract(NamedTuple):
    """An option struck at 1, for a backward solve on a grid of log prices."""

    sign: float
    early: bool = False  # whether it may be exercised at any time
    side: float = 0.0  # of a knock-out barrier: 1 above, −1 below, 0 for none
    level: float = 0.0  # log of the barrier
    looks: tuple[float, ...] = ()  # when the barrier is checked; none means always
    if_hit: float = 0.0
    at_expiry: float = 0.0  # paid on top of the option's payoff

    def payoff(self, x: Array) -> Array:
        payoff: Array = np.maximum(self.sign * np.expm1(x), 0) + self.at_expiry
        return payoff


@dataclass(frozen=True)
class Dynamics(ABC):
    """A risk-neutral price process over a life of 1. Equal dynamics share surfaces."""

    lognormal: ClassVar[bool] = False  # whether Black-Scholes formulas hold

    def rounded(self, rounding: Callable[[float], float]) -> Self:
        """With each parameter that depends on the life rounded, so that nearby dates are equal."""
        return self

    def without_step_bias(self) -> "Dynamics":
        """Slower and noisier ones, if its steps have a bias that matters. Else itself."""
        return self

    def reach(self, total_vol: float) -> float:
        """The total vols beyond which the log price's tail is negligible."""
        return NORMAL_REACH

    def detail(self, total_vol: float) -> float:
        """The width of the finest feature in a price curve, in total vols."""
        return 1.0

    @abstractmethod
    def paths(self, times: Sequence[float], conditions: Conditions, draws: Draws, spare: int = 0) -> Paths:
        """Paths through `times` under conditions of shape [G], with `spare` further normals a step."""

    @abstractmethod
    def steps(self, times: Sequence[float]) -> int:
        """How many steps `paths` takes for these times."""

    def summed_growth(
        self, times: Sequence[float], conditions: Conditions, draws: Draws
    ) -> tuple[Array, Array]:
        """Σ S(t)/S(0) over `times` [G, paths], and the paths' weights."""
        paths = self.paths(times, conditions, draws)
        return np.exp(paths.log_growth[..., paths.observed]).sum(2), paths.weights

    def mean_log_growth(
        self, times: Sequence[float], count: int, conditions: Conditions
    ) -> tuple[Values, Values] | None:
        """Mean and deviation of Σ log growth / count over `times`, where that sum is normal."""
        return None

    def put(self, x: Array, total_vol: Array) -> Array | None:
        """E (1 − S)⁺ for a martingale S that starts at exp(x) [G, n], given total vol [G, 1], if known."""
        return None

    def below(self, x: Array, total_vol: Array) -> Array | None:
        """P(S < 1) for the same martingale, if known."""
        return None

    def solve(self, contract: GridContract, nodes: Array, x: Array, conditions: Conditions) -> Array | None:
        """The contract's value at log prices x [G, n], by finite differences on `nodes`, if that is sound."""
        return None


class Stepped(Dynamics):
    """Dynamics with no exact step, whose paths need a grid of their own."""

    own_motions: ClassVar[int] = 0  # Brownian motions besides the price's

    @abstractmethod
    def grid(self, times: Sequence[float]) -> tuple[Array, Array]:
        """The times of its steps, and the indices of the given ones among them."""

    @abstractmethod
    def martingale(self, total_vol: float, grid: Array, motions: Sequence[Array]) -> Array:
        """The log of a driftless price [steps, paths], from its motion on `grid`, and then its own ones."""

    def steps(self, times: Sequence[float]) -> int:
        return len(self.grid(times)[0])


def controlled(weights: Array, control: Array, mean: Values, draws: Draws) -> Array:
    """Weights [G, paths] under which `control` has its known mean: a control variate for every payoff."""
    if draws.plain or draws.paths < _FEWEST_FOR_A_CONTROL:
        return np.ascontiguousarray(np.broadcast_to(weights, control.shape))
    means = np.broadcast_to(mean, (len(control), 1))[:, 0].astype(float)
    return _tilted(np.ascontiguousarray(weights), np.ascontiguousarray(control, float), means)


@kernel
def _tilted(weights: Array, control: Array, means: Array) -> Array:
    tilted = np.empty(control.shape)
    for group in range(len(control)):
        weight, value, sampled, variance = weights[min(group, len(weights) - 1)], control[group], 0.0, 0.0
        for path in range(len(value)):
            sampled += weight[path] * value[path]
        for path in range(len(value)):
            variance += weight[path] * (value[path] - sampled) ** 2
        slope = (means[group] - sampled) / max(variance, 1e-20)
        for path in range(len(value)):
            tilted[group, path] = weight[path] * (1 + slope * (value[path] - sampled))
    return tilted
