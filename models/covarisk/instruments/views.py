"""What a contract sees of the world: its past, a path ahead, and the market on one date."""

import datetime as dt
import math
from functools import lru_cache
from typing import Literal, NamedTuple, Protocol

import numpy as np

from covarisk.core.arrays import Array, Values
from covarisk.core.dates import years
from covarisk.dynamics import over_life
from covarisk.dynamics.base import Conditions, Dynamics
from covarisk.dynamics.local_vol import LocalVol
from covarisk.dynamics.term_vol import TermVol
from covarisk.market.assets import Heston
from covarisk.market.factors import Factor, vol_of
from covarisk.market.implied import Decay, vol_on
from covarisk.market.surface import Smile
from covarisk.market.view import MarketView

_MOST_PAID_OUT = 0.5  # of a level: one that the dividends nearly reach would give a yield with no bound


class Watch(NamedTuple):
    """What a contract needs of a path, besides its end."""

    dates: tuple[dt.date, ...] = ()
    extreme: Literal["high", "low"] | None = None  # up to the last of the dates


class Trigger(NamedTuple):
    """The event that the price reaches `level`: on one of `dates` or, if continuous, up to the last."""

    level: float
    up: bool
    dates: tuple[dt.date, ...]
    continuous: bool = False

    def is_reached_by(self, price: Values) -> Values:
        return price >= self.level if self.up else price <= self.level


class Lookup(NamedTuple):
    """A promise that value plus cash depends on the path only through Σ weight · log price and one trigger.

    Weights add up to 1. Contracts with equal lookups on one underlying collapse into one table.
    """

    weights: tuple[tuple[dt.date, float], ...]
    trigger: Trigger | None = None


class Bend(NamedTuple):
    """A price around which the value turns sharply, if the price goes there and stays."""

    price: float
    sharp_on: dt.date  # from this day it is a corner; until then volatility rounds it off


class Plain(NamedTuple):
    """A promise that it is just a call or a put on a lognormal price with no cash dividends."""

    sign: float
    strike: float
    early: bool


class Past(Protocol):
    """Closes up to `today`, in the share units of the contract's terms. `name` indexes its symbols."""

    @property
    def today(self) -> dt.date: ...

    @property
    def booked(self) -> dt.date:
        """The close at which the terms stated the contract's state."""

    def close(self, day: dt.date, name: int = 0) -> float:
        """Where its exchange was shut, the one before. Raises `MissingCloseError`, naming symbol and date."""

    def closes_since_booked(self, until: dt.date) -> list[float]:
        """The first symbol's close on each trading day from `booked` to `until`."""


class Path(Protocol):
    """Scenarios over (start, end], on the dates that the contract's `watch` asked for."""

    @property
    def today(self) -> "ContractView":
        """The market at `start`."""

    @property
    def start(self) -> dt.date: ...

    @property
    def end(self) -> dt.date: ...

    def price(self, day: dt.date, name: int = 0) -> Values: ...

    def extreme(self, up: bool, until: dt.date) -> Values:
        """The highest or lowest price from `start` to `until`."""

    def crosses(self, trigger: Trigger) -> Values: ...

    def reinvested(self) -> float:
        """The shares that one share becomes through its dividend yield."""

    def dividends(self) -> dict[dt.date, float]:
        """The cash dividends of one share on the way. Prices are net of them from each ex-date."""

    def interest(self, day: dt.date) -> float:
        """The log of what overnight cash grows to from `start` to `day`, as today's curve implies."""


class CashFlow(NamedTuple):
    date: dt.date
    amount: float
    currency: str | None = None  # the contract's own if left out
    credit: str | None = None  # it is discounted at the zero rate, this credit spread and `spread`
    spread: float = 0.0


class ContractView(NamedTuple):
    """The market on one date, in one contract's own terms. `name` indexes its symbols."""

    view: MarketView
    currency: str  # of its terms and its value
    symbols: tuple[str, ...]
    shares: tuple[float, ...]  # of each underlying, for one share of the terms
    own_vol: float | None = None
    correlation: Array | None = None  # for more than one symbol
    expiry: dt.date = dt.date.max
    strike: float | None = None  # at which a surface is read; else at the money
    is_local: bool = False  # whether a surface gives it a local volatility
    holds_events: bool = True
    flat_vols: bool = False  # whether a vol among the levels is its own, whatever its maturity

    @property
    def date(self) -> dt.date:
        return self.view.date

    @property
    def spot(self) -> Values:
        return self.price(0)

    def price(self, name: int) -> Values:
        return self.view.spot(self.symbols[name]) * self.shares[name]

    def forward(self, day: dt.date, name: int = 0) -> Values:
        return self.view.forward(self.symbols[name], day) * self.shares[name]

    def discount(self, day: dt.date) -> Values:
        return self.view.discount(self.currency, day)

    def zero_rate(self, day: dt.date) -> Values:
        return self.view.zero_rate(self.currency, years(self.date, day))

    def dividends(self, until: dt.date, name: int = 0) -> dict[dt.date, float]:
        """Cash dividends by ex-date."""
        amounts = self.view.market.asset(self.symbols[name]).dividends_in(self.date, until)
        return {day: amount * self.shares[name] for day, amount in amounts.items()}

    def dividends_value(self, until: dt.date) -> Values:
        return self.view.dividends_value(self.symbols[0], until) * self.shares[0]

    def net_price(self, until: dt.date) -> Values:
        """The spot less the present value of cash dividends."""
        return self.spot * self.view.net_share(self.symbols[0], until)

    def yield_at(self, level: float, until: dt.date) -> Values:
        """The qτ that takes as much from a price at `level` as the cash dividends do.

        At a fixed level, a sheet that covers it does so at the far ends of a table too.
        """
        return -np.log1p(-np.minimum(self.dividends_value(until) / level, _MOST_PAID_OUT))

    def present_value(self, flow: CashFlow) -> Values:
        view, currency = self.view, flow.currency or self.currency
        spread = flow.spread + (view.level(Factor("spread", flow.credit)) if flow.credit else 0.0)
        discount = np.exp(-view.interest(currency, flow.date) - spread * years(self.date, flow.date))
        exchange = 1.0 if currency == self.currency else view.fx(currency) / view.fx(self.currency)
        return flow.amount * discount * exchange

    def is_plain(self, until: dt.date) -> bool:
        """Whether its price is lognormal with one vol, and pays no cash dividend."""
        asset = self.view.market.asset(self.symbols[0])
        return not (asset.heston or asset.surface or asset.dividends_in(self.view.date, until))

    def heston(self, name: int) -> Heston | None:
        return self.view.market.asset(self.symbols[name]).heston

    def local_smile(self, name: int) -> Smile | None:
        """The one that its local volatility comes from, if it has one."""
        return self.view.smile(self.symbols[name]) if self.is_local else None

    @property
    def is_lognormal(self) -> bool:
        return not (self.heston(0) or self.local_smile(0))

    def vol(self, name: int = 0, expiry: dt.date | None = None) -> Values:
        """The implied volatility, or √v under Heston. The contract's own keeps its ratio to the market's."""
        vol, expiry = self.view.vol(symbol := self.symbols[name]), expiry or self.expiry
        market = self.view.market
        asset, today = market.asset(symbol), market.level(vol_of(symbol))
        is_aged = not self.flat_vols and asset.has_term_structure and self.date > market.as_of
        if not (asset.surface or is_aged or self.own_vol is not None):
            return vol
        ratio, unshocked = vol / today if today else 1.0, self._unshocked_vol(name, expiry)
        if is_aged:
            return vol_on(asset, market.as_of, self.date, self.expiry, unshocked, ratio, self.holds_events)
        return unshocked * ratio

    def vol_today(self, name: int = 0) -> float:
        return float(self._today._unshocked_vol(name, self.expiry))

    def skew(self) -> Values:
        """The slope of its total vol in log(strike), where a surface gives that vol."""
        if self.own_vol is not None or not (smile := self.view.variances(self.symbols[0])):
            return 0.0
        k, life = self._moneyness(0, self.expiry), years(self.date, self.expiry)
        return self.vol() * math.sqrt(life) * smile.variance(k, life, 1) / (2 * smile.variance(k, life))

    @property
    def _today(self) -> "ContractView":
        return self._replace(view=MarketView(self.view.market, self.view.market.as_of))

    def _unshocked_vol(self, name: int, expiry: dt.date) -> Values:
        asset = self.view.market.asset(self.symbols[name])
        if self.date >= expiry or not (smile := self.view.variances(self.symbols[name])):
            return asset.pricing_vol if self.own_vol is None else self.own_vol
        life = years(self.date, expiry)
        vol = np.sqrt(smile.variance(self._moneyness(name, expiry), life) / life)
        if self.own_vol is None:
            return vol
        return vol * (self.own_vol / self._today._replace(own_vol=None)._unshocked_vol(name, expiry))

    def _moneyness(self, name: int, expiry: dt.date) -> Values:
        return np.log(self.strike / self.forward(expiry, name)) if self.strike and not self.is_local else 0.0

    def _decay(self, name: int) -> Decay | None:
        """Where a scenario moves its vol, and short options feel more of that."""
        market, symbol = self.view.market, self.symbols[name]
        is_moved = self.date > market.as_of and vol_of(symbol) in self.view.levels
        asset = market.asset(symbol)
        return (
            Decay.of(asset, market.as_of, self.date)
            if is_moved and asset.vol_decay and asset.vol_of_vol
            else None
        )

    def until(self, expiry: dt.date, name: int = 0) -> tuple[Dynamics, Conditions]:
        life = years(self.date, expiry)
        dynamics, total_vol = over_life(self.heston(name), self.vol(name, expiry), life)
        if self.is_local and (smile := self.view.variances(self.symbols[name])):
            dynamics = LocalVol(smile, life, self._decay(name))
        payout = self.view.payout(self.symbols[name], expiry)
        return dynamics, Conditions(total_vol, self.view.interest(self.currency, expiry), payout)

    def through(self, dates: tuple[dt.date, ...], name: int) -> TermVol | None:
        """For a name with one vol today, if later its options up to these dates have several."""
        market, last = self.view.market, dates[-1]
        asset, decay = market.asset(self.symbols[name]), self._decay(name)
        events = self.date > market.as_of and asset.events_in(market.as_of, last)
        if asset.surface or asset.heston or not asset.vol or len(dates) < 2 or not (decay or events):
            return None
        times = self.fractions(dates, last)
        variances = [asset.vol**2 * years(self.date, day) for day in dates]
        if events:
            vols = (
                vol_on(asset, market.as_of, self.date, day, asset.vol, 1.0, self.holds_events)
                for day in dates
            )
            variances = [
                float(vol) ** 2 * years(self.date, day) for vol, day in zip(vols, dates, strict=True)
            ]
        return TermVol(years(self.date, last), times, tuple(variances), decay)

    def net_until(self, expiry: dt.date) -> tuple[Dynamics, Conditions]:
        """As `until`, for the net price, which has no cash dividends to pay."""
        dynamics, conditions = self.until(expiry)
        return dynamics, conditions._replace(dividend=self.view.continuous_payout(self.symbols[0], expiry))

    def fractions(self, dates: tuple[dt.date, ...], expiry: dt.date) -> tuple[float, ...]:
        """Dates as fractions of the life left."""
        return _fractions(self.date, dates, expiry)


@lru_cache(4096)
def _fractions(today: dt.date, dates: tuple[dt.date, ...], expiry: dt.date) -> tuple[float, ...]:
    life = (expiry - today).days
    return tuple((day - today).days / life for day in dates)
