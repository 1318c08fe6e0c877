"""European calls and puts."""

import datetime as dt
from typing import Literal

import numpy as np

from covarisk.claims.base import Valuation
from covarisk.claims.put import vanilla
from covarisk.core.arrays import Values
from covarisk.core.fields import Positive
from covarisk.instruments.base import SingleNameOption, State
from covarisk.instruments.views import Bend, ContractView, Plain


class European(SingleNameOption):
    is_vanilla = True

    type: Literal["european"] = "european"
    strike: Positive

    def bends(self, state: State, today: dt.date) -> tuple[Bend, ...]:
        return (Bend(self.strike, self.expiry),)

    def has_closed_form(self, at: ContractView) -> bool:
        return not at.heston(0)

    def plain(self, at: ContractView) -> Plain | None:
        is_plain = type(self) is European and at.is_plain(self.expiry)  # a subclass may pay something else
        return Plain(self.sign, self.strike, early=False) if is_plain else None

    def payoff(self, state: State, prices: list[Values]) -> Values:
        return np.maximum(self.sign * (prices[0] - self.strike), 0)

    def unexpired(self, state: State, at: ContractView) -> Valuation:
        dynamics, (total_vol, rate, dividend) = at.until(self.expiry)
        x = np.log(at.spot / self.strike) + (rate - dividend)
        return vanilla(self.sign, x, self.strike * np.exp(-rate), dynamics, total_vol)
