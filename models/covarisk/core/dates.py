"""Calendar conventions."""

import datetime as dt
from functools import cache

DAYS_A_YEAR = 365


def years(start: dt.date, end: dt.date) -> float:
    return (end - start).days / DAYS_A_YEAR


def after(day: dt.date, days: int) -> dt.date:
    return day + dt.timedelta(days)


def weekdays(start: dt.date, end: dt.date) -> tuple[dt.date, ...]:
    """Mondays to Fridays in (start, end]."""
    every = (after(start, days) for days in range(1, (end - start).days + 1))
    return tuple(day for day in every if day.weekday() < 5)


def is_trading_day(day: dt.date) -> bool:
    """Whether the New York Stock Exchange has a close on `day`."""
    return day.weekday() < 5 and day not in _exchange_holidays(day.year)


@cache
def _exchange_holidays(year: int) -> frozenset[dt.date]:
    import holidays  # slow to import, and needed only when a close is absent

    return frozenset(holidays.financial_holidays("NYSE", years=year))
