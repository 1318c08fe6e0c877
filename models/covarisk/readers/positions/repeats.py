"""Rows that repeat others: lots under their sum, earlier days' books, and one ticker for two securities."""

import datetime as dt
import math
from collections import defaultdict
from itertools import takewhile

from covarisk.instruments.base import Position
from covarisk.readers.positions.row_kinds import TableRow
from covarisk.readers.tables.dates import date_readings
from covarisk.readers.tables.headings import words
from covarisk.readers.tables.outcomes import AmbiguousError, UnreadableError
from covarisk.readers.tables.spelling import is_number
from covarisk.readers.tables.symbols import exchange_of

_SATURDAY = 5
_OF_A_CONTRACT = ("account", "type", "class", "description", "option", "strike", "side", "id")
_FAR_APART = 1.1  # of two prices in one file


def lots(rows: list[TableRow]) -> set[TableRow]:
    """Those that repeat a summary row. A statement of lots alone is read lot by lot."""

    def key(row: TableRow) -> tuple[str, str, str]:
        return row["account"], row["date"], row.symbol

    def is_summed(lot: TableRow) -> bool:
        return any(_share_a_desk(lot, summary) for summary in summaries.get(key(lot), ()))

    summaries = defaultdict(list)
    for row in rows:
        if words(row["level"]) != "lot":
            summaries[key(row)].append(row)
    found = {
        row
        for row in rows
        if words(row["level"]) == "lot" and (is_summed(row) or (summaries and not row.symbol))
    }
    for place, summary in enumerate(rows):
        if summary.symbol and summary not in found:
            later = (rows[below] for below in range(place + 1, len(rows)))
            dated = list(takewhile(lambda row: _is_dated_part(row, summary), later))  # noqa: B023
            if len(dated) == 1 and dated[0].symbol == summary.symbol:  # as likely a second, equal purchase
                continue
            total = sum(row.amount("quantity") for row in dated)
            if dated and math.isclose(abs(total), abs(summary.amount("quantity")), rel_tol=1e-6):
                found.update(dated)
    return found


def _share_a_desk(row: TableRow, other: TableRow) -> bool:
    return len({row.block.desk(row.raw), other.block.desk(other.raw)} - {""}) < 2


def _is_dated_part(row: TableRow, summary: TableRow) -> bool:
    """It names nothing new, and has a date where the summary has none."""
    if row.block is not summary.block or (row.kind and "symbol" not in row.block.columns):
        return False
    if row.symbol not in ("", summary.symbol) and not date_readings(row.symbol):
        return False
    if not _share_a_desk(row, summary):
        return False
    if any(row[term] not in ("", summary[term]) and not date_readings(row[term]) for term in _OF_A_CONTRACT):
        return False
    return row["expiry"] in ("", summary["expiry"]) and any(
        not is_number(cell) and date_readings(cell) and not date_readings(summary.raw.at(place))
        for place, cell in enumerate(row.raw.cells)
    )


def position_date(row: TableRow) -> dt.date:
    """Books are struck on weekdays, which may settle 01/08/2027."""
    try:
        return row.spelling.date(row["date"])
    except AmbiguousError:
        weekdays = {day for day in date_readings(row["date"]).values() if day.weekday() < _SATURDAY}
        if len(weekdays) != 1:
            raise
        return weekdays.pop()


def are_trade_dates(rows: list[TableRow]) -> bool:
    """Whether a plain `Date` tells when each row was bought. Otherwise it repeats the book by day."""
    held: dict[str, set[str]] = defaultdict(set)
    for row in rows:
        if row["date"] and words(row.block.heading("date")) in ("date", "datum"):
            held[row["date"]].add(row.symbol)
    books = sorted(held.values(), key=len)
    return len(books) > 1 and len(books[-1] & books[-2]) < 2


class Listings:
    """What each share's symbol has stood for, so far in a file."""

    def __init__(self) -> None:
        self._known: dict[tuple[str, str], tuple[str, int]] = {}
        self._first: dict[str, TableRow] = {}

    def check(self, row: TableRow, position: Position) -> None:
        if position.type != "stock":
            return
        codes = row.block.cells(row.raw, "code") | {"currency": position.currency or ""}
        if position.currency == "EUR":  # which several countries' exchanges share
            codes["exchange"] = exchange_of(row.symbol) or ""
        for name, code in codes.items():
            if not code:
                continue
            known, number = self._known.setdefault(
                (position.symbols[0], name), (code.upper(), row.raw.number)
            )
            if known != code.upper():
                raise UnreadableError(
                    f"{position.symbols[0]} stands for two securities: its {name} is {code} here, "
                    f"but {known} in row {number}. Give them different symbols"
                )
        first = self._first.setdefault(position.symbols[0], row)
        if first is not row and _are_namesakes(first, row):
            raise UnreadableError(
                f"{position.symbols[0]} stands for two securities: {row['description']!r:.40} here, "
                f"but {first['description']!r:.40} in row {first.raw.number}. Give them different symbols"
            )


def _are_namesakes(row: TableRow, other: TableRow) -> bool:
    """With no code to tell. A name alone may be spelt in two ways, and a price alone may be a lot's cost."""

    def differs(meaning: str) -> bool:
        return bool(row[meaning] and other[meaning]) and words(row[meaning]) != words(other[meaning])

    low, high = sorted((row.amount("mark"), other.amount("mark")))
    return differs("description") and (differs("venue") or 0 < _FAR_APART * low < high)
