"""Which close a folder's files are of."""

import datetime as dt
from collections.abc import Sequence

import numpy as np

from covarisk import InputError
from covarisk.market.calendars import Calendar
from covarisk_service.actions.context import Service
from covarisk_service.actions.daily.books import FiledBook
from covarisk_service.actions.daily.folder import Folder
from covarisk_service.actions.daily.plan import Plan
from covarisk_service.actions.daily.quotes import Quotes
from covarisk_service.actions.inputs.histories import stored_history
from covarisk_service.actions.inputs.markets import LONGEST_GAP, latest_market, load_market, market_days


def close_date(
    service: Service, stated: dt.date | None, folder: Folder, quotes: Quotes, books: Sequence[FiledBook]
) -> dt.date:
    """A date that is far from all others is refused, unless it is `stated`."""
    with service.database.read() as connection:
        stored = market_days(connection)
    found = (
        stated,
        folder.day,
        *quotes.days[-1:],
        max((one.day for one in books if one.day), default=None),
        *stored[-1:],
    )
    if not (as_of := next(filter(None, found), None)):
        raise InputError("the folder has no prices and no market, and none is stored")
    if quotes.market and quotes.market.as_of != as_of:
        raise InputError(f"the market in the folder is of {quotes.market.as_of}, and the close of {as_of}")
    if stated:
        return stated
    others = [
        *stored[-1:],
        *(day for day in quotes.days if day < as_of and day > max(stored, default=dt.date.min)),
    ]
    if as_of not in stored and others and abs(gap := (as_of - max(others)).days) > LONGEST_GAP:
        raise InputError(
            f"the files are of {as_of}, {abs(gap)} days {'after' if gap > 0 else 'before'} the close of "
            f"{max(others)}: correct the date or, if it is right, give it with --as-of"
        )
    for one in books:
        if one.day and (one.day - as_of).days > LONGEST_GAP:
            raise InputError(f"{one.file_name} is of {one.day}, and the close of {as_of}: correct the date")
    return as_of


def calendar_of(service: Service, plan: Plan | None = None) -> Calendar:
    """That of the base currency's main exchange."""
    with service.database.read() as connection:
        latest = latest_market(connection)
    base = (plan and plan.market.base) or (latest and load_market(service, latest).currency)
    return Calendar.usual("", base or "")


def is_holiday(service: Service, quotes: Quotes, plan: Plan, as_of: dt.date) -> bool:
    """Whether that exchange was shut, and no price has moved. Some vendors repeat the last closes."""
    if quotes.market or calendar_of(service, plan).is_trading_day(as_of):
        return False
    with service.database.read() as connection:
        if latest_market(connection, as_of):
            return False
        history = stored_history(service, connection).history
    if new := quotes.histories.get("closes"):
        history = history.joined([history, new])
    history = history.select(history.symbols_of("closes")).until(as_of, 2)
    return history.dates[-1:] != (as_of,) or not (np.abs(np.diff(history.plain, axis=0)) > 0).any()
