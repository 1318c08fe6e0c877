"""Rows of text from delimited files and workbooks, before anything is known of their meaning."""

import datetime as dt
import re
import unicodedata
from collections.abc import Iterable
from itertools import islice
from typing import NamedTuple

from covarisk.core.errors import listed
from covarisk.readers.tables.dates import USUAL_EPOCH
from covarisk.readers.tables.delimited import delimited
from covarisk.readers.tables.outcomes import RowReport, Status, UnreadableError
from covarisk.readers.tables.source import ReadOptions, Source
from covarisk.readers.tables.spelling import Exact, Spelling, is_number
from covarisk.readers.tables.workbook import cell_text, sheets

_NOT_RAISED = re.compile("[^⁰¹²³⁴-⁹]+")  # as plain digits, a power or a footnote would change a number
_INVISIBLE = re.compile(r"\x1b\[[0-9;]*m|[\x00\u200b-\u200f\u2060\ufeff]")


class Row(NamedTuple):
    number: int  # as an editor or a spreadsheet shows it
    cells: list[str]

    def at(self, column: int | None) -> str:
        return self.cells[column] if column is not None and column < len(self.cells) else ""

    @property
    def filled(self) -> list[str]:
        return [cell for cell in self.cells if cell]

    def check_width(self, header: "Row") -> None:
        """Refuses cells that were pushed past the header's end, as by an unquoted 1,000 between commas."""
        width = len(header.cells)
        while not header.cells[width - 1]:
            width -= 1
        pushed = [cell for cell in self.cells[width : len(header.cells)] if is_number(cell)]
        if any(cell and not isinstance(cell, Exact) for cell in pushed + self.cells[len(header.cells) :]):
            raise UnreadableError("it has more cells than the header; quote numbers that hold a separator")


class Table(NamedTuple):
    """The rows that are not empty."""

    source: Source
    sheet: str | None
    rows: list[Row]
    spelling: Spelling

    def report(self, row: Row, status: Status, detail: str) -> RowReport:
        text = ", ".join(cell[:80] for cell in islice(filter(None, row.cells), 6))
        if not text.isprintable():
            text = "".join(letter if letter.isprintable() else "?" for letter in text)
        shown = text if len(text) <= 70 else text[:67] + "..."
        return RowReport(self.source.name, row.number, status, shown, detail)


def is_workbook(source: Source) -> bool:
    """Or a DataFrame, whose cells have types too."""
    return source.cells is not None or source.data.startswith(b"PK\x03\x04")


def tables(source: Source, options: ReadOptions) -> list[Table]:
    """One for a text file; one for each visible sheet of a workbook, or for the sheet that was asked for."""
    if source.cells is not None:
        texts = (list(map(cell_text, row)) for row in source.cells)
        return [table_of(source, enumerate(texts, 1), options, points=False)]
    if not is_workbook(source):
        separator, rows = delimited(source)
        return [table_of(source, rows, options, points=separator == ",")]
    found, names = [], []
    for name, visible, epoch, rows in sheets(source):
        names.append(name)
        if name.casefold() == options.sheet.casefold() if options.sheet else visible:
            found.append(table_of(source, rows, options, points=False, sheet=name, epoch=epoch))
    if not found:
        raise source.error(f"there is no sheet {options.sheet or 'to read'}, only {listed(names)}")
    if len(found) > 1:
        found = [
            table._replace(source=source._replace(name=f"{source.name} [{table.sheet}]")) for table in found
        ]
    return found


def table_of(
    source: Source,
    numbered: Iterable[tuple[int, list[str]]],
    options: ReadOptions,
    *,
    points: bool,
    sheet: str | None = None,
    epoch: dt.date = USUAL_EPOCH,
) -> Table:
    rows, count = [], 0
    for number, cells in numbered:
        count += len(cells)
        source.check_size(rows=number, cells=count)
        if any(cells) and any(tidied := [tidy(cell) for cell in cells]):
            rows.append(Row(number, tidied))
    spelling = Spelling(
        lambda: (cell for row in rows for cell in row.cells), options, points=points, epoch=epoch
    )
    return Table(source, sheet, rows, spelling)


def tidy(cell: str) -> str:
    if not (cell.isascii() and cell.isprintable()):
        cell = _NOT_RAISED.sub(lambda run: unicodedata.normalize("NFKC", run[0]), _INVISIBLE.sub("", cell))
    if cell.startswith('="') and cell.endswith('"'):  # how exports keep a spreadsheet off a text
        cell = cell[2:-1]
    stripped = cell.strip()
    return cell if len(stripped) == len(cell) else stripped  # an Exact stays one
