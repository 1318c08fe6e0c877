"""Each book's actual profit and loss, day by day."""

import datetime as dt
import math
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from typing import NamedTuple

from covarisk.core.errors import InputError, listed
from covarisk.core.fields import LARGEST_AMOUNT
from covarisk.readers.pnl_headings import currencies_in, daily_heading, is_cumulative
from covarisk.readers.pnl_layouts import Figures, Layout, adds_up, layouts
from covarisk.readers.tables.dates import date_readings
from covarisk.readers.tables.desks import DeskNames
from covarisk.readers.tables.outcomes import AmbiguousError, RowReport, Status, UnreadableError
from covarisk.readers.tables.source import File, ReadOptions, Source, opened_all, option
from covarisk.readers.tables.spelling import is_error, is_missing, is_number
from covarisk.readers.tables.table import Row, tables

_TOTAL = re.compile(
    r"(.+ )?(sub-?)?totals?:?|(sub-?)?total (of|for) .*|(gesamt)?summe?:?|gesamt:?|average", re.I
)
_ACCOUNTING_ZERO = re.compile(r"[$€£¥] *[-–]|[-–] *[$€£¥]")
_HALF_A_CENT = 0.005
_FOOTER_ROWS = 10  # among which a total with no label is looked for
_WORDS_IN_A_PERIOD = 4  # as in Month to date P&L


class PnlScan(NamedTuple):
    pnl: dict[str, dict[dt.date, float]]  # gains are positive, and each is of the day that ends on its date
    rows: list[RowReport]
    notes: list[str]
    currency: str | None  # if the files name one


class _Entry(NamedTuple):
    book: str
    day: dt.date
    part: tuple[str, ...]  # such as the book, where a row names a desk too
    amount: float


@dataclass
class _Line:
    """A row, with what it gives or else why it gives nothing."""

    layout: Layout
    row: Row
    status: Status
    detail: str = ""
    entries: list[_Entry] = field(default_factory=list)

    def leave(self, status: Status, detail: str) -> None:
        self.status, self.detail, self.entries = status, detail, []

    def report(self) -> RowReport:
        found = listed(f"{entry.book} on {entry.day}: {entry.amount:.12g}" for entry in self.entries)
        return self.layout.table.report(self.row, self.status, found or self.detail)


def scan_pnl(files: File | Iterable[File], options: ReadOptions, portfolio: str | None = None) -> PnlScan:
    """`portfolio` is the book of a lone column, or the one to take of several.

    Refused rows are only listed: the caller must pass them to `settled`.
    """
    scan = _Scan(portfolio)
    for source in opened_all(files):
        scan.read(source, options)
    return scan.result()


class _Scan:
    def __init__(self, portfolio: str | None) -> None:
        self._spelt, self._lines, self._notes = DeskNames(), list[_Line](), list[str]()
        self._portfolio = portfolio
        self._wanted = self._spelt(portfolio) if portfolio else None
        self._others: dict[str, None] = {}
        self._currencies: set[str] = set()

    def read(self, source: Source, options: ReadOptions) -> None:
        found, faults = [], []
        for layout in (layout for table in tables(source, options) for layout in layouts(table)):
            try:
                found.append((layout, layout.figures()))
            except InputError as error:
                faults.append(error)
                found.append((layout, []))
                cause = str(error).partition(": ")[2]
                self._lines.append(_Line(layout, layout.header, "refused", cause))
        if not found:
            raise source.error("no table of P&L was found: it needs a header over dates and amounts")
        if not any(columns for _, columns in found):
            cause = "it has only cumulative P&L, as of the month or year to date; give each day's own"
            raise faults[0] if faults else source.error(cause)
        for layout, columns in found:
            self._lines += [_Line(layout, row, "skipped", "text") for row in layout.titles]
            if columns:
                self._table(layout, self._named(layout, columns))
            else:
                self._lines += [_Line(layout, row, "skipped", "no daily P&L") for row in layout.rows]

    def result(self) -> PnlScan:
        if len(self._currencies) > 1:
            raise InputError(
                f"the P&L is in {listed(sorted(self._currencies))}; give all in the base currency"
            )
        _settle_repeats(self._lines)
        amounts: dict[str, dict[dt.date, dict[tuple[str, ...], float]]] = defaultdict(dict)
        for book, day, part, amount in (entry for line in self._lines for entry in line.entries):
            amounts[book].setdefault(day, {}).setdefault(part, amount)
        if not amounts and all(line.status != "refused" for line in self._lines):
            others = f" of {self._portfolio}, only of {listed(self._others)}" if self._others else ""
            raise InputError(f"no row has a day's P&L{others}")
        pnl = {
            self._portfolio or book: {day: math.fsum(by_day[day].values()) for day in sorted(by_day)}
            for book, by_day in amounts.items()
        }
        rows = [line.report() for line in self._lines]
        return PnlScan(pnl, rows, list(dict.fromkeys(self._notes)), min(self._currencies, default=None))

    def _named(self, layout: Layout, columns: list[Figures]) -> list[Figures]:
        """With the book of each column, where the rows do not name it."""
        header, source = layout.header, layout.table.source
        used = {layout.dates, layout.currencies, *layout.owners, *(column.place for column in columns)}
        if unused := [cell for place, cell in enumerate(header.cells) if cell and place not in used]:
            self._notes.append(f"{source.name}: these columns are not used: {listed(unused, 12)}.")
        if losses := [header.at(column.place) for column in columns if column.sign < 0]:
            self._notes.append(f"{source.name}: a positive figure is a loss under {listed(losses)}.")
        self._currencies.update(*(currencies_in(header.at(column.place)) for column in columns))
        if layout.owners:
            return columns
        books = {self._spelt(heading.book) for heading in map(daily_heading, header.cells) if heading}
        # Where the wanted book's own column is empty, no other stands in for it.
        if self._wanted and len(columns) == 1 and not (columns[0].book and self._wanted in books):
            if book := columns[0].book:
                self._notes.append(
                    f"{source.name}: the column {book} is taken as the P&L of {self._portfolio}."
                )
            return [column._replace(book=self._wanted) for column in columns]
        if not columns[0].book:
            raise source.error(f"it names no book; add a column of books, or set {option('portfolio')}")
        return columns

    def _table(self, layout: Layout, columns: list[Figures]) -> None:
        for row, filled in zip(layout.rows, _filled_down(layout), strict=True):
            self._lines.append(line := _Line(layout, row, "read"))
            try:
                if reason := _why_skipped(layout, row, columns):
                    line.leave("skipped", reason)
                    continue
                entries = list(self._entries(layout, filled, columns))
            except UnreadableError as error:
                line.leave("refused", str(error))
            except AmbiguousError as error:
                raise layout.table.source.error(str(error), row.number) from None
            else:
                line.entries = [entry for entry in entries if entry]
                if not line.entries:
                    line.leave("skipped", "other books" if entries else "days with no figure")
                elif not is_missing(currency := row.at(layout.currencies)):
                    self._currencies.add(currency.upper())

    def _entries(self, layout: Layout, row: Row, columns: list[Figures]) -> Iterator[_Entry | None]:
        """None for a figure of a book that is not wanted."""
        spelling = layout.table.spelling
        owner, *part = [row.at(place) for place in layout.owners] or [""]
        for column in columns:
            if is_missing(text := row.at(column.place)):
                continue
            if not (book := self._spelt(column.book or owner)) or is_error(book):
                raise UnreadableError("it names no book")
            if self._wanted not in (None, book):
                self._others[book] = None
                yield None
                continue
            row.check_width(layout.header)
            if not (day := column.day or row.at(layout.dates)):
                raise UnreadableError("it has no date")
            amount = 0.0 if _ACCOUNTING_ZERO.fullmatch(text) else spelling.number(text)
            if abs(amount) > LARGEST_AMOUNT:
                raise UnreadableError(f"{text!r:.40} is past the limit of {LARGEST_AMOUNT:g}")
            parts = tuple(name.casefold() for name in part if name)
            yield _Entry(book, spelling.date(day), parts, column.sign * amount + 0.0)


def _why_skipped(layout: Layout, row: Row, columns: list[Figures]) -> str | None:
    places = {column.place for column in columns}
    keys = [row.at(place) for place in (layout.dates, *layout.owners)]
    labels = [cell for place, cell in enumerate(row.cells) if cell and place not in places]
    if any(map(_TOTAL.fullmatch, keys if all(keys[layout.dates is None :]) else labels)):
        return "totals"
    # A book may be called Weekly, and a remark may speak of the year to date.
    periods = [cell for cell in labels if cell not in keys[1:] and len(cell.split()) <= _WORDS_IN_A_PERIOD]
    if any(map(is_cumulative, periods)) or any(re.fullmatch("[wmqy]td", key, re.I) for key in keys):
        return "cumulative figures"
    has_date = bool(date_readings(row.at(layout.dates)))
    if not has_date and not any(
        re.search(r"\d", row.at(place)) or is_error(row.at(place)) for place in places
    ):
        return "text" if len(row.filled) == 1 or not any(keys[1:]) else None
    is_last = not any(keys) and row in layout.rows[-_FOOTER_ROWS:]
    return "totals" if is_last and _sums_the_rows_above(layout, row, places) else None


def _sums_the_rows_above(layout: Layout, row: Row, places: set[int]) -> bool:
    above, number = (
        [other for other in layout.rows if other.number < row.number],
        layout.table.spelling.number,
    )
    with suppress(UnreadableError):
        return len(above) > 1 and all(
            adds_up([number(other.at(at)) for other in above if is_number(other.at(at))], number(row.at(at)))
            for at in places
        )
    return False


def _filled_down(layout: Layout) -> list[Row]:
    """A pivot table writes its outer key, the date or the book, once for each group."""
    rows = layout.rows
    if layout.dates is None or not layout.owners:
        return rows
    for outer, inner in (layout.dates, layout.owners[0]), (layout.owners[0], layout.dates):
        written = [row.at(outer) for row in rows if row.at(outer) and not _TOTAL.fullmatch(row.at(outer))]
        blanks = sum(bool(row.at(inner) and not row.at(outer)) for row in rows)
        if blanks >= len(written) == len(set(written)):
            filled, last = [], ""
            for row in rows:
                last = row.at(outer) or last
                cells = [row.at(place) for place in range(max(len(row.cells), outer + 1))]
                cells[outer] = last if row.at(inner) and not _TOTAL.fullmatch(last) else cells[outer]
                filled.append(row._replace(cells=cells))
            return filled
    return rows


def _settle_repeats(lines: list[_Line]) -> None:
    """Rows that disagree on a book's day are all refused, as nothing tells which is right."""
    found: dict[tuple[str, dt.date], dict[tuple[str, ...], tuple[_Line, float]]] = defaultdict(dict)
    clashes, repeats = [], []
    for line in lines:
        is_new = False
        for book, day, part, amount in line.entries:
            parts = found[book, day]
            # A whole and its parts are never added.
            known = parts.get(part) or next((parts[one] for one in parts if len(one) != len(part)), None)
            if not known:
                parts[part], is_new = (line, amount), True
            elif part not in parts or abs(known[1] - amount) > _HALF_A_CENT:
                clashes += [(line, amount, *known, book, day), (*known, line, amount, book, day)]
        if line.entries and not is_new:
            repeats.append(line)
    for line in repeats:
        line.leave("skipped", "repeats of earlier rows")
    for line, amount, other, others_amount, book, day in clashes:
        source = other.layout.table.source
        place = f"row {other.row.number}" + f" of {source.name}" * (source is not line.layout.table.source)
        line.leave("refused", f"{book} has {amount:.12g} on {day} here, but {others_amount:.12g} in {place}")
