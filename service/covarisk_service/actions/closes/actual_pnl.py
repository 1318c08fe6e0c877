"""What the books really made or lost each day, trading included, as the firm's own accounts have it."""

import datetime as dt
from collections.abc import Mapping, Sequence
from typing import Annotated

from pydantic import Field
from sqlalchemy import Connection, delete, insert, select

from covarisk import InputError
from covarisk.core.errors import listed
from covarisk.core.fields import Day, Frozen, Number
from covarisk.readers.pnl import PnlScan, scan_pnl
from covarisk.readers.tables.source import Source
from covarisk_service.actions.callers import Caller
from covarisk_service.actions.changes import record_change
from covarisk_service.actions.context import Service
from covarisk_service.actions.fields import Name, View
from covarisk_service.actions.inputs.books.groups import Tree
from covarisk_service.actions.inputs.books.portfolios import every_name, latest_names
from covarisk_service.actions.inputs.markets import latest_market, load_market
from covarisk_service.actions.inputs.uploads import Upload, UploadOptions, account_of
from covarisk_service.storage.database import lock
from covarisk_service.storage.tables import actual_pnl

_ByBook = Mapping[str, Mapping[dt.date, float]]
_MOST_DAYS = 20_000


class DailyPnl(Frozen):
    pnl: Annotated[dict[Day, Number], Field(max_length=_MOST_DAYS)] = Field(
        description="By the date on which the day ends, in the base currency. Gains are positive"
    )


class PnlOptions(UploadOptions):
    portfolio: Name | None = Field(None, description="The book of a file that names none")


class StoredPnl(View):
    changed: int = Field(description="Days that were added or corrected")


class PnlUpload(Upload, StoredPnl):
    pass


def put_pnl(service: Service, caller: Caller, by_book: _ByBook) -> int:
    """They win over stored ones of the same days. Gives how many days changed."""
    with service.database.write() as connection:
        lock(connection, "pnl")
        Tree(connection).require(connection, caller, "trainer", *by_book)
        changed = 0
        for name, by_day in by_book.items():
            stored = pnl_of(connection, name)
            if new := {day: pnl for day, pnl in by_day.items() if stored.get(day) != pnl}:
                connection.execute(
                    delete(actual_pnl).filter_by(portfolio=name).where(actual_pnl.c.day.in_(new))
                )
                connection.execute(
                    insert(actual_pnl), [{"portfolio": name, "day": day, "pnl": new[day]} for day in new]
                )
                was = {day: stored[day] for day in new if day in stored}
                record_change(connection, caller.name, "put_pnl", name, days=len(new), replaced=was)
            changed += len(new)
    return changed


def upload_pnl(service: Service, caller: Caller, files: Sequence[Source], options: PnlOptions) -> PnlUpload:
    caller.require("trainer")
    scan = scan_pnl(files, options, options.portfolio)
    account = account_of(scan.rows, options)
    known, notes = of_known_books(service, scan)
    changed = 0 if options.dry_run else put_pnl(service, caller, known)
    return PnlUpload(**account | {"notes": [*account["notes"], *notes]}, revision=None, changed=changed)


def of_known_books(service: Service, scan: PnlScan) -> tuple[_ByBook, list[str]]:
    """Under the books' present names, with notes. Raises if none is known, or the currency is another."""
    with service.database.read() as connection:
        tree, names, latest = Tree(connection), latest_names(connection), latest_market(connection)
    base = load_market(service, latest).currency if latest else None
    if base and scan.currency not in (None, base):
        raise InputError(f"the P&L is in {scan.currency}, and must be in the base currency, {base}")
    known: dict[str, dict[dt.date, float]] = {}
    for name, by_day in scan.pnl.items():
        if tree.has(now := names.get(name, name)):
            known[now] = known.get(now, {}) | by_day
    unknown = listed(name for name in scan.pnl if names.get(name, name) not in known)
    if not known:
        raise InputError(f"no book or group is named {unknown}, whose P&L this is")
    return known, [
        *scan.notes,
        *[f"The P&L of {unknown} is left out, as no book or group has that name."] * bool(unknown),
    ]


def pnl_of(connection: Connection, name: str) -> dict[dt.date, float]:
    """With what was stored under its earlier names."""
    rows = connection.execute(
        select(actual_pnl).where(actual_pnl.c.portfolio.in_(every_name(connection, name)))
    )
    return {row.day: row.pnl for row in sorted(rows, key=lambda row: row.portfolio == name)}
