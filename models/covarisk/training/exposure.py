"""Exposures: books that hold one unit of one risk factor, such as `long:SPX`, and need no training."""

import datetime as dt

from covarisk.books.book import Book
from covarisk.core.errors import InputError, listed
from covarisk.instruments.base import Position
from covarisk.instruments.linear.cash import Cash
from covarisk.instruments.linear.future import Future
from covarisk.instruments.linear.stock import Stock
from covarisk.instruments.portfolio import Portfolio
from covarisk.market.factors import FX, Factor
from covarisk.market.market import Market
from covarisk.positions.factor_bet import FactorBet
from covarisk.training.untrained import untrained

_SIDES = {"long": 1.0, "short": -1.0}
_YEARS_TO_EXPIRY = 2  # past any horizon. A futures price has no carry, so the date changes no figure


def is_exposure(name: str) -> bool:
    return name.startswith(tuple(f"{side}:" for side in _SIDES))


def exposure(market: Market, name: str, *, horizon_days: int = 14) -> Book:
    """`long:FACTOR` gains as the factor rises, and `short:FACTOR` as it falls.

    It holds one share, one future or one unit of a currency. On a tenor or a spread it gains or loses one
    unit of the base currency for each basis point.
    """
    factor, quantity = _parsed(market, name)
    if factor.kind == "price":
        return untrained(market, exposure_portfolio(market, name), horizon_days=horizon_days)
    bet = FactorBet(id=factor.id, factor=factor, quantity=quantity)
    portfolio = Portfolio(positions=()).model_copy(update={"positions": (bet,)})  # no user's type of position
    return untrained(market, portfolio, horizon_days=horizon_days)


def exposure_portfolio(market: Market, name: str) -> Portfolio:
    """The same as a position, for stress tests and Greeks. There is none for a tenor or a spread."""
    factor, quantity = _parsed(market, name)
    if factor.kind != "price":
        raise InputError(
            f"{name}: no position depends on {factor.id} alone, so it has no stress test, price or Greeks. "
            "It gains or loses 1 for each basis point; for more, ask of a book with a bond or a swap"
        )
    return Portfolio.parse({"positions": [outright(market, factor.name, quantity)]})


def outright(market: Market, symbol: str, quantity: float = 1.0) -> Position:
    """The plainest position in an underlying or an exchange rate."""
    if (underlying := market.underlyings.get(symbol)) is None:
        return Cash(id=symbol, currency=symbol.removeprefix(FX), quantity=quantity)
    if underlying.kind == "future":
        expiry = dt.date(market.as_of.year + _YEARS_TO_EXPIRY, 12, 31)
        return Future(id=symbol, underlying=symbol, expiry=expiry, quantity=quantity)
    return Stock(id=symbol, underlying=symbol, quantity=quantity)


def _parsed(market: Market, name: str) -> tuple[Factor, float]:
    if not is_exposure(name):
        raise InputError(f"an exposure is long:FACTOR or short:FACTOR, and got {name!r:.80}")
    side, _, wanted = name.partition(":")
    if (factor := market.factor_named(wanted)) is None:
        known = [driver.id for driver in market.drivers()]
        kind = wanted.partition(":")[0] + ":"
        alike = [
            driver_id
            for driver_id in known
            if driver_id.startswith(kind) or driver_id.casefold() == wanted.casefold()
        ]
        raise InputError(
            f"{name:.80}: the market of {market.as_of} has no factor {wanted!r:.80}; "
            f"it has {listed(alike or known, 12) or 'none'}"
        )
    return factor, _SIDES[side]
