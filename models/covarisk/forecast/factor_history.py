"""From what is quoted to risk factors: exchange rates against a base, and zero rates at chosen tenors."""

import datetime as dt
from bisect import bisect_left
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from covarisk.core.arrays import Array
from covarisk.core.errors import listed
from covarisk.market.closes import Closes
from covarisk.market.factors import FX, Factor, fx_of, parsed
from covarisk.market.history import PAR, PriceHistory
from covarisk.market.market import Market
from covarisk.market.par_yields import zero_rates


def as_factors(history: PriceHistory, base: str | None, notes: list[str] | None = None) -> PriceHistory:
    """With `fx:EUR` in place of currency pairs, and zero rates in place of par yields."""
    notes = [] if notes is None else notes
    if not any(symbol.startswith(PAR) or _is_pair(symbol) for symbol in history.symbols):
        return history
    columns = dict(zip(history.symbols, history.plain.T, strict=True))
    derived = _crossed(columns, base, notes) | _curves(columns, notes)
    kept = [
        place for place, symbol in enumerate(history.symbols) if not symbol.startswith((FX, PAR, "rate:"))
    ]
    return replace(
        history,
        symbols=(*(history.symbols[place] for place in kept), *derived),
        adjusted=np.column_stack([history.adjusted[:, kept], *derived.values()]),
        plain=np.column_stack([history.plain[:, kept], *derived.values()]),
    )


def tenors_of(history: PriceHistory) -> dict[str, list[Factor]]:
    """Each currency's zero rates, shortest first."""
    curves: dict[str, list[Factor]] = {}
    for factor in sorted(map(parsed, history.symbols_of("curves"))):
        if factor.kind == "rate":
            curves.setdefault(factor.name, []).append(factor)
    return curves


def at_tenors(curve: PriceHistory, wanted: Sequence[Factor]) -> PriceHistory:
    """One currency's rates, shortest first, at other tenors and without holes.

    The moves are interpolated, not the rates, so a tenor that comes or goes makes no jump.
    """
    known = [parsed(symbol).tenor for symbol in curve.symbols]
    tenors = [factor.tenor for factor in wanted]
    levels, moves = (
        _interpolated(known, table, tenors) for table in (curve.plain, np.diff(curve.plain, axis=0))
    )
    jumps = np.nan_to_num(np.diff(levels, axis=0) - moves)
    levels[:-1] += np.cumsum(jumps[::-1], 0)[::-1]
    return replace(curve, symbols=tuple(factor.id for factor in wanted), adjusted=levels, plain=levels)


def of_factors(
    history: PriceHistory, base: str | None, factors: Sequence[Factor], since: dt.date, notes: list[str]
) -> PriceHistory:
    """Those factors that have a history, under their ids. Notes cover the days from `since`."""
    ids = [factor.id for factor in factors]
    curves = {factor.name for factor in factors if factor.kind == "rate"}
    quotes = [
        name for name in history.symbols if name.startswith((PAR, "rate:")) and name.split(":")[1] in curves
    ]
    quotes += history.symbols_of("fx") if any(name.startswith(FX) for name in ids) else []
    as_quoted = history.select(sorted(set(ids).intersection(history.symbols).difference(quotes)))
    if not quotes:
        return as_quoted
    derived = as_factors(history.select(quotes), base, notes)
    parts = [as_quoted, derived.select(name for name in derived.symbols_of("fx") if name in ids)]
    for currency, tenors in tenors_of(derived).items():
        curve = derived.select(tenor.id for tenor in tenors)
        wanted = [factor for factor in factors if factor[:2] == ("rate", currency)]
        parts.append(at_tenors(curve, wanted))
        has_holes = np.isnan(curve.plain[bisect_left(curve.dates, since) :]).any(0)
        whole = [tenors[place] for place in np.flatnonzero(~has_holes)]
        if lacking := [factor.id for factor in wanted if not any(map(factor.is_near, whole))]:
            notes.append(f"Where the history lacks {listed(lacking)}, the nearest tenors give the moves.")
    return PriceHistory.joined(parts)


def linking(history: PriceHistory, currencies: Collection[str]) -> list[str]:
    """The exchange rates that these currencies need, with those that lead from one to another."""
    sides = {symbol: set(symbol.removeprefix(FX).split("/")) for symbol in history.symbols_of("fx")}
    while True:
        counts = Counter(currency for pair in sides.values() for currency in pair)
        ends = {currency for currency, count in counts.items() if count == 1}.difference(currencies)
        if not ends:
            return list(sides)
        sides = {symbol: pair for symbol, pair in sides.items() if not pair & ends}


def closes_in(history: PriceHistory, market: Market) -> Closes:
    """With the market's exchange rates, which options on them take their fixings from."""
    closes = history.select(history.symbols_of("closes")).closes()
    rates = of_factors(history, market.currency, [*map(fx_of, market.fx or ())], market.as_of, [])
    return closes.model_copy(update={"prices": closes.prices | rates.closes().prices})


def _interpolated(known: Sequence[float], table: Array, tenors: Sequence[float]) -> Array:
    """Each row from the tenors that it has: linear between them, and flat outside."""
    result = np.full((len(table), len(tenors)), np.nan)
    patterns, pattern_of = np.unique(~np.isnan(table), axis=0, return_inverse=True)
    for number, has in enumerate(patterns):
        if has.any():
            rows = pattern_of.ravel() == number
            weights = [np.interp(tenors, np.array(known)[has], unit) for unit in np.eye(has.sum())]
            result[rows] = table[np.ix_(rows, has)] @ weights
    return result


def _is_pair(symbol: str) -> bool:
    return symbol.startswith(FX) and "/" in symbol


def _crossed(columns: dict[str, Array], base: str | None, notes: list[str]) -> dict[str, Array]:
    """On each date, a currency's price in the base by the shortest chain of quoted pairs."""
    rates = {symbol.removeprefix(FX): column for symbol, column in columns.items() if symbol.startswith(FX)}
    if not base or not rates:
        return {FX + name: column for name, column in rates.items() if "/" not in name}
    links = []  # a currency, the one that it is priced in, and its price
    for name, column in rates.items():
        currency, _, counter = name.partition("/")
        links += [(currency, counter or base, column), (counter or base, currency, 1 / column)]
    prices, has_grown = {base: np.ones_like(links[0][2])}, True
    while has_grown:
        reached, has_grown = dict(prices), False
        for currency, counter, column in links:
            if counter in reached:
                old, new = prices.get(currency, np.nan * column), column * reached[counter]
                has_grown |= currency not in prices or bool((np.isnan(old) & ~np.isnan(new)).any())
                prices[currency] = np.where(np.isnan(old), new, old)
    if apart := sorted({currency for currency, _, _ in links} - set(prices)):
        notes.append(f"Left out, with no exchange rate that leads to {base}: {listed(apart)}.")
    return {FX + currency: prices[currency] for currency in sorted(prices) if currency != base}


def _curves(columns: dict[str, Array], notes: list[str]) -> dict[str, Array]:
    """Where a currency has both par yields and zero rates, those that end later are used."""
    quotes: dict[str, dict[bool, dict[Factor, Array]]] = {}  # by currency, and by whether they are par yields
    for symbol, column in columns.items():
        if symbol.startswith((PAR, "rate:")):
            factor = parsed(symbol.replace(PAR, "rate:"))
            quotes.setdefault(factor.name, {}).setdefault(symbol.startswith(PAR), {})[factor] = column
    zeros: dict[str, Array] = {}
    for currency, kinds in quotes.items():
        are_par = max(sorted(kinds), key=lambda kind: _last_row(list(kinds[kind].values())))
        factors = sorted(kinds[are_par])
        table = np.column_stack([kinds[are_par][factor] for factor in factors])
        if are_par:
            table = zero_rates([factor.tenor for factor in factors], table)
            notes.append(f"The zero rates of {currency} are bootstrapped from par yields, paid twice a year.")
        if len(kinds) > 1:
            notes.append(
                f"The {'zero rates' if are_par else 'par yields'} given for {currency} are not used."
            )
        zeros |= {factor.id: column for factor, column in zip(factors, table.T, strict=True)}
    return zeros


def _last_row(columns: list[Array]) -> int:
    return int(np.flatnonzero(~np.isnan(columns).all(0)).max(initial=-1))
