"""Price histories from users' files: wide, long, or one file for each symbol."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from covarisk.core.errors import InputError, listed
from covarisk.market.closes import Splits
from covarisk.market.dependence import MOST_UNDERLYINGS
from covarisk.market.history import PriceHistory
from covarisk.readers.prices.checks import doubts
from covarisk.readers.prices.closes import PriceTable, Quotes
from covarisk.readers.prices.columns import Series, by_dates, price_layout
from covarisk.readers.prices.quoted import Columns, Events, restored
from covarisk.readers.tables.headings import words
from covarisk.readers.tables.outcomes import RowReport, settled
from covarisk.readers.tables.source import MOST_CELLS, File, ReadOptions, Source, opened_all
from covarisk.readers.tables.spelling import is_number
from covarisk.readers.tables.table import tables

_HIGHEST_DECIMAL_VOL = 3
_MOST_EVENTS_A_CLOSE = 0.5  # past it, the column is a yearly rate or a running factor
_MOST_HEADER_ROWS = 10
_FEWEST_RETURNS, _ROWS_SAMPLED, _FALLS_OF_RETURNS = 20, 200, 0.25  # about half of all returns are negative
_ARE_RETURNS = (
    "many values are negative, so they look like returns, and prices are needed here. Returns go to "
    "regression_covar (covarisk regression-covar --returns), or are scenarios for scenario_model=uploaded"
)


class PriceScan(NamedTuple):
    history: PriceHistory
    rows: list[RowReport]  # those not read
    rows_read: int


def read_prices(files: File | Iterable[File], **options: Any) -> PriceHistory:
    """Read files, folders of them or DataFrames into one history. Its `warnings` say what deserves a look.

    The options are `date_order`, `decimal`, `sheet`, `symbol` and `skip_unknown`; a message says when one
    is needed.
    """
    return read_history(files, ReadOptions.parse(options))


def read_history(
    files: File | Iterable[File], options: ReadOptions, *, vols: bool = False, declared: Splits | None = None
) -> PriceHistory:
    """With the doubts that its closes raise. A jump that is `declared` as a split raises none."""
    history = accepted(scan_prices(files, options, vols=vols), options)
    return replace(history, warnings=(*history.warnings, *doubts(history, jumps=not vols, declared=declared)))


def accepted(scan: PriceScan, options: ReadOptions) -> PriceHistory:
    """The history, unless a refused row blocks it."""
    return replace(scan.history, warnings=(*settled(scan.rows, options), *scan.history.warnings))


def scan_prices(files: File | Iterable[File], options: ReadOptions, *, vols: bool = False) -> PriceScan:
    """Refused rows are only listed. `vols` reads implied volatilities, in percent or as decimals."""
    scan = gathered([reader for source in opened_all(files) for reader in _readers(source, options, vols)])
    notes = list(scan.history.warnings)
    history = _as_decimals(scan.history, notes) if vols else scan.history
    return scan._replace(history=replace(history, warnings=tuple(notes)))


def gathered(readers: Sequence[PriceTable]) -> PriceScan:
    """What the tables hold, as one history. They must agree where they overlap."""
    if not readers:
        raise InputError("no price file was given")
    closes: Quotes = {}
    currencies: dict[str, str] = {}
    for reader in readers:
        error = reader.table.source.error
        for symbol, currency in reader.currencies.items():
            if currencies.setdefault(symbol, currency) != currency:
                raise error(f"{symbol} is in {currency}, but in {currencies[symbol]} in another file")
        for symbol, by_day in reader.closes.items():
            known = closes.setdefault(symbol, {})
            for day in sorted(known.keys() & by_day.keys()):
                if not math.isclose(known[day][0], by_day[day][0], rel_tol=1e-4):
                    raise error(
                        f"{symbol} closes at {by_day[day][0]:g} on {day}, but at {known[day][0]:g} in "
                        "another file; give only one of them"
                    )
            known.update(by_day)
    _check_size(closes)
    history = PriceHistory.joined([_history(reader) for reader in readers])
    return PriceScan(
        replace(history, currencies=currencies),
        [report for reader in readers for report in reader.reports],
        sum(reader.rows_read for reader in readers),
    )


def _readers(source: Source, options: ReadOptions, vols: bool) -> list[PriceTable]:
    sheets = tables(source, options)
    by_sheet = sum(any(map(is_number, row.filled)) for table in sheets for row in table.rows[-1:]) > 1
    layouts = [(table, price_layout(table, options, by_sheet=by_sheet)) for table in sheets]
    readers = [
        PriceTable(table, part, vols)
        for table, layout in layouts
        if layout and layout.series
        for part in by_dates(layout)
    ]
    if not vols and any(reader.refuses and _holds_returns(reader) for reader in readers):
        raise source.error(_ARE_RETURNS)
    if not any(reader.closes or reader.refuses for reader in readers):
        raise source.error("no prices were found: it needs a column of dates, and closes under a header")
    return readers


def _holds_returns(reader: PriceTable) -> bool:
    rows = reader.layout.rows[:_ROWS_SAMPLED]
    cells = [cell for row in rows for one in reader.layout.series if is_number(cell := row.at(one.plain))]
    falls = sum(cell.startswith("-") for cell in cells)
    return len(rows) >= _FEWEST_RETURNS and falls > _FALLS_OF_RETURNS * len(cells)


def _check_size(closes: Quotes) -> None:
    days = len({day for by_day in closes.values() for day in by_day})
    if len(closes) > MOST_UNDERLYINGS or len(closes) * days > MOST_CELLS:
        raise InputError(
            f"{len(closes):,} symbols on {days:,} dates are past the limit of {MOST_UNDERLYINGS:,} symbols "
            f"or {MOST_CELLS:,} closes"
        )


def _history(reader: PriceTable) -> PriceHistory:
    """With the table's notes as its warnings."""
    dates = sorted({day for by_day in reader.closes.values() for day in by_day})
    row_of = {day: row for row, day in enumerate(dates)}
    plain, adjusted = np.full((2, len(dates), len(reader.closes)), np.nan)
    series = {one.symbol: one for one in reader.layout.series}
    splits, unsure_until, changed, notes = {}, {}, [], list(reader.notes)
    for column, (symbol, by_day) in enumerate(reader.closes.items()):
        days = sorted(by_day)
        rows = np.array([row_of[day] for day in days])
        closes, corrected = np.array([by_day[day] for day in days]).T
        if (lacks := np.isnan(corrected)).any():  # take the adjustment of the neighbouring days
            ratios = (corrected / closes)[~lacks]
            corrected[lacks] = closes[lacks] * (
                np.interp(rows[lacks], rows[~lacks], ratios) if len(ratios) else 1
            )
        # Where rows name the symbols, or rates were renamed, all have the same kinds of column.
        events, columns = reader.events[symbol], _columns(reader, series.get(symbol, reader.layout.series[0]))
        if max(len(events.dividends), len(events.splits)) > max(_MOST_EVENTS_A_CLOSE * len(days), 2):
            notes.append(f"{symbol} has a dividend or a split on most dates, so they are not used")
            events, columns = Events(), columns._replace(has_dividends=False)
        found = restored(days, closes, corrected, events, columns)
        plain[rows, column], adjusted[rows, column] = found.quoted, found.adjusted
        if found.splits:
            splits[symbol] = found.splits
        if not found.is_sure and not reader.vols:
            unsure_until[symbol] = days[-1]
        if found.has_changed:
            changed.append(symbol)
    if changed:
        notes.append(
            f"the closes of {listed(changed)} are restored to their quotes, by its dividends and splits"
        )
    warnings = tuple(f"{reader.table.source.name}: {note}." for note in notes)
    return PriceHistory(
        tuple(dates),
        tuple(reader.closes),
        adjusted,
        plain,
        warnings,
        splits=splits,
        unsure_until=unsure_until,
    )


def _columns(reader: PriceTable, series: Series) -> Columns:
    headings = (row.at(series.splits) for row in reader.table.rows[:_MOST_HEADER_ROWS])
    is_yfinance = any("stocksplits" in words(heading) for heading in headings)
    return Columns(series.adjusted != series.plain, bool(series.payouts), series.says_adjusted, is_yfinance)


def _as_decimals(history: PriceHistory, notes: list[str]) -> PriceHistory:
    if not history.dates:
        return history
    points = np.nanmedian(history.plain, axis=0) > _HIGHEST_DECIMAL_VOL
    if points.any():
        names = listed(np.array(history.symbols)[points].tolist())
        notes.append(f"The implied volatilities of {names} are read as percentages.")
    vols = history.plain / np.where(points, 100, 1)
    return replace(history, adjusted=vols, plain=vols)
