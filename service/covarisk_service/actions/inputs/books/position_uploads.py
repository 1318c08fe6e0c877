"""Books from users' files. A dry run stores nothing, and lists what would block."""

import datetime as dt
from dataclasses import replace
from typing import Any

from pydantic import Field

from covarisk import InputError
from covarisk.core.errors import listed
from covarisk.core.fields import Day
from covarisk.readers.positions.at_market.marks import MarkCheck, beside_marks
from covarisk.readers.positions.position_file import PositionFile
from covarisk.readers.positions.read import scan_positions
from covarisk.readers.tables.source import Source
from covarisk_service.actions.callers import Caller
from covarisk_service.actions.context import Service
from covarisk_service.actions.differences import (
    Difference,
    listed_changes,
    traded,
)
from covarisk_service.actions.fields import checked_name
from covarisk_service.actions.inputs.books.booking import Booking, book, require_free_for_book
from covarisk_service.actions.inputs.books.groups import Tree, put_group
from covarisk_service.actions.inputs.books.marking import BookFile, marked
from covarisk_service.actions.inputs.books.portfolios import PortfolioSummary, latest_names, load_portfolio
from covarisk_service.actions.inputs.books.timeline import entries_of, held_on
from covarisk_service.actions.inputs.markets import latest_market
from covarisk_service.actions.inputs.uploads import Upload, UploadOptions, account_of
from covarisk_service.storage.artifacts import checksum

_MOST_ROWS_KEPT = 200  # of those that are left out: each report lists them
_FRIDAY = 4


class PortfolioOptions(UploadOptions):
    marks: bool = Field(True, description="Give each marked option the vol that its mark implies")
    as_of: Day | None = Field(None, description="The close of the positions; by default the file's own date")
    by_desk: bool = Field(
        False, description="Store a book for each name in the desk or account column, in a group of this id"
    )


class PortfolioUpload(Upload):
    portfolio: dict[str, Any] = Field(description="As PUT /portfolios/{id} takes it")
    marks: list[MarkCheck]
    books: list[PortfolioSummary] = Field(default_factory=list, description="The revisions that were stored")


def upload_portfolio(
    service: Service, caller: Caller, name: str, file: Source, options: PortfolioOptions
) -> PortfolioUpload:
    caller.require("trainer", *([] if options.by_desk else [name]))
    whole = scan_positions(file, options)
    account, digest = account_of(whole.rows, options), checksum(file.data)
    bookings, notes, marks = {}, list[str](), list[MarkCheck]()
    try:
        parts = desks_of(service, whole) if options.by_desk else {name: whole}
        if not parts:
            raise InputError("by_desk needs a desk or account column, and it has none")
        _require_storable(service, caller, parts, name if options.by_desk else None)
        for desk, part in parts.items():
            bookings[desk], read, checks = booking_of(
                service, desk, BookFile(part, options.marks), digest, options.as_of
            )
            notes, marks = notes + read.notes, marks + checks
    except InputError as error:
        if not options.dry_run:
            raise file.error(str(error)) from None
        account |= {"blocked": True, "notes": [f"BLOCKED: {error}.", *account["notes"]]}
        notes = whole.notes
    account |= listed_changes(
        one for pair in bookings.items() for one in _changes(service, *pair, options.by_desk)
    )
    stored = [] if options.dry_run else [book(service, caller, *pair) for pair in bookings.items()]
    if stored and options.by_desk:
        notes += join_group(service, caller, name, list(bookings))
    return PortfolioUpload(
        **account | {"notes": list(dict.fromkeys([*account["notes"], *notes, *_late(service, stored)]))},
        revision=max((one.revision for one in stored), default=None),
        portfolio=bookings.get(name, whole).portfolio.to_json(),
        marks=marks,
        books=stored,
    )


def desks_of(service: Service, file: PositionFile) -> dict[str, PositionFile]:
    """A desk that was renamed goes under its new name."""
    with service.database.read() as connection:
        names = latest_names(connection)
    desks = file.by_desk()
    if twice := [old for old, new in names.items() if {old, new} <= desks.keys()]:
        raise InputError(f"it has both {twice[0]} and {names[twice[0]]}, to which that book was renamed")
    return {checked_name(names.get(desk, desk)): part for desk, part in desks.items()}


def _require_storable(
    service: Service, caller: Caller, books: dict[str, PositionFile], group: str | None
) -> None:
    """Before the first is stored, so that a refusal stores nothing."""
    with service.database.read() as connection:
        tree = Tree(connection)
        caller.require("trainer", *books, *(tree.leaves(group) if group and group in tree.members else ()))
        if group in (*books, *tree.books):
            raise InputError(f"{group} is a book, so the group of its desks needs another name")
        for name in books:
            require_free_for_book(connection, name)


def own_date(file: PositionFile) -> dt.date | None:
    """A file that is saved at the weekend holds Friday's close."""
    return file.as_of and file.as_of - dt.timedelta(max(file.as_of.weekday() - _FRIDAY, 0))


def booking_of(
    service: Service, name: str, file: BookFile, digest: str, as_of: dt.date | None
) -> tuple[Booking, PositionFile, list[MarkCheck]]:
    """With the file as it was marked, and our values beside its marks."""
    with service.database.read() as connection:
        current, latest = held_on(entries_of(connection, name)), latest_market(connection)
    day = as_of or own_date(file.read)
    read, market = marked(service, file, day or (latest.as_of if latest else None))
    if as_of and own_date(file.read) not in (None, as_of):
        read.notes.append(f"The file is of {file.read.as_of}, and is stored for the close of {as_of}.")
    left_out = [
        row._asdict() for row in sorted(read.rows, key=lambda row: row.status) if row.status != "read"
    ]
    booking = Booking(read.portfolio, day, day, file, digest, left_out[:_MOST_ROWS_KEPT])
    if day and not as_of and current and not current.is_dated and day < current.start:
        booking = replace(booking, as_of=None)  # an undated book is no newer for having been stored later
    return booking, read, beside_marks(read, market) if market else []


def join_group(service: Service, caller: Caller, name: str, desks: list[str]) -> list[str]:
    """The group keeps its other members. Gives a note on any book of it that the file lacks."""
    with service.database.read() as connection:
        tree = Tree(connection)
    under = list(tree.leaves(name)) if name in tree.members else []
    put_group(
        service, caller, name, [*tree.members.get(name, ()), *(one for one in desks if one not in under)]
    )
    absent = [one for one in under if one not in desks and one in tree.books]
    return [f"These books of {name} are not in the file, and keep their positions: {listed(absent)}."] * bool(
        absent
    )


def _changes(service: Service, name: str, booking: Booking, is_named: bool) -> list[Difference]:
    """From the positions that it takes the place of."""
    with service.database.read() as connection:
        old = held_on(entries_of(connection, name), booking.as_of or dt.date.max)
    found = traded(load_portfolio(service, name, old.revision), booking.portfolio, None) if old else []
    return [one.model_copy(update={"name": f"{name}: {one.name}"}) for one in found] if is_named else found


def _late(service: Service, stored: list[PortfolioSummary]) -> list[str]:
    with service.database.read() as connection:
        current = {one.id: held_on(entries_of(connection, one.id)) for one in stored}
    return [
        f"These positions are stored for {one.as_of}. Those of {entry.held_from} stay current in {one.id}."
        for one in stored
        if (entry := current[one.id]) and one.is_dated and one.as_of and entry.start > one.as_of
    ]
