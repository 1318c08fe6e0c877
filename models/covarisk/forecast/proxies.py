"""Names with too few closes, and those that have stopped: a past for each, made from a proxy's.

A made-up move is loading · proxy + residual. Both are estimated from the name's own days, shrunk to its
peers', so calibration then treats it as any other name.
"""

import datetime as dt
import math
from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from covarisk.core.arrays import Array
from covarisk.core.errors import InputError
from covarisk.core.seeds import stream
from covarisk.forecast.days import Days, days_of
from covarisk.market.history import PriceHistory
from covarisk.market.provenance import Corrections
from covarisk.scenarios.bootstrap import WEIGHT_DECAY

FEW_CLOSES = 60
OLDEST_SPOT_DAYS = 7
_PRIOR_DAYS = 10  # what the peers count for against a name's own days
_MOST_OWN_DAYS = 250
_MOST_PEERS = 30  # show a market's common move well enough
_FEWEST_PEERS = 5  # with fewer, their residuals are too small: each is much of their mean
_APART_FROM_NAMED = 0.1  # of a named proxy's variance: no stand-in is a perfect hedge
_TWIN, _TWIN_ERRORS = 0.9, 5.0  # a correlation, and its standard errors, that show another class of a share


def needing_proxies(history: PriceHistory, day: dt.date, named: Mapping[str, str]) -> dict[str, str]:
    """Why, by symbol. None does unless some other name has a history to lend."""
    reasons, symbols = {}, history.symbols_of("closes")
    rows = {symbol: np.flatnonzero(~np.isnan(column)) for symbol, column in history.by_symbol(symbols)}
    for symbol, quoted in rows.items():
        if len(quoted) and (day - (end := history.dates[quoted[-1]])).days > OLDEST_SPOT_DAYS:
            reasons[symbol] = f"its last close is of {end}"
        elif len(quoted) <= FEW_CLOSES or (
            symbol in named and len(quoted) < len(rows.get(named[symbol], ()))
        ):
            reasons[symbol] = f"it has {len(quoted)} close{'s' * (len(quoted) != 1)}"
    return reasons if len(reasons) < len(symbols) else {}


def with_peers(
    history: PriceHistory, symbols: Collection[str], day: dt.date, terms: Corrections
) -> list[str]:
    """These symbols, and the others that an estimate for them needs."""
    named, renames = terms.proxies or {}, terms.renames or {}
    closes = set(history.symbols_of("closes"))
    kept = {*symbols, *closes & {*named, *named.values(), *renames, *renames.values()}}
    reasons = needing_proxies(history.until(day, _MOST_OWN_DAYS), day, named)
    if kept & {*reasons, *history.failures()}:
        peers = sorted(closes - reasons.keys())
        kept.update(peers[:: max(math.ceil(len(peers) / _MOST_PEERS), 1)])
    return sorted(kept)


def with_proxies(
    history: PriceHistory, reasons: Mapping[str, str], named: Mapping[str, str]
) -> tuple[PriceHistory, dict[str, str]]:
    """Its adjusted closes have no holes for the names in `reasons`; and each reason, with the proxy."""
    days, peers = days_of(history), [name for name in history.symbols_of("closes") if name not in reasons]
    common, table = np.nan_to_num(days.common_move(set(peers))), days.columns(peers)
    weights = WEIGHT_DECAY ** np.arange(len(common))[::-1]
    weights /= weights.sum()
    own_variance = float(np.median(weights @ np.nan_to_num(table - common[:, None]) ** 2))
    usual = max(own_variance / (weights @ common**2 + 1e-300), 1.0 if len(peers) < _FEWEST_PEERS else 0.0)
    dates = np.array(history.dates, "datetime64[D]")
    adjusted, told = history.adjusted.copy(), {}
    for symbol, reason in reasons.items():
        moves = days.columns([symbol])[:, 0]
        proxy = named.get(symbol) or _twin(moves, table, peers)
        if proxy and proxy not in peers:
            raise InputError(f"proxies: {proxy} has too short or old a history to stand in for {symbol}")
        lent = np.nan_to_num(table[:, peers.index(proxy)]) if proxy else common
        prior = (_APART_FROM_NAMED if symbol in named else 0.0) if proxy else usual
        levels = np.zeros(len(dates))
        levels[np.searchsorted(dates, days.dates)] = _completed(
            moves, lent, prior, weights, _noise(symbol, days)
        )
        is_open = np.isin(dates, np.r_[days.eves, days.dates])
        adjusted[:, history.symbols.index(symbol)] = np.where(is_open, np.exp(levels.cumsum()), np.nan)
        told[symbol] = f"{reason}; it moves like {proxy or 'the other names'}"
    return replace(history, adjusted=adjusted), told


def _twin(moves: Array, table: Array, peers: list[str]) -> str | None:
    has_move = ~np.isnan(moves)
    mine, theirs = moves[has_move], np.nan_to_num(table[has_move])
    likeness = mine @ theirs / (np.linalg.norm(mine) * np.linalg.norm(theirs, axis=0) + 1e-300)
    least = max(_TWIN, math.tanh(_TWIN_ERRORS / math.sqrt(max(has_move.sum() - 3, 1e-9))))
    return peers[likeness.argmax()] if likeness.max() > least else None


def _noise(symbol: str, days: Days) -> Array:
    """A date keeps its number, so that the estimates do not flicker from close to close."""
    numbers = days.dates.astype(int)
    noise: Array = np.random.default_rng(stream(0, symbol)).standard_normal(2**13)[numbers % 2**13]
    return noise


def _completed(moves: Array, lent: Array, prior: float, weights: Array, noise: Array) -> Array:
    """`prior` is the residual's variance over the proxy's, before the name's own days are seen."""
    seen, holes = np.flatnonzero(~np.isnan(moves))[-_MOST_OWN_DAYS:], np.isnan(moves)
    variance = float(weights @ lent**2) + 1e-300
    loading = (moves[seen] @ lent[seen] + _PRIOR_DAYS * prior * variance) / (
        lent[seen] @ lent[seen] + _PRIOR_DAYS * prior * variance + 1e-300
    )
    squares = np.sum((moves[seen] - loading * lent[seen]) ** 2) + _PRIOR_DAYS * prior * variance
    deviation = math.sqrt(squares / (len(seen) + _PRIOR_DAYS * bool(prior)))
    # Chance must not move the volatility: the noise gets its size, and no part of the proxy, exactly.
    weights = weights * holes
    noise = noise - lent * (weights @ (noise * lent)) / (weights @ lent**2 + 1e-300)
    noise *= math.sqrt(weights.sum() / (weights @ noise**2 + 1e-300))
    return np.where(holes, loading * lent + deviation * noise, moves)
