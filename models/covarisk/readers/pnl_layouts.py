"""Finding the tables of profit and loss in a file, and the book and day of each figure."""

import math
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import zip_longest
from typing import NamedTuple

from covarisk.core.errors import listed
from covarisk.readers.pnl_headings import (
    Heading,
    daily_heading,
    is_cumulative,
    is_scaled,
    says_daily,
    says_loss,
)
from covarisk.readers.tables.dates import DATE_IN_TEXT, date_readings
from covarisk.readers.tables.desks import owner_columns
from covarisk.readers.tables.headings import columns_of, meanings, words
from covarisk.readers.tables.outcomes import AmbiguousError, UnreadableError
from covarisk.readers.tables.spelling import is_number
from covarisk.readers.tables.table import Row, Table

_KEYS = meanings(
    {
        "date": "pnl date, pl date, end date, period end, business date, cob, cob date, close of business,"
        "as of, as of date, valuation date, date, report date, trade date, trading day, datum, stichtag,"
        "timestamp, datetime, day",
        "currency": "currency, ccy, währung",
        "name": "name, strategy, fund, entity, group",
    }
)
ROUNDING = 1e-3  # of the gross sum, between a total and its rounded parts


class Figures(NamedTuple):
    """A column of them. What its heading does not say, each row does."""

    place: int
    sign: float = 1.0
    book: str = ""
    day: str = ""


@dataclass
class Layout:
    """A header, the rows under it, and the text above it."""

    table: Table
    header: Row
    titles: list[Row]
    rows: list[Row] = field(default_factory=list)

    def __post_init__(self) -> None:
        cells = self.header.cells
        keys = columns_of(cells, _KEYS)
        self.days = {place: cell for place, cell in enumerate(cells) if _is_date(cell)}
        self.dates, self.currencies = None if self.days else keys.get("date"), keys.get("currency")
        # The first names the book, and any others its parts, which are added up.
        self.owners = [*owner_columns(cells).values()] or ([keys["name"]] if "name" in keys else [])
        if self.days and not self.owners and 0 not in self.days:
            self.owners = [min(self.days) - 1]
        self.title = " ".join(cell for row in self.titles for cell in row.filled)

    def stated_day(self) -> str:
        """For a table with no column of dates."""
        days: set[str] = {text for text in DATE_IN_TEXT.findall(self.title) if date_readings(text)}
        if len(days) != 1:
            raise self._error("it needs a column of dates, or one date in a title")
        return days.pop()

    def figures(self) -> list[Figures]:
        """Empty for a table that has only cumulative ones."""
        if self.days:
            day_columns = [Figures(place, day=day) for place, day in self.days.items()]
            return self._under_title(day_columns, is_explicit=False)
        keys = {self.dates, self.currencies, *self.owners}
        by_book: dict[str, dict[int, Heading]] = defaultdict(dict)
        for place, cell in enumerate(self.header.cells):
            if place not in keys and (heading := daily_heading(cell)) and self._holds_amounts(place):
                by_book[heading.book.casefold()][place] = heading
        chosen = self._of_books({book: self._best(found) for book, found in by_book.items()})
        if not chosen and not any(map(is_cumulative, self.header.filled)):
            raise self._error("no column has P&L; head one with P&L or loss")
        day = "" if self.dates is not None or not chosen else self.stated_day()
        columns = [Figures(place, heading.sign, heading.book, day) for place, heading in chosen]
        return self._under_title(columns, is_explicit=all(heading.is_explicit for _, heading in chosen))

    def _error(self, cause: str) -> Exception:
        return self.table.source.error(cause, self.header.number)

    def _holds_amounts(self, place: int) -> bool:
        cells = [cell for row in self.rows if (cell := row.at(place))]
        heading = daily_heading(self.header.at(place))
        return any(map(is_number, cells)) or bool(heading and heading.is_explicit)

    def _best(self, found: dict[int, Heading]) -> tuple[int, Heading]:
        """Of the columns for one book."""
        ranks = {place: (not heading.is_explicit, heading.rank) for place, heading in found.items()}
        best = [place for place, rank in ranks.items() if rank == min(ranks.values())]
        if len(best) > 1:
            names = listed(repr(self.header.at(place)) for place in best)
            raise self._error(f"the columns {names} may each be the day's P&L; keep one, or add a total")
        return best[0], found[best[0]]

    def _of_books(self, found: dict[str, tuple[int, Heading]]) -> list[tuple[int, Heading]]:
        """A plain P&L is the total of the other columns if they are books, and else all that is wanted."""
        plain = found.pop("", None)
        named = [one for one in found.values() if one[1].is_explicit]
        if self.owners:
            if not plain and len(candidates := named or list(found.values())) > 1:
                names = listed(repr(self.header.at(place)) for place, _ in candidates)
                raise self._error(f"none of the columns {names} is headed P&L; add one with the day's total")
            chosen = [plain] if plain else candidates
            if not plain and not named and chosen and words(chosen[0][1].book) != "value":
                return []
            return [(place, heading._replace(book="")) for place, heading in chosen]
        if plain and not named:
            is_total = "total" in words(self.header.at(plain[0])) and (
                not plain[1].is_explicit or self._add_up([place for place, _ in found.values()], plain[0])
            )
            return list(found.values()) if found and is_total else [plain]
        return named or list(found.values())

    def _add_up(self, parts: list[int], total: int) -> bool:
        """On most rows."""
        agree = []
        for row in self.rows:
            with suppress(UnreadableError, AmbiguousError):
                whole, *amounts = (self.table.spelling.number(row.at(at) or "0") for at in (total, *parts))
                agree.append(adds_up(amounts, whole))
        return 2 * sum(agree) > len(agree)

    def _under_title(self, columns: list[Figures], *, is_explicit: bool) -> list[Figures]:
        headings = [self.header.at(column.place) for column in columns]
        if scaled := next(filter(is_scaled, [*headings, self.title]), None):
            raise self._error(f"{scaled!r:.60} says that the amounts are scaled; give them in units")
        is_daily = says_daily(self.title) or any(map(says_daily, headings))
        if is_cumulative(self.title) and not is_daily and not any(map(is_cumulative, self.header.filled)):
            return []
        if says_loss(self.title) and not is_explicit:
            raise self._error("its title speaks of losses; add P&L or loss to each heading, to give the sign")
        return columns


def adds_up(amounts: list[float], total: float) -> bool:
    return math.isclose(sum(amounts), total, abs_tol=ROUNDING * sum(map(abs, amounts)))


def layouts(table: Table) -> Iterator[Layout]:
    """Each header starts one. Text at the end of one is the next one's title."""
    layout, above = None, list[Row]()
    for row, below in zip_longest(table.rows, table.rows[1:]):
        if header := _header(row, below, is_first=layout is None):
            if layout:
                yield layout
            layout, above = Layout(table, *_with_upper_row(header, above)), []
        elif layout and (any(map(is_number, row.filled)) or _is_date(row.at(layout.dates))):
            layout.rows += [*above, row]
            above = []
        else:
            above.append(row)
    if layout:
        layout.rows += above
        yield layout


def _is_date(cell: str) -> bool:
    return bool(date_readings(cell))


def _header(row: Row, below: Row | None, *, is_first: bool) -> Row | None:
    """The row, if it is one, with a name for a column of dates that has none."""
    if not below or (not is_first and any(map(is_number, row.filled))):
        return None
    keys, days = columns_of(row.cells, _KEYS), sum(map(_is_date, row.cells))
    has_owner = bool(owner_columns(row.cells)) or "name" in keys
    if days:  # across the top
        is_text = all(_is_date(cell) or not is_number(cell) for cell in row.filled)
        first = next(place for place, cell in enumerate(row.cells) if _is_date(cell))
        has_corner = is_first and days > 1 and first > 0 and days + 1 >= len(row.filled)
        return row if is_text and (has_owner or has_corner) and is_number(below.at(first)) else None
    if "date" in keys:
        return row if len(row.filled) > 1 else None
    dated = [place for place, cell in enumerate(below.cells) if _is_date(cell)]
    figures = [place for place, cell in enumerate(below.cells) if is_number(cell) and place not in dated]
    if not (is_first or has_owner) or not any(map(row.at, figures)):
        return None
    if not dated:
        return row if has_owner and any(map(_is_of_pnl, row.filled)) else None
    return row._replace(cells=["Date" if at == dated[0] else row.at(at) for at in range(len(below.cells))])


def _is_of_pnl(cell: str) -> bool:
    heading = daily_heading(cell)
    return is_cumulative(cell) or bool(heading and heading.is_explicit)


def _with_upper_row(header: Row, above: list[Row]) -> tuple[Row, list[Row]]:
    """A header of two rows has periods over books, or books over periods, each written once."""
    if not above or not any(above[-1].cells[1:]):
        return header, above
    upper, names = above[-1], [cell.casefold() for cell in header.filled]
    has_periods = len(upper.filled) > 1 and any(map(is_cumulative, upper.filled))
    if len(set(names)) == len(names) and not has_periods:
        return header, above
    spans = [next(filter(None, upper.cells[: place + 1][::-1]), "") for place in range(len(header.cells))]
    keys = {*columns_of(header.cells, _KEYS).values(), *owner_columns(header.cells).values()}
    cells = [
        cell if place in keys or not cell else f"{spans[place]} {cell}".strip()
        for place, cell in enumerate(header.cells)
    ]
    return header._replace(cells=cells), above[:-1]
