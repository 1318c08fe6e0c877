"""Contracts whose payoff their user writes."""

import datetime as dt
import keyword
import unicodedata
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from covarisk.claims.base import Leg, Valuation
from covarisk.claims.script import Carry, ScriptClaim
from covarisk.core.arrays import Array, Values
from covarisk.core.dates import DAYS_A_YEAR, after
from covarisk.core.errors import InputError, MissingCloseError, listed
from covarisk.core.fields import Number, Symbol
from covarisk.instruments.base import Position, State
from covarisk.instruments.options.multi_name import MOST_NAMES, correlated_until
from covarisk.instruments.options.timetable import MOST_EVENTS, Event, Timetable, one_as_a_list, timetable_of
from covarisk.instruments.views import ContractView, Past, Path, Watch
from covarisk.market.view import MarketView
from covarisk.scripts.compiler import RESERVED
from covarisk.scripts.machine import ALIVE, CASH, FIRST_VARIABLE, LARGEST, advance

MOST_VARIABLES = 20
_ALIVE = "is alive"  # in a state, where no variable can have this name
_TRIAL_PATHS, _TRIAL_VOL = 64, 0.3  # enough to find the size of most payoffs
_TRIAL_LEAD_DAYS = 30  # from the start of those paths to the first event, where no booking date says


class Scripted(Position):
    """On each date of an event, its script reads the closes, and may pay, stop or change the state."""

    has_claims = has_multi_name_claims = follows_local_vol = has_past = True

    type: Literal["scripted"] = "scripted"
    underlyings: Annotated[
        tuple[Symbol, ...],
        Field(min_length=1, max_length=MOST_NAMES, description="S[0], S[1] and so on"),
        BeforeValidator(one_as_a_list),
    ]
    state: Annotated[dict[Symbol, Number], Field(max_length=MOST_VARIABLES)] = Field(
        default_factory=dict, description="Variables that last between events, as of booked"
    )
    events: Annotated[tuple[Event, ...], Field(max_length=MOST_EVENTS)]

    @model_validator(mode="after")
    def _compiles(self) -> Self:
        if not self.events:
            raise ValueError("events is empty")
        if repeated := [symbol for symbol, count in Counter(self.underlyings).items() if count > 1]:
            raise ValueError(f"underlyings repeats {listed(repeated)}")
        for name in self.state:
            is_word = name.isidentifier() and unicodedata.is_normalized("NFKC", name)
            if not is_word or keyword.iskeyword(name) or name in RESERVED:
                raise ValueError(f"state has {name!r}, which a script cannot use as a name")
        if not self._timetable.program.pays:
            raise ValueError("no script has pay(...), so the contract would be worth nothing")
        return self

    @property
    def _timetable(self) -> Timetable:
        return timetable_of(self.events, len(self.underlyings), tuple(sorted(self.state)))

    @property
    def symbols(self) -> tuple[str, ...]:
        return self.underlyings

    @property
    def last_day(self) -> dt.date:
        return self._timetable.dates[-1]

    def summary(self) -> str:
        return f"{'/'.join(self.symbols)} {self.last_day} scripted"

    def unit_notional(self, spots: Sequence[float]) -> float:
        """Nothing in its terms gives the size of its cash, so some paths are tried."""
        dates = self._timetable.between(self.booked or dt.date.min, self.last_day)[0]
        lengths = np.diff([day.toordinal() for day in dates], prepend=self._first_ordinal(dates))
        moves = np.random.default_rng(0).standard_normal((len(dates), len(spots), _TRIAL_PATHS))
        moves *= _TRIAL_VOL * np.sqrt(lengths / DAYS_A_YEAR)[:, None, None]
        prices = dict(zip(dates, np.array(spots)[:, None] * np.exp(moves.cumsum(0)), strict=True))
        with suppress(InputError):  # real paths may have no such fault
            span = self.booked or dt.date.min, self.last_day
            cash = self._run(self._stated, *span, lambda day, name: prices[day][name], "")[1]
            if size := float(np.abs(cash).mean()):
                return size
        return min(spots[0], 1.0)

    def _first_ordinal(self, dates: Sequence[dt.date]) -> int:
        return (self.booked or after(dates[0], -_TRIAL_LEAD_DAYS)).toordinal()

    @property
    def _stated(self) -> State:
        return {_ALIVE: 1.0} | dict(sorted(self.state.items()))

    def _run(
        self, state: State, start: dt.date, end: dt.date, price: Callable[[dt.date, int], Values], where: str
    ) -> tuple[State, Values]:
        """The state after the events of (start, end], and the cash that they pay."""
        (dates, steps), program = self._timetable.between(start, end), self._timetable.program
        if not dates:
            return state, 0.0
        alive, *variables = state.values()
        closes = [price(day, name) for day in dates for name in range(program.names)]
        shape = np.broadcast_shapes(*{np.shape(values) for values in (alive, *variables, *closes)})
        rows = _stacked([alive, 0.0, *variables], shape)
        prices = _stacked(closes, shape).reshape(len(dates), program.names, -1)
        program.refuse(advance(program.code, steps, prices, rows), "", dates, where)
        # What a script works out after its stop() goes unchecked.
        later = (np.where(np.abs(row) < LARGEST, row, 0.0) for row in rows[FIRST_VARIABLE:])
        cash, *values = (row.reshape(shape)[()] for row in (rows[CASH], rows[ALIVE], *later))
        return dict(zip(state, values, strict=True)), cash

    def _rolled(self, state: State, start: dt.date, end: dt.date, past: Past) -> tuple[State, Values]:
        closes: dict[tuple[dt.date, int], float] = {}
        for day in self._timetable.between(start, end)[0]:
            try:
                closes |= {(day, name): past.close(day, name) for name in range(len(self.symbols))}
            except MissingCloseError:
                rolled = self._rolled(state, start, after(day, -1), past)
                if rolled[0][_ALIVE]:
                    raise
                return rolled  # a contract that has stopped needs no later closes
        return self._run(state, start, end, lambda *key: closes[key], "at that day's closes")

    def opening(self, past: Past) -> State:
        return self._rolled(self._stated, past.booked, past.today, past)[0]

    def due_today(self, state: State, past: Past) -> float:
        eve = max(after(past.today, -1), past.booked)
        if not self._timetable.between(eve, past.today)[0]:
            return 0.0
        on_the_eve = self._rolled(self._stated, past.booked, eve, past)[0]
        return float(self._rolled(on_the_eve, eve, past.today, past)[1])

    def assumptions(self, past: Past, at: ContractView) -> list[str]:
        found = [
            f"Nothing after stop() runs, as at {place}" for place in self._timetable.program.unreached[:1]
        ]
        if unread := self._timetable.program.unread:
            found.append(
                f"A name that is not in state is set and never read, so may be misspelt: {unread[0]}"
            )
        if self._timetable.dates[0] <= past.booked:
            found.append(
                "Events up to the close of booking are taken to be in the state already, with their cash "
                "paid. To run them on stored closes, give an earlier booked"
            )
        curve = (at.view.market.curves or {}).get(at.currency)
        if curve and len(curve.tenors) > 1 and len(self._timetable.between(at.date, self.last_day)[0]) > 1:
            found.append("Shocks and scenarios move a script's whole curve by its rate to the last date")
        return found

    def is_scripted(self, at: ContractView) -> bool:
        return True

    def watch(self, start: dt.date, end: dt.date) -> Watch:
        return Watch(self._timetable.between(start, end)[0])

    def advance(self, state: State, path: Path) -> tuple[State, Values]:
        try:
            return self._run(state, path.start, path.end, path.price, "in a scenario")
        except InputError as error:
            raise InputError(f"{self._owner(path.start)}{error}") from None

    def _owner(self, today: dt.date) -> str:
        """A strike that was to be set on the day of booking is the usual cause of a division by zero."""
        skipped = (
            " (whose events up to its booking do not run)"
            if self._timetable.dates[0] <= (self.booked or today)
            else ""
        )
        return f"{self.id or self.summary()}{skipped}: "

    def valuation(self, state: State, at: ContractView) -> Valuation:
        last_day, timetable = self.last_day, self._timetable
        dates, steps = timetable.between(at.date, last_day)
        if not dates:
            return Valuation()
        names, (alive, *variables) = range(len(self.symbols)), state.values()
        dynamics, conditions = correlated_until(at, last_day)
        members = tuple(at.through(dates, name) or member for name, member in enumerate(dynamics.members))
        dynamics = replace(dynamics, members=members)
        payouts = tuple(at.view.continuous_payout(symbol, last_day) for symbol in self.symbols)
        fractions, carry = at.fractions(dates, last_day), _carry(at, dates)
        claim = ScriptClaim(
            (last_day - at.date).days,
            fractions,
            timetable.program,
            dates,
            steps,
            carry,
            self._owner(at.view.market.as_of),
        )
        x = (*map(at.price, names), *variables)
        return Valuation(0.0, (Leg(claim, dynamics, conditions._replace(dividend=payouts), x, alive),))


def _stacked(rows: Sequence[Any], shape: tuple[int, ...]) -> Array:
    stacked = np.empty((len(rows), *shape))
    for place, row in enumerate(rows):
        stacked[place] = row
    return stacked.reshape(len(rows), -1)


def _carry(at: ContractView, dates: tuple[dt.date, ...]) -> Carry:
    """By the shape of today's curves. A scenario moves each as a whole, by its rate to the last date."""
    market, days = at.view.market, np.array([(day - at.date).days for day in dates])
    still = at._replace(view=MarketView(market, at.date))

    def bend(currency: str | None) -> Array:
        if not (curve := (market.curves or {}).get(currency or "")):
            return np.zeros(len(days))
        rates = np.interp(days / DAYS_A_YEAR, curve.tenors, curve.rates)
        bent: Array = (rates - rates[-1]) * days / DAYS_A_YEAR
        return bent

    dividends = np.zeros((len(dates), len(at.symbols)))
    for name in range(len(at.symbols)):
        for day, amount in at.dividends(dates[-1], name).items():
            dividends[days >= (day - at.date).days, name] += amount * still.discount(day)
    payouts = [bend(market.payout_currency(symbol)) for symbol in at.symbols]
    return Carry(bend(at.currency), np.column_stack(payouts), dividends)
