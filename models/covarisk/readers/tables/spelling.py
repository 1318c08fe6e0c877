"""Numbers and dates as people spell them. What one cell leaves open, the rest of its file may settle."""

import datetime as dt
import math
import re
from collections.abc import Callable, Iterable
from decimal import Decimal
from functools import cached_property, lru_cache

from covarisk.readers.tables.dates import (
    USUAL_EPOCH,
    counted_date,
    date_readings,
    demanded_orders,
    has_years_first,
)
from covarisk.readers.tables.outcomes import AmbiguousError, UnreadableError
from covarisk.readers.tables.source import REMEMBERED_CELLS, ReadOptions, option


class Exact(str):
    """A number that a workbook stored as a number: its point is a decimal point."""


class Percentage(Exact):
    """One that the workbook shows with a percent sign: 0.25 for 25%."""


class Uncalculated(str):
    """The text of a workbook's formula that has no result."""


_BLANKS = frozenset(
    {"", "-", "--", "---", "–", "—", "n/a", "na", "n.a.", "null", "none", "#n/a field not applicable"}
)
_NOT_A_NUMBER = frozenset({"nan", "#n/a", "#n/a n/a", "#nv", "."})
CURRENCIES = "USD EUR GBP CHF JPY CAD AUD HKD SGD NZD SEK NOK DKK PLN CNY INR"
_SIGNS = {"US$": "USD", "C$": "CAD", "CA$": "CAD", "A$": "AUD", "HK$": "HKD", "$": "USD"} | {
    "€": "EUR",
    "£": "GBP",
    "¥": "JPY",
    "₹": "INR",
}
_CURRENCY = re.compile("|".join([*map(re.escape, _SIGNS), *CURRENCIES.split()]), re.IGNORECASE)
_PLAIN = re.compile(r"-?[0-9]+(\.([0-9]{1,2}|[0-9]{4,}))?")
# Most cells of a US export, which so skip the general reading.
_DOLLARS_AND_CENTS = re.compile(r"-?\$?([1-9][0-9]{0,2}(,[0-9]{3})+|[0-9]+)\.[0-9]{1,2}")
_SIGNED = re.compile(r"([-+]?) ?([0-9.,][0-9.,' ]*?)([eE][-+]?[0-9]{1,3})? ?(-?) ?(%?)")
_RATIO = re.compile(r"(\d[\d.,]*) ?(?::|/|-?for-?) ?(\d[\d.,]*)", re.IGNORECASE)
_DIGITS = {
    "point": re.compile(r"(\d*|[1-9]\d{0,2}([,' ]\d{3})+|[1-9]\d?(,\d\d)+,\d{3})(\.\d*)?"),
    "comma": re.compile(r"(\d*|[1-9]\d{0,2}([.' ]\d{3})+)(,\d+)?"),
}
_TYPOGRAPHY = str.maketrans("−–—’", "---'")


def is_blank(text: str) -> bool:
    return text.lower() in _BLANKS


def is_missing(text: str) -> bool:
    """Blank, or a data vendor's mark for a day without a value."""
    return is_blank(text) or text.lower() in _NOT_A_NUMBER


def is_error(text: str) -> bool:
    """A formula that failed or was never calculated, or a cell that is too narrow."""
    return isinstance(text, Uncalculated) or bool(re.match(r"#(N/A|NV$|\S*[!?]$|#+$)", text, re.IGNORECASE))


def in_percent(text: str, heading: str) -> str:
    """A cell under a heading such as `Vol (%)`, with the sign that the heading gives it."""
    if "%" not in heading or "%" in text or isinstance(text, Percentage):
        return text
    return Percentage(Decimal(text).scaleb(-2)) if isinstance(text, Exact) else f"{text}%"


def currency_of(text: str) -> str | None:
    found = _CURRENCY.search(text)
    return _SIGNS.get(found[0].upper(), found[0].upper()) if found else None


@lru_cache(REMEMBERED_CELLS)
def _readings(text: str) -> dict[str, float]:
    """The value under each decimal mark that fits."""
    if len(text) < 64 and _DOLLARS_AND_CENTS.fullmatch(text):
        return {"point": float(text.replace("$", "").replace(",", ""))}
    bare = _CURRENCY.sub("", text, count=1).translate(_TYPOGRAPHY).strip()
    bracketed = bare.startswith("(") and bare.endswith(")")
    match = _SIGNED.fullmatch(bare[1:-1].strip() if bracketed else bare) if len(bare) < 64 else None
    if not match or not re.search(r"\d", match[2]) or bool(match[1]) + bool(match[4]) + bracketed > 1:
        return {}
    sign = "-" if bracketed or "-" in (match[1], match[4]) else ""
    exponent = int((match[3] or "e0")[1:]) - 2 * bool(match[5])
    readings = {}
    for name, mark in ("point", "."), ("comma", ","):
        if _DIGITS[name].fullmatch(match[2]):
            digits = re.sub(rf"[^\d{mark}]", "", match[2]).replace(",", ".")
            readings[name] = float(f"{sign}{digits}e{exponent}")
    if match[3] and len(readings) > 1:  # 1.234e5 has no thousands mark
        del readings["point" if "," in match[2] else "comma"]
    return readings


def is_number(text: str) -> bool:
    return bool(_PLAIN.fullmatch(text) or _readings(text))


def _not_a(kind: str, text: str) -> UnreadableError:
    advice = (
        " but a formula that was never calculated; recalculate the workbook in a spreadsheet, and save it"
    )
    return UnreadableError(f"{text!r:.40} is not a {kind}{advice if isinstance(text, Uncalculated) else ''}")


class Spelling:
    """Reads the cells of one table. `cells` is searched for clues only if some cell is ambiguous."""

    def __init__(
        self,
        cells: Callable[[], Iterable[str]],
        options: ReadOptions,
        *,
        points: bool,
        epoch: dt.date = USUAL_EPOCH,
    ) -> None:
        """`points` says that the format makes a decimal point likely, as commas between fields do."""
        self._cells, self._options, self._points, self._epoch = cells, options, points, epoch

    def number(self, text: str, *, percent: bool = False) -> float:
        """`percent` lets 25% stand for 0.25."""
        if isinstance(text, Percentage) and not percent:
            raise UnreadableError(f"'{float(text):.2%}' is not a number")
        if isinstance(text, Exact) or (len(text) < 64 and _PLAIN.fullmatch(text)):
            return float(text)
        readings = _readings(text) if percent or "%" not in text else {}
        values = set(readings.values())
        if not values or not all(map(math.isfinite, values)):
            raise _not_a("number", text)
        if len(values) == 1:
            return values.pop()
        if mark := self._options.decimal or self._decimal_mark:
            return readings[mark]
        raise AmbiguousError(
            f"{text!r} may be {readings['point']:g} or {readings['comma']:g}; "
            f"set {option('decimal')} to point or comma"
        )

    def size(self, text: str, *, is_ratio: bool = False) -> float:
        """A number that is not below 0. A ratio may be written as `4:1` or `4-for-1`."""
        if is_ratio and (ratio := _RATIO.fullmatch(text)):
            new, old = map(self.number, ratio.groups())
            if not (new and old):
                raise UnreadableError(f"{text} is no split")
            return new / old
        if (size := self.number(text)) < 0:
            raise UnreadableError(f"{text} is below 0")
        return size

    def date(self, text: str) -> dt.date:
        readings = date_readings(text)
        if not readings:
            if day := counted_date(text, self._epoch):
                return day
            raise _not_a("date", text)
        if "any" in readings:
            return readings["any"]
        if order := self._options.date_order:
            if order not in readings:
                raise UnreadableError(f"{text!r} is not a date in the order {order}")
            return readings[order]
        if (year_first := readings.pop("ymd", None)) and (self._years_first or not readings):
            if self._years_first is False:
                raise UnreadableError(f"{text!r} is not a date in the order of the file's other dates")
            return year_first
        # With slashes or dots, a year that comes first is too rare to ask about.
        if (
            year_first
            and self._years_first is None
            and "-" in text[:3]
            and {year_first} != {*readings.values()}
        ):
            others = " or ".join(map(str, dict.fromkeys(readings.values())))
            raise AmbiguousError(
                f"{text!r} may be {year_first} or {others}; set {option('date_order')} to ymd, dmy or mdy"
            )
        if len(set(readings.values())) == 1:
            return next(iter(readings.values()))
        orders = self._date_orders or ({"dmy"} if "." in text else set())
        if len(orders) == 1:
            return readings[next(iter(orders))]
        raise AmbiguousError(
            f"{text!r} may be {readings['dmy']} or {readings['mdy']}; "
            f"set {option('date_order')} to dmy or mdy"
        )

    @cached_property
    def _decimal_mark(self) -> str | None:
        marks: set[str] = set()
        dollars = False
        for text in self._cells():
            if ("," in text or "." in text) and not isinstance(text, Exact):
                dollars |= text.startswith(("$", "-$"))
                readings = {"point": 0.0} if _PLAIN.fullmatch(text.removeprefix("C")) else _readings(text)
                if len(readings) == 1:
                    marks.update(readings)
        if not marks and (self._points or dollars):
            return "point"
        return marks.pop() if len(marks) == 1 else None

    @cached_property
    def _years_first(self) -> bool | None:
        return has_years_first(self._cells())

    @cached_property
    def _date_orders(self) -> set[str]:
        return {order for text in self._cells() if len(text) >= 6 for order in demanded_orders(text)}
