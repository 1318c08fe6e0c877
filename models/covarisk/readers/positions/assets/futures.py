"""Brokers' rows for futures and for options on them. Each contract, such as CLM7, is its own underlying."""

import calendar
import datetime as dt
import math
import re

from covarisk.readers.positions.assets.described import DATE, MONTH, dates_in, last_date
from covarisk.readers.positions.assets.exchanges import FUTURES, QUARTERLY, third_friday
from covarisk.readers.positions.assets.listed import LISTED_MULTIPLIER
from covarisk.readers.positions.cells import Terms, required
from covarisk.readers.positions.row_kinds import TableRow
from covarisk.readers.tables.dates import date_readings
from covarisk.readers.tables.headings import words
from covarisk.readers.tables.symbols import FutureCode, future_code

# Where only futures and their options trade.
_VENUE = re.compile(r"[ @](CME|GLOBEX|E?CBOT|NYMEX|COMEX|NYBOT)$")
_SIDE_AND_STRIKE = (
    r"(?<![\d.'/])(?P<strike>\d*\.?\d+) ?(?P<side>CALL|PUT|[CP])\b",
    r"(?:\b|(?<=\d))(?P<side>CALL|PUT|[CP]) (?P<strike>\d*\.?\d+)(?: |$)",
    r" \d{6}(?P<side>[CP])(?P<strike>\d*\.?\d+)$",
)


def named_future(row: TableRow) -> FutureCode | None:
    """The contract whose code starts the row's underlying or symbol."""
    for name in filter(None, (row["underlying"], row.symbol)):
        first = name.upper().split()[0]
        if code := future_code(name) or future_code(first) or future_code(re.sub(r"(?<=\d)[CP]$", "", first)):
            return code
    return None


def is_future_by_root(row: TableRow) -> bool:
    """CL is a share too. A fund of futures has no month in its name."""
    text = " ".join(row.names)
    says_so = re.search(r"\bFUT(URES?)?\b", text) or _VENUE.search(text) or _root(row) in FUTURES
    has_month = _named_month(row) or row["expiry"] or re.search(DATE, text)
    is_option = row["option"] or row.amount("strike") or described_right(row)
    return bool(says_so and has_month and not is_option and not re.search(r"\b(ETF|ETN|FUND)\b", text))


def is_on_future(row: TableRow) -> bool:
    """Whether an option that is spelt like a share's is on a future, by its exchange or its size."""
    if any(map(_VENUE.search, row.names)):
        return True
    if _root(row) not in FUTURES or (usual := FUTURES[_root(row)][0]) == LISTED_MULTIPLIER:
        return False
    contracts_value = row.amount("quantity") * row.amount("mark")
    size = row.amount("multiplier") or (contracts_value and abs(row.amount("value") / contracts_value))
    return math.isclose(size, usual, rel_tol=0.02)


def described_right(row: TableRow) -> dict[str, str]:
    """An option's side and strike. The strike in a code such as `LOM7 P6500` has no known scale."""
    found = (re.search(pattern, name) for name in row.names for pattern in _SIDE_AND_STRIKE)
    match = next(filter(None, found), None)
    return match.groupdict() if match else {}


def _named_month(row: TableRow) -> dt.date | None:
    """The first day of a month such as `JUN27` or `Mar 2027`."""
    if match := re.fullmatch(r"(20\d\d)-?(0[1-9]|1[0-2])", row["expiry"]):
        return dt.date(int(match[1]), int(match[2]), 1)
    for name in row["expiry"].upper(), *row.names:
        match = re.search(rf"\b({MONTH})[ -]?'?(20\d\d|\d\d)\b", re.sub(DATE, "", name))
        if match and (day := date_readings(f"1 {match[1]} {match[2]}").get("any")):
            return day
    return None


def _root(row: TableRow) -> str:
    return next(iter((row["underlying"] or row.symbol).upper().strip("./@").split()), "")


def _sized(row: TableRow, code: FutureCode) -> Terms:
    multiplier, currency = FUTURES.get(code.root, (None, None))
    if row.currency() not in (None, currency):  # another exchange's contract with the same root
        multiplier = None
    terms = {"underlying": str(code), "currency": row.currency() or currency}
    return terms | {"usual_multiplier": multiplier}


def future_terms(row: TableRow, today: dt.date) -> Terms:
    month = _named_month(row)
    has_month_only = re.fullmatch(rf"20\d\d-?\d\d|{MONTH}[ -]?'?(20)?\d\d", row["expiry"].upper())
    expiry = None if has_month_only else last_date(row, month_first=True)
    code = named_future(row)
    if not code and (delivery := month or expiry) and _root(row):
        code = FutureCode(_root(row), delivery.month, delivery.year % 10)
    code = required("a future", contract_month=code)["contract_month"]
    if not expiry:
        year = month.year if month else code.year_from(today)
        expiry = dt.date(year, code.month, calendar.monthrange(year, code.month)[1])
        if code.root in QUARTERLY:
            expiry = third_friday(year, code.month)
        else:
            row.notes.append("futures with no expiry are taken to run to the end of their contract month")
    return {"type": "future", "expiry": expiry} | _sized(row, code)


def future_option_terms(row: TableRow) -> Terms:
    right = described_right(row)
    expiry = last_date(row, month_first=True)
    if not expiry and (compact := re.search(r" (\d{6})[CP]", row.symbol.upper())):
        expiry = next(iter(dates_in(row, "20" + compact[1], month_first=True)), None)
    terms = required(
        "an option on a future",
        option=row["option"] or right.get("side"),
        strike=row["strike"] or (float(right["strike"]) if right else None),
        expiry=expiry,
    )
    terms |= _sized(
        row, required("an option on a future", underlying=_future_of(row, terms["expiry"]))["underlying"]
    )
    if not row["style"]:
        row.notes.append("options on futures are American")
    return terms | {"type": "european" if words(row["style"]).startswith("e") else "american"}


def _future_of(row: TableRow, expiry: dt.date) -> FutureCode | None:
    """`LOM7 P6500` starts with the option's own code, so a description such as `CL JUN27 65 P` must say."""
    is_options_code = re.fullmatch(r"\S+ [CP]\d+", row.symbol.upper()) and not future_code(row["underlying"])
    if not is_options_code and (code := named_future(row)):
        return code
    root = (
        (row["underlying"] or row.names[-1 if is_options_code else 0]).upper().lstrip("./").partition(" ")[0]
    )
    if root in QUARTERLY:
        months = ((expiry.year + later, month) for later in (0, 1) for month in (3, 6, 9, 12))
        year, month = next(pair for pair in months if third_friday(*pair) >= expiry)
        return FutureCode(root, month, year % 10)
    named = _named_month(row)
    return FutureCode(root, named.month, named.year % 10) if named and root.isalnum() else None
