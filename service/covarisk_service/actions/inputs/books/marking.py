"""A file of positions at the stored market of its date."""

import datetime as dt
from dataclasses import replace
from typing import NamedTuple, Self

from sqlalchemy import Connection, select

from covarisk import Market
from covarisk.core.errors import listed
from covarisk.readers.positions.at_market.fitting import fitted, in_spelling_of
from covarisk.readers.positions.position_file import PositionFile
from covarisk_service.actions.context import Service
from covarisk_service.actions.inputs.known_closes import known_closes
from covarisk_service.actions.inputs.markets import close_for, find_market, load_market, market_days
from covarisk_service.storage.snapshots import compressed, expanded
from covarisk_service.storage.tables import book_entries


class BookFile(NamedTuple):
    """It is kept as it was read, since its market may come later, or be corrected."""

    read: PositionFile
    implies_vols: bool = True

    def packed(self) -> bytes:
        return compressed({"file": self.read.to_json(), "marks": self.implies_vols})

    @classmethod
    def fetch(cls, connection: Connection, name: str, revision: int) -> Self | None:
        body = connection.scalar(select(book_entries.c.file).filter_by(portfolio=name, revision=revision))
        data = body and expanded(body)
        return cls(PositionFile.parse(data["file"]), data["marks"]) if data else None


def marked(service: Service, file: BookFile, day: dt.date | None) -> tuple[PositionFile, Market | None]:
    """With the market that was used. Raises `InputError` if the two contradict each other."""
    read = replace(file.read, as_of=file.read.as_of or day, notes=list(file.read.notes))
    with service.database.read() as connection:
        if not (close := close_for(market_days(connection), day)):
            if file.implies_vols and read.marks:
                read.notes.append(
                    "No market is stored yet. The marks are kept, and imply vols when it comes."
                )
            return read, None
        ref, known = find_market(connection, close), known_closes(service, connection, close)
    market = load_market(service, ref)
    closes = known.of(service, in_spelling_of(market, read).portfolio.symbols)
    read = fitted(read, market, closes, marks=file.implies_vols)
    if absent := [symbol for symbol in read.portfolio.symbols if not market.has_asset(symbol)]:
        read.notes.append(f"The market of {market.as_of} lacks {listed(absent)}, which training needs.")
    return read, market
