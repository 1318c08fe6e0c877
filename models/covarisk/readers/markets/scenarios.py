"""A user's own scenarios from a table: a column of returns for each symbol, and a row for each scenario."""

import math
from collections import Counter

import numpy as np

from covarisk.core.arrays import Array
from covarisk.core.errors import InputError, listed
from covarisk.market.history import FAILED
from covarisk.readers.tables.headings import words
from covarisk.readers.tables.outcomes import AmbiguousError, UnreadableError
from covarisk.readers.tables.source import File, ReadOptions, opened
from covarisk.readers.tables.spelling import is_error, is_missing, is_number
from covarisk.readers.tables.symbols import is_ticker
from covarisk.readers.tables.table import Row, Table, tables
from covarisk.scenarios.uploaded import GappedScenarios, ScenarioSet

_LABELS = {"", "scenario", "scenarioid", "scenarios", "index", "date", "row", "sim", "simulation", "trial"}
_REMARKS = {"note", "notes", "comment", "comments", "remark", "remarks", "description", "name", "label"}
_WEIGHTS = {"weight", "weights", "probability"}
# A stress test may list a few rallies alone. So many rows with no smaller gain than this are no returns.
_FEWEST_TO_JUDGE, _LARGE_GAIN = 50, 0.25


def read_scenarios(file: File, horizon_days: int = 14, options: ReadOptions | None = None) -> ScenarioSet:
    """Simple returns over `horizon_days`: a column for each symbol, and a row for each scenario.

    Columns of labels or remarks are left out. No scenario of a file is ever skipped. In a DataFrame, one that
    lacks a return that a question needs is left out with a warning, and a return of −1 is a failure.
    """
    table, *others = tables(opened(file), options or ReadOptions())
    source = table.source
    if any(other.rows for other in others):
        raise source.error("the workbook has several sheets: name one with the option sheet")
    header, body = _header_and_body(table)
    if any(words(name) in _WEIGHTS for name in header.cells):
        raise source.error("scenarios are equally likely, so they take no weights", header.number)
    columns = [
        (place, name)
        for place, name in enumerate(header.cells)
        if words(name) not in _LABELS and not _holds_remarks(name, place, body)
    ]
    if not columns:
        raise source.error("the row above the returns names no symbol", header.number)
    if repeated := [name for name, count in Counter(name for _, name in columns).items() if count > 1]:
        raise source.error(f"more than one column is named {listed(repeated)}", header.number)
    rows = [_returns(table, row, header, columns) for row in body]
    if source.cells is not None and _are_levels(np.array(rows)):
        raise source.error(
            f"every value is a gain of over {_LARGE_GAIN:.0%}, so they look like prices or gross returns; "
            "give simple returns, in which a fall of 10% is -0.1"
        )
    returns = {name: [row[place] for row in rows] for place, (_, name) in enumerate(columns)}
    try:
        if source.cells is not None and np.isnan(rows).any():
            return GappedScenarios.of(horizon_days, {name: np.array(each) for name, each in returns.items()})
        return ScenarioSet.parse({"horizon_days": horizon_days, "returns": returns})
    except InputError as error:
        raise source.error(str(error)) from None


def _header_and_body(table: Table) -> tuple[Row, list[Row]]:
    source = table.source
    if source.cells is not None and len(table.rows) > 1:  # its empty rows keep their places
        filled = {row.number: row for row in table.rows}
        return table.rows[0], [
            filled.get(number, Row(number, [])) for number in range(2, len(source.cells) + 1)
        ]
    start = next((place for place, row in enumerate(table.rows) if _has_a_number(row)), None)
    while start and any(map(_is_failure, table.rows[start - 1].filled)):
        start -= 1  # a scenario in which every formula failed is no header
    if not start:
        raise source.error("expected a row of symbols, and under it a row of returns for each scenario")
    return table.rows[start - 1], table.rows[start:]


def _are_levels(table: Array) -> bool:
    known = table[~np.isnan(table)]
    return len(table) >= _FEWEST_TO_JUDGE and bool(known.size and known.min() > _LARGE_GAIN)


def _has_a_number(row: Row) -> bool:
    return any(is_number(cell) for cell in row.filled)


def _is_failure(text: str) -> bool:
    """`#N/A`, `#DIV/0!` or `nan`. In capitals, NA and NAN are tickers."""
    return is_error(text) or (is_missing(text) and text not in ("NA", "NAN"))


def _holds_remarks(name: str, column: int, rows: list[Row]) -> bool:
    """A symbol's column that is empty, or holds only errors, must be refused and not left out."""
    if any(is_number(row.at(column)) for row in rows):
        return False
    if words(name) in _REMARKS:
        return True
    has_words = any(row.at(column) and not _is_failure(row.at(column)) for row in rows)
    return has_words and not (name.isupper() and is_ticker(name))


def _returns(table: Table, row: Row, header: Row, columns: list[tuple[int, str]]) -> list[float]:
    try:
        row.check_width(header)
    except UnreadableError as error:
        raise table.source.error(str(error), row.number) from None
    returns = []
    for place, name in columns:
        try:
            returns.append(_return(table, row.at(place)))
        except (UnreadableError, AmbiguousError) as error:
            raise table.source.error(f"{name}: {error}", row.number) from None
    return returns


def _return(table: Table, text: str) -> float:
    if table.source.cells is None:
        return table.spelling.number(text, percent=True)
    value = table.spelling.number(text, percent=True) if text else math.nan
    return FAILED - 1 if value == -1 else value
