"""Options on the highest or lowest price, monitored continuously."""

import datetime as dt
from typing import Literal

import numpy as np
from pydantic import Field

from covarisk.claims.base import Leg, Valuation
from covarisk.claims.lookback import NewExtreme
from covarisk.core.arrays import Values
from covarisk.core.fields import Positive
from covarisk.instruments.base import SingleNameOption, State
from covarisk.instruments.options.dividends import dividends_as_yield, until_an_extreme
from covarisk.instruments.views import ContractView, Lookup, Past, Path, Watch


class Lookback(SingleNameOption):
    """With a strike, an option on the extreme. Without, the right to buy at the low or sell at the high."""

    living_fields = SingleNameOption.living_fields | {"extreme"}
    follows_local_vol = has_past = True

    type: Literal["lookback"] = "lookback"
    strike: Positive | None = None
    extreme: Positive | None = Field(None, description="The minimum or maximum so far; the spot if left out")

    @property
    def has_price_terms(self) -> bool:
        return self.strike is not None

    @property
    def _side(self) -> float:
        """1 if it watches the maximum, and −1 the minimum."""
        return -self.sign if self.strike is None else self.sign

    def _further(self, one: Values, other: Values) -> Values:
        return np.maximum(one, other) if self._side > 0 else np.minimum(one, other)

    def opening(self, past: Past) -> State:
        today = past.close(past.today)
        seen = [self.extreme or today, today, *past.closes_since_booked(past.today)]
        return {"extreme": max(seen) if self._side > 0 else min(seen)}

    def assumptions(self, past: Past, at: ContractView) -> list[str]:
        return dividends_as_yield(at, self.expiry)

    def watch(self, start: dt.date, end: dt.date) -> Watch:
        return Watch((min(self.expiry, end),), "high" if self._side > 0 else "low")

    def lookup(self, start: dt.date, end: dt.date) -> Lookup | None:
        return None

    def observe(self, state: State, path: Path) -> tuple[State, Values]:
        reached = path.extreme(self._side > 0, min(self.expiry, path.end))
        return {"extreme": self._further(state["extreme"], reached)}, 0.0

    def has_closed_form(self, at: ContractView) -> bool:
        return at.is_lognormal

    def payoff(self, state: State, prices: list[Values]) -> Values:
        return np.maximum(self._side * (state["extreme"] - (self.strike or prices[0])), 0)

    def unexpired(self, state: State, at: ContractView) -> Valuation:
        spot, dynamics, conditions = until_an_extreme(at, self.expiry)
        discount, forward = at.discount(self.expiry), at.forward(self.expiry)
        record = self._further(self._further(state["extreme"], at.spot), self.strike or at.spot)
        record = self._further(record, spot)  # which differs only under cash dividends
        x = np.log(spot / record)
        leg = Leg(NewExtreme(self._side), dynamics, conditions.undiscounted(), x, discount * record)
        locked_in, if_still = (
            discount * self._side * (extreme - (self.strike or forward))
            for extreme in (record, self._further(record, forward))
        )
        return Valuation(locked_in, (leg,), floor=if_still)
