"""A bet on one tenor or spread alone, for which no traded contract stands."""

from typing import Literal

from covarisk.claims.base import Valuation
from covarisk.core.arrays import Values
from covarisk.instruments.base import Position, State
from covarisk.instruments.views import ContractView, Path
from covarisk.market.factors import Factor
from covarisk.market.market import Market

_BASIS_POINT = 1e-4


class FactorBet(Position):
    """Worth 0 at the close, it gains 1 for each basis point of its factor's rise. No user writes it."""

    type: Literal["factor_bet"] = "factor_bet"
    factor: Factor

    @property
    def symbols(self) -> tuple[str, ...]:
        return ()

    def summary(self) -> str:
        return f"1 for each basis point of {self.factor.id}"

    def unit_notional(self, spots: object) -> float:
        return 1 / _BASIS_POINT

    def factors(self, market: Market, currency: str) -> list[Factor]:
        return [self.factor]

    def marked(self, state: State, at: ContractView) -> State:
        return {"settled": at.view.level(self.factor)}

    def advance(self, state: State, path: Path) -> tuple[State, Values]:
        return state, 0.0

    def valuation(self, state: State, at: ContractView) -> Valuation:
        return Valuation((at.view.level(self.factor) - state["settled"]) / _BASIS_POINT)
