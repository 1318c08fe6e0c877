"""Where a stress test's shift comes from: shocks, a span of history, or uploaded rows.

Each function is told which factors the book feels, and returns the shift with its warnings.
"""

import datetime as dt
from bisect import bisect_right
from collections.abc import Sequence

import numpy as np

from covarisk.core.errors import InputError, listed
from covarisk.forecast.factor_history import of_factors
from covarisk.market.factors import Factor, price_of, vol_of
from covarisk.market.history import PriceHistory
from covarisk.market.market import Market
from covarisk.market.propagation import propagated
from covarisk.market.shifts import Shift, Shocks
from covarisk.positions.ledger import Ledger
from covarisk.scenarios.uploaded import ScenarioSet

_OLDEST_CLOSE_DAYS = 7  # a close stands for a later date over a holiday, and not over a gap in the data
_TRY_PROPAGATE = 'Set "propagate" to move what is held by its correlation with what is named.'


def factors_of(ledger: Ledger) -> list[Factor]:
    """Those that can still change the book's value."""
    return sorted({factor for holding in ledger.live() for factor in holding.factors})


def from_shocks(market: Market, shocks: Shocks, felt: Sequence[Factor]) -> tuple[Shift, list[str]]:
    named = shocks.shift(market)
    shift, warnings = propagated(market, named, felt) if shocks.propagate else (named, [])
    moved = [factor for factor in named if np.any(named[factor])]
    if moved and not any(np.any(shift.get(factor, 0.0)) for factor in felt):
        names, hint = listed(factor.id for factor in moved), "" if shocks.propagate else f" {_TRY_PROPAGATE}"
        warnings.append(f"No position depends on {names}, so the shocks change nothing.{hint}")
    elif not shocks.propagate:
        spelled_out = {*map(price_of, shocks.spot_shocks), *map(vol_of, shocks.vol_shocks)}.difference(felt)
        if idle := [factor.id for factor in moved if factor in spelled_out]:
            warnings.append(f"No position depends on {listed(idle)}. {_TRY_PROPAGATE}")
    return shift, warnings


def from_rows(
    market: Market, scenarios: ScenarioSet, propagate: bool, felt: Sequence[Factor]
) -> tuple[Shift, list[str]]:
    """One move for each row. As in other questions, a column's name may differ in case."""
    columns = scenarios.column_names(market, market.drivers())
    named = {factor: np.array(scenarios.returns[name]) for factor, name in columns.items()}
    if not named:
        raise InputError(
            f"the market of {market.as_of} has none of the scenarios' symbols, {listed(scenarios.returns)}"
        )
    shift, warnings = propagated(market, named, felt) if propagate else (named, [])
    if still := _unmoved(felt, shift):
        hint = "" if propagate else f" {_TRY_PROPAGATE}"
        warnings.append(f"The scenarios have no moves for {listed(still)}: left unchanged.{hint}")
    return shift, [*warnings, *scenarios.warnings]


def from_history(
    market: Market,
    span: tuple[dt.date, dt.date],
    history: PriceHistory,
    implied: PriceHistory | None,
    propagate: bool,
    felt: Sequence[Factor],
) -> tuple[Shift, list[str], tuple[dt.date, dt.date]]:
    """The moves between the last closes on or before the span's two dates, and the dates of those closes.

    A price with no history takes its expected move. Any other factor does so only with `propagate`.
    """
    drivers = {factor.id: factor for factor in market.drivers()}
    notes: list[str] = []
    levels = of_factors(history.until(span[1]), market.currency, [*drivers.values()], span[0], notes)
    known = {
        drivers[symbol]: closes
        for column, symbol in enumerate(levels.symbols)
        if (closes := _closes_at(levels, column, span))
    }
    if not known:
        stored = f"runs from {history.dates[0]} to {history.dates[-1]}" if history.dates else "is empty"
        raise InputError(
            f"no symbol of the market has a close at both {span[0]} and {span[1]}, or in the "
            f"{_OLDEST_CLOSE_DAYS} days before each: the price history {stored}"
        )
    held = [known[factor] for factor in felt if factor in known] or list(known.values())
    used = max(first[0] for first, _ in held), max(last[0] for _, last in held)
    if used[0] == used[1]:
        raise InputError(f"the price history has no close after {span[0]} up to {span[1]}")
    if implied:
        known |= {
            vol_of(symbol): closes
            for column, symbol in enumerate(implied.symbols)
            if market.has_asset(symbol) and (closes := _closes_at(implied, column, span))
        }
    past = {factor: factor.move_between(first[1], last[1]) for factor, (first, last) in known.items()}
    absent = [factor for factor in felt if factor not in past and (propagate or factor.kind == "price")]
    shift, warnings = propagated(market, past, absent) if absent else (past, [])

    if any(factor.kind == "rate" and factor in known for factor in felt):
        warnings += notes
    if used != span:
        warnings.append(f"The closes used are those of {used[0]} and {used[1]}.")
    dates = {factor.id: (known[factor][0][0], known[factor][1][0]) for factor in felt if factor in known}
    if apart := [f"{name} ({days[0]} to {days[1]})" for name, days in dates.items() if days != used]:
        warnings.append(f"Closes of other dates stand in for {listed(apart)}.")
    if filled := [factor.id for factor in absent if factor in shift]:
        warnings.append(f"No history over this span for {listed(filled)}: moved as expected, given the rest.")
    if still := _unmoved(felt, shift):
        warnings.append(f"No history over this span for {listed(still)}: left unchanged.")
    return shift, warnings, used


def _closes_at(
    history: PriceHistory, column: int, days: Sequence[dt.date]
) -> list[tuple[dt.date, float]] | None:
    """The date and adjusted close that stand for each day, if all have one."""
    closes = []
    for day in days:
        rows = np.flatnonzero(~np.isnan(history.adjusted[: bisect_right(history.dates, day), column]))
        if not len(rows) or (day - history.dates[rows[-1]]).days > _OLDEST_CLOSE_DAYS:
            return None
        closes.append((history.dates[rows[-1]], float(history.adjusted[rows[-1], column])))
    return closes


def _unmoved(felt: Sequence[Factor], shift: Shift) -> list[str]:
    """Prices come first, as they matter most. No source moves dividend yields."""
    still = [factor for factor in felt if factor not in shift and factor.kind != "dividend"]
    return [factor.id for factor in sorted(still, key=lambda factor: factor.kind != "price")]
