"""Shares. A dividend yield is reinvested, and cash dividends are kept as cash."""

import datetime as dt
from typing import Literal

from covarisk.claims.base import Valuation
from covarisk.core.arrays import Values
from covarisk.core.fields import Symbol
from covarisk.instruments.base import Position, State
from covarisk.instruments.views import ContractView, Lookup, Past, Path


class Stock(Position):
    type: Literal["stock"] = "stock"
    underlying: Symbol

    @property
    def symbols(self) -> tuple[str, ...]:
        return (self.underlying,)

    def opening(self, past: Past) -> State:
        return {"shares": 1.0}

    def lookup(self, start: dt.date, end: dt.date) -> Lookup:
        return Lookup(((end, 1.0),))

    def advance(self, state: State, path: Path) -> tuple[State, Values]:
        shares = state["shares"]
        return {"shares": shares * path.reinvested()}, shares * sum(path.dividends().values())

    def valuation(self, state: State, at: ContractView) -> Valuation:
        return Valuation(state["shares"] * at.spot)
