"""Worst-of autocallable notes with memory coupons and a knock-in put."""

import datetime as dt
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache, reduce
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import AfterValidator, Discriminator, Field, Tag, model_validator

from covarisk.claims.base import Leg, Valuation
from covarisk.claims.several_names.autocall import NEVER, AutocallClaim
from covarisk.core.arrays import Values
from covarisk.core.errors import InputError
from covarisk.core.fields import Day, Number, Positive, Symbol, decimal_between
from covarisk.instruments.base import Position, State
from covarisk.instruments.options.dividends import dividends_as_yield
from covarisk.instruments.options.multi_name import MOST_NAMES, by_symbol, correlated_until
from covarisk.instruments.options.scripted import Scripted
from covarisk.instruments.views import ContractView, Past, Path, Watch

MOST_OBSERVATIONS = 120
_ROUNDING = 1 + 1e-12  # a close exactly at a level has reached it

_Level = Annotated[Number, decimal_between(0, 3)]
_Prices = Callable[[dt.date, int], Values]  # by date and name


def _levels_form(value: Any) -> str:
    return "by date" if isinstance(value, list | tuple) else "level"


def _log(level: float | None) -> float:
    return NEVER if level is None else math.log(level) if level else -NEVER


class Autocallable(Position):
    """Levels are shares of the initial levels, and are held against the name that has done worst."""

    living_fields = frozenset({"alive_after", "missed_coupons"})
    has_claims = has_multi_name_claims = follows_local_vol = has_past = True

    type: Literal["autocallable"] = "autocallable"
    initial_levels: Annotated[
        dict[Symbol, Positive], Field(min_length=1, max_length=MOST_NAMES), AfterValidator(by_symbol)
    ]
    notional: Positive = 100.0
    observations: Annotated[
        tuple[Day, ...], Field(min_length=1, max_length=MOST_OBSERVATIONS, description="The last is maturity")
    ]
    call_level: Annotated[
        Annotated[_Level, Tag("level")] | Annotated[tuple[_Level | None, ...], Tag("by date")],
        Discriminator(_levels_form),
        Field(description="One level, or one for each observation with null where it cannot be called"),
    ] = 1.0
    coupon: Annotated[Number, decimal_between(0, 0.99)] = Field(
        description="Of the notional, each observation"
    )
    coupon_level: _Level
    memory: bool = Field(True, description="Whether missed coupons are paid with the next")
    knock_in_level: _Level = Field(description="Looked at on the last observation only")
    put_strike: Annotated[Number, decimal_between(0.01, 3)] = 1.0
    alive_after: Day | None = Field(None, description="Observations up to here need no stored closes")
    missed_coupons: Annotated[int, Field(ge=0, strict=True)] = Field(0, description="Owed as of alive_after")

    @model_validator(mode="after")
    def _check_terms(self) -> Self:
        dates = self.observations
        for earlier, later in pairwise(dates):
            if later <= earlier:
                raise ValueError(f"observations must rise, but {later} follows {earlier}")
        if len(self._call_levels) != len(dates):
            raise ValueError(f"call_level has {len(self._call_levels)} entries for {len(dates)} observations")
        if self.knock_in_level > self.put_strike:
            raise ValueError(
                f"knock_in_level {self.knock_in_level:g} is above put_strike {self.put_strike:g}"
            )
        if self.alive_after and self.alive_after >= dates[-1]:
            raise ValueError(f"alive_after must come before the last observation, {dates[-1]}")
        if self.missed_coupons > (seen := len(self._between(dt.date.min, self._stated))):
            raise ValueError(
                f"missed_coupons is {self.missed_coupons}, but alive_after covers {seen} observations"
            )
        return self

    @property
    def symbols(self) -> tuple[str, ...]:
        return tuple(self.initial_levels)

    @property
    def last_day(self) -> dt.date:
        return self.observations[-1]

    def summary(self) -> str:
        return f"{'/'.join(self.symbols)} {self.last_day} autocallable"

    def unit_notional(self, spots: Sequence[float]) -> float:
        return self.notional

    @property
    def _stated(self) -> dt.date:
        return self.alive_after or dt.date.min

    @property
    def _call_levels(self) -> tuple[float | None, ...]:
        level = self.call_level
        return level if isinstance(level, tuple) else (level,) * len(self.observations)

    def _between(self, start: dt.date, end: dt.date) -> dict[dt.date, float | None]:
        """Observations in (start, end], with their call levels."""
        pairs = zip(self.observations, self._call_levels, strict=True)
        return {day: level for day, level in pairs if start < day <= end}

    def _observed(self, state: State, start: dt.date, end: dt.date, price: _Prices) -> tuple[State, Values]:
        alive, missed, cash = state["alive"], state["missed"], 0.0
        for day, call_level in self._between(start, end).items():
            if not np.any(alive):  # later closes are not needed
                break
            levels = enumerate(self.initial_levels.values())
            worst = reduce(np.minimum, (price(day, name) / initial for name, initial in levels))
            reached = worst * _ROUNDING
            called = reached >= (math.inf if call_level is None else call_level)
            pays = called | (reached >= self.coupon_level)
            repaid = called * 1.0
            if day == self.last_day:
                repaid = np.where(called | (reached >= self.knock_in_level), 1.0, worst / self.put_strike)
            cash = cash + alive * (pays * (missed + 1) * self.coupon + repaid)
            alive = alive * (1.0 - called) * (day < self.last_day)
            missed = alive * (1.0 - pays) * (missed + 1) * self.memory
        return {"alive": alive, "missed": missed}, self.notional * cash

    def _rolled_to(self, day: dt.date, past: Past) -> State:
        stated = {"alive": 1.0, "missed": float(self.missed_coupons * self.memory)}
        return self._observed(stated, self._stated, day, past.close)[0]

    def opening(self, past: Past) -> State:
        if self._between(past.today, self._stated):
            raise InputError(f"alive_after {self._stated} is after the market of {past.today}")
        return self._rolled_to(past.today, past)

    def assumptions(self, past: Past, at: ContractView) -> list[str]:
        return [] if self.is_scripted(at) else dividends_as_yield(at, self.last_day)

    def is_scripted(self, at: ContractView) -> bool:
        """Its outline knows no smile, so under local volatility a script's fit is the better one."""
        return any(map(at.local_smile, range(len(self.symbols))))

    def due_today(self, state: State, past: Past) -> float:
        eve = max(past.today - dt.timedelta(1), self._stated)
        return float(self._observed(self._rolled_to(eve, past), eve, past.today, past.close)[1])

    def watch(self, start: dt.date, end: dt.date) -> Watch:
        return Watch(tuple(self._between(start, end)))

    def advance(self, state: State, path: Path) -> tuple[State, Values]:
        return self._observed(state, path.start, path.end, path.price)

    def valuation(self, state: State, at: ContractView) -> Valuation:
        if not (ahead := self._between(at.date, self.last_day)):
            return Valuation()
        if self.is_scripted(at):
            return _as_script(self.model_dump_json()).valuation(state, at)
        claim = AutocallClaim(
            at.fractions(tuple(ahead), self.last_day),
            tuple(map(_log, ahead.values())),
            _log(self.coupon_level),
            self.coupon,
            self.memory,
            _log(self.knock_in_level),
            self.put_strike,
        )
        levels = enumerate(self.initial_levels.values())
        x = tuple(np.log(at.price(name) / initial) for name, initial in levels)
        note = Leg(claim, *correlated_until(at, self.last_day), x, self.notional * state["alive"])
        owed = note.scale * self.coupon * state["missed"]
        return Valuation(0.0, (note, note._replace(claim=replace(claim, arrears=True), scale=owed)))


@lru_cache(1024)
def _as_script(terms: str) -> Scripted:
    note = Autocallable.model_validate_json(terms)
    ratios = [f"S[{name}] / {level!r}" for name, level in enumerate(note.initial_levels.values())]
    worst = f"worst = min({', '.join(ratios)})" if len(ratios) > 1 else f"worst = {ratios[0]}"
    events = []
    for day, level in zip(note.observations, note._call_levels, strict=True):
        lines = [
            worst,
            f"called = {'0' if level is None else f'worst >= {level!r}'}",
            f"if called or worst >= {note.coupon_level!r}:",
            f"    pay({note.notional * note.coupon!r} * (missed + 1)); missed = 0",
            f"else: missed += {note.memory}",
            f"if called: pay({note.notional!r}); stop()",
        ]
        if day == note.last_day:
            share = f"1 if worst >= {note.knock_in_level!r} else worst / {note.put_strike!r}"
            lines.append(f"pay({note.notional!r} * ({share}))")
        events.append({"dates": [day], "script": "\n".join(lines)})
    return Scripted.parse(
        {"quantity": 1, "underlyings": note.symbols, "state": {"missed": 0}, "events": events}
    )
