"""Overnight-indexed swaps."""

import datetime as dt
import math
from itertools import pairwise
from typing import Literal, Self

from pydantic import Field, model_validator

from covarisk.core.dates import after
from covarisk.core.errors import InputError
from covarisk.core.fields import Day
from covarisk.instruments.base import State
from covarisk.instruments.linear.flows import FlowPosition, Frequency, stepped_back
from covarisk.instruments.views import CashFlow, ContractView, Past, Path
from covarisk.market.curves import Yield

_DAYS_A_YEAR = 360  # of both legs
_MOST_DAYS_ASSUMED = 7  # of a period that had begun when it was booked, with no accrued_rate


class Swap(FlowPosition):
    """Receives `fixed_rate` on one unit of notional, against the compounded overnight rate.

    The floating leg is a deposit: 1 at the start of the period, grown at the overnight rate, and 1 back at
    maturity. The state is that deposit.
    """

    living_fields = frozenset({"accrued_rate"})

    type: Literal["swap"] = "swap"
    fixed_rate: Yield
    start: Day
    maturity: Day
    frequency: Frequency = 1
    accrued_rate: Yield | None = Field(
        None,
        description="The overnight rate compounded so far in this period, as a simple rate on days / 360",
    )

    @model_validator(mode="after")
    def _starts_first(self) -> Self:
        if self.maturity <= self.start:
            raise ValueError(f"maturity {self.maturity} is not after start {self.start}")
        return self

    @property
    def last_day(self) -> dt.date:
        return self.maturity

    def summary(self) -> str:
        return " ".join(filter(None, [self.currency, f"{100 * self.fixed_rate:g}% {self.maturity} swap"]))

    def _periods(self, day: dt.date) -> list[tuple[dt.date, dt.date]]:
        """Those that end after `day`. Any stub comes first."""
        dates = stepped_back(self.maturity, self.frequency, max(day, self.start))
        return [(max(begin, self.start), end) for begin, end in pairwise(dates)]

    def _period_began(self, today: dt.date) -> dt.date:
        return self._periods(min(today, after(self.maturity, -1)))[0][0]

    def opening(self, past: Past) -> State:
        began = self._period_began(past.today)
        days, is_stated = max((past.today - began).days, 0), began <= past.booked
        if self.accrued_rate is None and (past.booked - began).days > _MOST_DAYS_ASSUMED:
            raise InputError(
                f"its period began on {began}, so it needs accrued_rate: the overnight rate since"
            )
        if self.accrued_rate is None or not is_stated:
            return {"deposit": 1.0, "unknown_days": days}
        return {"deposit": 1 + self.accrued_rate * days / _DAYS_A_YEAR, "unknown_days": 0}

    def marked(self, state: State, at: ContractView) -> State:
        overnight = at.discount(after(at.date, 1))
        return {"deposit": state["deposit"] / overnight ** state["unknown_days"]}

    def assumptions(self, past: Past, at: ContractView) -> list[str]:
        if (began := self._period_began(past.today)) >= past.today:
            return []
        if self.accrued_rate is None or began > past.booked:
            return ["With no accrued_rate for this period, today's overnight rate is taken for its past days"]
        if past.booked < past.today:
            return ["accrued_rate is from an earlier close, and is taken to hold at this one"]
        return []

    def _fixed(self, begin: dt.date, end: dt.date) -> float:
        return self.fixed_rate * (end - begin).days / _DAYS_A_YEAR

    def flows_after(self, state: State, day: dt.date) -> list[CashFlow]:
        if day >= self.maturity:
            return []
        floating = [CashFlow(max(day, self.start), -state["deposit"]), CashFlow(self.maturity, 1.0)]
        return floating + [CashFlow(end, self._fixed(begin, end)) for begin, end in self._periods(day)]

    def flows_along(self, state: State, path: Path) -> tuple[State, list[CashFlow]]:
        deposit, paid = state["deposit"], []
        for begin, end in self._periods(path.start):
            if begin >= path.end:
                break
            deposit *= math.exp(path.interest(min(end, path.end)) - path.interest(max(begin, path.start)))
            if end <= path.end:
                paid.append(CashFlow(end, self._fixed(begin, end) + 1 - deposit))
                deposit = 1.0
        return {"deposit": deposit}, paid
