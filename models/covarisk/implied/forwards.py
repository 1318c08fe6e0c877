"""A market whose forwards, and on request whose rates, are those that a chain's calls and puts imply."""

import datetime as dt
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from covarisk.core.arrays import Array
from covarisk.core.dates import years
from covarisk.implied.carry import carried, with_underlying
from covarisk.implied.parity import Estimate, Pairs, pairs_of, zero_rates
from covarisk.implied.quote_vols import Pricer
from covarisk.market.chain import Quotes
from covarisk.market.curves import Curve
from covarisk.market.factors import Factor
from covarisk.market.market import Market
from covarisk.market.view import MarketView

_AMERICAN_RATE_ERROR = 0.008  # SPY's options implied this much more than the index's of the same day
# Shares of a forward that are too small for a cash dividend. An index pays a little on most days.
_INDEX_NOISE, _SHARE_NOISE = 4e-4, 1.5e-4
_ROUNDS = 6  # of taking early exercise out of the prices; each about halves the error
_NEAREST = 16  # strikes of an expiry from which it is taken out
_DEEP = 0.2  # a put's price over its call's, under which the call is deep in the money
_BELOW_EXERCISE = 0.002  # of the spot: by more than this, a put that is cheaper than its exercise is no noise
_FEWEST_BELOW = 3


class Forwards(NamedTuple):
    market: Market
    implied: dict[dt.date, Estimate]
    rate: Estimate  # one for all expiries


def first_forward(quotes: Quotes) -> float | None:
    pairs = pairs_of(quotes)
    return pairs[0].forward(quotes.mid, 1.0).value if pairs else None


def looks_european(quotes: Quotes, spot: float) -> bool:
    """Whether puts that agree with parity are offered for less than exercise would pay."""
    for pairs in pairs_of(quotes):
        if rate := pairs.rate(quotes.mid, 1.0):
            discount = np.exp(-rate.value)
            forwards = pairs.forwards(quotes.mid, discount)
            agrees = np.abs(forwards - pairs.forward(quotes.mid, discount).value) <= pairs.spreads
            below = quotes.ask[pairs.puts] < pairs.strikes - spot * (1 + _BELOW_EXERCISE)
            if (below & agrees).sum() >= max(_FEWEST_BELOW, below.sum() / 2):
                return True
    return False


def with_forwards(
    market: Market, symbol: str, quotes: Quotes, *, is_american: bool, sets_rates: bool
) -> Forwards:
    if not (by_expiry := pairs_of(quotes)):
        return Forwards(market, {}, Estimate(market.rate, np.inf))
    implied_by = _from_americans if is_american else _from_europeans
    return implied_by(market, symbol, quotes, by_expiry, sets_rates)


def _from_europeans(
    market: Market, symbol: str, quotes: Quotes, by_expiry: list[Pairs], sets_rates: bool
) -> Forwards:
    [rate] = zero_rates(by_expiry, quotes.mid, market.as_of, is_flat=True).values()
    rates = zero_rates(by_expiry, quotes.mid, market.as_of, is_flat=False)
    curve = Curve(tenors=tuple(rates), rates=tuple(zero.value for zero in rates.values()))
    if sets_rates:
        market = _with_rate(market, symbol, rate.value)
        if currency := market.currency_of(symbol):
            market = market.model_copy(update={"curves": (market.curves or {}) | {currency: curve}})
    lives = np.array([years(market.as_of, pairs.expiry) for pairs in by_expiry])
    implied = _implied(by_expiry, quotes.mid, np.exp(-lives * np.interp(lives, curve.tenors, curve.rates)))
    return Forwards(carried(market, symbol, implied, spot_is_known=False, noise=_INDEX_NOISE), implied, rate)


def _from_americans(
    market: Market, symbol: str, quotes: Quotes, by_expiry: list[Pairs], sets_rates: bool
) -> Forwards:
    """Parity holds once early exercise is out of the prices, and what that is worth depends on the result."""
    if spot := _spot_before_a_dividend(market, symbol, quotes, by_expiry[0]):
        market = with_underlying(market, symbol, market.underlyings[symbol].model_copy(update={"spot": spot}))
    by_expiry, prices = [pairs.nearest(_NEAREST) for pairs in by_expiry], quotes.mid
    both = np.hstack([(pairs.calls, pairs.puts) for pairs in by_expiry])
    cheaper, dearer = np.where(prices[both[0]] < prices[both[1]], both, both[::-1])
    doubted = by_expiry
    for _ in range(_ROUNDS):
        view, currency = MarketView(market, market.as_of), market.currency_of(symbol)
        implied = _implied(doubted, prices, [view.discount(currency, pairs.expiry) for pairs in by_expiry])
        latest = carried(market, symbol, implied, spot_is_known=bool(spot), noise=_SHARE_NOISE)
        prices = quotes.mid
        # An option in the money hardly shows its vol, so it takes that of the other at its strike.
        outside, inside = (Pricer.of(latest, symbol, quotes.only(places)) for places in (cheaper, dearer))
        prices[cheaper] -= outside.implied_premiums()
        prices[dearer] -= inside.premiums(outside.european_vols(prices[cheaper]))
        # A call's early exercise rests on guessed ex-dates, so it widens the spread.
        doubts = quotes.mid - prices
        doubted = [
            pairs._replace(spreads=np.hypot(pairs.spreads, doubts[pairs.calls])) for pairs in by_expiry
        ]
        # A put in the money is worth about its exercise at any rate, so only the lower strikes tell of it.
        lower = [pairs.only(pairs.strikes <= pairs.strikes[0]) for pairs in doubted]
        [rate] = zero_rates(lower, prices, market.as_of, is_flat=True).values()
        market = _with_rate(market, symbol, rate.value) if sets_rates else market
    return Forwards(latest, implied, Estimate(rate.value, max(rate.error, _AMERICAN_RATE_ERROR)))


def _implied(by_expiry: list[Pairs], prices: Array, discounts: Iterable[float]) -> dict[dt.date, Estimate]:
    forwards = {
        pairs.expiry: pairs.forward(prices, discount)
        for pairs, discount in zip(by_expiry, discounts, strict=True)
    }
    return {expiry: forward for expiry, forward in forwards.items() if forward.value > 0}


def _with_rate(market: Market, symbol: str, rate: float) -> Market:
    return market.with_levels({Factor("rate", market.currency_of(symbol)): rate})


def _spot_before_a_dividend(market: Market, symbol: str, quotes: Quotes, pairs: Pairs) -> float | None:
    """If the first expiry's deep calls are worth more than its forward allows, they will take a dividend."""
    deep: Array = quotes.mid[pairs.puts] < _DEEP * quotes.mid[pairs.calls]
    if not deep.any():
        return None
    discount = MarketView(market, market.as_of).discount(market.currency_of(symbol), pairs.expiry)
    forward, deepest = pairs.forward(quotes.mid, discount), pairs.only(deep)
    floor = np.median(deepest.strikes * discount + quotes.bid[deepest.calls] - quotes.ask[deepest.puts])
    if floor <= discount * (forward.value + forward.error):
        return None
    ceiling = np.median(deepest.strikes + quotes.ask[deepest.calls])
    spot = market.underlyings[symbol].spot
    return (
        spot
        if floor <= spot <= ceiling
        else float(np.median(deepest.strikes * discount + quotes.mid[deepest.calls]))
    )
