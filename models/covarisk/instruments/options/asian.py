"""Options on a geometric or arithmetic average of fixings."""

import datetime as dt
import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from functools import lru_cache
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Discriminator, Field, Tag, model_validator

from covarisk.claims.asian import ArithmeticPut, Geometric
from covarisk.claims.base import Leg, Valuation
from covarisk.claims.put import vanilla
from covarisk.core.arrays import Values
from covarisk.core.dates import after
from covarisk.core.errors import listed
from covarisk.core.fields import Day, Frozen, Positive, lower_case
from covarisk.dynamics.base import Conditions, Dynamics
from covarisk.instruments.base import SingleNameOption, State
from covarisk.instruments.views import Bend, ContractView, Lookup, Past, Path, Watch

MOST_FIXINGS = 4000
_LARGEST_LOG_PRICE = 100.0  # keeps exp finite


class Schedule(Frozen):
    """Fixings from `first`, every so many days, up to expiry."""

    first: Day
    every_days: Annotated[int, Field(ge=1, le=36500)]


def _fixings_form(value: Any) -> str:
    return "schedule" if isinstance(value, dict | Schedule) else "dates"


@lru_cache(4096)
def _scheduled(first: dt.date, every_days: int, expiry: dt.date) -> tuple[dt.date, ...]:
    return tuple(after(first, days) for days in range(0, (expiry - first).days + 1, every_days))


class Asian(SingleNameOption):
    living_fields = SingleNameOption.living_fields | {"past_fixings"}
    follows_local_vol = True

    type: Literal["asian"] = "asian"
    strike: Positive
    average: Annotated[Literal["geometric", "arithmetic"], BeforeValidator(lower_case)]
    fixings: Annotated[
        Annotated[tuple[Day, ...], Tag("dates")] | Annotated[Schedule, Tag("schedule")],
        Discriminator(_fixings_form),
    ]
    past_fixings: dict[Day, Positive] | None = None

    @model_validator(mode="after")
    def _check_dates(self) -> Self:
        dates = self.dates
        if not 0 < len(dates) <= MOST_FIXINGS:
            raise ValueError(f"fixings must give 1 to {MOST_FIXINGS} dates up to expiry, not {len(dates)}")
        if dates[-1] > self.expiry:
            raise ValueError(f"the fixing {dates[-1]} comes after the expiry {self.expiry}")
        if len(set(dates)) < len(dates):
            raise ValueError(f"fixings repeats {next(day for day in dates if dates.count(day) > 1)}")
        if self.past_fixings and (stray := sorted(set(self.past_fixings) - set(dates))):
            raise ValueError(f"past_fixings has {listed(map(str, stray))}, not among the fixings")
        return self

    @property
    def dates(self) -> tuple[dt.date, ...]:
        if isinstance(self.fixings, Schedule):
            return _scheduled(self.fixings.first, self.fixings.every_days, self.expiry)
        return tuple(sorted(self.fixings))

    def _between(self, start: dt.date, end: dt.date) -> tuple[dt.date, ...]:
        dates = self.dates
        return dates[bisect_right(dates, start) : bisect_right(dates, end)]

    def _term(self, price: Values) -> Values:
        return np.log(price) if self.average == "geometric" else price

    def opening(self, past: Past) -> State:
        stated = self.past_fixings or {}
        prices = [stated.get(day) or past.close(day) for day in self._between(dt.date.min, past.today)]
        return {"total": math.fsum(self._term(price) for price in prices)}

    def watch(self, start: dt.date, end: dt.date) -> Watch:
        return Watch((*self._between(start, end), *super().watch(start, end).dates))

    def lookup(self, start: dt.date, end: dt.date) -> Lookup | None:
        counts = dict.fromkeys(self._between(start, end), 1)
        if later := len(self._between(end, self.expiry)):
            counts[end] = counts.get(end, 0) + later
        if self.average == "arithmetic" and len(counts) > 1:
            return None
        total = sum(counts.values())
        return Lookup(tuple((day, count / total) for day, count in counts.items()) or ((end, 1.0),))

    def lookup_in(self, today: ContractView, end: dt.date) -> Lookup | None:
        # Later fixings are then on the horizon's price less an amount, which no sum of logs can stand for.
        if (
            self._between(today.date, after(end, -1))
            and max(today.dividends(self.dates[-1]), default=end) > end
        ):
            return None
        return self.lookup(today.date, end)

    def bends(self, state: State, today: dt.date) -> tuple[Bend, ...]:
        """The price at which the fixings to come bring the average to the strike."""
        if not (ahead := self._between(today, self.expiry)):
            return ()
        needed = float(len(self.dates) * self._term(self.strike) - state["total"]) / len(ahead)
        if self.average == "geometric":
            needed = math.exp(min(needed, _LARGEST_LOG_PRICE))
        return (Bend(needed, ahead[-1]),) if needed > 0 else ()

    def observe(self, state: State, path: Path) -> tuple[State, Values]:
        fixed = sum(self._term(path.price(day)) for day in self._between(path.start, path.end))
        return {"total": state["total"] + fixed}, 0.0

    def has_closed_form(self, at: ContractView) -> bool:
        return self.average == "geometric" and at.is_lognormal

    def payoff(self, state: State, prices: list[Values]) -> Values:
        mean = state["total"] / len(self.dates)
        average = np.exp(mean) if self.average == "geometric" else mean
        return np.maximum(self.sign * (average - self.strike), 0)

    def unexpired(self, state: State, at: ContractView) -> Valuation:
        discount = at.discount(self.expiry)
        if not self._between(at.date, self.expiry):
            return Valuation(discount * self.payoff(state, []))
        value = self._geometric if self.average == "geometric" else self._arithmetic
        return value(state["total"], at, discount)

    def _fixings_ahead(self, at: ContractView) -> tuple[tuple[float, ...], Dynamics, Conditions]:
        """Their times, and the net price's market over a life that ends with the last of them."""
        ahead = self._between(at.date, self.expiry)
        return at.fractions(ahead, ahead[-1]), *at.net_until(ahead[-1])

    def _runs(self, at: ContractView) -> Iterator[tuple[slice, Values]]:
        """The fixings ahead in runs between ex-dates, each with the net price that its forwards grow from."""
        ahead = self._between(at.date, self.expiry)
        edges = sorted({0, len(ahead), *(bisect_left(ahead, day) for day in at.dividends(ahead[-1]))})
        return ((slice(first, last), at.net_price(ahead[first])) for first, last in pairwise(edges))

    def _geometric(self, total: Values, at: ContractView, discount: Values) -> Valuation:
        times, dynamics, conditions = self._fixings_ahead(at)
        count, scale = len(self.dates), discount * self.strike
        logs = sum(len(times[run]) * np.log(net_price) for run, net_price in self._runs(at))
        x = (total + logs) / count - math.log(self.strike)
        if law := dynamics.mean_log_growth(times, count, conditions):
            mean, total_vol = law  # the average is lognormal, so one exact step draws it
            return vanilla(self.sign, x + (mean + total_vol**2 / 2), scale, dynamics, total_vol)
        x = x + (conditions.rate - conditions.dividend) * (sum(times) / count)
        claim = Geometric(times, count, self.sign)
        return Valuation(0.0, (Leg(claim, dynamics, Conditions(conditions.total_vol), x, scale),))

    def _arithmetic(self, total: Values, at: ContractView, discount: Values) -> Valuation:
        times, dynamics, conditions = self._fixings_ahead(at)
        count = len(self.dates)
        growth = np.exp(np.multiply.outer(conditions.rate - conditions.dividend, times))
        forward = sum(net_price * (growth[..., run].sum(-1) / count) for run, net_price in self._runs(at))
        strike = self.strike - total / count  # what the fixings still to come must beat
        open_strike = np.maximum(strike, 1e-12 * forward)  # past fixings alone may have beaten it
        x = np.log(forward / open_strike)
        # The forward is exact. The claim only weighs early fixings against late ones, as a yield does.
        conditions = conditions._replace(
            dividend=conditions.dividend + at.yield_at(self.strike, self.dates[-1])
        )
        leg = Leg(ArithmeticPut(times), dynamics, conditions.undiscounted(), x, discount * open_strike)
        return Valuation(discount * (forward - strike) if self.sign > 0 else 0.0, (leg,))
