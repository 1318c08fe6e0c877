"""Options on the sum, the least or the greatest of weight · price over several names."""

from collections.abc import Sequence
from functools import reduce
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from covarisk.claims.base import Leg, Valuation
from covarisk.claims.several_names.basket import OptionOnExtreme, PutOnSum
from covarisk.claims.several_names.multi_name import MultiNameClaim
from covarisk.core.arrays import Values
from covarisk.core.errors import listed
from covarisk.core.fields import Number, Positive, Symbol, lower_case
from covarisk.dynamics.base import Conditions
from covarisk.instruments.base import Option, State
from covarisk.instruments.options.multi_name import MOST_NAMES, by_symbol, correlated_until
from covarisk.instruments.views import ContractView

_COMBINE = {"sum": np.add, "min": np.minimum, "max": np.maximum}


class Basket(Option):
    has_multi_name_claims = follows_local_vol = True

    type: Literal["basket"] = "basket"
    strike: Positive
    weights: Annotated[
        dict[Symbol, Number],
        Field(min_length=1, max_length=MOST_NAMES, description="A sum may have negative ones: a spread"),
        AfterValidator(by_symbol),
    ]
    combine: Annotated[Literal["sum", "min", "max"], BeforeValidator(lower_case)]

    @model_validator(mode="after")
    def _check_weights(self) -> Self:
        if idle := [symbol for symbol, weight in self.weights.items() if abs(weight) < 1e-12]:
            raise ValueError(f"weights gives 0 to {listed(idle)}; leave out a name that does not count")
        negative = [symbol for symbol, weight in self.weights.items() if weight < 0]
        if negative and self.combine != "sum":
            raise ValueError(f"the weight of {listed(negative)} is negative, which only combine sum allows")
        if len(negative) == len(self.weights):
            raise ValueError("weights needs at least one that is positive")
        return self

    @property
    def symbols(self) -> tuple[str, ...]:
        return tuple(self.weights)

    def unit_notional(self, spots: Sequence[float]) -> float:
        return float(sum(map(abs, self._weighted(spots))))

    def _weighted(self, prices: Sequence[Values]) -> list[Values]:
        return [weight * price for weight, price in zip(self.weights.values(), prices, strict=True)]

    def payoff(self, state: State, prices: list[Values]) -> Values:
        level = reduce(_COMBINE[self.combine], self._weighted(prices))
        return np.maximum(self.sign * (level - self.strike), 0)

    def unexpired(self, state: State, at: ContractView) -> Valuation:
        dynamics, conditions = correlated_until(at, self.expiry)
        forwards = self._weighted([at.forward(self.expiry, name) for name in range(len(self.weights))])
        x = tuple(np.log(np.abs(forward) / self.strike) for forward in forwards)
        discount, none = at.discount(self.expiry), (0.0,) * len(x)
        claim: MultiNameClaim = OptionOnExtreme(self.sign, self.combine == "min")
        exact = 0.0
        if self.combine == "sum":
            claim = PutOnSum(tuple(1.0 if weight > 0 else -1.0 for weight in self.weights.values()))
            exact = discount * (sum(forwards) - self.strike) if self.sign > 0 else 0.0
        leg = Leg(claim, dynamics, Conditions(conditions.total_vol, none, none), x, discount * self.strike)
        return Valuation(exact, (leg,))
