"""Risk factors: one key for each number of the market that can move."""

import re
from collections.abc import Mapping
from functools import lru_cache
from typing import Literal, NamedTuple, TypeAlias

from covarisk.core.arrays import Values

Kind: TypeAlias = Literal["price", "vol", "skew", "dividend", "rate", "spread"]
FactorClass: TypeAlias = Literal["equity", "futures", "fx", "volatility", "rates", "credit"]

FX = "fx:"  # starts the symbol of an exchange rate, which is a price like any other
_MOST_KEPT = 2**14  # factors of one kind: a large book asks for each many times
_SAME_TENOR = 0.01  # relative: forgives a month written as 0.083


class Factor(NamedTuple):
    kind: Kind
    name: str  # a symbol; for a rate, a currency; for a spread, its name
    tenor: float = 0.0  # of a curve's rate, in years; 0 for the market's flat rate

    @property
    def id(self) -> str:
        """As users write it: `AAPL`, `vol:AAPL`, `rate:USD:10`."""
        if self.kind == "price":
            return self.name
        return ":".join(filter(None, [self.kind, self.name, f"{self.tenor:g}" if self.tenor else ""]))

    @property
    def moves_by_ratio(self) -> bool:
        """Whether a move of 0.01 is 1% more. Otherwise it is added, and is 100 basis points."""
        return self.kind in ("price", "vol", "skew")

    def moved(self, level: Values, move: Values) -> Values:
        return level * (1 + move) if self.moves_by_ratio else level + move

    def move_between(self, old: Values, new: Values) -> Values:
        return new / old - 1 if self.moves_by_ratio else new - old

    def is_near(self, other: "Factor") -> bool:
        return self[:2] == other[:2] and abs(self.tenor - other.tenor) <= _SAME_TENOR * self.tenor


# Where some factors stand: a number, or one for each scenario. Any other stands where the market has it.
Levels: TypeAlias = Mapping[Factor, Values]


@lru_cache(_MOST_KEPT)
def price_of(symbol: str) -> Factor:
    return Factor("price", symbol)


@lru_cache(_MOST_KEPT)
def fx_of(currency: str) -> Factor:
    return Factor("price", FX + currency)


@lru_cache(_MOST_KEPT)
def vol_of(symbol: str) -> Factor:
    """The implied volatility, or √v under Heston."""
    return Factor("vol", symbol)


@lru_cache(_MOST_KEPT)
def skew_of(symbol: str) -> Factor:
    """How steep a surface's smile is: 1 as it stands, and 0 for none. Only shocks move it."""
    return Factor("skew", symbol)


@lru_cache(_MOST_KEPT)
def dividend_of(symbol: str) -> Factor:
    """The continuous dividend yield."""
    return Factor("dividend", symbol)


def parsed(name: str) -> Factor:
    """The driver that an id stands for. Any id but a tenor's or a spread's is a price's."""
    if name.startswith("spread:"):
        return Factor("spread", name.removeprefix("spread:"))
    if rate := re.fullmatch(r"rate:([A-Z]{3}):(\d*\.?\d+)", name):
        return Factor("rate", rate[1], float(rate[2]))
    return price_of(name)
