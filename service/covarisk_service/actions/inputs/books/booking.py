"""Storing positions.

A revision follows from what was sent, the revision before it in time, and the markets. Revisions never
change, so when one of those arrives late, the positions are booked again as a new revision.
"""

import datetime as dt
import json
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

from sqlalchemy import Connection, func, insert, select, update

from covarisk import InputError, Portfolio, StateError
from covarisk.instruments.base import Position
from covarisk.instruments.renaming import renamed
from covarisk_service.actions.callers import Caller
from covarisk_service.actions.changes import record_change
from covarisk_service.actions.context import Service
from covarisk_service.actions.inputs.books.marking import BookFile, marked
from covarisk_service.actions.inputs.books.portfolios import (
    PARSED_BYTES_PER_CHARACTER,
    PortfolioSummary,
    load_portfolio,
    summary_of,
)
from covarisk_service.actions.inputs.books.timeline import Entry, entries_of, held_before, held_on
from covarisk_service.actions.inputs.markets import (
    close_for,
    declared_splits,
    latest_market,
    load_market,
    market_days,
)
from covarisk_service.errors import NotFoundError
from covarisk_service.json_text import encode_json
from covarisk_service.storage.database import insert_if_absent, lock
from covarisk_service.storage.tables import book_entries, groups, portfolios
from covarisk_service.storage.tables import portfolio_revisions as revisions

_CONTRADICTS = "A file's marks and symbols are not fitted to the market, which contradicts it: {}."


@dataclass(frozen=True)
class Booking:
    """A revision to be."""

    portfolio: Portfolio
    as_of: dt.date | None = None  # the date from which it is held; without one, the latest close
    stated_on: dt.date | None = None  # if its terms are of another date than that
    file: BookFile | None = None
    file_digest: str | None = None
    left_out: list[dict[str, Any]] = field(default_factory=list)


def put_portfolio(
    service: Service, caller: Caller, name: str, portfolio: Portfolio, as_of: dt.date | None = None
) -> PortfolioSummary:
    return book(service, caller, name, Booking(portfolio, as_of))


def book(service: Service, caller: Caller, name: str, booking: Booking) -> PortfolioSummary:
    """Add a revision. Positions new to the book count as booked at its date."""
    caller.require("trainer", name)
    while True:
        # Stamping a large book is slow, so it is done outside the write, and again if another PUT won.
        with service.database.read() as connection:
            entries, latest = entries_of(connection, name), latest_market(connection)
        day = booking.as_of or (latest.as_of if latest else None)
        entry = Entry(
            len(entries) + 1, day, bool(booking.as_of), booking.stated_on or day, booking.file_digest
        )
        earlier = (booking.as_of and held_before(entries, day)) or held_on(entries, day or dt.date.min)
        stamped = _stamped(service, caller, name, booking.portfolio, entry, earlier)
        if stored := _add(service, caller, name, booking, stamped, entry):
            break
    if day and booking.as_of:
        for later in _standing([*entries, entry]):
            if later.start > day:
                _rebook(service, caller, name, later)
    return stored


def rebook_for_market(service: Service, caller: Caller, as_of: dt.date, *, splits: bool) -> list[str]:
    """After that close's market has come, changed or gone. `splits` says whether it has or had any."""
    with service.database.read() as connection:
        days = sorted({*market_days(connection), as_of})
        names = connection.scalars(select(portfolios.c.id).where(~portfolios.c.withdrawn)).all()
        books = {name: _standing(entries_of(connection, name)) for name in sorted(names)}
    return [
        f"The positions of {name} are marked and booked for this market, as revision {stored.revision}."
        for name, entries in books.items()
        for entry in entries
        if (entry.file_digest and close_for(days, entry.stated_on) == as_of)
        or (splits and entry.start >= as_of)
        if (stored := _rebook(service, caller, name, entry))
    ]


def sent_as(connection: Connection, name: str, entry: Entry) -> Booking:
    """What a revision was made from."""
    key = {"portfolio": name, "revision": entry.revision}
    body = connection.execute(select(revisions.c.body).filter_by(**key)).scalar_one()
    return Booking(
        Portfolio.parse(json.loads(body)),
        entry.held_from if entry.is_dated else None,
        entry.stated_on,
        BookFile.fetch(connection, name, entry.revision),
        entry.file_digest,
        connection.execute(select(book_entries.c.left_out).filter_by(**key)).scalar_one(),
    )


def go_back(service: Service, caller: Caller, name: str, revision: int) -> PortfolioSummary:
    """An earlier revision becomes the book as it is now, with its booking dates. It gets a new number."""
    caller.require("trainer", name)
    while True:
        with service.database.read() as connection:
            summary_of(connection, name, revision)
            entries, latest = entries_of(connection, name), latest_market(connection)
            old = entries[revision - 1]
            booking = replace(sent_as(connection, name, old), file=None)
        entry = Entry(len(entries) + 1, latest.as_of if latest else None, False, old.stated_on, None)
        if stored := _add(service, caller, name, booking, load_portfolio(service, name, revision), entry):
            return stored


def _standing(entries: list[Entry]) -> list[Entry]:
    """By date, those that can be stored again without displacing any other."""
    held = {held_on(entries, day) for day in {entry.start for entry in entries}}
    kept = (entry for entry in entries if entry in held and (entry.is_dated or entry is entries[-1]))
    return sorted(kept, key=lambda entry: entry.start)


def _rebook(service: Service, caller: Caller, name: str, old: Entry) -> PortfolioSummary | None:
    """None if nothing changes, or if newer positions have come meanwhile."""
    with service.database.read() as connection:
        entries, booking = entries_of(connection, name), sent_as(connection, name, old)
        first_close = close_for(market_days(connection), None)
    if held_on(entries, old.start) != old or not (booking.file or old.stated_on == old.held_from):
        return None
    day = old.held_from or first_close
    entry = old._replace(revision=len(entries) + 1, held_from=day, stated_on=old.stated_on or day)
    if booking.file:
        try:
            portfolio = marked(service, booking.file, entry.stated_on)[0].portfolio
        except (InputError, NotFoundError) as error:
            portfolio = booking.portfolio.with_caveats(_CONTRADICTS.format(error))
        booking = replace(booking, portfolio=portfolio)
    earlier = held_before([one for one in entries if one != old], day)
    stamped = _stamped(service, caller, name, booking.portfolio, entry, earlier)
    before = load_portfolio(service, name, old.revision)
    if _as_text(stamped) == _as_text(before):
        return None
    return _add(service, caller, name, booking, stamped, entry)


def _stamped(
    service: Service, caller: Caller, name: str, portfolio: Portfolio, entry: Entry, earlier: Entry | None
) -> Portfolio:
    if not (day := entry.stated_on):
        return portfolio
    with service.database.read() as connection:
        splits, latest = declared_splits(connection, day), latest_market(connection)
    record = load_market(service, latest).calibration if latest and earlier else None
    names = {
        old: new for old, new in (record.latest_names() if record else {}).items() if new in portfolio.symbols
    }
    before = load_portfolio(service, name, earlier.revision) if earlier else None
    if before and names:
        both = [
            *before.positions,
            *(renamed(one, names) for one in before.positions if names.keys() & one.symbols),
        ]
        before = before.model_copy(update={"positions": tuple(both)})
    return portfolio.stamped(day, before, splits, lambda: _contracts_with_a_past(service, caller, day))


def _contracts_with_a_past(service: Service, caller: Caller, day: dt.date) -> Iterator[Position]:
    """Of every book that the caller sees, on that day and just before: a contract may have left one."""
    with service.database.read() as connection:
        names = connection.scalars(select(portfolios.c.id).where(caller.sees(portfolios.c.id))).all()
        books = {name: entries_of(connection, name) for name in sorted(names)}
    for name, entries in books.items():
        now = held_on(entries, day)
        others = (entry for entry in entries if entry != now)
        for entry in dict.fromkeys(filter(None, (held_before(entries, day), held_on(others, day), now))):
            yield from (
                one for one in load_portfolio(service, name, entry.revision).positions if one.has_past
            )


def _add(
    service: Service, caller: Caller, name: str, booking: Booking, stamped: Portfolio, entry: Entry
) -> PortfolioSummary | None:
    """None if another revision has taken the entry's number. A withdrawn book comes back."""
    key, body = {"portfolio": name, "revision": entry.revision}, _as_text(booking.portfolio)
    row = key | {"positions": len(stamped.positions), "body": body, "stamped": _as_text(stamped)}
    details = {"left_out": booking.left_out, "file": booking.file.packed() if booking.file else None}
    with service.database.write() as connection:
        lock(connection, "names")
        require_free_for_book(connection, name)
        insert_if_absent(connection, portfolios, id=name)
        if (
            connection.scalar(select(func.max(revisions.c.revision)).filter_by(portfolio=name)) or 0
        ) >= entry.revision:
            return None
        connection.execute(insert(revisions), row | {"created_by": caller.name})
        connection.execute(insert(book_entries), key | entry._asdict() | details)
        current = held_on(entries_of(connection, name)) or entry
        connection.execute(
            update(portfolios).filter_by(id=name).values(revision=current.revision, withdrawn=False)
        )
        record_change(connection, caller.name, "put_portfolio", name, revision=entry.revision)
        stored = summary_of(connection, name, entry.revision)
    service.cache.put(("portfolio", name, entry.revision), stamped, len(body) * PARSED_BYTES_PER_CHARACTER)
    return stored


def require_free_for_book(connection: Connection, name: str) -> None:
    if connection.scalar(select(groups.c.id).filter_by(id=name)):
        raise StateError(f"{name} is a group, so it cannot be a book too")
    if new := connection.scalar(select(portfolios.c.renamed_to).filter_by(id=name)):
        raise StateError(f"{name} was renamed to {new}, which has its history: use that name")


def _as_text(portfolio: Portfolio) -> str:
    positions = [
        {"type": position.type} | position.model_dump(mode="json", exclude_unset=True)
        for position in portfolio.positions
    ]
    return encode_json(
        {"positions": positions} | ({"caveats": portfolio.caveats} if portfolio.caveats else {})
    )
