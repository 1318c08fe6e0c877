"""What a book's figures leave out about volatility, rates and spreads."""

import math
from collections import defaultdict
from collections.abc import Mapping

from covarisk.books.book import Book
from covarisk.core.dates import years
from covarisk.core.errors import listed
from covarisk.market.assets import Asset
from covarisk.market.factors import Factor, price_of, vol_of
from covarisk.market.market import Market
from covarisk.market.smiles.moved import LEAST_ORDINARY_SHARE
from covarisk.positions.holding import Holding
from covarisk.positions.implied_events import ORDINARY_RATIO
from covarisk.positions.ledger import Ledger

# An index's skew doubles its vol some 1.5 total vols away, so the ordinary ratio rises with that distance².
_SKEW = 0.5


def frozen_vol_warnings(ledger: Ledger) -> list[str]:
    frozen = {
        symbol
        for holding in ledger.live()
        for symbol, underlying in zip(holding.position.symbols, holding.underlyings, strict=True)
        if holding.position.has_claims and holding.units and not underlying.has_vol_risk
    }
    if not frozen:
        return []
    return [
        f"Implied volatility is frozen for options on {listed(sorted(frozen))}, which can understate "
        "an option book's loss by half. Set vol_of_vol in the market."
    ]


def frozen_rate_warnings(ledger: Ledger) -> list[str]:
    """For bonds, swaps and forwards, whose risk may be nothing but rates and spreads."""
    frozen, market = set(), ledger.market
    for holding in ledger.live():
        if holding.position.has_cash_flows and holding.units:
            moving = {factor[:2] for factor in holding.factors if market.is_random(factor)}
            frozen |= {factor[:2] for factor in holding.factors} - moving
    if not frozen:
        return []
    names = [
        f"the spread {name}" if kind == "spread" else f"{name} rates".strip() for kind, name in sorted(frozen)
    ]
    return [
        f"No scenarios, uploaded ones included, move {listed(names)}, so the figures leave out that risk of "
        "bonds, swaps, forwards and dated cash. Give the market's curves vols, and its spreads a vol."
    ]


def estimate_warnings(ledger: Ledger) -> list[str]:
    """What the book's risk takes from assumption, and not from a history or the user."""
    warnings, market, record = [], ledger.market, ledger.market.calibration
    options = _implied_vols(ledger)
    if record:
        warnings += proxy_warnings(
            ledger, {price_of(name): why for name, why in (record.proxied or {}).items()}
        )
        typical = (name for name in options if vol_of(name).id not in record.vols)
        if names := sorted(name for name in typical if market.asset(name).vol_of_vol):
            warnings.append(
                f"The implied vols of {listed(names)} have no history, so they move by the market's "
                "vol_of_vol, which calibration sets to a typical value."
            )
    if ledger.events:
        found = (
            f"{name} ({size:.1%} on {day})"
            for name, by_day in ledger.events.items()
            for day, size in by_day.items()
        )
        warnings.append(
            f"Options' vols imply a jump, as at earnings, and scenarios have it on the earliest day that it "
            f"may fall: {listed(found)}. Set the underlying's events to its date, or to {{}} for none."
        )
    if too_low := [
        holding.label
        for symbol, held in options.items()
        for vol, holding in held
        if holding.holds_events
        and not holding.underlyings[0].heston
        and holding.market.asset(symbol).event_variance(holding.today, holding.position.last_day)
        > (1 - LEAST_ORDINARY_SHARE) * vol**2 * years(holding.today, holding.position.last_day)
    ]:
        warnings.append(
            f"The vols of {listed(too_low)} are too low to hold their underlyings' events, so they do not "
            "fall after them. A vol must include the events up to its expiry."
        )
    return warnings


def proxy_warnings(ledger: Ledger, reasons: Mapping[Factor, str]) -> list[str]:
    """How much of the book depends on these factors."""
    used, size = set[Factor](), 0.0
    for holding in ledger.live() if reasons else ():
        if holding.units and (proxied := reasons.keys() & holding.factors):
            used, size = used | proxied, size + abs(holding.units) * holding.notional
    if not size:
        return []
    names = listed(f"{factor.id} ({reasons[factor]})" for factor in sorted(used))
    share = size / ledger.notional
    return [f"{share:.{0 if share >= 0.1 else 2}%} of a book's gross notional rests on proxies: {names}."]


def implied_move_warnings(book: Book, market: Market, scenario_vols: Mapping[Factor, float]) -> list[str]:
    found, by_symbol = [], defaultdict[str, list[tuple[float, Holding]]](list)
    for _, leaf in book.leaves():
        if _implied_vols not in leaf.memo:
            leaf.memo[_implied_vols] = _implied_vols(leaf.ledger)
        for symbol, options in leaf.memo[_implied_vols].items():
            by_symbol[symbol] += options
    for symbol, options in by_symbol.items():
        scenario_vol = scenario_vols[price_of(symbol)]
        if (asset := market.asset(symbol)).events:
            options = [(_apart_from_events(asset, holding, vol), holding) for vol, holding in options]
        # For each option that may be out of the ordinary: the lowest scenario vol at which it is not.
        demands = [
            (vol / (ORDINARY_RATIO + _SKEW * _distance(holding, vol) ** 2), vol, holding.label)
            for vol, holding in options
            if vol > ORDINARY_RATIO * scenario_vol
        ]
        if demands and max(demands)[0] > scenario_vol:
            _, vol, label = max(demands)
            found.append(f"{label} (implied vol {vol:.1%}, scenario vol {scenario_vol:.1%})")
    if not found:
        return []
    return [
        f"Options imply a far larger move than the scenarios make, as before earnings: {listed(found)}. "
        "The figures leave that move out, so a short position looks too safe. "
        "Give the market its events, raise real_vol, or upload scenarios that have the move."
    ]


def _implied_vols(ledger: Ledger) -> dict[str, list[tuple[float, Holding]]]:
    """Each symbol's options, with their vols."""
    options = defaultdict(list)
    for holding in ledger.live():
        if holding.units and holding.position.has_claims:
            for name, (symbol, asset) in enumerate(
                zip(holding.position.symbols, holding.underlyings, strict=True)
            ):
                quoted = holding.at_close.vol_today(name) if asset.surface else asset.pricing_vol
                options[symbol].append((holding.position.own_vol or quoted, holding))
    return options


def _apart_from_events(asset: Asset, holding: Holding, vol: float) -> float:
    life = holding.today, holding.position.last_day
    return math.sqrt(max(vol**2 - asset.event_variance(*life) / years(*life), 0))


def _distance(holding: Holding, vol: float) -> float:
    """From the spot to its nearest bend, in total vols."""
    bends = holding.position.bends(holding.state, holding.today)
    nearest = min((abs(math.log(bend.price / holding.spots[0])) for bend in bends), default=0.0)
    return nearest / (vol * math.sqrt(years(holding.today, holding.position.last_day)))
