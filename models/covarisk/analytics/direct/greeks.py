"""Greeks: how a book's value changes with each risk factor, and with time."""

import datetime as dt
from collections import defaultdict
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from covarisk.analytics.answers import InMoney
from covarisk.analytics.direct.differences import UnitGreeks, unit_greeks, vol_priced_at
from covarisk.analytics.direct.revaluation import REPLICATES, Valuer, estimate, over_holdings
from covarisk.core.arrays import Array
from covarisk.core.errors import listed
from covarisk.core.fields import Frozen
from covarisk.core.notices import Noticed
from covarisk.instruments.portfolio import Portfolio
from covarisk.market.closes import Closes
from covarisk.market.factors import Factor
from covarisk.market.market import Market
from covarisk.positions.ledger import Ledger
from covarisk.surfaces.settings import Pricing

if TYPE_CHECKING:
    import pandas as pd


class FactorGreeks(Frozen):
    """A move of m steps (1%, or a basis point for rates and spreads) gains delta · m + gamma · m² / 2."""

    id: str
    delta: float
    gamma: float
    vega: float  # for one vol point on every option of this factor
    delta_standard_error: float  # 0 unless something is simulated
    gamma_standard_error: float
    vega_standard_error: float


class Greeks(Frozen):
    factors: list[FactorGreeks]
    theta: float  # for one calendar day, with the cash paid overnight
    theta_standard_error: float


class PositionGreeks(Greeks):
    id: str
    summary: str


class GreeksAnswer(Noticed, Greeks, InMoney):
    as_of: dt.date
    positions: list[PositionGreeks]
    seed: int

    def _table(self, name: str, value: Any) -> "pd.DataFrame":
        """A position has a row for each of its factors."""
        table = super()._table(name, value)
        if name != "positions" or not any(position.factors for position in value):
            return table
        by_factor = super()._table(name, {position.id: position.factors for position in value})
        return table.join(by_factor.rename(columns={"id": "factor"}).set_index("of")).rename_axis("id")


def greeks(
    market: Market,
    portfolio: Portfolio,
    *,
    closes: Closes | None = None,
    pricing: Pricing = "auto",
    inner_paths: int | None = None,
    seed: int = 0,
    budget_seconds: float | None = None,
) -> GreeksAnswer:
    """Changes in value, in money, for the book and for each position. No model is needed."""
    valuer = Valuer(pricing, inner_paths, seed, budget_seconds)
    ledger = Ledger(market, portfolio, closes)
    by_factor: dict[Factor, Array] = defaultdict(lambda: np.zeros((3, REPLICATES)))
    theta = np.zeros(REPLICATES)
    by_place = [UnitGreeks({}, np.zeros(1))] * len(portfolio.positions)  # as for one that is settled
    for holding, unit in over_holdings(partial(unit_greeks, valuer), ledger.live()):
        theta += holding.units * unit.theta
        for factor, replicates in unit.factors.items():
            by_factor[factor] += holding.units * replicates
        for place in holding.places:
            by_place[place] = unit
    return GreeksAnswer(
        **dict(_greeks(UnitGreeks(by_factor, theta), 1.0)),
        as_of=market.as_of,
        currency=ledger.currency,
        positions=[
            PositionGreeks(id=name, summary=position.summary(), **dict(_greeks(unit, position.units)))
            for name, position, unit in zip(portfolio.ids(), portfolio.positions, by_place, strict=True)
        ],
        seed=seed,
        warnings=ledger.warnings + _vega_warnings(ledger),
    )


def _greeks(unit: UnitGreeks, units: float) -> Greeks:
    factors = []
    for factor in sorted(unit.factors):
        figures: dict[str, float] = {}
        for name, replicates in zip(("delta", "gamma", "vega"), units * unit.factors[factor], strict=True):
            figures[name], figures[f"{name}_standard_error"] = estimate(replicates)
        factors.append(FactorGreeks(id=factor.id, **figures))
    theta, error = estimate(units * unit.theta)
    return Greeks(factors=factors, theta=theta, theta_standard_error=error)


def _vega_warnings(ledger: Ledger) -> list[str]:
    vols = [
        (holding, factor) for holding in ledger.live() for factor in holding.factors if factor.kind == "vol"
    ]
    warnings = []
    if still := [holding.label for holding, factor in vols if not vol_priced_at(holding, factor)]:
        warnings.append(f"Priced at a volatility of 0, and given no vega: {listed(dict.fromkeys(still))}.")
    hestons = {factor.name for _, factor in vols if ledger.market.asset(factor.name).heston}
    if names := sorted(hestons):
        warnings.append(
            f"Under Heston, vega is for one point of √v0, with the long-run variance fixed: {listed(names)}."
        )
    return warnings
