"""Bonds, swaps, forwards and cash, netted into one list of cash flows for each currency.

A ladder's cost in a scenario depends on its distinct dates, not on how many positions went into it.
"""

import datetime as dt
from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from covarisk.core.arrays import Array
from covarisk.core.dates import years
from covarisk.instruments.linear.flows import FlowPosition
from covarisk.instruments.views import CashFlow
from covarisk.market.factors import Factor
from covarisk.market.market import Market
from covarisk.market.view import MarketView
from covarisk.positions.holding import Holding
from covarisk.scenarios.block import Scenarios
from covarisk.surfaces.sheet import no_departures

_FLOATS_AT_ONCE = 2**17  # stays in a core's cache

_Rung = tuple[dt.date, str | None]  # with the credit spread that discounts it


class Ladder:
    """The loss on one currency's cash flows, in the base currency at today's exchange rate."""

    def __init__(
        self, market: Market, currency: str, end: dt.date, value: float, rungs: dict[_Rung, float]
    ) -> None:
        """`rungs` hold the flows' values at `end` if no factor moves, and `value` is their value today."""
        self.value, self._if_still = value, value - sum(rungs.values())
        durations: dict[Factor, dict[int, float]] = defaultdict(dict)
        for place, (date, credit) in enumerate(rungs):
            if (life := years(end, date)) > 0:
                weights = market.rate_weights(currency, life) | (
                    {Factor("spread", credit): 1.0} if credit else {}
                )
                for factor, weight in weights.items():
                    durations[factor][place] = weight * life
        self._factors = [*filter(market.is_random, durations)]
        self._levels = np.array([*map(market.level, self._factors)], np.float32)[:, None]
        self._values = np.array([*rungs.values()], np.float32)
        self._durations = np.zeros((len(rungs), len(self._factors)), np.float32)
        for column, factor in enumerate(self._factors):
            self._durations[[*durations[factor]], column] = [*durations[factor].values()]

    def losses(self, scenarios: Scenarios, beyond: Array) -> Array:
        """A rung's value is multiplied by exp(−Σ duration · move)."""
        losses = np.full(len(scenarios), self._if_still)
        if self._factors:
            falls = self._levels - scenarios.block[[*map(scenarios.index.row, self._factors)]]
            size = max(_FLOATS_AT_ONCE // len(scenarios), 1)
            for first in range(0, len(self._values), size):
                rungs = slice(first, first + size)
                losses -= self._values[rungs] @ np.expm1(self._durations[rungs] @ falls)
        return losses

    def departures(self, scenarios: Scenarios) -> Array:
        return no_departures(scenarios)


def ladders_of(holdings: Iterable[Holding], market: Market, end: dt.date) -> dict[str, Ladder]:
    """By currency. What is paid before `end` stays in its currency, and earns nothing."""
    values: dict[str, float] = defaultdict(float)
    rungs: dict[str, dict[_Rung, float]] = defaultdict(lambda: defaultdict(float))
    for holding in holdings:
        position, later = holding.position, MarketView(market, end)
        assert isinstance(position, FlowPosition)
        for flow in position.flows_after(holding.state, holding.today):
            values[flow.currency or holding.currency] += _in_base(holding, flow, holding.at_close.view)
        state, paid = position.flows_along(holding.state, holding.flat_path(end, 1.0, False))
        for flow in *(flow._replace(date=end) for flow in paid), *position.flows_after(state, end):
            rungs[flow.currency or holding.currency][flow.date, flow.credit] += _in_base(holding, flow, later)
    return {
        currency: Ladder(market, currency, end, value, rungs[currency]) for currency, value in values.items()
    }


def _in_base(holding: Holding, flow: CashFlow, view: MarketView) -> float:
    value = holding.at_close._replace(view=view).present_value(flow)
    return float(holding.units * value * view.fx(holding.currency))
