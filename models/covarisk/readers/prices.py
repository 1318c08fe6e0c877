"""Price histories from users' files: wide, long, or one file for each symbol."""

import datetime as dt
import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from covarisk.core.arrays import Array
from covarisk.core.correlation import MOST_UNDERLYINGS
from covarisk.core.errors import InputError, listed
from covarisk.core.fields import LARGEST_AMOUNT
from covarisk.core.history import PriceHistory
from covarisk.readers.price_checks import doubts
from covarisk.readers.price_layout import PriceLayout, price_layout
from covarisk.readers.source import (
    AmbiguousError,
    File,
    ReadOptions,
    RowReport,
    Source,
    UnreadableError,
    opened,
    settled,
    unfolded,
)
from covarisk.readers.spelling import currency_of, is_missing, is_number
from covarisk.readers.symbols import ticker
from covarisk.readers.tables import MOST_CELLS, Row, Table, tables, words

_SUMMARIES = ("total", "sum", "grandtotal", "average", "mean", "highest", "lowest", "gesamt")
_HIGHEST_DECIMAL_VOL = 3


class PriceScan(NamedTuple):
    history: PriceHistory
    rows: list[RowReport]  # those not read
    rows_read: int


def read_prices(files: File | Iterable[File], **options: Any) -> PriceHistory:
    """Read files, or folders of them, into one history. Its `warnings` say what deserves a look.

    The options are `date_order`, `decimal`, `sheet`, `symbol` and `skip_unknown`; a message says when one
    is needed.
    """
    chosen = ReadOptions.parse(options)
    return accepted(scan_prices(files, chosen), chosen)


def accepted(scan: PriceScan, options: ReadOptions) -> PriceHistory:
    """The history, unless a refused row blocks it."""
    return replace(scan.history, warnings=(*settled(scan.rows, options), *scan.history.warnings))


def scan_prices(files: File | Iterable[File], options: ReadOptions, *, vols: bool = False) -> PriceScan:
    """Refused rows are only listed. `vols` reads implied volatilities, in percent or as decimals."""
    readers = [reader for file in unfolded(files) for reader in _readers(opened(file), options, vols)]
    if not readers:
        raise InputError("no price file was given")
    currencies = {currency: place for reader in readers for currency, place in reader.currencies.items()}
    if len(currencies) > 1:
        places = listed(f"{currency} in {place}" for currency, place in currencies.items())
        raise InputError(f"prices in different currencies cannot be mixed: {places}")
    closes: dict[str, dict[dt.date, tuple[float, float]]] = {}
    for reader in readers:
        for symbol, by_day in reader.closes.items():
            known = closes.setdefault(symbol, {})
            for day in sorted(known.keys() & by_day.keys()):
                if not math.isclose(known[day][0], by_day[day][0], rel_tol=1e-4):
                    raise reader.table.source.error(
                        f"{symbol} closes at {by_day[day][0]:g} on {day}, but at {known[day][0]:g} in "
                        "another file; give only one of them"
                    )
            known.update(by_day)
    _check_size(closes)
    history = PriceHistory.joined([_history(reader.closes) for reader in readers])
    notes = [f"{reader.table.source.name}: {note}." for reader in readers for note in reader.notes]
    if vols:
        history = _as_decimals(history, notes)
    return PriceScan(
        replace(history, warnings=(*notes, *doubts(history, jumps=not vols))),
        [report for reader in readers for report in reader.reports],
        sum(reader.rows_read for reader in readers),
    )


def _readers(source: Source, options: ReadOptions, vols: bool) -> list["_Reader"]:
    sheets = tables(source, options)
    by_sheet = sum(any(map(is_number, row.filled)) for table in sheets for row in table.rows[-1:]) > 1
    layouts = [(table, price_layout(table, options, by_sheet=by_sheet)) for table in sheets]
    readers = [_Reader(table, layout, vols) for table, layout in layouts if layout and layout.series]
    if not any(reader.closes or reader.refuses for reader in readers):
        raise source.error("no prices were found: it needs a column of dates, and closes under a header")
    return readers


class _Reader:
    """The closes of one table, as {symbol: {date: (plain, adjusted)}}."""

    def __init__(self, table: Table, layout: PriceLayout, vols: bool) -> None:
        self.table, self.layout, self.vols = table, layout, vols
        self.closes: dict[str, dict[dt.date, tuple[float, float]]] = {}
        self.currencies: dict[str, str] = {}  # where each was first seen
        self.reports: list[RowReport] = []
        self.notes = list(layout.notes)
        self.rows_read = 0
        self._days: dict[str, dt.date] = {}
        self._blanks: Counter[str] = Counter()
        for row in layout.rows:
            try:
                if reason := self._read(row):
                    self.reports.append(table.report(row, "skipped", reason))
                else:
                    self.rows_read += 1
            except UnreadableError as error:
                self.reports.append(table.report(row, "refused", str(error)))
            except AmbiguousError as error:
                raise table.source.error(str(error), row.number) from None
        self.refuses = any(report.status == "refused" for report in self.reports)
        if self._blanks:
            blanks = listed(f"{symbol} ({count})" for symbol, count in self._blanks.items())
            self.notes.append(f"cells without a close for {blanks}")

    def _read(self, row: Row) -> str | None:
        """Takes the row's closes, or says why it has none."""
        layout, written = self.layout, row.at(self.layout.keys["date"])
        if written not in self._days:
            try:
                self._days[written] = self.table.spelling.date(written)
            except UnreadableError:
                if any(words(cell).startswith(_SUMMARIES) for cell in row.filled[:2] + row.filled[-1:]):
                    return "totals"
                if (
                    not any(is_number(row.at(one.plain)) for one in layout.series)
                    and not written[:1].isdigit()
                ):
                    return "text"
                raise
        day = self._days[written]
        if layout.header.number and row.overflows(layout.header):
            raise UnreadableError("it has more cells than the header; quote numbers that hold a separator")
        found, blank = {}, []
        for one in layout.series:
            symbol = one.symbol or self._row_symbol(row)
            plain = self._close(row, one.implied if self.vols else one.plain, symbol)
            adjusted = (
                plain if self.vols or one.adjusted == one.plain else self._close(row, one.adjusted, symbol)
            )
            if plain and adjusted:
                found[symbol] = (plain, adjusted)
            elif plain:
                found[symbol] = (plain, math.nan)
            else:
                blank.append(symbol)
        new = {symbol: pair for symbol, pair in found.items() if day not in self.closes.get(symbol, ())}
        for symbol in found.keys() - new.keys():
            if (earlier := self.closes[symbol][day][0]) != found[symbol][0]:
                raise UnreadableError(
                    f"duplicate date {day}: {symbol} has the closes {earlier:g} and {found[symbol][0]:g}"
                )
        for symbol, pair in new.items():
            self.closes.setdefault(symbol, {})[day] = pair
        if not new:
            return "duplicate dates, with the same closes" if found else "dates without a close"
        self._blanks.update(blank)
        return None

    def _row_symbol(self, row: Row) -> str:
        symbol = ticker(row.at(self.layout.keys["symbol"]))
        if not 0 < len(symbol) <= 64 or not symbol.isprintable() or symbol[0] in "=+-@":
            raise UnreadableError(f"{symbol!r:.40} is not a symbol")
        return symbol

    def _close(self, row: Row, column: int, symbol: str) -> float | None:
        text = row.at(column)
        if is_missing(text):
            return None
        try:
            close = self.table.spelling.number(text, percent=self.vols)
        except UnreadableError as error:
            raise UnreadableError(f"{symbol}: {error}") from None
        if not 1e-9 <= close <= LARGEST_AMOUNT:
            raise UnreadableError(f"{symbol}: {text} is not a price; leave the cell empty if there was none")
        if symbol not in self.closes or not (text[0].isdigit() and text[-1].isdigit()):
            stated = row.at(self.layout.keys.get("currency")).upper()
            heading = self.layout.header.at(column).partition("(")[2]
            if currency := stated or currency_of(text) or currency_of(heading):
                self.currencies.setdefault(currency, f"{self.table.source.name}, row {row.number}")
        return close


def _check_size(closes: dict[str, dict[dt.date, tuple[float, float]]]) -> None:
    days = len({day for by_day in closes.values() for day in by_day})
    if len(closes) > MOST_UNDERLYINGS or len(closes) * days > MOST_CELLS:
        raise InputError(
            f"{len(closes):,} symbols on {days:,} dates are past the limit of {MOST_UNDERLYINGS:,} symbols "
            f"or {MOST_CELLS:,} closes"
        )


def _history(closes: dict[str, dict[dt.date, tuple[float, float]]]) -> PriceHistory:
    dates = sorted({day for by_day in closes.values() for day in by_day})
    row_of = {day: row for row, day in enumerate(dates)}
    plain, adjusted = np.full((2, len(dates), len(closes)), np.nan)
    for column, by_day in enumerate(closes.values()):
        rows = np.array([row_of[day] for day in sorted(by_day)])
        quoted, corrected = _without_float32_noise(np.array([by_day[day] for day in sorted(by_day)])).T
        if (lacks := np.isnan(corrected)).any():  # take the adjustment of the neighbouring days
            ratios = (corrected / quoted)[~lacks]
            corrected[lacks] = quoted[lacks] * (
                np.interp(rows[lacks], rows[~lacks], ratios) if len(ratios) else 1
            )
        plain[rows, column], adjusted[rows, column] = quoted, corrected
    return PriceHistory(tuple(dates), tuple(closes), adjusted, plain)


def _without_float32_noise(values: Array) -> Array:
    """yfinance writes 262.57 as 262.57000732421875: the nearest single-precision number, in full."""
    single = values.astype(np.float32)
    noisy = np.isclose(single, values, rtol=1e-14, atol=0) & (values.round(4) != values)
    values[noisy] = single[noisy].astype(str).astype(float)
    return values


def _as_decimals(history: PriceHistory, notes: list[str]) -> PriceHistory:
    points = (
        np.nanmedian(history.plain, axis=0) > _HIGHEST_DECIMAL_VOL if history.dates else np.zeros(0, bool)
    )
    if points.any():
        names = listed(np.array(history.symbols)[points].tolist())
        notes.append(f"The implied volatilities of {names} are read as percentages.")
    vols = history.plain / np.where(points, 100, 1)
    return replace(history, adjusted=vols, plain=vols)
