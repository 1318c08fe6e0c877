"""The surface that comes closest to a chain's quotes, at a market's own forwards and discounts."""

from typing import NamedTuple

import numpy as np

from covarisk.core.arrays import Array
from covarisk.core.errors import InputError
from covarisk.core.fields import HIGHEST_VOL
from covarisk.implied.quote_vols import Pricer
from covarisk.market.smiles.fit import Targets, fitted, knots_for
from covarisk.market.smiles.spline import Splines
from covarisk.market.surface import MONEYNESS_RANGE, MOST_EXPIRIES, VOL_RANGE, VolSurface

NEAR_ENOUGH = 0.005  # a miss of the mid vol that counts as none, however tight the spread
_TOLERANCES = 0.001, 0.1  # bounds on half a spread in vol, as the fit's unit of a miss
_SMOOTHING = 0.04  # for each quote of an expiry: on real chains, more would leave their spreads
_STALE_MISS, _STALE_SPREADS = 0.02, 3  # a quote that misses the first fit by both of these is stale
_FEWEST_IN_AN_EXPIRY = 3
_FARTHEST = 4.0  # in log moneyness


class QuoteVols(NamedTuple):
    """For each quote that the surface should reprice. They are NaN for a price that no vol gives."""

    pricer: Pricer
    bid: Array
    mid: Array
    ask: Array

    def dropping(self, chosen: Array, reason: str) -> "QuoteVols":
        return self._replace(pricer=self.pricer._replace(quotes=self.pricer.quotes.dropping(chosen, reason)))

    def fitted(self, surface: VolSurface) -> Array:
        smile, k, lives = surface.smile(self.pricer.view.date), self.pricer.k, self.pricer.life
        vols = np.empty(len(k))
        for life in np.unique(lives):
            vols[lives == life] = np.sqrt(smile.variance(k[lives == life], life) / life)
        return vols

    def repriced(self, vols: Array) -> Array:
        inside = ~(vols < self.bid) & ~(vols > self.ask) & np.isfinite(self.mid)
        return np.asarray(inside | (np.abs(vols - self.mid) <= NEAR_ENOUGH))


def out_of_the_money(pricer: Pricer) -> Array:
    """With the calls in the money of an expiry that has no puts, and the other way round."""
    quotes = pricer.quotes
    chosen = (quotes.sign > 0) == (pricer.k >= 0)
    for sign in 1, -1:
        others = quotes.expiry[(quotes.sign == -sign) & (quotes.dropped == "")]
        chosen |= (quotes.sign == sign) & ~np.isin(quotes.expiry, others)
    return np.asarray(chosen)


def quote_vols(pricer: Pricer, *, is_american: bool) -> QuoteVols:
    quotes, premiums = pricer.quotes, pricer.implied_premiums() if is_american else 0.0
    return QuoteVols(
        pricer, *(pricer.european_vols(prices - premiums) for prices in (quotes.bid, quotes.mid, quotes.ask))
    )


def surface_through(vols: QuoteVols) -> tuple[VolSurface, QuoteVols]:
    """With the quotes, among which those that it left out say why."""
    vols = vols.dropping(~((VOL_RANGE[0] < vols.mid) & (vols.mid < VOL_RANGE[1])), "no implied vol")
    vols = _without_thin_expiries(vols.dropping(np.abs(vols.pricer.k) > _FARTHEST, "too far out"))
    surface = _fitted(vols)
    misses, spreads = np.abs(vols.fitted(surface) - vols.mid), np.nan_to_num(vols.ask - vols.bid, nan=np.inf)
    stale = (misses > np.maximum(_STALE_MISS, _STALE_SPREADS * spreads)) & (vols.pricer.quotes.dropped == "")
    if not stale.any():
        return surface, vols
    vols = _without_thin_expiries(vols.dropping(stale, "stale"))
    return _fitted(vols), vols


def _without_thin_expiries(vols: QuoteVols) -> QuoteVols:
    quotes = vols.pricer.quotes
    expiries, counts = np.unique(quotes.expiry[quotes.dropped == ""], return_counts=True)
    if not len(expiries):
        raise InputError(
            "no quote gives an implied vol: check that prices, strikes and the spot are in one unit"
        )
    if len(expiries) > MOST_EXPIRIES:
        raise InputError(f"it has {len(expiries)} expiries, past the limit of {MOST_EXPIRIES}")
    thin = expiries[counts < min(_FEWEST_IN_AN_EXPIRY, counts.max())]
    return vols.dropping(np.isin(quotes.expiry, thin), "too few in the expiry")


def _fitted(vols: QuoteVols) -> VolSurface:
    pricer, used = vols.pricer, vols.pricer.quotes.dropped == ""
    lives, places = np.unique(pricer.life[used], return_inverse=True)
    spreads = np.nan_to_num(vols.ask - vols.bid, nan=np.inf)[used]
    targets = Targets(places, pricer.k[used], vols.mid[used], np.clip(spreads / 2, *_TOLERANCES))
    knots = np.clip(knots_for(lives, targets, np.zeros(1)), *np.log(MONEYNESS_RANGE))
    moneyness = np.unique([float(f"{strike:.5g}") for strike in np.exp(knots)])
    splines = fitted(lives, np.log(moneyness), targets, _SMOOTHING * len(places) / len(lives))
    if (highest := np.sqrt(splines.at_the_money() / lives).max()) > HIGHEST_VOL:
        raise InputError(
            f"it implies a vol of {highest:.0%} at the money, past the limit of {HIGHEST_VOL:.0%}"
        )
    expiries = np.unique(pricer.quotes.expiry[used]).tolist()
    return VolSurface(
        expiries=expiries, moneyness=moneyness.tolist(), vols=_vols(splines, moneyness), repair=True
    )


def _vols(splines: Splines, moneyness: Array) -> list[list[float]]:
    """At the splines' own knots, so that the smile through them is the fit itself."""
    vols = np.sqrt(splines.at(np.log(moneyness))[0] / splines.lives[:, None])
    return list(np.clip(vols, *VOL_RANGE).round(8).tolist())
