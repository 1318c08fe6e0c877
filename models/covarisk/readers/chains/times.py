"""When a chain was quoted: Cboe says so above the header, with the last price, and yfinance gives trades."""

import datetime as dt
import re
from contextlib import suppress
from typing import Any
from zoneinfo import ZoneInfo

from covarisk.core.dates import after
from covarisk.market.chain import last_session
from covarisk.readers.tables.spelling import Spelling, is_number
from covarisk.readers.tables.table import Row

_LAST = re.compile(r"(?:last|spot): *(.+)", re.IGNORECASE)
_DATE = re.compile(r"(?:date|as of): *(.+)", re.IGNORECASE)
_TIME = re.compile(
    r",? (?:at )?(\d\d?):(\d\d)(?::\d\d)? ?([AP]M)?(?: (?:GMT|UTC)([-+]\d\d?)?()|.*)", re.IGNORECASE
)
_NEW_YORK, _OPENING = ZoneInfo("America/New_York"), dt.time(9, 30)


def stated_in(row: Row, spelling: Spelling) -> dict[str, Any]:
    """Its `spot` and `as_of`, if it has them."""
    stated: dict[str, Any] = {}
    for cell in row.filled:
        if (last := _LAST.fullmatch(cell)) and is_number(last[1]):
            stated["spot"] = spelling.number(last[1])
        elif date := _DATE.fullmatch(cell):
            stated["as_of"] = _session(date[1], spelling)
    return stated


def trade_date(text: str, spelling: Spelling) -> dt.date:
    """New York's, if the time has a zone: yfinance's times are in UTC."""
    with suppress(ValueError, OverflowError):
        if (moment := dt.datetime.fromisoformat(text)).tzinfo and moment.time() != dt.time():
            return moment.astimezone(_NEW_YORK).date()
    return spelling.date(text)


def _session(text: str, spelling: Spelling) -> dt.date:
    """A download at a weekend, or before New York opens, has the quotes of the close before."""
    if not (time := _TIME.search(text)):
        return spelling.date(text)
    hour = int(time[1]) % 12 + 12 * (time[3].upper() == "PM") if time[3] else int(time[1])
    moment = dt.datetime.combine(spelling.date(text[: time.start()]), dt.time())
    moment += dt.timedelta(hours=hour, minutes=int(time[2]))
    if time[5] is not None:
        universal = moment.replace(tzinfo=dt.UTC) - dt.timedelta(hours=int(time[4] or 0))
        moment = universal.astimezone(_NEW_YORK)
    return last_session(after(moment.date(), -(moment.time() < _OPENING)))
