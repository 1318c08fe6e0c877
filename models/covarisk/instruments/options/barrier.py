"""The eight single-barrier options, with rebates."""

import datetime as dt
import math
from typing import Annotated, Literal

import numpy as np
from pydantic import BeforeValidator, Field

from covarisk.claims.barrier import BarrierClaim
from covarisk.claims.base import Leg, Valuation
from covarisk.claims.daily_barrier import DailyBarrierClaim
from covarisk.claims.put import vanilla
from covarisk.core.arrays import Values
from covarisk.core.dates import weekdays
from covarisk.core.fields import Number, Positive, lower_case
from covarisk.instruments.base import SingleNameOption, State
from covarisk.instruments.options.dividends import dividends_as_yield, until_a_hit
from covarisk.instruments.views import Bend, ContractView, Lookup, Past, Path, Trigger, Watch


class Barrier(SingleNameOption):
    """A knock-out pays its rebate at the hit; a knock-in pays it at expiry if it was never hit."""

    living_fields = SingleNameOption.living_fields | {"knocked"}
    follows_local_vol = has_past = True

    type: Literal["barrier"] = "barrier"
    strike: Positive
    barrier: Positive
    barrier_type: Annotated[
        Literal["up-and-out", "up-and-in", "down-and-out", "down-and-in"], BeforeValidator(lower_case)
    ]
    rebate: Annotated[Number, Field(ge=0)] = 0.0
    monitoring: Annotated[Literal["continuous", "daily"], BeforeValidator(lower_case)] = Field(
        "continuous", description="daily looks at the close of each Monday to Friday, and at expiry"
    )
    knocked: bool = False

    @property
    def _up(self) -> bool:
        return self.barrier_type.startswith("up")

    @property
    def _out(self) -> bool:
        return self.barrier_type.endswith("out")

    def _looks(self, start: dt.date, end: dt.date) -> tuple[dt.date, ...]:
        """The closes in (start, end] at which a daily barrier is checked."""
        days = weekdays(start, min(end, self.expiry))
        return (*days, self.expiry) if start < self.expiry <= end and self.expiry.weekday() > 4 else days

    def _trigger(self, start: dt.date, end: dt.date) -> Trigger:
        if self.monitoring == "daily" and start < end:  # a sudden move counts as a close
            return Trigger(self.barrier, self._up, self._looks(start, end))
        return Trigger(self.barrier, self._up, (min(self.expiry, end),), continuous=True)

    def _past_barrier(self, price: float) -> bool:
        return price >= self.barrier if self._up else price <= self.barrier

    def opening(self, past: Past) -> State:
        hit = self.knocked or self._past_barrier(past.close(past.today))
        return {"hit": hit or any(map(self._past_barrier, past.closes_since_booked(past.today)))}

    def assumptions(self, past: Past, at: ContractView) -> list[str]:
        return dividends_as_yield(at, self.expiry)

    def due_today(self, state: State, past: Past) -> float:
        if self._out and self.rebate and state["hit"] and not self.knocked:
            earlier = past.closes_since_booked(past.today)[:-1]
            return 0.0 if any(map(self._past_barrier, earlier)) else self.rebate
        return super().due_today(state, past)

    def watch(self, start: dt.date, end: dt.date) -> Watch:
        trigger = self._trigger(start, end)
        return Watch(trigger.dates, ("high" if trigger.up else "low") if trigger.continuous else None)

    def lookup(self, start: dt.date, end: dt.date) -> Lookup:
        trigger = self._trigger(start, end)
        return Lookup(((min(self.expiry, end), 1.0),), trigger if trigger.dates else None)

    def bends(self, state: State, today: dt.date) -> tuple[Bend, ...]:
        return Bend(self.strike, self.expiry), Bend(self.barrier, today)

    def observe(self, state: State, path: Path) -> tuple[State, Values]:
        trigger = self._trigger(path.start, path.end)
        hit = np.logical_or(state["hit"], path.crosses(trigger) if trigger.dates else False)
        return {"hit": hit}, self.rebate * (hit != state["hit"]) if self._out else 0.0

    def has_closed_form(self, at: ContractView) -> bool:
        return self.monitoring == "continuous" and at.is_lognormal

    def payoff(self, state: State, prices: list[Values]) -> Values:
        exercised = np.maximum(self.sign * (prices[0] - self.strike), 0)
        if self._out:
            return np.where(state["hit"], 0.0, exercised)
        return np.where(state["hit"], exercised, self.rebate)

    def unexpired(self, state: State, at: ContractView) -> Valuation:
        spot, dynamics, conditions = until_a_hit(at, self.expiry, self.barrier, self._up)
        level, rebate = math.log(self.barrier / self.strike), self.rebate / self.strike
        terms = self.sign, self._up, self._out, level, rebate
        claim = BarrierClaim(*terms)
        if self.monitoring == "daily":
            claim = DailyBarrierClaim(*terms, at.fractions(self._looks(at.date, self.expiry), self.expiry))
        x, hit = np.log(spot / self.strike), state["hit"] * 1.0
        at_expiry = self.strike * np.exp(-conditions.rate)
        if claim.pays_at_hit:
            return Valuation(0.0, (Leg(claim, dynamics, conditions, x, self.strike * (1 - hit)),))
        waiting = Leg(claim, dynamics, conditions.undiscounted(), x, at_expiry * (1 - hit))
        if self._out:
            return Valuation(0.0, (waiting,))
        forward = x + (conditions.rate - conditions.dividend)
        knocked_in = vanilla(self.sign, forward, at_expiry * hit, dynamics, conditions.total_vol)
        return Valuation(knocked_in.exact, (waiting, *knocked_in.legs))
