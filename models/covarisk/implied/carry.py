"""The fewest changes to an underlying's spot, yield and cash dividends that give it some forwards."""

import datetime as dt
import math
from collections.abc import Mapping
from itertools import pairwise

import numpy as np

from covarisk.core.arrays import Array
from covarisk.core.dates import after, years
from covarisk.implied.parity import Estimate
from covarisk.market.assets import Underlying
from covarisk.market.market import Market
from covarisk.market.view import MarketView

# A forward that is off by x · √life opens a gap of x / 0.4 between the vols of calls and puts.
_TOLERANCE = 0.4 * 0.002
_LEAST_GAIN = 2.0  # in the sum of squared misses, over their tolerances, that earns a change
_WORTH_A_DIVIDEND = 2.5  # tolerances that a yield must miss by, since cash dividends slow pricing
_YIELDS = -0.5, 1.0  # that a market takes
_DAYS_APART = 91  # of the dividends between two distant expiries: one lump would make calls exercise early
_SPOT, _YIELD = 0, 1  # the first changes; each further one is a dividend before an expiry


def with_underlying(market: Market, symbol: str, underlying: Underlying) -> Market:
    return market.model_copy(update={"underlyings": market.underlyings | {symbol: underlying}})


def carried(
    market: Market, symbol: str, forwards: Mapping[dt.date, Estimate], *, spot_is_known: bool, noise: float
) -> Market:
    """Dividends that are there stay, and none is added before the last of them.

    Before the first expiry, only a known spot tells a dividend from a lower price. `noise` is a share
    of the price, too small to be taken for a dividend.
    """
    if not forwards:
        return market
    underlying, view, expiries = market.underlyings[symbol], MarketView(market, market.as_of), list(forwards)
    lives = np.array([years(view.date, day) for day in expiries])
    aims, errors = np.array([*forwards.values()]).T
    ex_dates = [_ex_dates(start, end) for start, end in pairwise([view.date, *expiries])]
    stated = underlying.dividends_in(view.date, dt.date.max)
    effects = np.column_stack([np.ones_like(lives), -lives, -np.tri(len(lives))])  # on the log forwards
    earliest = max(stated, default=view.date if spot_is_known else expiries[0])
    allowed = [] if spot_is_known else [_SPOT]
    if underlying.kind != "future":
        allowed += [_YIELD, *(2 + place for place, days in enumerate(ex_dates) if days[0] > earliest)]
    tolerances = np.hypot(errors / aims, _TOLERANCE * np.sqrt(lives))
    gaps = np.log(aims / [view.forward(symbol, day) for day in expiries])
    scaled = effects / tolerances[:, None], gaps / tolerances
    changes = _fewest_changes(*scaled, [column for column in allowed if column <= _YIELD])
    if (np.abs(effects @ changes - gaps) > _WORTH_A_DIVIDEND * np.hypot(tolerances, noise)).any():
        changes = _fewest_changes(*scaled, allowed)

    net_prices = underlying.spot * np.array([view.net_share(symbol, day) for day in expiries])
    spot = underlying.spot * np.exp(changes[_SPOT])
    before = (net_prices + spot - underlying.spot) * np.exp(changes[2:] - np.cumsum(changes[2:]))
    dividends = {
        day: _rounded(-price * np.expm1(-fall) / len(days) / view.discount(market.currency_of(symbol), day))
        for days, price, fall in zip(ex_dates, before, changes[2:], strict=True)
        if fall
        for day in days
    }
    update = {
        "spot": _rounded(spot) if changes[_SPOT] else underlying.spot,
        "dividend_yield": float(np.clip(underlying.dividend_yield + round(changes[_YIELD], 6), *_YIELDS)),
        "dividends": (underlying.dividends or {}) | dividends if dividends else underlying.dividends,
    }
    return with_underlying(market, symbol, underlying.model_copy(update=update))


def _ex_dates(start: dt.date, end: dt.date) -> list[dt.date]:
    """Evenly spread over (start, end]."""
    days = (end - start).days
    count = max(round(days / _DAYS_APART), 1)
    return [after(start, math.ceil(days * (place + 0.5) / count)) for place in range(count)]


def _fewest_changes(effects: Array, gaps: Array, allowed: list[int]) -> Array:
    """Stepwise least squares, with no dividend below 0. It drops a change that later ones made needless."""

    def solved(columns: set[int]) -> tuple[float, set[int], Array]:
        changes, order = np.zeros(effects.shape[1]), sorted(columns)
        changes[order] = np.linalg.lstsq(effects[:, order], gaps)[0]
        # A dividend costs double, so that where a yield does as well, the yield is taken.
        cost = np.sum((effects @ changes - gaps) ** 2) + _LEAST_GAIN * (
            len(order) + len(columns - {_SPOT, _YIELD})
        )
        return cost if changes[2:].min() >= 0 else np.inf, columns, changes

    best = solved(set())
    while True:
        better = min((solved(best[1] ^ {column}) for column in allowed), key=lambda one: one[0], default=best)
        if better[0] >= best[0]:
            return best[2]
        best = better


def _rounded(amount: float) -> float:
    return float(f"{amount:.7g}")
