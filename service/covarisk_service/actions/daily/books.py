"""The books in a close's files."""

import datetime as dt
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from covarisk import InputError
from covarisk.readers.positions.position_file import PositionFile
from covarisk.readers.positions.read import scan_positions
from covarisk.readers.tables.outcomes import settled
from covarisk.readers.tables.source import Source
from covarisk_service.actions.callers import Caller
from covarisk_service.actions.context import Service
from covarisk_service.actions.daily.folder import book_name, date_in
from covarisk_service.actions.daily.plan import FileOptions
from covarisk_service.actions.fields import checked_name
from covarisk_service.actions.inputs.books.booking import book, require_free_for_book
from covarisk_service.actions.inputs.books.groups import Tree
from covarisk_service.actions.inputs.books.marking import BookFile
from covarisk_service.actions.inputs.books.portfolios import latest_names
from covarisk_service.actions.inputs.books.position_uploads import booking_of, desks_of, join_group, own_date
from covarisk_service.actions.inputs.books.timeline import entries_of, held_on
from covarisk_service.storage.artifacts import checksum

_WHOLE = "firm"  # the name of a file that is only called positions


class FiledBook(NamedTuple):
    name: str
    group: str | None  # where it is one desk of a file
    file_name: str
    digest: str
    day: dt.date | None  # as the file or its name states it
    read: PositionFile


def read_books(service: Service, files: Sequence[Source], reading: FileOptions) -> list[FiledBook]:
    with service.database.read() as connection:
        tree, names = Tree(connection), latest_names(connection)
    books = [one for file in files for one in _books_in(service, file, reading, tree, names)]
    with service.database.read() as connection:
        for name in {one.name for one in books}:
            require_free_for_book(connection, name)
    return books


def _books_in(
    service: Service, file: Source, reading: FileOptions, tree: Tree, names: dict[str, str]
) -> Iterator[FiledBook]:
    """A file is split if it has several desks, or has no name but theirs. What is stored keeps its shape."""
    whole = scan_positions(file, options := reading.plain())
    settled(whole.rows, options)
    try:
        name = checked_name(names.get(stem := book_name(file), stem) or _WHOLE)
        desks = {} if name in tree.books else desks_of(service, whole)
    except InputError as error:
        raise file.error(str(error)) from None
    stated = file.name, checksum(file.data), own_date(whole) or date_in(file.name)
    if desks and (len(desks) > 1 or not stem or name in tree.members):
        if name in desks:
            raise file.error(f"one of its desks is called {name}, so the file needs another name")
        yield from (FiledBook(desk, name, *stated, part) for desk, part in desks.items())
    else:
        yield FiledBook(name, None, *stated, whole)


def unstored(service: Service, books: Sequence[FiledBook], as_of: dt.date) -> list[FiledBook]:
    """By date. An undated file that was stored for another close keeps that date, so it shows as stale."""
    seen: dict[tuple[str, dt.date], str] = {}
    found = []
    with service.database.read() as connection:
        for one in sorted(books, key=lambda one: one.day or as_of):
            day, entries = one.day or as_of, entries_of(connection, one.name)
            if (other := seen.setdefault((one.name, day), one.file_name)) != one.file_name:
                raise InputError(f"{other} and {one.file_name} both hold {one.name} on {day}")
            later = [] if one.day else [entry for entry in entries if entry.start > day]
            same = [
                entry
                for entry in (held_on(entries, day), *later)
                if entry and entry.file_digest == one.digest
            ]
            if not any(entry.stated_on == day or not one.day for entry in same):
                found.append(one)
    return found


def store_books(
    service: Service, caller: Caller, books: Sequence[FiledBook], as_of: dt.date, marks: bool
) -> list[str]:
    """Gives notes. Each is marked at the market of its date, and none is stored unless all can be."""
    notes, bookings = [], []
    for one in unstored(service, books, as_of):
        try:
            booking, read, _ = booking_of(
                service, one.name, BookFile(one.read, marks), one.digest, one.day or as_of
            )
        except InputError as error:
            raise InputError(f"{one.file_name}: {error}") from None
        notes += [f"{one.name}: {note}" for note in read.notes]
        bookings.append((one.name, booking))
    for name, booking in bookings:
        book(service, caller, name, booking)
    for group in sorted({one.group for one in books if one.group}):
        notes += join_group(
            service, caller, group, list(dict.fromkeys(one.name for one in books if one.group == group))
        )
    return notes
