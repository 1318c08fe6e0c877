"""Dated numbers of any sign from a user's file, such as returns or state variables."""

import datetime as dt
import math
from collections import Counter
from typing import NamedTuple

from covarisk.core.errors import listed
from covarisk.readers.prices.columns import first_dated, holds_prices
from covarisk.readers.prices.names import is_date_heading
from covarisk.readers.tables.outcomes import AmbiguousError, UnreadableError, settled
from covarisk.readers.tables.source import File, ReadOptions, opened, option
from covarisk.readers.tables.spelling import in_percent, is_missing, is_number
from covarisk.readers.tables.table import Row, Table, tables

_TOTALS = ("total", "sum", "average", "mean")


class DatedSeries(NamedTuple):
    names: list[str]
    rows: dict[dt.date, list[float]]  # NaN in an empty cell
    notes: list[str]


def read_series(file: File, options: ReadOptions) -> DatedSeries:
    """A column of dates, and a column for each series under its name. 1.5% is 0.015."""
    source = opened(file)
    dated = [
        (table, start) for table in tables(source, options) if (start := first_dated(table)) and start[0]
    ]
    if not dated:
        raise source.error("it needs a column of dates, and numbers under a header")
    if len(dated) > 1:
        raise source.error(f"several sheets have dates: choose one with {option('sheet')}")
    ((table, (first, dates)),) = dated
    above, rows = table.rows[:first], table.rows[first:]
    header = ([row for row in above if is_date_heading(row.at(dates))] or above)[-1]
    named = {place: name for place, name in enumerate(header.cells) if name and place != dates}
    columns = {place: name for place, name in named.items() if holds_prices(rows, place)}
    if repeated := [name for name, count in Counter(columns.values()).items() if count > 1]:
        raise source.error(f"more than one column is named {listed(repeated)}", header.number)
    found: dict[dt.date, list[float]] = {}
    reports = []
    for row in rows:
        written = row.at(dates)
        is_text = not written[:1].isdigit() and not any(is_number(row.at(place)) for place in columns)
        if is_text or row.filled[0].lower().startswith(_TOTALS):
            reports.append(table.report(row, "skipped", "text or totals"))
            continue
        try:
            row.check_width(header)
            if (day := table.spelling.date(written)) in found:
                raise UnreadableError(f"duplicate date {day}")
            found[day] = [_number(table, row, place, name) for place, name in columns.items()]
        except UnreadableError as error:
            reports.append(table.report(row, "refused", str(error)))
        except AmbiguousError as error:
            raise source.error(str(error), row.number) from None
    notes = [
        f"{source.name}: the column {named[place]!r} has no numbers."
        for place in named
        if place not in columns
    ]
    return DatedSeries(list(columns.values()), found, [*notes, *settled(reports, options)])


def _number(table: Table, row: Row, place: int, name: str) -> float:
    if is_missing(text := row.at(place)):
        return math.nan
    try:
        return table.spelling.number(in_percent(text, name), percent=True)
    except UnreadableError as error:
        raise UnreadableError(f"{name}: {error}") from None
