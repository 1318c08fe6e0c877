"""A book's risk factors: the numbers in a scenario on which its loss depends."""

import datetime as dt
from collections.abc import Iterable, Sequence
from typing import Literal

import numpy as np

from covarisk.core.arrays import Array
from covarisk.core.dates import after
from covarisk.core.fields import Frozen
from covarisk.scenarios.simulator import Scenarios
from covarisk.surrogate.ledger import Ledger

_Kind = Literal["average", "high", "low", "highest close", "lowest close", "vol"]


class Factor(Frozen):
    """A volatility, or a price over today's. The geometric average of one date is that date's price."""

    kind: _Kind
    symbol: str
    dates: tuple[dt.date, ...]


def factors_of(ledgers: Iterable[Ledger], horizon_days: int) -> list[Factor]:
    """The paper's books give three for each stock: its price, its maximum and its average."""
    found: set[tuple[_Kind, str, tuple[dt.date, ...]]] = set()
    for ledger in ledgers:
        today, end = ledger.market.as_of, after(ledger.market.as_of, horizon_days)
        found.update(("vol", symbol, (end,)) for symbol in ledger.needs(horizon_days).vols)
        for holding in ledger.live():
            position = holding.position
            last, watch, lookup = (
                min(position.last_day, end),
                position.watch(today, end),
                position.lookup(today, end),
            )
            seen: list[tuple[_Kind, tuple[dt.date, ...]]] = [("average", (last,))]
            if watch.highs:
                seen.append(("high", (last,)))
            if watch.lows:
                seen.append(("low", (last,)))
            if lookup and lookup.gate and len(lookup.gate.dates) > 1:
                seen.append(("highest close" if lookup.gate.up else "lowest close", lookup.gate.dates))
            elif watch.dates:
                seen.append(("average", tuple(sorted(set(watch.dates)))))
            found.update((kind, symbol, dates) for kind, dates in seen for symbol in position.symbols)
    return [Factor(kind=kind, symbol=symbol, dates=dates) for kind, symbol, dates in sorted(found)]


def factor_values(factors: Sequence[Factor], scenarios: Scenarios) -> Array:
    """[n, factors] in float32."""
    layout, values = scenarios.layout, np.empty((len(factors), len(scenarios)), np.float32)
    for row, factor in zip(values, factors, strict=True):
        steps = [layout.steps[day] for day in factor.dates]
        if factor.kind == "vol":
            row[:] = scenarios.vols[layout.vol_rows[factor.symbol]]
            continue
        if factor.kind == "high":
            logs = scenarios.highs[steps[0], layout.high_rows[factor.symbol]]
        elif factor.kind == "low":
            logs = scenarios.lows[steps[0], layout.low_rows[factor.symbol]]
        elif len(steps) == 1:
            logs = scenarios.log_growth[steps[0], layout.rows[factor.symbol]]
        else:
            closes = scenarios.log_growth[steps, layout.rows[factor.symbol]]
            pooled = {"average": closes.mean, "highest close": closes.max, "lowest close": closes.min}
            logs = pooled[factor.kind](0)
        np.exp(np.minimum(logs, 20), out=row)
    return values.T
