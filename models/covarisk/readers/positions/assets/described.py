"""Dates and rates among the words of a description."""

import datetime as dt
import re

from covarisk.readers.positions.row_kinds import TableRow
from covarisk.readers.tables.dates import date_readings
from covarisk.readers.tables.spelling import Percentage, is_number

MONTH = r"(?:JAN|FEB|MAR|APR|MAY|JUN|JUL|AUG|SEP|OCT|NOV|DEC)[A-Z]{0,6}"
DATE = (
    r"(?<![\d/])(?:\d{4}-\d\d-\d\d|20\d{6}|\d\d?/\d\d?/(?:20)?\d\d|\d\d?-\d\d?-(?:20)?\d\d"
    rf"|\d\d?\.\d\d?\.(?:20)?\d\d|(?<!\.)\d\d?[ -]?{MONTH}[ -]?'?(?:20)?\d\d(?![.']|,? 20\d\d)"
    rf"|{MONTH} ?\d\d?(?: ?'\d\d|,? 20\d\d))(?![\d/])"
)
_SURELY_PERCENT = 0.1  # hardly a rate is 10% or more, and hardly a column of them stays below 0.1%


def dates_in(row: TableRow, text: str, *, month_first: bool) -> list[dt.date]:
    """With `month_first`, 03/04/27 is in March. Otherwise the rest of the file must say."""
    days = []
    for written in re.findall(DATE, text):
        readings = date_readings(written)
        if month_first and "mdy" in readings and "." not in written:
            days.append(readings["mdy"])
        elif readings:
            days.append(row.spelling.date(written))
    return days


def last_date(row: TableRow, *, month_first: bool) -> dt.date | None:
    """The expiry or maturity: from its column, or else the latest date in the row's names."""
    if row["expiry"]:
        return row.spelling.date(row["expiry"])
    return max(
        (day for name in row.names for day in dates_in(row, name, month_first=month_first)), default=None
    )


def percent_in(text: str) -> float | None:
    """The first percentage, as a decimal."""
    if match := re.search(r"(?<![\d.,/])(\d\d?(?:[ -]\d\d?/\d\d?)?|\d/\d\d?|\d{0,2}[.,]\d+) ?(%|PCT)", text):
        return from_percent(match[1])
    return None


def from_percent(written: str) -> float:
    """`1 3/8` is 0.01375."""
    percent = 0.0
    for part in re.split("[ -]", written.replace(",", ".")):
        above, _, below = part.partition("/")
        percent += float(above) / (float(below or 1) or 1)
    return round(percent / 100, 12)


def column_rate(row: TableRow, meaning: str) -> float | None:
    """A broker's coupon or fixed rate, which is in percent unless its whole column is of decimals."""
    if not (text := row.term(meaning)):
        return None
    rate = row.spelling.number(text, percent=True)
    if not rate or "%" in text or isinstance(text, Percentage):
        return rate
    cells = (row.block.cell(raw, meaning) for raw in row.block.rows)
    is_percent = abs(rate) >= _SURELY_PERCENT or any(
        is_number(cell) and row.spelling.number(cell, percent=True) >= _SURELY_PERCENT for cell in cells
    )
    unit = "percent" if is_percent else "decimals, so 0.05 is 5%"
    row.notes.append(f"the column {row.block.heading(meaning)!r} is in {unit}")
    return round(rate / 100, 12) if is_percent else rate
