"""The term of a loss that is valued contract by contract, in each scenario."""

from collections.abc import Sequence

import numpy as np

from covarisk.core.arrays import Array
from covarisk.scenarios.block import Scenarios
from covarisk.surfaces.fitted import FittedHolding
from covarisk.surfaces.sheet import no_departures


class DirectTerm:
    def __init__(self, holdings: Sequence[FittedHolding]) -> None:
        self._holdings = holdings

    def losses(self, scenarios: Scenarios, beyond: Array) -> Array:
        total = np.zeros(len(scenarios))
        for fitted in self._holdings:
            total += fitted.holding.units * fitted.loss_in(scenarios, beyond=beyond)[0]
        return total

    def departures(self, scenarios: Scenarios) -> Array:
        parts = no_departures(scenarios)
        for fitted in self._holdings:
            if len(loss := fitted.loss_in(scenarios, replicates=True)) > 1:
                place = scenarios.index.place(fitted.holding.position.symbols[0])
                parts[:, place] += fitted.holding.units * (loss[1:] - loss[0])
        return parts
