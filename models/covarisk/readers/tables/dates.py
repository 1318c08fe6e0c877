"""The dates that a text may stand for."""

import datetime as dt
import re
from collections.abc import Iterable

USUAL_EPOCH = dt.date(1899, 12, 30)  # of serial dates; workbooks from older Macs count from 1904
DATE_IN_TEXT = re.compile(
    r"\d{4}[-/]\d\d[-/]\d\d|\d\d?[./]\d\d?[./](?:\d{4}|\d\d)|[A-Za-z]{3,9}[ -]\d\d?(?:, |-)\d{4}"
)

_TIME = re.compile(r"[T ;,]+\d{1,2}:\d\d(:\d\d(\.\d+)?)? ?([AP]M)? ?(Z|[-+]\d\d(:?\d\d)?|[A-Z]{2,4})?$", re.I)
_YEAR_FIRST = re.compile(r"(\d{4})[-/.年] ?(\d\d?)[-/.月] ?(\d\d?)[日.]?|(\d{4})(\d\d)(\d\d)(?:;\d{6})?")
_YEAR_LAST = re.compile(r"(?<![\d/.-])(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)(?![\d/.-])")
_SHORT = re.compile(r"\d\d([-/.])\d\d\1\d\d")  # whose year may come first
_FEWEST_IN_SERIES = 3
_CLEARLY_CLOSER = 3  # times: read in the wrong order, the days of a month become as many years
_WEEKDAY = re.compile(
    r"^((mon|tue|wed|thu|fri|sat|sun|dien|mitt|donn|frei|sam|sonn)[a-z]*|mo|di|mi|do|fr|sa|so)\.?,? ", re.I
)
_NAMED_MONTH = re.compile(
    r"(?P<y1>\d{4})\W*(?P<m1>[^\W\d]+)\W*(?P<d1>\d\d?)"
    r"|(?P<d2>\d\d?)(?:st|nd|rd|th)?\W*(?P<m2>[^\W\d]+)\W*(?P<y2>\d{4}|\d\d)"
    r"|(?P<m3>[^\W\d]+)\W*(?P<d3>\d\d?)(?:st|nd|rd|th)?\W+(?P<y3>\d{4}|\d\d)"
)
_MONTH_NAMES = (  # English, German, French and Spanish; any start of three letters or more will do
    "january januar janvier enero",
    "february februar février febrero",
    "march märz mrz mars marzo",
    "april avril abril",
    "may mai mayo",
    "june juni juin junio",
    "july juli juillet julio",
    "august août agosto",
    "september septembre septiembre",
    "october oktober octobre octubre",
    "november novembre noviembre",
    "december dezember décembre diciembre",
)


def _day(year: str, month: int, day: int) -> dt.date | None:
    full = int(year) if len(year) == 4 else int(year) + (2000 if int(year) < 70 else 1900)
    try:
        return dt.date(full, month, day) if 1900 <= full <= 2200 else None
    except ValueError:
        return None


def _month(name: str) -> int:
    """0 if it names no month, or more than one."""
    months = [
        number
        for number, names in enumerate(_MONTH_NAMES, 1)
        if len(name) >= 3 and any(known.startswith(name) for known in names.split())
    ]
    return months[0] if len(months) == 1 else 0


def _bare(text: str) -> str:
    return _WEEKDAY.sub("", _TIME.sub("", text))


def date_readings(text: str) -> dict[str, dt.date]:
    """The date under each order that fits; "any" where the spelling leaves no choice. Times are dropped."""
    if len(text) > 64:
        return {}
    text = _bare(text)
    found: dict[str, dt.date | None] = {}
    if match := _YEAR_FIRST.fullmatch(text):
        year, month, day = (part for part in match.groups() if part)
        found = {"any": _day(year, int(month), int(day))}
    elif match := _YEAR_LAST.fullmatch(text):
        first, second = int(match[1]), int(match[3])
        found = {"dmy": _day(match[4], second, first), "mdy": _day(match[4], first, second)}
        if _SHORT.fullmatch(text):
            found["ymd"] = _day(match[1], second, int(match[4]))
    elif match := _NAMED_MONTH.fullmatch(text.lower()):
        parts = {name[0]: part for name, part in match.groupdict().items() if part}
        found = {"any": _day(parts["y"], _month(parts["m"]), int(parts["d"]))}
    return {order: day for order, day in found.items() if day}


def counted_date(text: str, epoch: dt.date = USUAL_EPOCH) -> dt.date | None:
    """A spreadsheet's serial number, or Unix time in seconds or milliseconds."""
    if re.fullmatch(r"[0-9]{8}[.,]0+|[0-9]{2}([,. '][0-9]{3}){2}", text):  # 20270104, formatted as a number
        return date_readings(re.sub(r"\D", "", text)[:8]).get("any")
    if not re.fullmatch(r"[0-9]{5}([.,][0-9]+)?|[0-9]{9,10}|[0-9]{12,13}", text):
        return None
    count = int(re.split("[.,]", text)[0])
    if count < 10**5:
        return epoch + dt.timedelta(count) if 20_000 < count < 80_000 else None
    return dt.date(1970, 1, 1) + dt.timedelta(seconds=count // 1000 if count >= 10**11 else count)


def demanded_orders(text: str) -> set[str]:
    """The orders without which a date in it has no reading. Dates among words follow other rules."""
    orders: set[str] = set()
    for match in _YEAR_LAST.finditer(text):
        readings = date_readings(match[0]).keys() - {"ymd"}
        if len(readings) == 1 and not re.search("[A-Za-z]", _bare(text[:200])):
            orders.update(readings)
    return orders


def has_years_first(cells: Iterable[str]) -> bool | None:
    """Whether a file's dates such as 27-01-12 start with the year. None if they leave it open.

    The right order fits them all. Of those that do, it keeps a series sorted, or else close together.
    """
    dates = [
        text
        for cell in dict.fromkeys(cells)
        if 6 <= len(cell) <= 64 and _YEAR_LAST.fullmatch(text := _bare(cell))
    ]
    readings = list(map(date_readings, dates))
    series = {
        order: [by_order[order] for by_order in readings if by_order]
        for order in ("ymd", "dmy", "mdy")
        if all(order in by_order for by_order in readings if by_order)
    }
    if "ymd" in series and len(series["ymd"]) >= _FEWEST_IN_SERIES:
        ordered = {order: days for order, days in series.items() if sorted(days) in (days, days[::-1])}
        series = ordered or series
        spans = {order: max(days) - min(days) for order, days in series.items()}
        series = {
            order: series[order] for order in series if spans[order] <= _CLEARLY_CLOSER * min(spans.values())
        }
    return None if "ymd" in series and len(series) > 1 else "ymd" in series
