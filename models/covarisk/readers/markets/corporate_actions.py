"""Dividends and splits from tables: rows of a date, a symbol and a size, or one file for each symbol."""

import datetime as dt
import re
from collections.abc import Iterable, Iterator
from typing import Literal

from covarisk.readers.prices.names import file_symbol
from covarisk.readers.tables.headings import columns_of, meanings
from covarisk.readers.tables.outcomes import AmbiguousError, UnreadableError
from covarisk.readers.tables.source import File, ReadOptions, opened_all
from covarisk.readers.tables.spelling import is_missing
from covarisk.readers.tables.symbols import ticker
from covarisk.readers.tables.table import Row, Table, tables

ActionKind = Literal["dividends", "splits"]

_COLUMNS = meanings(
    {
        "date": "ex date, ex dividend date, ex eff date, effective date, split date, date",
        "symbol": "symbol, ticker, underlying",
        "dividends": "dividend, dividends, cash amount, amount",
        "splits": "split, splits, stock splits, split ratio, ratio",
    }
)


def read_actions(
    files: Iterable[File], kind: ActionKind, options: ReadOptions
) -> dict[str, dict[dt.date, float]]:
    """Cash for each share, or new shares for each old one, by symbol and date. No dated row is skipped."""
    found: dict[str, dict[dt.date, float]] = {}
    for source in opened_all(files):
        parts = [(table, header) for table in tables(source, options) if (header := _header(table, kind))]
        if not parts:
            raise source.error(f"it needs the columns date and {kind}, and symbol unless its name is one")
        for table, header in parts:
            for row, symbol, day, size in _actions(table, header, kind, options):
                if day in found.setdefault(symbol, {}):
                    raise source.error(f"{symbol} has two {kind} on {day}; give one row for both", row.number)
                found[symbol][day] = size
    return found


def _header(table: Table, kind: ActionKind) -> Row | None:
    return next((row for row in table.rows if {"date", kind} <= set(columns_of(row.cells, _COLUMNS))), None)


def _actions(
    table: Table, header: Row, kind: ActionKind, options: ReadOptions
) -> Iterator[tuple[Row, str, dt.date, float]]:
    columns = columns_of(header.cells, _COLUMNS)
    only = None if "symbol" in columns else file_symbol(table, options, by_sheet=False)
    for row in table.rows:
        date, text = row.at(columns["date"]), row.at(columns[kind])
        is_text = not re.search(r"\d", text) and not re.match(r"\d", date)
        is_total = row.filled[0].lower().startswith(("total", "sum")) and not re.search(r"\d", date)
        if row.number <= header.number or is_text or is_total:
            continue
        try:
            row.check_width(header)
            if is_missing(text):
                raise UnreadableError(f"it has no figure under {header.at(columns[kind])}")
            if not (symbol := only or ticker(row.at(columns["symbol"]))):
                raise UnreadableError("it has no symbol")
            # A vendor's daily table has 0 on all other days.
            if size := table.spelling.size(text, is_ratio=kind == "splits"):
                yield row, symbol, table.spelling.date(date), size
        except (UnreadableError, AmbiguousError) as error:
            raise table.source.error(str(error), row.number) from None
