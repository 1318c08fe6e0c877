"""Cash-or-nothing options."""

import datetime as dt
from collections.abc import Sequence
from typing import Literal

import numpy as np

from covarisk.claims.base import Leg, Valuation
from covarisk.claims.digital import Below
from covarisk.core.arrays import Values
from covarisk.core.fields import Positive
from covarisk.dynamics.base import Conditions
from covarisk.instruments.base import SingleNameOption, State
from covarisk.instruments.views import Bend, ContractView, Lookup, Path, Trigger


class Digital(SingleNameOption):
    """Pays `payout` if the price ends at or past the strike."""

    type: Literal["digital"] = "digital"
    strike: Positive
    payout: Positive = 1.0

    def unit_notional(self, spots: Sequence[float]) -> float:
        return self.payout

    def _trigger(self) -> Trigger:
        return Trigger(self.strike, self.sign > 0, (self.expiry,))

    def lookup(self, start: dt.date, end: dt.date) -> Lookup | None:
        # A table would blur the jump of a payoff inside the horizon; a trigger keeps it sharp.
        return Lookup(((min(self.expiry, end), 1.0),), self._trigger() if self.expiry <= end else None)

    def bends(self, state: State, today: dt.date) -> tuple[Bend, ...]:
        return (Bend(self.strike, self.expiry),)

    def advance(self, state: State, path: Path) -> tuple[State, Values]:
        if not path.start < self.expiry <= path.end:
            return state, 0.0
        return state, self.payout * path.crosses(self._trigger())

    def has_closed_form(self, at: ContractView) -> bool:
        return not at.heston(0)

    def payoff(self, state: State, prices: list[Values]) -> Values:
        return self.payout * (self.sign * (prices[0] - self.strike) >= 0)

    def unexpired(self, state: State, at: ContractView) -> Valuation:
        dynamics, (total_vol, rate, dividend) = at.until(self.expiry)
        payout = self.payout * np.exp(-rate)
        x = np.log(at.spot / self.strike) + (rate - dividend)
        leg = Leg(Below(), dynamics, Conditions(total_vol), x, -self.sign * payout)
        exact = payout if self.sign > 0 else 0.0
        if np.any(skew := at.skew()):  # it is the slope of a put in its strike, along which the vol moves too
            exact = exact - self.sign * payout * skew * _density(x / total_vol - total_vol / 2)
        return Valuation(exact, (leg,))


def _density(z: Values) -> Values:
    return np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
