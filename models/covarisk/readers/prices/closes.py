"""The closes in one table of prices, with an outcome for every row."""

import datetime as dt
import math
import re
from collections import Counter, defaultdict
from contextlib import suppress
from typing import TypeAlias

from covarisk.core.dates import after
from covarisk.core.errors import listed
from covarisk.core.fields import LARGEST_AMOUNT
from covarisk.market.history import FAILED
from covarisk.readers.prices.columns import PriceColumns, Series
from covarisk.readers.prices.midnights import may_be_midnight, midnights
from covarisk.readers.prices.quoted import Events
from covarisk.readers.tables.headings import words
from covarisk.readers.tables.outcomes import AmbiguousError, RowReport, UnreadableError
from covarisk.readers.tables.spelling import currency_of, is_missing, is_number
from covarisk.readers.tables.symbols import ticker
from covarisk.readers.tables.table import Row, Table

_FEWEST_ZEROS = 2  # a lone last one may be a quote that had not come in
_SUMMARIES = ("total", "sum", "grandtotal", "average", "mean", "highest", "lowest", "gesamt")

Quotes: TypeAlias = dict[str, dict[dt.date, tuple[float, float]]]  # {symbol: {date: (plain, adjusted)}}


class PriceTable:
    lists_blanks = True

    def __init__(self, table: Table, layout: PriceColumns, vols: bool) -> None:
        self.table, self.layout, self.vols = table, layout, vols
        self.closes: Quotes = {}
        self.events: dict[str, Events] = defaultdict(Events)
        self.currencies: dict[str, str] = {}  # by symbol
        self.reports: list[RowReport] = []
        self.notes = list(layout.notes)
        self.rows_read = 0
        self._days: dict[str, dt.date] = {}
        self._blanks: Counter[str] = Counter()
        self._zeros: dict[str, list[Row]] = defaultdict(list)
        self._early = self._early_dates()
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
        self._settle_zeros()
        self.refuses = any(report.status == "refused" for report in self.reports)
        if self._blanks and self.lists_blanks:
            blanks = listed(f"{symbol} ({count})" for symbol, count in self._blanks.items())
            self.notes.append(f"cells without a close for {blanks}")

    def _settle_zeros(self) -> None:
        """Zeros that end a series say that it failed. Any other is a mistake, and its row is refused."""
        for symbol, rows in self._zeros.items():
            closes = self.closes.get(symbol, {})
            dated = {self._day(row.at(self.layout.keys["date"])): row for row in rows}
            last = max(closes, default=dt.date.max)
            after_last = sorted(day for day in dated if day > last)
            if len(after_last) >= _FEWEST_ZEROS:
                plain, adjusted = closes[last]
                closes[after_last[0]] = FAILED * plain, FAILED * adjusted
                self._blanks.pop(symbol, None)
                self.notes.append(
                    f"{symbol} is 0 from {after_last[0]}, so it is taken to have failed; if it only stopped "
                    "trading, leave those cells empty"
                )
                dated = {day: row for day, row in dated.items() if day <= last}
            for row in dated.values():
                self._refuse(row, f"{symbol}: 0 is not a price; leave the cell empty if there was none")

    def _refuse(self, row: Row, reason: str) -> None:
        """A row that has been taken already."""
        earlier = [report for report in self.reports if report.row == row.number]
        self.rows_read -= not earlier
        self.reports = [report for report in self.reports if report not in earlier]
        self.reports.append(self.table.report(row, "refused", reason))
        self.reports.sort(key=lambda report: report.row)

    def _early_dates(self) -> set[tuple[str, str]]:
        """The symbols and written dates that stand for the next day. Each symbol may have its own zone."""
        timed = [row for row in self.layout.rows if may_be_midnight(row.at(self.layout.keys["date"]))]
        days: dict[str, dict[str, dt.date]] = defaultdict(dict)
        for row in timed:
            with suppress(UnreadableError, AmbiguousError):  # reported when the row is read
                day = self._day(written := row.at(self.layout.keys["date"]))
                for series in self.layout.series:
                    if not is_missing(row.at(series.plain)):
                        days[series.symbol or self._row_symbol(row)][written] = day
        found = {symbol: midnights(symbol, its_days) for symbol, its_days in days.items()}
        if moved := [symbol for symbol, dates in found.items() if dates.early]:
            self.notes.append(
                f"the times of {listed(moved)} are local midnights written in UTC or further west, "
                "so each date is the next day"
            )
        if unsettled := [symbol for symbol, dates in found.items() if dates.is_open]:
            self.notes.append(
                f"the dates of {listed(unsettled)} are taken as written; if their times are local midnights "
                "in UTC, they are a day early, so give dates without times"
            )
        return {(symbol, written) for symbol, dates in found.items() for written in dates.early}

    def _day(self, written: str) -> dt.date:
        if written not in self._days:
            self._days[written] = self.table.spelling.date(written)
        return self._days[written]

    def _read(self, row: Row) -> str | None:
        """Takes the row's closes, or says why it has none."""
        layout, written = self.layout, row.at(self.layout.keys["date"])
        try:
            date = self._day(written)
        except UnreadableError:
            if any(words(cell).startswith(_SUMMARIES) for cell in row.filled[:2] + row.filled[-1:]):
                return "totals"
            if re.fullmatch(r"\d\d?:\d\d", written) and row is layout.rows[0]:
                return "the latest quote, which has a time and no date"
            has_price = any(is_number(row.at(series.plain)) for series in layout.series)
            if not has_price and not written[:1].isdigit():
                return "text"
            raise
        if layout.header.number:
            row.check_width(layout.header)
        new, blank, repeats = [], [], False
        for series in layout.series:
            symbol = series.symbol or self._row_symbol(row)
            day = after(date, 1) if self._early and (symbol, written) in self._early else date
            plain = self._close(row, series.implied if self.vols else series.plain, symbol)
            has_adjusted = not self.vols and series.adjusted != series.plain
            adjusted = self._close(row, series.adjusted, symbol) if has_adjusted else plain
            if not self.vols and (series.payouts or series.splits is not None):
                self._note_events(row, series, symbol, day)
            if plain is None:
                blank.append(symbol)
            elif not (earlier := self.closes.get(symbol, {}).get(day)):
                new.append((symbol, day, (plain, math.nan if adjusted is None else adjusted)))
            elif not (repeats := earlier[0] == plain):
                raise UnreadableError(
                    f"duplicate date {day}: {symbol} has the closes {earlier[0]:g} and {plain:g}"
                )
        for symbol, day, pair in new:
            self.closes.setdefault(symbol, {})[day] = pair
        if not new:
            return "duplicate dates, with the same closes" if repeats else "dates without a close"
        self._blanks.update(blank)
        return None

    def _note_events(self, row: Row, series: Series, symbol: str, day: dt.date) -> None:
        size, split = self.table.spelling.size, row.at(series.splits)
        payouts = series.payouts if series.adjusted == series.plain else ()  # or else they are not needed
        try:
            paid = sum(size(text) for column in payouts if not is_missing(text := row.at(column)))
            ratio = 0 if is_missing(split) else size(split, is_ratio=True)
        except UnreadableError as error:
            raise UnreadableError(f"{symbol}, dividend or split: {error}") from None
        if paid:
            self.events[symbol].dividends[day] = paid
        if ratio not in (0, 1):
            self.events[symbol].splits[day] = ratio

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
        if close == 0 and not self.vols:  # a failure, if no later close follows
            self._zeros[symbol].append(row)
            return None
        if not 1e-9 <= close <= LARGEST_AMOUNT:
            raise UnreadableError(f"{symbol}: {text} is not a price; leave the cell empty if there was none")
        is_bare = text[0].isdigit() and text[-1].isdigit() and "currency" not in self.layout.keys
        if symbol not in self.closes or not is_bare:
            stated = row.at(self.layout.keys.get("currency")).upper()
            heading = self.layout.header.at(column).partition("(")[2]
            if currency := stated or currency_of(text) or currency_of(heading):
                self._note_currency(symbol, currency)
        return close

    def _note_currency(self, symbol: str, currency: str) -> None:
        if (known := self.currencies.setdefault(symbol, currency)) != currency:
            raise AmbiguousError(f"{symbol} has closes in {known} and in {currency}, which cannot be mixed")
