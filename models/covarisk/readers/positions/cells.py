"""One row of a table: its cells by meaning, its currency and its stated class."""

import datetime as dt
import re
from functools import cached_property, lru_cache
from typing import Any, NamedTuple, TypeAlias

from covarisk.instruments.base import Position
from covarisk.readers.positions.columns import Block
from covarisk.readers.positions.currency_codes import currency_code, currency_pair, in_hundredths_of
from covarisk.readers.tables.headings import words
from covarisk.readers.tables.outcomes import UnreadableError
from covarisk.readers.tables.spelling import (
    Exact,
    Percentage,
    Spelling,
    currency_of,
    in_percent,
    is_number,
)
from covarisk.readers.tables.symbols import EXCHANGES, exchange_of, is_isin, suffix_currency
from covarisk.readers.tables.table import Row
from covarisk.readers.tables.terms import kind_named

Terms: TypeAlias = dict[str, Any]  # a position's fields, as text or as values

_CLASSES = {  # the first that matches decides: "Bond ETFs" are shares, and "Structured Notes" no bonds
    "fund": r"cfd|etf|etn|closedend|bondfund|fundbond",
    "other": r"warrant|^war$|^rights?$|crypto|struct|swaption|default|totalreturn|(equity|fx|currency)swap",
    "cash": r"^cash(?!equit)|moneymarket|sweep|^(forex|fx|currency|currencies)(spot)?$",
    "fx_option": r"(fx|forex|currency)opt",
    "fx_forward": r"forward|fwd",
    "future_option": r"^fs?f?op|opt.*fut|fut.*opt",
    "future": r"fut",
    "swap": r"swap|^irs$|^ois$",
    "bond": r"bond|fixedincome|bill|note|treasur|^govt$|^corp$|gilt|debt|anleihe|^(tips|frn|[ma]bs)$",
    "option": r"option|^opt$|^(call|put)s?$|^[cp]$",
    "stock": r"stock|^stk$|equit|share|fund|^adr$|reit|common|preferred|aktie|^cs$|^mlp$|deposit[ao]ry",
}
_ACCOUNT_TYPES = frozenset({"cash", "margin", "short", "long", "financing", "loaned", "whenissued", "1", "2"})
_CLASS_SECTION = re.compile(r"futures(options)?|optionsonfutures|warrants")
_SHORT_SECTION = re.compile(r"shorts|short(positions|stocks?|equities|options)?")
_THIRTY_SECONDS = re.compile(r"(\d{1,3})[-']([0-2]\d|3[01])([+0-7]?)")


class Statement(NamedTuple):
    """What the file as a whole says to each row."""

    day: dt.date | None
    home: str  # the account's base currency


class RowCells:
    """`row["quantity"]` is the cell with that meaning, or "" if it is blank or there is no such column.

    `row.raw` has its number, and its cells by place.
    """

    def __init__(self, block: Block, raw: Row, spelling: Spelling, section: str) -> None:
        self.block, self.raw, self.spelling, self.section = block, raw, spelling, section
        self._texts = {meaning: block.cell(raw, meaning) for meaning in block.all_columns}
        self.among_shorts = bool(_SHORT_SECTION.fullmatch(section))
        self.symbol = self["symbol"] or self["underlying"]
        if not self.symbol and is_isin(self["code"]):
            self.symbol = self["code"]
        self.kind = self._kind()
        self.notes: list[str] = []
        self._amounts: dict[str, float] = {}

    def __getitem__(self, meaning: str) -> str:
        return self._texts.get(meaning, "")

    def _kind(self) -> type[Position] | None:
        """Beside a symbol, `Cash` is Fidelity's type of account."""
        name = re.sub("(option|call|put)$", "", words(self["type"]))
        is_brokers_table = not self.block.columns.keys().isdisjoint({"symbol", "value"})
        if name == "cash" and (self.symbol or (is_brokers_table and not self["quantity"])):
            return None
        return kind_named(name)

    def term(self, meaning: str) -> str:
        """The cell, with the percent sign that its heading may give it."""
        return self[meaning] and in_percent(self[meaning], self.block.heading(meaning))

    def amount(self, meaning: str) -> float:
        """0 where the broker has none."""
        if meaning not in self._amounts:
            self._amounts[meaning] = self._amount(meaning, text) if (text := self[meaning]) else 0.0
        return self._amounts[meaning]

    def _amount(self, meaning: str, text: str) -> float:
        """Trader Workstation puts a C before a close, and London a p after it."""
        if meaning == "mark" and (ticks := _THIRTY_SECONDS.fullmatch(text)):
            eighths = 4 if ticks[3] == "+" else int(ticks[3] or 0)
            return int(ticks[1]) + (int(ticks[2]) + eighths / 8) / 32
        if meaning == "mark" and "%" in text and self.asset_class == "bond":  # of the face
            text = text.replace("%", "").strip()
        is_share = "%" in text or isinstance(text, Percentage)
        text = re.sub(r"^C(?=\d)|(?<=\d) ?(p|GB[xX])$", "", text) if not isinstance(text, Exact) else text
        if not (is_valid := is_number(text)) and meaning in ("mark", "value"):
            self.notes.append(
                f"row {self.raw.number}: {text!r:.40} is no number, so its {meaning} is not used"
            )
        if meaning == "value" and self.block.is_scaled(meaning):
            return 0.0
        return self.spelling.number(text) if is_valid and not is_share else 0.0

    @cached_property
    def names(self) -> list[str]:
        """Its symbols and descriptions, in capitals."""
        cells = [self.symbol]
        for meaning in "symbol", "description":
            cells += self.block.cells(self.raw, meaning).values()
        return list(
            dict.fromkeys(" ".join(cell[:300].upper().replace("’", "'").split()) for cell in cells if cell)
        )

    @cached_property
    def pair(self) -> tuple[str, str] | None:
        """The currencies of a name such as EUR.USD."""
        return next(filter(None, map(currency_pair, self.names)), None)

    def currency(self) -> str | None:
        """The one that it trades in, by a column, its exchange or a sign."""
        if self["listing_currency"]:
            return currency_code(self["listing_currency"])
        if self["currency"] and not is_number(self["currency"]):
            return currency_code(self["currency"])
        listed_in = EXCHANGES.get(exchange_of(self.symbol) or "")
        signed = self.value_currency
        if signed == "USD" and not self.kind:  # a dollar sign is also Canada's, or that of a fund's report
            listed_in = listed_in or suffix_currency(self.symbol)
        return listed_in or self._hundredths_of or signed

    @cached_property
    def value_currency(self) -> str | None:
        """The one that its amounts are shown in."""
        if self["currency"] and not is_number(self["currency"]):
            return currency_code(self["currency"])
        signs = (self["mark"], self["strike"], self["value"], self.block.price_unit)
        return next(filter(None, map(currency_of, signs)), None)

    @property
    def is_in_hundredths(self) -> bool:
        """Whether it says that its prices are in pence or the like."""
        return bool(self._hundredths_of)

    @cached_property
    def _hundredths_of(self) -> str | None:
        suffix = re.search(r"(?<=\d) ?(p|GB[pxX])$", self["mark"])
        units = (
            self["listing_currency"],
            self["currency"],
            self.block.price_unit,
            suffix[1] if suffix else "",
        )
        return next(filter(None, map(in_hundredths_of, units)), None)

    @cached_property
    def is_cfd(self) -> bool:
        if self["underlying"] and self["symbol"] == self["underlying"] + "n":  # at Interactive Brokers
            return True
        return any(re.search(r"\bCFDS?\b", name) for name in (*self.names, self.stated_class.upper()))

    @cached_property
    def stated_class(self) -> str:
        """From the class column, a type column unless it is Fidelity's type of account, or a title."""
        is_account_type = self.symbol and "symbol" in self.block.columns
        is_account_type = is_account_type and words(self["type"]) in _ACCOUNT_TYPES
        title = self.section if _CLASS_SECTION.fullmatch(self.section) else ""
        return self["class"] or ("" if is_account_type else self.sided_type()[1]) or title

    @cached_property
    def asset_class(self) -> str | None:
        return _class_named(words(self.stated_class)) if self.stated_class else None

    def sided_type(self) -> tuple[str, str]:
        """`Short Put` is a side and a type."""
        match = re.fullmatch(r"(long|short) (stock|shares|equity|call|put|option)", self["type"].lower())
        return (match[1], match[2]) if match else ("", self["type"])


@lru_cache(256)
def _class_named(stated: str) -> str:
    found = next((name for name, pattern in _CLASSES.items() if re.search(pattern, stated)), "other")
    return "stock" if found == "fund" else found


def required(what: str, **terms: Any) -> Terms:
    """`terms`, or a refusal that names those that the row lacks."""
    if absent := [name.replace("_", " ") for name, value in terms.items() if value in (None, "")]:
        raise UnreadableError(f"it is {what}, but no column or description gives its {' or '.join(absent)}")
    return terms
