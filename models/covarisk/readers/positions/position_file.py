"""What a file of positions was read as."""

import datetime as dt
from dataclasses import dataclass, field
from typing import Any, Self

from covarisk.core.dates import days_in
from covarisk.core.errors import InputError
from covarisk.core.fields import Day, Frozen
from covarisk.instruments.base import Position
from covarisk.instruments.portfolio import AnyPosition, Portfolio
from covarisk.market.calendars import Calendar
from covarisk.market.factors import FX
from covarisk.market.market import Market
from covarisk.readers.tables.outcomes import RowReport
from covarisk.readers.tables.symbols import future_code


class _Stored(Frozen):
    """A `PositionFile` as JSON. Mappings are lists of pairs, whose order a database keeps."""

    portfolio: Portfolio
    marks: list[tuple[int, float]]
    as_of: Day | None = None
    currency: str | None = None
    rows: list[RowReport]
    notes: list[str]
    rates: list[tuple[tuple[str, str | None], float]]
    home_cash: tuple[AnyPosition, ...]
    strikes_in: str | None = None
    in_hundredths: list[int]
    desks: list[tuple[str, dict[str, Any]]]
    desk_fault: str | None = None


@dataclass(frozen=True)
class PositionFile:
    """A portfolio, and what else its file said."""

    portfolio: Portfolio
    marks: dict[int, float] = field(default_factory=dict)  # the file's unit prices, by place in the portfolio
    as_of: dt.date | None = None  # the date of the marks
    currency: str | None = None  # that of all positions that state one, if they agree
    rows: list[RowReport] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)  # what was assumed or left out
    # The broker's price of one currency in another; None stands for an account's base that is not known.
    rates: dict[tuple[str, str | None], float] = field(default_factory=dict)
    home_cash: tuple[Position, ...] = ()  # skipped, but a risk in a market with another base
    strikes_in: str | None = None  # the currency of forwards' strikes, where the rows name it
    in_hundredths: frozenset[int] = frozenset()  # the places of positions priced in pence or the like
    desks: dict[str, "PositionFile"] = field(default_factory=dict, repr=False)  # see `by_desk`
    desk_fault: str | None = None  # why it cannot be split, which is no fault in one book

    def by_desk(self) -> dict[str, "PositionFile"]:
        """Each desk's rows as they were read, so split first and fit each part. Empty if none is named."""
        if self.desk_fault:
            raise InputError(self.desk_fault)
        return dict(self.desks)

    def to_json(self) -> dict[str, Any]:
        """Plain data that `parse` reads back, without the reports of the rows that were read."""
        changes = {
            "marks": list(self.marks.items()),
            "rows": [row for row in self.rows if row.status != "read"],
            "rates": list(self.rates.items()),
            "in_hundredths": sorted(self.in_hundredths),
            "desks": [(name, part.to_json()) for name, part in self.desks.items()],
        }
        return _Stored.parse(vars(self) | changes).to_json()

    @classmethod
    def parse(cls, data: Any) -> Self:
        stored = _Stored.parse(data)
        changes: dict[str, Any] = {
            "marks": dict(stored.marks),
            "rates": dict(stored.rates),
            "in_hundredths": frozenset(stored.in_hundredths),
            "desks": {name: cls.parse(part) for name, part in stored.desks},
        }
        return cls(**dict(stored) | changes)

    def is_of_close(self, market: Market) -> bool:
        """Whether its marks are that close's. A file saved on Saturday holds Friday's."""
        day = self.as_of or market.as_of
        calendars = set(map(market.calendar_of, self.portfolio.symbols)) or {Calendar()}
        return day >= market.as_of and not any(
            calendar.is_trading_day(later) for later in days_in(market.as_of, day) for calendar in calendars
        )

    @property
    def futures(self) -> set[str]:
        """The underlyings that are futures prices, as their names show."""
        contracts = (position for position in self.portfolio.positions if position.type != "stock")
        return {name for one in contracts for name in one.symbols if future_code(name) or name.endswith("=F")}

    @property
    def spots(self) -> dict[str, float]:
        """The underlyings' prices, from the marks of shares and futures."""
        futures, positions = self.futures, self.portfolio.positions
        return {
            position.symbols[0]: mark
            for place, mark in self.marks.items()
            if (position := positions[place]).type == "stock"
            or (position.type == "future" and position.symbols[0] in futures)
        }

    @property
    def currencies(self) -> dict[str, str]:
        """Of each underlying for which a position states one."""
        return {
            symbol: position.stated_currency
            for position in self.portfolio.positions
            for symbol in position.symbols
            if position.stated_currency and not symbol.startswith(FX)
        }
