"""Where a price file keeps its dates, symbols and closes."""

import re
from bisect import bisect
from collections import Counter
from contextlib import suppress
from itertools import pairwise
from pathlib import PureWindowsPath
from typing import NamedTuple

from covarisk.readers.prices.names import FIELDS, KEYS, as_field, file_symbol, is_date_heading
from covarisk.readers.tables.dates import counted_date, date_readings
from covarisk.readers.tables.headings import columns_of, words
from covarisk.readers.tables.outcomes import AmbiguousError, UnreadableError
from covarisk.readers.tables.source import ReadOptions
from covarisk.readers.tables.spelling import CURRENCIES, Uncalculated, is_missing, is_number
from covarisk.readers.tables.symbols import is_ticker, ticker
from covarisk.readers.tables.table import Row, Table

_MOST_COLUMNS = 50_000
_ROWS_SAMPLED = 200
_BAR = ("OPEN", "HIGH", "LOW", "LAST")
_WIDEST_DAY = 1.25  # of high / low
_SHARE_OF_BARS = 0.75  # of the rows, as vendors' highs and lows have errors


class Series(NamedTuple):
    """The columns of one symbol; where a file has one kind of close, both are the same."""

    symbol: str | None  # None if each row names its own
    plain: int
    adjusted: int
    implied: int  # implied vols, or else the closes
    payouts: tuple[int, ...] = ()  # dividends, and a fund's capital gains
    splits: int | None = None
    says_adjusted: bool = False  # of its only close


class PriceColumns(NamedTuple):
    header: Row
    rows: list[Row]
    keys: dict[str, int]  # the date column, and those of symbol and currency if any
    series: list[Series]
    notes: list[str]


def price_layout(table: Table, options: ReadOptions, *, by_sheet: bool) -> PriceColumns | None:
    """None if the table has no column of dates. `by_sheet` lets the sheet's name give the symbol."""
    if not (start := first_dated(table)):
        return None
    first, dates = start
    rows = table.rows[first:]
    if any(len(row.cells) > _MOST_COLUMNS for row in table.rows[: first + 1]):
        raise table.source.error(f"it is past the limit of {_MOST_COLUMNS:,} columns")
    headers = [row for row in table.rows[max(first - 3, 0) : first] if _labels(row, dates)]
    if stacked := _stacked(headers, dates):
        return PriceColumns(headers[-1], rows, {"date": dates}, stacked, [])
    named = [row for row in headers if is_date_heading(row.at(dates))]
    if not headers and len(rows[0].filled) == 2:
        headers = [Row(0, ["close" if cell else "" for cell in rows[0].cells])]
    if not headers:
        raise table.source.error("the prices have no header that names their columns", rows[0].number)
    header = (named or headers)[-1]
    labels = _labels(header, dates)
    names = [as_field(labels.get(place, "")) for place in range(len(header.cells))]
    fields, keys = columns_of(names, FIELDS), columns_of(names, KEYS) | {"date": dates}
    if "symbol" in keys:
        column = keys["symbol"]
        is_a_ticker = not fields and is_number(rows[0].at(column))  # such as TIC or NAME
        if is_a_ticker or (fields and _names_one_company(rows, column, names[column])):
            del keys["symbol"]
    taken = {*keys.values(), *_date_columns(header, rows)}
    numeric = [place for place in labels if place not in taken and holds_prices(rows, place)]
    if not fields and len(numeric) == 1 and ("symbol" in keys or words(names[numeric[0]]) == "value"):
        fields = {"plain": numeric[0]}
    are_tickers = "symbol" not in keys and _are_tickers(
        {place: names[place] for place in numeric}, table, rows
    )
    if (series := _series(None, fields)) and not are_tickers:
        if [label.casefold() for label in labels.values()].count(labels[series.plain].casefold()) > 1:
            raise table.source.error(f"several columns are called {labels[series.plain]!r}", header.number)
        if "symbol" in keys:
            return PriceColumns(header, rows, keys, [series], [])
        symbol = file_symbol(table, options, by_sheet)
        plainly = symbol == PureWindowsPath(table.source.name).stem.upper() or options.symbol
        notes = [] if plainly else [f"read as the prices of {symbol}, after its name"]
        return PriceColumns(header, rows, keys, [series._replace(symbol=symbol)], notes)
    volumes = [place for place in numeric if words(names[place]) in ("volume", "volumen", "volym")]
    numeric = [place for place in numeric if place not in volumes]
    in_other_words = volumes and not any(re.search("[A-Z]{2}|^[A-Z]$", names[place]) for place in numeric)
    if "symbol" in keys or in_other_words or ({"open", "high"} <= set(map(words, names)) and not are_tickers):
        raise table.source.error("no column holds the close; call it Close", header.number)
    wide = _wide(table, header, {place: labels[place] for place in numeric})
    unused = [label for place, label in labels.items() if place not in numeric and place not in taken]
    return PriceColumns(
        header, rows, keys, wide, [f"the column {name!r} has no prices" for name in unused[:20]]
    )


def by_dates(layout: PriceColumns) -> list[PriceColumns]:
    """Series that were pasted side by side, each with its own dates: `Date,KO,Date,PG`."""
    columns = sorted({layout.keys["date"], *_date_columns(layout.header, layout.rows)})
    if len(columns) < 2 or len(layout.series) < 2:
        return [layout]
    groups: dict[int, list[Series]] = {}
    closes = [one.plain for one in layout.series]
    dates_last = min(closes) < columns[0] and max(closes) < columns[-1]
    for one in layout.series:
        place = bisect(columns, one.plain)
        groups.setdefault(columns[place if dates_last else max(place - 1, 0)], []).append(one)
    if len(groups) < 2:
        return [layout]
    return [
        layout._replace(
            rows=[row for row in layout.rows if row.at(dates) or any(row.at(one.plain) for one in series)],
            keys=layout.keys | {"date": dates},
            series=series,
            notes=[] if place else layout.notes,
        )
        for place, (dates, series) in enumerate(groups.items())
    ]


def _date_columns(header: Row, rows: list[Row]) -> list[int]:
    """A volume may look like 20270104, so digits alone need a heading."""
    return [
        place
        for place, cell in enumerate(rows[0].cells)
        if (date_readings(cell) and not cell.isdigit())
        or (is_date_heading(header.at(place)) and (date_readings(cell) or counted_date(cell)))
    ]


def first_dated(table: Table, header_rows: int = 4) -> tuple[int, int] | None:
    """The place of the first row of prices, and the column of dates."""
    top = table.rows[:60]
    for place, row in enumerate(top[:-1]):
        column = columns_of(row.cells, KEYS).get("date")
        if column is not None and not any(map(date_readings, row.filled)):
            for below in range(place + 1, min(place + 1 + header_rows, len(top))):
                if re.search(r"\d", top[below].at(column)):
                    return below, column
    dated = [
        (place, column)
        for place, row in enumerate(top)
        for column, cell in enumerate(row.cells[:20])
        if date_readings(cell) and not cell.isdigit() and any(map(is_number, row.filled))
    ]
    if not dated:
        return None
    column = Counter(column for _, column in dated).most_common(1)[0][0]
    return next(pair for pair in dated if pair[1] == column)


def _labels(row: Row, dates: int) -> dict[int, str]:
    return {place: cell for place, cell in enumerate(row.cells) if cell and place != dates}


def _are_tickers(labels: dict[int, str], table: Table, rows: list[Row]) -> bool:
    """OPEN, LOW and NAV are tickers as well as fields. Fields of one share stay within its day's range."""
    fields = {place: label for place, label in labels.items() if words(label) in FIELDS}
    if not all(label.isupper() and is_ticker(label) and len(label) < 5 for label in fields.values()):
        return False
    bar = {label: place for place, label in fields.items() if label in _BAR}
    if len(bar) < 2:
        return len(fields) <= len(labels) / 2
    fits = []
    for row in rows[:: len(rows) // _ROWS_SAMPLED + 1]:
        with suppress(UnreadableError, AmbiguousError):
            day = {label: table.spelling.number(row.at(place)) for label, place in bar.items()}
            low, high = min(day.values()), max(day.values())
            fits.append(day.get("LOW", low) == low and day.get("HIGH", high) == high <= _WIDEST_DAY * low)
    return sum(fits) < _SHARE_OF_BARS * len(fits)


def _names_one_company(rows: list[Row], column: int, heading: str) -> bool:
    name = rows[0].at(column)
    return words(heading) == "name" and " " in ticker(name) and all(row.at(column) == name for row in rows)


def holds_prices(rows: list[Row], column: int) -> bool:
    cells = [
        cell for row in rows[:: len(rows) // _ROWS_SAMPLED + 1] if not is_missing(cell := row.at(column))
    ]
    return any(
        is_number(cell) or isinstance(cell, Uncalculated)
        for cell in cells or (row.at(column) for row in rows)
    )


def _series(symbol: str | None, fields: dict[str, int]) -> Series | None:
    plain = fields.get("plain", fields.get("adjusted", fields.get("implied")))
    if plain is None:
        return None
    payouts = tuple(fields[name] for name in ("dividends", "gains") if name in fields)
    closes = plain, fields.get("adjusted", plain), fields.get("implied", plain)
    return Series(symbol, *closes, payouts, fields.get("splits"), says_adjusted="plain" not in fields)


def _by_symbol(columns: dict[int, tuple[str, str]]) -> list[Series]:
    """From {column: (symbol, field name)}."""
    fields: dict[str, dict[str, int]] = {}
    for place, (symbol, name) in sorted(columns.items(), key=lambda item: -FIELDS[words(item[1][1])][1]):
        fields.setdefault(ticker(symbol), {})[FIELDS[words(name)][0]] = place
    return [one for symbol, found in fields.items() if (one := _series(symbol, found))]


def _stacked(headers: list[Row], dates: int) -> list[Series]:
    """yfinance's two header rows: fields over tickers, or tickers over fields. Merged cells are filled in."""
    for upper, lower in pairwise(headers):
        below, above, last = _labels(lower, dates), {}, ""
        for place in below:
            above[place] = last = upper.at(place) or last
        for names, symbols in (above, below), (below, above):
            pairs = {
                place: (symbols[place], names[place])
                for place in below
                if words(names[place]) in FIELDS and _is_name(symbols[place])
                if words(symbols[place]) != "ticker"  # above the index, where that is a column
            }
            if len(pairs) <= len(below) / 2:
                continue
            # A title or group names above one symbol's columns are not tickers.
            corner = [row.at(place) for row in (upper, lower) for place in (0, dates)]
            marked = any(words(cell) in ("ticker", "symbols", "symbol") for cell in corner)
            repeats = len(set(names.values())) < len(names)
            under_all = symbols is below and len(below) > 2 and _is_one_ticker(set(below.values()))
            if (marked or repeats or under_all) and (series := _by_symbol(pairs)):
                return series
    return []


def _is_one_ticker(labels: set[str]) -> bool:
    label, *others = labels
    return not others and label.isupper() and is_ticker(label) and label not in CURRENCIES.split()


def _is_name(label: str) -> bool:
    return bool(re.fullmatch(r"[\w^$.][\w .&=/:^-]{0,63}", label))


def _wide(table: Table, header: Row, labels: dict[int, str]) -> list[Series]:
    """Columns named `AAPL`, or with a field: `AAPL Close`, `Close_AAPL`, `AAPL.Adjusted`."""
    columns: dict[int, tuple[str, str]] = {}
    for place, label in labels.items():
        if re.fullmatch(r"unnamed\d+|index", words(label)):
            continue
        name = re.sub(rf" ?[(\[]({CURRENCIES.replace(' ', '|')}|[$€£%])[)\]]$", "", label, flags=re.I)
        name = re.sub(r"[()']", "", name)
        cuts = [(name[: cut.start()], name[cut.end() :]) for cut in re.finditer(r"[ _.,:-]+", name[:80])]
        pairs = [pair for pair in [*cuts, *(cut[::-1] for cut in reversed(cuts))] if words(pair[1]) in FIELDS]
        pair = min(pairs, key=lambda pair: len(pair[0]), default=(name, "close"))
        if not _is_name(pair[0]):
            raise table.source.error(f"the column {label!r:.40} does not name a symbol", header.number)
        columns[place] = (ticker(pair[0]), pair[1])
    if repeated := [pair[0] for pair, count in Counter(columns.values()).items() if count > 1]:
        raise table.source.error(f"there are two columns for {repeated[0]}", header.number)
    return _by_symbol(columns)
