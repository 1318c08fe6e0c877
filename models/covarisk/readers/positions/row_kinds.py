"""Telling positions from the cash, totals and text that stand between them."""

import math
import re
from contextlib import suppress
from functools import cached_property

from covarisk.readers.positions.cells import RowCells
from covarisk.readers.positions.currency_codes import CODES
from covarisk.readers.tables.headings import words
from covarisk.readers.tables.option_symbols import listed_option
from covarisk.readers.tables.outcomes import AmbiguousError
from covarisk.readers.tables.spelling import (
    CURRENCIES,
    is_error,
    is_number,
)
from covarisk.readers.tables.symbols import is_ticker
from covarisk.readers.tables.table import Row

_TOTAL = re.compile(
    r"(\w+ )?(sub-?)?totals?( (stocks|options|equities|positions|holdings|long|short|net|market|value"
    r"|portfolio|account))*( \(?(in )?[a-z]{3}\)?)?:?"
    r"|(sub-?)?total (of|for) .*|(gesamt)?summe:?|gesamt:?|sum:?"
)
_CASH = re.compile(
    r"(futures |total |core )?cash[ &,(].+|.* cash( balance)?|pending activity|futures positions market value"
)
_MONEY_FUND = re.compile(r"[A-Z]{3}XX|\w+\*{2,3}")
_DEPOSIT = re.compile(r"MONEY (MARKET|MKT|FUND)|\b(SWEEP|DEPOSITS?\b|FDIC\b|CASH RESERVES)")
_CASH_SECTION = re.compile(r"core(account|position)s?|cash(and)?(cash)?(equivalents|investments)?|sweeps?")
_NEVER_TICKERS = ("EUR", "GBP", "CHF", "JPY", "CAD", "AUD")
_HEADINGS = frozenset(
    {"stock", "stocks", "equity", "option", "etf", "etfs", "funds", "bonds", "note", "notes"}
)


def section_title(row: Row) -> str | None:
    """The words of a row with one cell, which may head the rows below it."""
    return words(row.filled[0]) if len(row.filled) == 1 else None


class TableRow(RowCells):
    """A row among its neighbours."""

    def why_left_out(self) -> str | None:
        """Why this row is rightly no position, if it is none."""
        if self._is_commented_out():
            return "rows that a # turns into comments"
        if self.kind and (self["quantity"] or self["face"] or self.symbol or self["currency"]):
            return None
        if self.symbol != "SUM" and any(map(_TOTAL.fullmatch, [*self._labels, self["type"].lower()])):
            return "totals"  # SUM is a ticker
        if self._adds_up() or self.block.is_desk_total(self.raw):
            return "totals"
        return None if self.is_cash or self._looks_held() else "text"

    @property
    def _labels(self) -> list[str]:
        return [text.lower() for text in ([self.symbol] if self.symbol else self.raw.filled)]

    def _is_commented_out(self) -> bool:
        """An id may start with #, and so does a spreadsheet's error."""
        starts_with_name = 0 in map(self.block.columns.get, ("type", "symbol", "underlying"))
        first = self.raw.at(0)
        return starts_with_name and first.startswith("#") and not is_error(first)

    def _adds_up(self) -> bool:
        """A last row of sums, without a label."""
        rows = self.block.rows
        if self.raw is not rows[-1] or not all(map(is_number, self.raw.filled)):
            return False
        meaning = "value" if self["value"] else "quantity"
        *above, total = (self.block.cell(row, meaning) for row in rows)
        amounts = [self.spelling.number(text) for text in above if is_number(text)]
        if not total or len(amounts) < 2:
            return False
        return math.isclose(sum(amounts), self.spelling.number(total), rel_tol=1e-5)

    @cached_property
    def is_cash(self) -> bool:
        """Money at hand, a money fund or pending activity."""
        if self.kind:
            return False
        name = self.symbol.upper()
        code = name.strip("$").removesuffix(" CURNCY")
        if self.asset_class == "cash" and (code or self["description"].upper()) in CODES:
            return True  # whose mark is its exchange rate
        text = " ".join(self.names)
        says_cash = bool(re.search(r"\b(CASH|MARGIN|COLLATERAL)\b", text)) and not re.search(r"\bETF\b", text)
        if self.asset_class == "cash" and says_cash and (self["description"] or not is_ticker(name)):
            return True  # funds' reports price it at 100
        if code in _NEVER_TICKERS and self.asset_class is None:
            return True
        at_par = self._is_at_par()
        if at_par is False:
            return False
        is_deposit = _DEPOSIT.search(self["description"].upper()) and not re.search(
            r"\d/\d|\bCD\b|CERTIF", text
        )
        if _MONEY_FUND.fullmatch(name) or is_deposit:
            return True
        if at_par and (self.asset_class == "cash" or _CASH_SECTION.fullmatch(self.section)) and not self.pair:
            return not re.search(r"\d/\d", text)  # a date, as of a bill
        if at_par and says_cash and self.asset_class is None:
            return True
        # CASH and USD are also the tickers of shares, which come with a class or a price
        plain = code in ("CASH", *CURRENCIES.split())
        if name in ("NOK", "INR") and self.asset_class is None:  # far more often the shares
            return name in (self["currency"], self["mark"])
        if self.asset_class == "cash":
            is_security = self["quantity"] and (is_ticker(name) or re.search(r"\d", name))
            return not self.pair and (plain or bool(self["mark"]) or not is_security)
        named = any(_CASH.fullmatch(label) or label == "cash" for label in self._labels)
        if named and not self["quantity"]:
            return True
        return self.asset_class is None and (plain or (named and bool(self.symbol)))

    def _is_at_par(self) -> bool | None:
        """Whether a unit is worth 1. None if the row does not tell."""
        with suppress(AmbiguousError):
            quantity, value = self.amount("quantity"), self.amount("value")
            if quantity and value and math.isclose(value, quantity, rel_tol=1e-3):
                return not is_number(self["mark"]) or round(self.amount("mark"), 2) in (1, 100)
        if not is_number(self["mark"]):
            return None
        return bool(re.fullmatch(r"\$?(1([.,]0{0,3}|[.,]000\d+)?|0[.,]999\d+)", self["mark"]))

    def _looks_held(self) -> bool:
        if any(re.search(r"\d", self[size]) and len(self[size]) < 24 for size in ("quantity", "face")):
            return True
        if is_number(self["value"]) or is_number(self["short"]) or listed_option(self.symbol):
            return True
        if len(self.raw.filled) == 1 and len(text := self.raw.filled[0]) < 200:  # cut by another separator?
            first, *others = re.split(r"[,;\t|]", text)
            if others and any(map(is_number, others)) and (len(first.split()) == 1 or listed_option(first)):
                return True
            if re.fullmatch(r"[A-Z.]{1,6} +-?[\d.,]+", text):
                return True
        return is_ticker(self.symbol) and words(self.symbol) not in _HEADINGS and not self._is_units()

    def _is_units(self) -> bool:
        first = self.raw is self.block.rows[0]
        return first and words(self["quantity"].strip("()[]")) in ("shares", "units", "contracts", "number")
