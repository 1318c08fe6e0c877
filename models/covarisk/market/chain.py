"""One underlying's option quotes at one close."""

import datetime as dt
from dataclasses import dataclass
from typing import Literal, NamedTuple, Self, TypeAlias

from covarisk.core.arrays import Array
from covarisk.core.dates import after
from covarisk.market.calendars import Calendar

Exercise: TypeAlias = Literal["american", "european"]


def last_session(day: dt.date) -> dt.date:
    """That day, or New York's last trading day before it: the quotes have stood still since."""
    return day if Calendar().is_trading_day(day) else last_session(after(day, -1))


class Quotes(NamedTuple):
    """Arrays with an entry for each option."""

    expiry: Array  # datetime64[D]
    strike: Array
    sign: Array  # 1 for a call, −1 for a put
    bid: Array  # 0 if there is none
    ask: Array
    dropped: Array  # why the fit leaves it out, or ""

    @property
    def mid(self) -> Array:
        mid: Array = (self.bid + self.ask) / 2
        return mid

    def only(self, chosen: Array) -> Self:
        return type(self)(*(column[chosen] for column in self))

    def dropping(self, chosen: Array, reason: str) -> Self:
        """A quote keeps the first reason that it was given."""
        dropped = self.dropped.copy()
        dropped[chosen & (dropped == "")] = reason
        return self._replace(dropped=dropped)


@dataclass(frozen=True, eq=False)
class Chain:
    """None stands for what its files do not say."""

    symbol: str | None
    quotes: Quotes
    as_of: dt.date | None = None
    last_trade: dt.date | None = None  # the latest of any option, which stands in for `as_of`
    spot: float | None = None
    currency: str | None = None
    exercise: Exercise | None = None
    notes: tuple[str, ...] = ()
