"""A contract's past, read from stored closes."""

import datetime as dt
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from covarisk.core.dates import after, days_in
from covarisk.core.errors import MissingCloseError
from covarisk.market.calendars import Calendar
from covarisk.market.closes import Closes, split_ratio


@dataclass(frozen=True)
class StoredPast:
    """Prices are given in the shares that existed when the contract was booked.

    That is the same as adjusting its quantity, strike, barrier and fixings together for each later split.
    """

    closes: Closes
    symbols: Sequence[str]
    booked: dt.date
    today: dt.date
    strict_after: dt.date  # up to here the terms are trusted, so a close that was only to be watched may lack
    calendars: Sequence[Calendar] = ()  # by name
    unseen: list[dt.date] = field(default_factory=list)
    shut: list[dt.date] = field(default_factory=list)  # days that took an earlier close
    unsure: list[dt.date] = field(default_factory=list)  # days whose close a vendor may have adjusted
    in_place_of_unsure: Callable[[dt.date, float, int], float] | None = None  # from the day, close and name

    def split_ratio(self, day: dt.date, name: int = 0) -> float:
        """Shares on `day` for each share at booking."""
        splits, symbol = self.closes.splits, self.symbols[name]
        if not splits.get(symbol):
            return 1.0
        return split_ratio(splits, symbol, self.booked, day) / split_ratio(splits, symbol, day, self.booked)

    def close(self, day: dt.date, name: int = 0) -> float:
        stored, last = self.closes.prices.get(self.symbols[name], {}), day
        while last not in stored:
            if self.calendars[name].is_trading_day(last):
                why = f", the last trading day before {day}" if last < day else ""
                raise MissingCloseError(f"there is no close of {self.symbols[name]} for {last}{why}")
            last = after(last, -1)
        if last < day:
            self.shut.append(day)
        close = stored[last] * self.split_ratio(last, name)
        unsure_until = (self.closes.unsure_until or {}).get(self.symbols[name], dt.date.min)
        if last < self.today and last <= unsure_until:
            self.unsure.append(last)
            return self.in_place_of_unsure(last, close, name) if self.in_place_of_unsure else close
        return close

    def closes_since_booked(self, until: dt.date) -> list[float]:
        stored = self.closes.prices.get(self.symbols[0], {})
        days = {day for day in stored if self.booked <= day <= until}
        for day in days_in(self.booked, until):
            if day not in days and self.calendars[0].is_trading_day(day):
                if day > self.strict_after:
                    self.close(day)
                self.unseen.append(day)
        return [self.close(day) for day in sorted(days)]
