"""The options in one row of a chain."""

import datetime as dt
import re
from collections.abc import Iterator
from functools import cache
from typing import Any, NamedTuple

from covarisk.market.chain import Exercise
from covarisk.readers.chains.columns import Columns
from covarisk.readers.chains.times import trade_date
from covarisk.readers.positions.assets.exchanges import INDEX_OPTIONS
from covarisk.readers.tables.headings import words
from covarisk.readers.tables.option_symbols import ListedOption, listed_option
from covarisk.readers.tables.outcomes import UnreadableError
from covarisk.readers.tables.spelling import Spelling, is_missing
from covarisk.readers.tables.symbols import ticker
from covarisk.readers.tables.table import Row

_SIGNS = {"c": 1, "call": 1, "calls": 1, "p": -1, "put": -1, "puts": -1}
_EXERCISES: dict[str, Exercise] = {
    "a": "american",
    "american": "american",
    "e": "european",
    "european": "european",
}
_ADJUSTED = re.compile(r"([A-Z]{1,5})\d")  # a root after a merger or an odd split


class Quoted(NamedTuple):
    symbol: str | None
    root: str | None
    expiry: dt.date
    strike: float
    sign: int
    bid: float
    ask: float
    is_adjusted: bool
    is_last_price: bool  # which stands for both the bid and the ask
    traded: dt.date | None
    as_of: dt.date | None
    spot: float | None
    currency: str | None
    exercise: Exercise | None

    @property
    def contract(self) -> tuple[object, ...]:
        return self.root, self.expiry, self.strike, self.sign


class RowReader:
    """For the rows under one header. `stated` is what the lines above it gave."""

    def __init__(self, columns: Columns, spelling: Spelling, stated: dict[str, Any]) -> None:
        self.columns, self._spelling, self._stated = columns, spelling, stated
        self._date = cache(spelling.date)

    def options(self, row: Row) -> Iterator[Quoted]:
        row.check_width(self.columns.header)
        for sign, of_side in self.columns.options.items():
            cells = {name: row.at(place) for name, place in (self.columns.shared | of_side).items()}
            cells = {name: text for name, text in cells.items() if not is_missing(text)}
            if not sign or not of_side.keys().isdisjoint(cells):
                yield self._option(cells, sign, {"bid", "ask"} <= of_side.keys())

    def _option(self, cells: dict[str, str], sign: int, has_spread: bool) -> Quoted:
        named = next(
            filter(None, (listed_option(cells.get(name, "")) for name in ("contract", "underlying"))), None
        )
        expiry, strike, sign = self._terms(cells, sign, named)
        stated = None if listed_option(cells.get("underlying", "")) else cells.get("underlying")
        root = named.root if named else stated and ticker(stated)
        index = INDEX_OPTIONS.get(root or "")
        adjusted = named and not index and _ADJUSTED.fullmatch(named.root)
        symbol = (
            index.underlying if index else ticker(stated) if stated else adjusted[1] if adjusted else root
        )
        price = "price" if "price" in cells else "last"
        bid, ask = (
            self._spelling.size(cells.get(name, "0"))
            for name in (("bid", "ask") if has_spread else 2 * (price,))
        )
        exercise = _EXERCISES.get(words(cells.get("exercise", "")))
        if "exercise" in cells and not exercise and words(cells["exercise"]) not in _SIGNS:
            raise UnreadableError(f"the exercise {cells['exercise']!r:.40} is neither american nor european")
        return Quoted(
            *(symbol, root, expiry, strike, sign, bid, ask),
            is_adjusted=bool(adjusted),
            is_last_price=not has_spread and price == "last",
            traded=trade_date(cells["traded"], self._spelling) if "traded" in cells else None,
            as_of=self._date(cells["as_of"]) if "as_of" in cells else self._stated.get("as_of"),
            spot=self._spelling.size(cells["spot"]) if "spot" in cells else self._stated.get("spot"),
            currency=cells.get("currency", "").upper()
            or (index.currency if index else "USD" if named else None),
            exercise=exercise or ("european" if index else None),
        )

    def _terms(
        self, cells: dict[str, str], sign: int, named: ListedOption | None
    ) -> tuple[dt.date, float, int]:
        """From the option's symbol if it has one, with which the columns must agree."""
        sign = sign or _SIGNS.get(words(cells.get("side", "")), 0)
        strike = self._spelling.size(cells["strike"]) if "strike" in cells else None
        if named:
            if strike is not None and abs(strike - named.strike) > 1e-3:
                raise UnreadableError(
                    f"its symbol has the strike {named.strike:g}, but its column has {strike:g}"
                )
            if sign not in (0, _SIGNS[named.side]):
                raise UnreadableError(f"its symbol is a {named.side}'s, but its column is not")
            expiry, strike, sign = named.expiry, named.strike, _SIGNS[named.side]
        elif "expiry" in cells:
            expiry = self._date(cells["expiry"])
        else:
            raise UnreadableError("it needs an expiry, or an option's symbol such as SPY270618C00500000")
        if not sign:
            raise UnreadableError("it does not say whether it is a call or a put")
        if not strike:
            raise UnreadableError("it needs a strike above 0")
        return expiry, strike, sign
