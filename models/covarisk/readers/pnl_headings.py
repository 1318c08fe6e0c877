"""What a heading in a table of profit and loss says of the figures under it."""

import re
from typing import NamedTuple

from covarisk.readers.tables.spelling import CURRENCIES


def _word(pattern: str) -> str:
    """Unlike \\b, an underscore ends it."""
    return rf"(?<![^\W\d_])(?:{pattern})(?![^\W\d_])"


_JOINED = r"\s*(?:and|or|&|/|_and_|)\s*\(?"
_GAIN = rf"p ?(?:&|/|\+|and) ?l|p_?n_?l|pl|(?:profit|gain)s?(?:{_JOINED}loss(?:es)?\)?)?|guv|ergebnis"
_LOSS = rf"loss(?:es)?(?:{_JOINED}(?:profit|gain)s?\)?)?|verlust"
# Of several columns for one book, that with the earliest of these words is read; then one with none.
_PREFERRED = ("actual", "total", "net")
_DAILY = r"daily|day(?:'?s)?|today(?:'?s)?|1 ?d(?:ay)?|dtd|tages"
_PARTIAL = r"(?:un)?reali[sz]ed|hypo(?:thetical)?|theoretical|clean|gross|flash|estimated?"
_QUALIFIER = "|".join([*_PREFERRED, _DAILY, _PARTIAL, "amount|in", *CURRENCIES.split()])
_MEASURE = re.compile(
    _word(rf"(?:(?:{_QUALIFIER})[\W_]*)*(?:(?P<loss>{_LOSS})|{_GAIN})(?:[\W_]*(?:{_QUALIFIER}))*")
    + f"|{_word(_DAILY)}",
    re.IGNORECASE,
)
_BARE = re.compile(
    rf"(?:(?:{'|'.join(_PREFERRED)}|{_PARTIAL}|grand|amount|sum|summe|gesamt) ?)+", re.IGNORECASE
)
_CUMULATIVE = re.compile(
    "[wmqyi]td|cumul|kumul|" + _word(r"cum|to[ _-]date|running|since|inception"), re.IGNORECASE
)
# Cumulative only beside P&L or alone, as a book may be called Acme Ltd or 10 Year.
_PERIOD = r"ltd|(?:week|month|quarter|year)(?:ly)?|annual"
_OF_NO_BOOK = re.compile(
    "%|"
    + _word(r"pct|percent|bps?|limits?|stop|prior|prev(?:ious)?|yesterday(?:'?s)?|budget|target|average|avg")
    + "|"
    + _word(r"(?:co)?var|nav|aum|notional|balance|exposure|count")
    + r"[\W\d_]*$|^(?:returns?|index|id|no|unnamed: \d+|currency|ccy|comments?|notes?|year|month|week)\W*$",
    re.IGNORECASE,
)
_CURRENCY_TAG = re.compile(rf"[(\[]\s*(?:in )?(?:{CURRENCIES.replace(' ', '|')}|[$€£¥])\s*[)\]]|[$€£¥]", re.I)
_SCALED = re.compile(
    r"(?<![\d.,])000(?!\d)|thousands|millions|"
    rf"(?:[($€£]|\b(?:in|{CURRENCIES.replace(' ', '|')}))[ _]?(?:k|mm?|mn|bn|mio|thousand|million)\b"
    rf"|\b[kmt](?:{CURRENCIES.replace(' ', '|')})\b",
    re.IGNORECASE,
)


class Heading(NamedTuple):
    book: str  # what it names besides the measure; "" in `Daily P&L` and `Total`
    sign: float  # −1 for losses
    is_explicit: bool  # it says that it is P&L, a loss or daily
    rank: int  # the lowest is preferred


def daily_heading(text: str) -> Heading | None:
    """None if its figures are cumulative, or another measure than P&L."""
    text = _spaced(text)
    if not text or is_cumulative(text) or _OF_NO_BOOK.search(text):
        return None
    text = _CURRENCY_TAG.sub(" ", text).strip()
    measures = list(_MEASURE.finditer(text))
    rest = re.sub(r"\(\s*\)|\[\s*\]", "", _MEASURE.sub(" ", text)) if measures else text
    book = " ".join(rest.split()).strip(" _-:/,.()[]" if measures else "")
    said = " ".join(found[0] for found in measures).lower()
    if _BARE.fullmatch(book):
        book, said = "", f"{said} {book.lower()}"
    ranks = [rank for rank, word in enumerate(_PREFERRED) if word in said]
    rank = len(_PREFERRED) + 1 if re.search(_PARTIAL, said) else min(ranks, default=len(_PREFERRED))
    return Heading(book, -1.0 if any(found["loss"] for found in measures) else 1.0, bool(measures), rank)


def is_cumulative(text: str) -> bool:
    """Whether it speaks of a longer period than one day."""
    rest = _MEASURE.sub(" ", text)
    if rest == text:
        return bool(_CUMULATIVE.search(text) or re.fullmatch(_PERIOD, text, re.IGNORECASE))
    has_period = re.search(_word(rf"(?<!\d )(?:{_PERIOD})"), rest, re.IGNORECASE)
    return bool(_CUMULATIVE.search(text) or (has_period and not says_daily(text)))


def says_daily(text: str) -> bool:
    return bool(re.search(_word(_DAILY), text, re.IGNORECASE))


def says_loss(text: str) -> bool:
    return any(found["loss"] for found in _MEASURE.finditer(text))


def is_scaled(text: str) -> bool:
    return bool(_SCALED.search(text))


def currencies_in(text: str) -> set[str]:
    """Those named as a unit, as in `P&L (EUR)` or `pnl_eur`, and not as in `EUR Rates`."""
    codes = CURRENCIES.replace(" ", "|")
    units = " ".join(found[0] for pattern in (_CURRENCY_TAG, _MEASURE) for found in pattern.finditer(text))
    return set(re.findall(_word(codes), units.upper()))


def _spaced(text: str) -> str:
    """`RatesPnL` as two words."""
    return re.sub(r"(?<=[a-z])(?=P&L|P[nN][lL])", " ", " ".join(text[:200].split()))
