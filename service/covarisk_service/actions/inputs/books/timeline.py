"""Which revision of a book is held at each close.

A dated revision is held from its date, in whatever order it arrived. An undated one is the book as it is
now: it is held from the latest close, and replaces all that was stored before it.
"""

import datetime as dt
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from sqlalchemy import Connection, or_, select

from covarisk_service.storage.tables import book_entries


class Entry(NamedTuple):
    revision: int
    held_from: dt.date | None
    is_dated: bool
    stated_on: dt.date | None  # the close of its terms and own vols
    file_digest: str | None

    @property
    def start(self) -> dt.date:
        return self.held_from or dt.date.min

    @property
    def own_date(self) -> dt.date | None:
        """Where it is more than a guess."""
        return self.stated_on if self.is_dated or self.stated_on != self.held_from else None


ENTRIES = select(*(book_entries.c[name] for name in Entry._fields)).order_by(book_entries.c.revision)


def entries_of(connection: Connection, name: str) -> list[Entry]:
    """In the order of storing."""
    return [Entry(*row) for row in connection.execute(ENTRIES.filter_by(portfolio=name))]


def held_on(entries: Iterable[Entry], day: dt.date = dt.date.max) -> Entry | None:
    """By default the current revision."""
    held = None
    for entry in entries:
        if entry.start <= day and (held is None or not entry.is_dated or entry.start >= held.start):
            held = entry
    return held


def held_before(entries: Iterable[Entry], day: dt.date | None) -> Entry | None:
    return held_on(entries, day - dt.timedelta(1)) if day else None


def held_or_first(entries: Sequence[Entry], day: dt.date) -> Entry:
    """Before the book was held, its first positions stand in."""
    entry = held_on(entries, max(day, min(entry.start for entry in entries)))
    assert entry
    return entry


def date_warnings(name: str, entry: Entry, close: dt.date) -> list[str]:
    if not (day := entry.own_date) or day == close:
        return []
    if day < close:
        return [f"Stale positions stand in for this close: {name}, of {day}."]
    return [f"Later positions stand in for this close: {name}, of {day}."]


def is_any_held(connection: Connection, day: dt.date) -> bool:
    """If no book was, its market was filled in later."""
    started = or_(book_entries.c.held_from.is_(None), book_entries.c.held_from <= day)
    return connection.scalar(select(book_entries.c.revision).where(started).limit(1)) is not None
