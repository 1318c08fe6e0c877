"""Rows of text from delimited files and workbooks, before anything is known of their meaning."""

import csv
import io
import re
import unicodedata
from collections.abc import Iterable, Iterator
from functools import lru_cache
from itertools import islice
from typing import NamedTuple

from covarisk.core.errors import listed
from covarisk.readers.source import ReadOptions, RowReport, Source, Status
from covarisk.readers.spelling import Exact, Spelling, is_number
from covarisk.readers.workbook import sheets

MOST_ROWS = 2_000_000
MOST_CELLS = 12_000_000

_SEPARATORS = ",;\t|"
_INVISIBLE = re.compile(r"\x1b\[[0-9;]*m|[\x00\u200b-\u200f\u2060\ufeff]")


class Row(NamedTuple):
    number: int  # as an editor or a spreadsheet shows it
    cells: list[str]

    def at(self, column: int | None) -> str:
        return self.cells[column] if column is not None and column < len(self.cells) else ""

    @property
    def filled(self) -> list[str]:
        return [cell for cell in self.cells if cell]

    def overflows(self, header: "Row") -> bool:
        """Whether cells were pushed past the header's end, as by an unquoted 1,000 between commas."""
        width = len(header.cells)
        while not header.cells[width - 1]:
            width -= 1
        pushed = [cell for cell in self.cells[width : len(header.cells)] if is_number(cell)]
        return any(cell and not isinstance(cell, Exact) for cell in pushed + self.cells[len(header.cells) :])


class Table(NamedTuple):
    """The rows that are not empty."""

    source: Source
    sheet: str | None
    rows: list[Row]
    spelling: Spelling

    def report(self, row: Row, status: Status, detail: str) -> RowReport:
        text = ", ".join(cell[:80] for cell in islice(filter(None, row.cells), 6))
        text = "".join(letter if letter.isprintable() else "?" for letter in text)
        shown = text if len(text) <= 70 else text[:67] + "..."
        return RowReport(self.source.name, row.number, status, shown, detail)


def is_workbook(source: Source) -> bool:
    return source.data.startswith(b"PK\x03\x04")


def tables(source: Source, options: ReadOptions) -> list[Table]:
    """One for a text file; one for each visible sheet of a workbook, or for the sheet that was asked for."""
    if not is_workbook(source):
        separator, rows = _delimited(source)
        return [table_of(source, rows, options, points=separator == ",")]
    found, names = [], []
    for name, visible, rows in sheets(source):
        names.append(name)
        if name.casefold() == options.sheet.casefold() if options.sheet else visible:
            found.append(table_of(source, rows, options, points=False, sheet=name))
    if not found:
        raise source.error(f"there is no sheet {options.sheet or 'to read'}, only {listed(names)}")
    if len(found) > 1:
        found = [one._replace(source=source._replace(name=f"{source.name} [{one.sheet}]")) for one in found]
    return found


def table_of(
    source: Source,
    numbered: Iterable[tuple[int, list[str]]],
    options: ReadOptions,
    *,
    points: bool,
    sheet: str | None = None,
) -> Table:
    rows, count = [], 0
    for number, cells in numbered:
        count += len(cells)
        if number > MOST_ROWS or count > MOST_CELLS:
            raise source.error(f"it is past the limit of {MOST_ROWS:,} rows or {MOST_CELLS:,} cells")
        if any(cells) and any(tidied := [tidy(cell) for cell in cells]):
            rows.append(Row(number, tidied))
    spelling = Spelling(lambda: (cell for row in rows for cell in row.cells), options, points=points)
    return Table(source, sheet, rows, spelling)


def tidy(cell: str) -> str:
    if not (cell.isascii() and cell.isprintable()):
        cell = unicodedata.normalize("NFKC", _INVISIBLE.sub("", cell))
    if cell.startswith('="') and cell.endswith('"'):  # how exports keep a spreadsheet off a text
        cell = cell[2:-1]
    stripped = cell.strip()
    return cell if len(stripped) == len(cell) else stripped  # an Exact stays one


def words(heading: str) -> str:
    """A column name without case, accents, punctuation or what is in brackets: `Qty (Quantity)` is `qty`."""
    return _words(heading[:200])


@lru_cache(4096)
def _words(heading: str) -> str:
    plain = unicodedata.normalize("NFKD", re.sub(r"\([^()]*\)|\[[^][]*\]", "", heading).casefold())
    return "".join(letter for letter in plain if letter.isalnum())


def meanings(names: dict[str, str]) -> dict[str, tuple[str, int]]:
    """From {meaning: "best name, next best, ..."} to {words: (meaning, rank)}."""
    return {
        words(name): (meaning, rank)
        for meaning, known in names.items()
        for rank, name in enumerate(known.split(","))
    }


def columns_of(header: Row, known: dict[str, tuple[str, int]]) -> dict[str, int]:
    """The best column for each meaning."""
    found = [(*known[name], place) for place, name in enumerate(map(words, header.cells)) if name in known]
    return {meaning: place for meaning, _, place in sorted(found, reverse=True)}


def _delimited(source: Source) -> tuple[str, Iterable[tuple[int, list[str]]]]:
    text = source.text()
    if text.count("\n") > MOST_ROWS or max(map(text.count, _SEPARATORS)) > MOST_CELLS:
        raise source.error(f"it is past the limit of {MOST_ROWS:,} rows or {MOST_CELLS:,} cells")
    if stated := re.match(r'"?sep=([^\n"])"?[,;\t]*\n', text, re.IGNORECASE):
        separator, text = stated[1], text[stated.end() - 1 :]
    else:
        sample = [line[:20_000] for line in text[:500_000].split("\n") if line.strip()][:100]
        separator = max(_SEPARATORS, key=lambda candidate: _fit(sample, candidate))
    reader = csv.reader(
        io.StringIO(text), delimiter=separator, skipinitialspace=separator != " ", strict=True
    )
    try:
        return separator, [(reader.line_num, cells) for cells in reader]
    except csv.Error:
        return separator, _line_by_line(source, text, separator)


def _split(line: str, separator: str) -> list[str]:
    return next(csv.reader([line], delimiter=separator, skipinitialspace=separator != " "), [])


def _line_by_line(source: Source, text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    """For files with stray quotes, so that none swallows the rows below it."""
    for number, line in enumerate(text.split("\n"), 1):
        try:
            cells = _split(line, separator)
        except csv.Error:
            raise source.error("a field is too long for a table", number) from None
        if line.count('"') % 2 and separator in cells[-1] and not line.rstrip().endswith('"'):
            raise source.error("a quotation mark is opened and never closed", number)
        yield number, cells


def _fit(lines: list[str], separator: str) -> float:
    """How well a separator cuts lines into clean cells, as many as some line of names has.

    `csv.Sniffer` is misled by title rows and by decimal commas.
    """
    shares, widths = [], set()
    for cells in (_split(line, separator) for line in lines):
        if len(cells) > 1:
            clean = [
                not re.search(r'[;\t|"]', cell) and ("," not in cell or is_number(cell)) for cell in cells
            ]
            shares.append((len(cells), sum(clean) / len(cells)))
            if all(clean) and any(cell[:1].isalpha() for cell in cells):
                widths |= {len(cells), len(cells) + 1}
    return sum(share * (1 if width in widths else 0.3) for width, share in shares)
