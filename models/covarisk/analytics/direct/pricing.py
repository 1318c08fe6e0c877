"""Today's value of each position."""

from collections.abc import Callable
from functools import partial

import numpy as np

from covarisk.analytics.answers import PositionPrice, Prices
from covarisk.analytics.direct.revaluation import (
    REPLICATES,
    Valuer,
    estimate,
    estimates,
    over_holdings,
    plain_values,
)
from covarisk.core.arrays import Array
from covarisk.core.seeds import fresh_seed
from covarisk.instruments.portfolio import Portfolio
from covarisk.market.closes import Closes
from covarisk.market.market import Market
from covarisk.positions.holding import Holding
from covarisk.positions.ledger import Ledger
from covarisk.surfaces.settings import Pricing


def price(
    market: Market,
    portfolio: Portfolio,
    *,
    pricing: Pricing = "auto",
    inner_paths: int | None = None,
    seed: int | None = None,
    closes: Closes | None = None,
    progress: Callable[[float], None] | None = None,
) -> Prices:
    """Values each position directly, with no surface. `inner_paths` is the count for each contract."""
    valuer = Valuer(pricing, inner_paths, fresh_seed() if seed is None else seed)
    ledger = Ledger(market, portfolio, closes)
    values, live = np.empty((len(portfolio.positions), REPLICATES)), ledger.live()
    for holding in ledger.holdings:
        values[holding.places] = holding.due
    if pricing == "auto":
        live = _add_plain_values(live, values)
    for done, (holding, value) in enumerate(over_holdings(partial(valuer.unit_values, shift={}), live), 1):
        values[holding.places] += value[:, 0]
        if progress:
            progress(done / len(live))
    positions = [
        PositionPrice(
            id=name,
            summary=position.summary(),
            quantity=position.quantity,
            unit_value=value,
            standard_error=error,
            value=position.units * value,
        )
        for name, position, (value, error) in zip(
            portfolio.ids(), portfolio.positions, estimates(values), strict=True
        )
    ]
    units = np.array([position.units for position in portfolio.positions])
    total, error = estimate((units[:, None] * values).sum(0))
    return Prices(
        value=total,
        standard_error=error,
        currency=ledger.currency,
        positions=positions,
        warnings=ledger.warnings,
    )


def _add_plain_values(holdings: list[Holding], values: Array) -> list[Holding]:
    """Adds those that can be valued all at once to their positions' rows, and returns the others."""
    quick, unit_values = plain_values([holding for holding in holdings if holding.plain])
    for holding, value in zip(quick, unit_values.tolist(), strict=True):
        values[holding.places] += value * holding.at_close.view.fx(holding.currency)
    done = set(map(id, quick))
    return [holding for holding in holdings if id(holding) not in done]
