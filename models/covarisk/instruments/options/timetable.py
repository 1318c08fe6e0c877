"""A scripted contract's events, and which instructions run on which date."""

import datetime as dt
from bisect import bisect_right
from collections import Counter
from functools import lru_cache
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
from pydantic import BeforeValidator, Discriminator, Field, Tag, model_validator

from covarisk.core.arrays import Array
from covarisk.core.dates import after, weekdays
from covarisk.core.errors import InputError
from covarisk.core.fields import Day, Frozen
from covarisk.scripts.program import Program, program_of
from covarisk.scripts.syntax import Script

MOST_EVENTS, MOST_DATES = 400, 2000  # the dates of all events together: over seven years of closes
MOST_TEXT = 100_000  # characters, in all of a contract's distinct scripts
MOST_WORK = 100_000  # instructions on one path: a fit then takes about a minute


class DateRange(Frozen):
    first: Day
    last: Day
    every_days: Annotated[int, Field(ge=1, le=36500)] | None = Field(
        None, description="Each Monday to Friday if left out"
    )


def one_as_a_list(value: Any) -> Any:
    return [value] if isinstance(value, str | dt.date) else value


def _dates_form(value: Any) -> str:
    return "range" if isinstance(value, dict | DateRange) else "list"


class Event(Frozen):
    dates: Annotated[
        Annotated[tuple[Day, ...], Field(max_length=MOST_DATES), Tag("list")]
        | Annotated[DateRange, Tag("range")],
        Discriminator(_dates_form),
        BeforeValidator(one_as_a_list),
    ]
    script: Annotated[str, Field(json_schema_extra={"format": "script"})]

    @model_validator(mode="after")
    def _check_dates(self) -> Self:
        if not (days := self.days):
            raise ValueError("dates has none")
        if repeated := [day for day, count in Counter(days).items() if count > 1]:
            raise ValueError(f"dates repeats {repeated[0]}")
        return self

    @property
    def days(self) -> tuple[dt.date, ...]:
        if not isinstance(span := self.dates, DateRange):
            return span
        length, step = (span.last - span.first).days, span.every_days
        if length > MOST_DATES * (step or 7 / 5):
            raise ValueError(f"dates has more than the limit of {MOST_DATES:,}")
        if length < 0:
            raise ValueError(f"the first date, {span.first}, is after the last, {span.last}")
        if step and length % step:
            raise ValueError(
                f"steps of {step} days from {span.first} miss the last date: "
                f"end at {after(span.last, -(length % step))}, or list the dates"
            )
        if step is None:
            return weekdays(after(span.first, -1), span.last)
        return tuple(after(span.first, days) for days in range(0, length + 1, step))


class Timetable(NamedTuple):
    program: Program
    dates: tuple[dt.date, ...]
    steps: Array  # rows of a date's index, a script's first instruction and the one after its last

    def between(self, start: dt.date, end: dt.date) -> tuple[tuple[dt.date, ...], Array]:
        """The dates of (start, end], and the steps that index them."""
        first, last = bisect_right(self.dates, start), bisect_right(self.dates, end)
        rows = slice(*np.searchsorted(self.steps[:, 0], (first, last)))
        return self.dates[first:last], self.steps[rows] - (first, 0, 0)


@lru_cache(4096)
def timetable_of(events: tuple[Event, ...], names: int, variables: tuple[str, ...]) -> Timetable:
    """Raises `InputError` for a bad script, or past a limit."""
    scripts: dict[str, Script] = {}
    for place, event in enumerate(events):
        scripts.setdefault(event.script, Script(f"events[{place}].script", event.script))
    if (size := sum(map(len, scripts))) > MOST_TEXT:
        raise InputError(f"the scripts have {size:,} characters together, past the limit of {MOST_TEXT:,}")
    dates = sorted({day for event in events for day in event.days})
    if len(dates) > MOST_DATES:
        raise InputError(f"the events have {len(dates):,} dates, past the limit of {MOST_DATES:,}")
    program = program_of(tuple(scripts.values()), names, variables)
    spans, index = dict(zip(scripts, program.spans, strict=True)), {day: at for at, day in enumerate(dates)}
    work = sum(len(event.days) * max(len(range(*spans[event.script])), 1) for event in events)
    if work > MOST_WORK:
        raise InputError(
            f"the scripts take {work:,} operations over all dates, past the limit of {MOST_WORK:,}"
        )
    steps = [(index[day], *spans[event.script]) for event in events for day in event.days]
    return Timetable(program, tuple(dates), np.array(sorted(steps, key=lambda step: step[0])))
