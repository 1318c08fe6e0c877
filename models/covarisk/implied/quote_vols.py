"""The vols at which a market values quoted options at their prices."""

import datetime as dt
from typing import NamedTuple

import numpy as np

from covarisk.claims.early_exercise.american import AmericanClaim, AmericanOnDividends
from covarisk.claims.escrow import Escrow
from covarisk.core.arrays import Array
from covarisk.core.dates import years
from covarisk.dynamics.base import Conditions
from covarisk.dynamics.gbm import Gbm
from covarisk.market.chain import Quotes
from covarisk.market.market import Market
from covarisk.market.smiles.black import black, implied_total_vol
from covarisk.market.view import MarketView

_MOST_PASSES = 8  # of the secant method
_SETTLED = 1e-4  # a change in vol


class Pricer(NamedTuple):
    """Some quotes in one market: each array has an entry for each."""

    view: MarketView
    symbol: str
    quotes: Quotes
    life: Array
    discount: Array
    forward: Array

    @classmethod
    def of(cls, market: Market, symbol: str, quotes: Quotes) -> "Pricer":
        view, currency = MarketView(market, market.as_of), market.currency_of(symbol)
        expiries, places = np.unique(quotes.expiry, return_inverse=True)
        terms = [
            (years(view.date, day), view.discount(currency, day), view.forward(symbol, day))
            for day in expiries.tolist()
        ]
        return cls(view, symbol, quotes, *np.reshape(terms, (-1, 3))[places].T)

    @property
    def k(self) -> Array:
        return np.asarray(np.log(self.quotes.strike / self.forward))

    def only(self, chosen: Array) -> "Pricer":
        return Pricer(self.view, self.symbol, self.quotes.only(chosen), *(part[chosen] for part in self[3:]))

    def european(self, vols: Array) -> Array:
        return np.asarray(
            self.discount * self.forward * black(self.quotes.sign, self.k, vols * np.sqrt(self.life))
        )

    def european_vols(self, prices: Array) -> Array:
        total_vols = implied_total_vol(self.quotes.sign, self.k, prices / (self.discount * self.forward))
        return np.asarray(total_vols / np.sqrt(self.life))

    def premiums(self, vols: Array) -> Array:
        """What early exercise adds, by the formula that values positions; 0 where there is no vol."""
        european = np.nan_to_num(self.european(vols))
        values = european.copy()
        for expiry in np.unique(self.quotes.expiry):
            for sign in 1, -1:
                chosen = (self.quotes.expiry == expiry) & (self.quotes.sign == sign) & np.isfinite(vols)
                if chosen.any():
                    values[chosen] = self._american(
                        expiry.item(), sign, self.quotes.strike[chosen], vols[chosen]
                    )
        return np.asarray(np.maximum(values - european, 0))

    def implied_premiums(self) -> Array:
        """At the vols that give the American options their mid prices."""
        mids, premiums = self.quotes.mid, np.zeros(len(self.life))
        vols = self.european_vols(mids)
        live = np.flatnonzero(np.isfinite(vols))
        earlier, earlier_moves = np.full((2, len(vols)), np.nan)
        for _ in range(_MOST_PASSES):
            some, now = self.only(live), vols[live]
            premiums[live] = some.premiums(now)
            moves = np.nan_to_num(some.european_vols(mids[live] - premiums[live])) - now
            with np.errstate(divide="ignore", invalid="ignore"):
                pace = np.nan_to_num((now - earlier[live]) / (earlier_moves[live] - moves), nan=1.0)
            earlier[live], earlier_moves[live] = now, moves
            vols[live] = np.maximum(now + np.clip(pace, 0.1, 3) * moves, now / 2)
            live = live[np.abs(moves) > _SETTLED]
        return premiums

    def _american(self, expiry: dt.date, sign: int, strikes: Array, vols: Array) -> Array:
        view, symbol, life = self.view, self.symbol, years(self.view.date, expiry)
        net_price = view.spot(symbol) * view.net_share(symbol, expiry)
        carry = view.interest(view.market.currency_of(symbol), expiry), view.continuous_payout(symbol, expiry)
        terms = np.array(
            np.broadcast_arrays(-sign * np.log(net_price / strikes), vols * np.sqrt(life), *carry)
        )
        dividends = view.market.asset(symbol).dividends_in(view.date, expiry)
        times = tuple(years(view.date, day) / life for day in dividends)
        amounts = np.array([*dividends.values()])
        if dividends:  # each strike is then a claim of its own
            claims = [
                AmericanOnDividends(sign, False, Escrow(times, tuple(amounts / strike))) for strike in strikes
            ]
            values = np.concatenate([_values(claim, terms[:, [place]]) for place, claim in enumerate(claims)])
        else:
            values = _values(AmericanClaim(sign, False), terms)
        return np.asarray(values * (net_price if sign > 0 else strikes))


def _values(claim: AmericanClaim, terms: Array) -> Array:
    """`terms` has a row of log moneyness, and then those of the conditions."""
    conditions = Conditions(*terms[1:])
    values = claim.formula((terms[0] + claim.centre(conditions))[:, None], Gbm(), conditions)
    assert values is not None  # a lognormal price always has one
    return values[:, 0]
