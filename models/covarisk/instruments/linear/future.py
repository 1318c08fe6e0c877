"""Futures, settled at each close."""

import datetime as dt
from typing import Literal

from covarisk.claims.base import Valuation
from covarisk.core.arrays import Values
from covarisk.core.dates import years
from covarisk.core.fields import Day, Symbol
from covarisk.instruments.base import Position, State
from covarisk.instruments.views import ContractView, Lookup, Path
from covarisk.market.factors import Factor, price_of
from covarisk.market.market import Market


class Future(Position):
    """Worth 0 at each close. It gains the change in the underlying's forward, undiscounted."""

    type: Literal["future"] = "future"
    underlying: Symbol
    expiry: Day

    @property
    def symbols(self) -> tuple[str, ...]:
        return (self.underlying,)

    @property
    def last_day(self) -> dt.date:
        return self.expiry

    def summary(self) -> str:
        return f"{self.underlying} {self.expiry} future"

    def factors(self, market: Market, currency: str) -> list[Factor]:
        life = years(market.as_of, self.expiry)
        payout = market.payout_factors(self.underlying, life)
        return [price_of(self.underlying), *payout, *(market.rate_factors(currency, life) if payout else ())]

    def marked(self, state: State, at: ContractView) -> State:
        return {"settled": at.forward(self.expiry)}

    def lookup(self, start: dt.date, end: dt.date) -> Lookup:
        return Lookup(((min(self.expiry, end), 1.0),))

    def advance(self, state: State, path: Path) -> tuple[State, Values]:
        expires = path.start < self.expiry <= path.end
        return state, path.price(self.expiry) - state["settled"] if expires else 0.0

    def valuation(self, state: State, at: ContractView) -> Valuation:
        return Valuation(at.forward(self.expiry) - state["settled"] if at.date < self.expiry else 0.0)
