"""The path that prices really took between two closes."""

import datetime as dt
from collections.abc import Iterable
from dataclasses import dataclass, field

from covarisk.core.dates import days_in
from covarisk.core.errors import MissingCloseError
from covarisk.instruments.views import Trigger
from covarisk.market.closes import MOVED_EX_DATE
from covarisk.market.market import Market
from covarisk.positions.past import StoredPast
from covarisk.positions.paths import FlatPath


@dataclass(frozen=True, kw_only=True)
class RealPath(FlatPath):
    """Only closes are seen of it. A yield and overnight interest are as today's market has them."""

    growths: tuple[()] = ()
    past: StoredPast  # booked at `start`, so in today's shares
    later: Market
    unseen: list[dt.date] = field(default_factory=list)  # days that were to be watched, and have no close

    def price(self, day: dt.date, name: int = 0) -> float:
        return self.past.close(day, name) * self.today.shares[name]

    def extreme(self, up: bool, until: dt.date) -> float:
        seen = [float(self.today.spot), *self._seen(days_in(self.start, until))]
        return max(seen) if up else min(seen)

    def crosses(self, trigger: Trigger) -> bool:
        days = days_in(self.start, trigger.dates[-1]) if trigger.continuous else trigger.dates
        return any(map(trigger.is_reached_by, self._seen(days)))

    def dividends(self) -> dict[dt.date, float]:
        """As the later market has them. It may list only those to come, and then today's were paid."""
        symbol, record = self.today.symbols[0], self.later.calibration
        known = (record.dividends or {}).get(symbol, {}) if record else {}
        known = known | self.later.asset(symbol).dividends_in(self.start, dt.date.max)
        if paid := {day: cash for day, cash in known.items() if self.start < day <= self.end}:
            return {
                day: cash * self.past.split_ratio(day) * self.today.shares[0] for day, cash in paid.items()
            }
        announced = known.keys() - self.today.dividends(dt.date.max).keys()
        return {
            day: cash
            for day, cash in super().dividends().items()
            if not any(0 < (other - day).days <= MOVED_EX_DATE for other in announced)
        }

    def _seen(self, days: Iterable[dt.date]) -> list[float]:
        prices = []
        for day in days:
            try:
                prices.append(self.price(day))
            except MissingCloseError:
                self.unseen.append(day)
        return prices
