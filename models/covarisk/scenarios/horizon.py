"""A horizon counts calendar days, and prices move on weekdays."""

import datetime as dt
import math

from covarisk.core.dates import after, weekdays

WEEKDAY_SHARE = 5 / 7  # of calendar days
_TOLERATED = 0.1  # of the variance


def trading_days(start: dt.date, horizon_days: int) -> int:
    """The weekdays in the horizon, and at least one."""
    return max(len(weekdays(start, after(start, horizon_days))), 1)


def horizon_warnings(start: dt.date, horizon_days: int) -> list[str]:
    """Says so if the horizon's variance is far from that of its trading days."""
    days = trading_days(start, horizon_days)
    share = WEEKDAY_SHARE * horizon_days / days
    if abs(share - 1) <= _TOLERATED:
        return []
    return [
        f"Variance grows with calendar days, so horizon_days {horizon_days} from {start} has {share:.0%} of "
        f"the variance of {days} trading day{'s' * (days > 1)}, and moves about "
        f"{abs(math.sqrt(share) - 1):.0%} {'smaller' if share < 1 else 'larger'}. Use whole weeks, unless "
        f"real_vol is already multiplied by {1 / math.sqrt(share):.2f}."
    ]
