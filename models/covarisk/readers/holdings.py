"""One row of a table of holdings: a position, something that is rightly no position, or a refusal."""

import re
from dataclasses import dataclass, field
from typing import Any

from covarisk.core.errors import InputError
from covarisk.instruments.base import Position
from covarisk.readers.layout import Block
from covarisk.readers.source import UnreadableError
from covarisk.readers.spelling import CURRENCIES, Spelling, currency_of, is_blank, is_number
from covarisk.readers.symbols import (
    EUROPEAN_ROOTS,
    exchange_currency,
    is_ticker,
    listed_option,
    ticker,
    underlying_of,
)
from covarisk.readers.tables import Row, words
from covarisk.readers.terms import KINDS, in_percent, nested, schema_of, typed

LISTED_MULTIPLIER = 100

_CLASSES = (  # the first that matches decides: "Options on Futures" are not modelled, "Bond ETFs" are shares
    ("stock", re.compile(r"etf|etn|closedend")),
    ("cash", re.compile(r"^cash|moneymarket|sweep")),
    (
        "other",
        re.compile(r"fut|^fs?f?op|bond|fixedincome|bill|note|warrant|^war$|cfd|swap|forex|crypto|struct"),
    ),
    ("option", re.compile(r"option|^opt$|^(call|put)s?$|^[cp]$")),
    ("stock", re.compile(r"stock|^stk$|equit|share|fund|^adr$|reit|common|preferred|aktie|^cs$")),
)
_ACCOUNT_TYPES = frozenset({"cash", "margin", "short", "long", "financing", "whenissued", "1", "2"})
_TOTAL = re.compile(
    r"(\w+ )?(sub-?)?totals?( (in )?\(?[a-z]{3}\)?| (stocks|options|equities|value|positions))?:?"
    r"|(gesamt)?summe:?|gesamt:?|sum:?"
)
_CASH = re.compile(
    r"(futures |total |core )?cash\b.+|.* cash( balance)?|pending activity|futures positions market value"
)
_MONEY_FUND = re.compile(r"[A-Z]{3}XX|\w+\*\*")
_HEADINGS = frozenset(
    {"stock", "stocks", "equity", "option", "etf", "etfs", "funds", "bonds", "note", "notes"}
)
_SIDES = dict.fromkeys(("long", "l", "buy", "b", "bought"), 1) | dict.fromkeys(
    ("short", "s", "sell", "sold"), -1
)


@dataclass
class Holding:
    position: Position
    mark: float | None  # the file's price of one unit
    currency: str | None
    notes: list[str] = field(default_factory=list)


class HoldingRow:
    def __init__(self, block: Block, row: Row, spelling: Spelling) -> None:
        self.block, self.row, self.spelling = block, row, spelling
        self.symbol = self["symbol"] or self["underlying"]
        self.kind = KINDS.get(words(self["type"]).removesuffix("option"))
        self.notes: list[str] = []
        self.currency = next(
            filter(None, map(currency_of, (self["mark"], self["strike"], self["value"]))), None
        )

    def __getitem__(self, meaning: str) -> str:
        return self.block.cell(self.row, meaning)

    def no_holding(self) -> str | None:
        """Why this row is rightly left out, if it is."""
        if self.kind and (self["quantity"] or self.symbol):
            return None
        labels = [text.lower() for text in ([self.symbol] if self.symbol else self.row.filled)]
        if any(_TOTAL.fullmatch(label) for label in labels) or _TOTAL.fullmatch(self["type"].lower()):
            return "totals"
        if self._is_cash(labels):
            return "cash, money funds and pending activity, which carry no market risk here"
        return None if self._looks_held() else "text"

    def _asset_class(self) -> str | None:
        """From the class column, or from a type column unless it is Fidelity's type of account."""
        stated = self["class"]
        if not stated and not ("symbol" in self.block.columns and words(self["type"]) in _ACCOUNT_TYPES):
            stated = self["type"]
        if not stated:
            return None
        return next((name for name, pattern in _CLASSES if pattern.search(words(stated))), "other")

    def _is_cash(self, labels: list[str]) -> bool:
        asset_class = self._asset_class()
        at_par = not self["mark"] or bool(re.fullmatch(r"\$?1([.,]0*)?", self["mark"]))
        if asset_class == "cash":
            return True
        if not at_par:
            return False
        name = self.symbol.upper()
        if _MONEY_FUND.fullmatch(name) or re.search("MONEY MARKET|SWEEP", self["description"].upper()):
            return True
        # CASH and USD are also the tickers of shares, which come with a class or a price
        plain = name.strip("$").removesuffix(" CURNCY") in ("CASH", *CURRENCIES.split())
        named = any(_CASH.fullmatch(label) or label == "cash" for label in labels)
        return asset_class is None and (plain or (named and not (self["quantity"] and not self.symbol)))

    def _looks_held(self) -> bool:
        if re.search(r"\d", self["quantity"]) and len(self["quantity"]) < 24:
            return True
        if is_number(self["value"]) or listed_option(self.symbol):
            return True
        if len(self.row.filled) == 1 and len(text := self.row.filled[0]) < 200:  # cut by another separator?
            first, *others = re.split(r"[,;\t|]", text)
            if others and any(map(is_number, others)) and (len(first.split()) == 1 or listed_option(first)):
                return True
            if re.fullmatch(r"[A-Z.]{1,6} +-?[\d.,]+", text):
                return True
        return is_ticker(self.symbol) and words(self.symbol) not in _HEADINGS and not self._is_units()

    def _is_units(self) -> bool:
        first = self.row is self.block.rows[0]
        return first and words(self["quantity"].strip("()[]")) in ("shares", "units", "contracts", "number")

    def holding(self) -> Holding:
        """Raises `UnreadableError` with the reason."""
        self._check_width()
        terms = self._own_terms(self.kind) if self.kind else self._listed_terms()
        kind = KINDS[terms["type"]]
        terms = typed(terms, schema_of(kind), self.spelling)
        if "quantity" not in terms:
            raise UnreadableError("it has no quantity")
        terms["quantity"] = self._signed(terms["quantity"])
        try:
            position = kind.parse(terms)
        except InputError as error:
            raise UnreadableError(str(error)) from None
        stated = self["currency"]
        currency = (currency_of(stated) or stated.upper()) if stated else self.currency
        return Holding(position, self._mark(position), currency or exchange_currency(self.symbol), self.notes)

    def _check_width(self) -> None:
        """An unquoted 1,000 or 12,5 in a comma-separated file moves every later cell."""
        header, cells = self.block.header.cells, self.row.cells
        after_quantity = self.row.at(self.block.columns["quantity"] + 1)
        usual = max(len(header), min(len(row.cells) for row in self.block.rows[:3]))
        if self.row.overflows(self.block.header):
            raise UnreadableError("it has more cells than the header; quote numbers that hold a separator")
        if len(cells) > usual and re.fullmatch(r"0\d\d", after_quantity):
            raise UnreadableError("its quantity is cut in two; quote numbers that hold a separator")

    def _cells(self) -> dict[tuple[str, ...], str]:
        return {
            path: in_percent(text, self.block.header.at(place))
            for place, path in self.block.fields.items()
            if not is_blank(text := self.row.at(place))
        }

    def _own_terms(self, kind: type[Position]) -> dict[str, Any]:
        name = kind.model_fields["type"].default
        terms = nested(self._cells()) | {"type": name}
        option = listed_option(self.symbol)
        if option and "strike" in kind.model_fields:
            return self._listed_terms() | {key: terms[key] for key in terms if key != "underlying"}
        if option:
            raise UnreadableError(f"its type is {name}, but its symbol is an option's")
        if self.symbol and "underlying" in kind.model_fields:
            terms["underlying"] = ticker(self["underlying"] or self.symbol)
        for stray in set(terms) - set(kind.model_fields):
            if str(terms[stray]).lower() not in ("0", "0.0", "false", "no") and stray != "underlying":
                raise UnreadableError(
                    f"the type {name} has no {stray}, but the row gives {terms[stray]!r:.40}"
                )
            del terms[stray]
        for key, value in terms.items():
            if key in ("weights", "initial", "underlyings"):
                upper = value.upper() if isinstance(value, str) else {ticker(k): v for k, v in value.items()}
                terms[key] = upper
        if name in ("american", "european") and "multiplier" not in terms:
            self.notes.append("options without a multiplier are on 1 share each, not 100")
        return terms

    def _listed_terms(self) -> dict[str, Any]:
        asset_class = self._asset_class() if self["class"] or not self.kind else None
        if asset_class == "other":
            raise UnreadableError(
                f"{self['class'] or self['type']!r:.40} is not modelled; the types are {', '.join(KINDS)}"
            )
        terms: dict[str, Any] = {
            key: in_percent(self[key], self.block.heading(key))
            for key in ("id", "quantity", "multiplier")
            if self[key]
        }
        exotic = {path[0] for path in self._cells()} - set(KINDS["european"].model_fields)
        if exotic and not self.kind:
            raise UnreadableError(f"it gives {min(exotic)}, so it needs a type: one of {', '.join(KINDS)}")
        if option := self._option_terms(asset_class):
            if "multiplier" not in terms:
                self.notes.append(f"listed options have a multiplier of {LISTED_MULTIPLIER}")
            return {"multiplier": LISTED_MULTIPLIER} | terms | option
        if not self.symbol:
            raise UnreadableError("it has no symbol")
        if not is_ticker(self.symbol) and not (asset_class == "stock" and " " not in ticker(self.symbol)):
            raise UnreadableError(
                f"{self.symbol!r:.40} is neither a ticker nor an option symbol; bonds and futures are not "
                "modelled. If it is a share, give it the type stock"
            )
        return terms | {"type": "stock", "underlying": ticker(self.symbol)}

    def _option_terms(self, asset_class: str | None) -> dict[str, Any] | None:
        terms: dict[str, Any]
        side = self["option"] or (self["type"] if words(self["type"]) in ("call", "put", "c", "p") else "")
        strike = "" if re.fullmatch(r"[0.,]*", self["strike"]) else self["strike"]
        option = listed_option(self.symbol) or listed_option(side) or listed_option(self["description"])
        if option:
            root, stated = option.root, self["underlying"] if self["symbol"] else ""
            terms = {"option": option.side, "strike": option.strike, "expiry": option.expiry}
            self.currency = self.currency or option.currency
            if is_number(strike) and abs(self.spelling.number(strike) - option.strike) > 1e-3:
                raise UnreadableError(
                    f"its symbol has the strike {option.strike:g}, but its column has {strike}"
                )
        elif side or strike or self["expiry"] or asset_class == "option":
            root = stated = ticker(self["underlying"] or self.symbol)
            terms = {"option": side, "strike": strike, "expiry": self["expiry"]}
            if not all(terms.values()) or not is_ticker(root):
                raise UnreadableError(
                    "it is not a share, and as an option it needs a known option symbol, or an underlying, "
                    "call or put, strike and expiry"
                )
        else:
            return None
        style = {"e": "european", "a": "american"}.get(words(self["style"])[:1])
        if self["style"] and not style:
            raise UnreadableError(f"the exercise style {self['style']!r:.40} is not modelled")
        if not style:
            on_index = root in EUROPEAN_ROOTS or (option and option.on_index and root != "OEX")
            style = "european" if on_index else "american"
            if not self.kind:
                self.notes.append("index options are European" if on_index else "stock options are American")
        if EUROPEAN_ROOTS.get(root) == "VIX":
            self.notes.append("VIX options are valued on the index, not on its futures: treat them as rough")
        if self["vol"] and words(self.block.heading("vol")) != "volatility":
            terms["vol"] = in_percent(self["vol"], self.block.heading("vol"))
        return terms | {"type": style, "underlying": underlying_of(root, stated)}

    def _signed(self, quantity: float) -> float:
        side = words(self["side"] or ("short" if words(self["type"]) == "short" else ""))
        if side and side not in _SIDES:
            raise UnreadableError(f"the side {self['side']!r:.40} is neither long nor short")
        if side and _SIDES[side] > 0 > quantity:
            raise UnreadableError("its side is long, but its quantity is negative")
        return -abs(quantity) if side and _SIDES[side] < 0 else quantity

    def _mark(self, position: Position) -> float | None:
        """The file's price, if it agrees with the file's value of the position."""
        mark, value = self._amount("mark"), self._amount("value")
        if value < 0 < position.quantity and mark >= 0:
            raise UnreadableError("its value is negative but its quantity is not; give shorts a minus sign")
        if not position.units or not (mark or value):
            return None
        if not value or not mark:
            return abs(mark or value / position.units)
        if abs(abs(value / position.units) - abs(mark)) > 0.02 * abs(mark) + 0.01:
            self.notes.append(
                f"the value of {position.summary()} is not quantity × {position.multiplier:g} × price, "
                "so its price is not used: check its quantity, multiplier and currency"
            )
            return None
        return abs(mark)

    def _amount(self, meaning: str) -> float:
        """0 where the broker has no price."""
        text = self[meaning]
        return self.spelling.number(text) if is_number(text) and "%" not in text else 0.0
