"""Cash-or-nothing options."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from covarisk.core.arrays import Array, Values
from covarisk.core.fields import Positive
from covarisk.core.kernels import kernel
from covarisk.dynamics.base import Conditions, Dynamics
from covarisk.dynamics.draws import Draws
from covarisk.instruments.base import SingleNameOption, State
from covarisk.instruments.claim import Claim, Leg, Valuation
from covarisk.instruments.views import Gate, Lookup, Path, Snapshot


@dataclass(frozen=True)
class Below(Claim):
    """1 if a martingale ends below 1."""

    def simulate(self, x: Array, dynamics: Dynamics, conditions: Conditions, draws: Draws) -> Array:
        paths = dynamics.paths(self.times, conditions, draws)
        ends = np.ascontiguousarray(paths.log_growth[..., -1])
        return _share_below(x, ends, paths.group_weights())

    def formula(self, x: Array, dynamics: Dynamics, conditions: Conditions) -> Array | None:
        return dynamics.below(x, conditions.spread[:, None])

    def default_paths(self, dynamics: Dynamics) -> int:
        return 8192  # a jump's error falls as 1 / paths, a kink's as 1 / paths²


@kernel
def _share_below(x: Array, ends: Array, weights: Array) -> Array:
    means = np.empty(x.shape)
    for group in range(len(x)):
        for point in range(x.shape[1]):
            total, level = 0.0, -x[group, point]
            for path in range(ends.shape[1]):
                total += weights[group, path] * (ends[group, path] < level)
            means[group, point] = total
    return means


class Digital(SingleNameOption):
    """Pays `payout` if the price ends at or past the strike."""

    type: Literal["digital"] = "digital"
    strike: Positive
    payout: Positive = 1.0

    def unit_notional(self, spots: Sequence[float]) -> float:
        return self.payout

    def _gate(self) -> Gate:
        return Gate(self.strike, self.sign > 0, (self.expiry,))

    def lookup(self, start: dt.date, end: dt.date) -> Lookup | None:
        # A table would blur the jump of a payoff inside the horizon; a gate keeps it sharp.
        return Lookup(((min(self.expiry, end), 1.0),), self._gate() if self.expiry <= end else None)

    def advance(self, state: State, path: Path) -> tuple[State, Values]:
        if not path.start < self.expiry <= path.end:
            return state, 0.0
        return state, self.payout * path.crosses(self._gate())

    def payoff(self, state: State, prices: list[Values]) -> Values:
        return self.payout * (self.sign * (prices[0] - self.strike) >= 0)

    def unexpired(self, state: State, at: Snapshot) -> Valuation:
        dynamics, (spread, rate, dividend) = at.until(self.expiry)
        payout = self.payout * np.exp(-rate)
        x = np.log(at.spot / self.strike) + (rate - dividend)
        leg = Leg(Below(), dynamics, Conditions(spread), x, -self.sign * payout)
        return Valuation(payout if self.sign > 0 else 0.0, (leg,))
