"""Claims: the dimensionless payoffs that surfaces learn.

A contract's value is an exact part plus a few legs, each `scale × claim(x, conditions)`. Strikes, past
fixings and barrier hits go into `x` and `scale`, so a claim's surface outlives them.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from covarisk.core.arrays import Array, Values
from covarisk.dynamics.base import Conditions, Dynamics
from covarisk.dynamics.draws import Draws

_FINE_POINTS = 2049  # on which `spaced` integrates the density of its points
_WIDENING = 2.5  # far from a bend, the width that sets the gap is the distance to it over this
_FEWEST_POINTS, _MOST_POINTS = 4, 400  # a cubic needs the first


@dataclass(frozen=True)
class Claim(ABC):
    """A discounted payoff over a life of 1. Its `repr` names its surfaces in stored models."""

    # Whether the curve keeps its shape in x / total vol, as it does around a lone strike.
    scales_with_vol: ClassVar[bool] = True
    has_early_exercise: ClassVar[bool] = False

    @property
    def times(self) -> tuple[float, ...]:
        """When it looks at the price."""
        return (1.0,)

    @abstractmethod
    def simulate(self, x: Array, dynamics: Dynamics, conditions: Conditions, draws: Draws) -> Array:
        """Mean payoffs [G, n] from log moneyness x [G, n], under conditions [G].

        The n starts of a group share its paths. `draws` has one set, or one for each group.
        """

    def formula(self, x: Array, dynamics: Dynamics, conditions: Conditions) -> Array | None:
        """The same values by closed form or lattice, if there is one."""
        return None

    def default_paths(self, dynamics: Dynamics) -> int:
        """Paths for each design point and replicate when the user sets no budget."""
        return 256 if dynamics.steps(self.times) == 1 else 2048

    def knots(self, dynamics: Dynamics, total_vols: tuple[float, float], gap: float) -> Array:
        """Rising spline knots, `gap` total vols apart where the curve bends most.

        They are in x / total vol if `scales_with_vol`, else in x. Beyond them the value is linear in exp(x).
        """
        reach = knot_reach(dynamics, total_vols)
        return spaced(-reach, reach, [(0.0, dynamics.detail(total_vols[0]))], gap)

    def knots_under_carry(self, knots: Array, carry: float) -> Array:
        """Its knots when the forward is several total vols from the spot, which can move the bends."""
        return knots


class Leg(NamedTuple):
    """`scale` units of a claim, in each scenario."""

    claim: Claim
    dynamics: Dynamics
    conditions: Conditions
    x: Values
    scale: Values


class Valuation(NamedTuple):
    """One unit's value: `exact` plus the legs, and at least `floor`."""

    exact: Values = 0.0
    legs: tuple[Leg, ...] = ()
    floor: Values | None = None
    waiting_cost: Values | None = None  # the yield that holding gives up, where `floor` is an exercise value

    def converted(self, fx: Values) -> "Valuation":
        """The same in another currency."""
        legs = tuple(leg._replace(scale=leg.scale * fx) for leg in self.legs)
        floor, waiting_cost = (None if part is None else part * fx for part in self[2:])
        return Valuation(self.exact * fx, legs, floor, waiting_cost)

    def total(self, claim_values: list[Values]) -> Values:
        value = self.exact
        for leg, claim_value in zip(self.legs, claim_values, strict=True):
            value = value + leg.scale * claim_value
        return value if self.floor is None else np.maximum(value, self.floor)


def knot_reach(dynamics: Dynamics, total_vols: tuple[float, float]) -> float:
    """The total vols on either side of a strike that its curve bends in, with the log price's drift."""
    return dynamics.reach(total_vols[0]) + total_vols[1] / 2


def spaced(low: float, high: float, bends: list[tuple[float, float]], gap: float) -> Array:
    """Points from low to high, `gap × width` apart at each (place, width) of `bends` and wider away."""
    fine = np.linspace(low, high, _FINE_POINTS)
    by_bend = [1 / np.hypot(width, (fine - place) / _WIDENING) for place, width in bends]
    density = np.max(by_bend, axis=0) / gap
    count = np.concatenate([[0], np.cumsum((density[1:] + density[:-1]) / 2 * np.diff(fine))])
    points = int(np.clip(np.ceil(count[-1]) + 1, _FEWEST_POINTS, _MOST_POINTS))
    return np.interp(np.linspace(0, count[-1], points), count, fine)
