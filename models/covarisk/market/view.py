"""The market as pricing sees it: on one date, with some factors moved."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from covarisk.core.arrays import Values
from covarisk.core.dates import years
from covarisk.market.factors import Factor, Levels, dividend_of, fx_of, price_of, skew_of, vol_of
from covarisk.market.implied import smile_on
from covarisk.market.market import Market
from covarisk.market.smiles.moved import Lifted, Variances
from covarisk.market.surface import Smile

LEAST_NET_SHARE = 1e-3  # of a price that has fallen below the dividends still to come


@dataclass(frozen=True)
class MarketView:
    """Each result is a number, or one for each scenario. With no `levels`, it is the market as it stands.

    Tenors count from `date`, so on a later date a curve keeps its shape.
    """

    market: Market
    date: dt.date
    levels: Levels = field(default_factory=dict)
    lifts: Mapping[str, float] = field(default_factory=dict)  # added to every vol of these assets' smiles

    def level(self, factor: Factor) -> Values:
        moved = self.levels.get(factor)
        return self.market.level(factor) if moved is None else moved

    def spot(self, symbol: str) -> Values:
        return self.level(price_of(symbol))

    def vol(self, symbol: str) -> Values:
        return self.level(vol_of(symbol))

    def smile(self, symbol: str) -> Smile | None:
        """Today's, before any move of the vol. The skew's level must be a single number."""
        surface = self.market.asset(symbol).surface
        return (
            surface.smile(self.market.as_of).steeper(float(self.level(skew_of(symbol)))) if surface else None
        )

    def variances(self, symbol: str) -> Variances | None:
        """That smile as it stands on this date."""
        if not (smile := self.smile(symbol)):
            return None
        aged = smile_on(self.market.asset(symbol), smile, self.market.as_of, self.date)
        return Lifted(aged, self.lifts[symbol]) if symbol in self.lifts else aged

    def fx(self, currency: str) -> Values:
        """One unit's price in the base currency."""
        return 1.0 if currency == self.market.base else self.level(fx_of(currency))

    def zero_rate(self, currency: str, life: float) -> Values:
        if not (self.levels or self.market.curves):  # the usual case, and read for every option
            return self.market.rate
        weights = self.market.rate_weights(currency, life)
        return sum([weight * self.level(factor) for factor, weight in weights.items()])

    def interest(self, currency: str, day: dt.date) -> Values:
        """rτ: minus the log of the discount factor to `day`."""
        life = years(self.date, day)
        return self.zero_rate(currency, life) * life

    def discount(self, currency: str, day: dt.date) -> Values:
        return np.exp(-self.interest(currency, day))

    def dividends_value(self, symbol: str, day: dt.date) -> Values:
        """The present value of the cash dividends that go ex up to `day`."""
        currency = self.market.currency_of(symbol)
        dividends = self.market.asset(symbol).dividends_in(self.date, day)
        return sum(amount * self.discount(currency, ex_date) for ex_date, amount in dividends.items())

    def payout(self, symbol: str, day: dt.date) -> Values:
        """qτ: what holding the asset earns up to `day`, as the yield that gives its forward."""
        earned = self.continuous_payout(symbol, day)
        if self.market.asset(symbol).dividends_in(self.date, day):
            return earned - np.log(self.net_share(symbol, day))
        return earned

    def net_share(self, symbol: str, day: dt.date) -> Values:
        """The part of the price that is not the present value of cash dividends up to `day`."""
        return np.maximum(1 - self.dividends_value(symbol, day) / self.spot(symbol), LEAST_NET_SHARE)

    def continuous_payout(self, symbol: str, day: dt.date) -> Values:
        """qτ without the cash dividends."""
        if (currency := self.market.payout_currency(symbol)) is not None:
            return self.interest(currency, day)
        return self.level(dividend_of(symbol)) * years(self.date, day)

    def forward(self, symbol: str, day: dt.date) -> Values:
        carry = self.interest(self.market.currency_of(symbol), day) - self.payout(symbol, day)
        return self.spot(symbol) * np.exp(carry)
