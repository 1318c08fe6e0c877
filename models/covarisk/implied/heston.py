"""Heston's parameters from a surface, by least squares in implied vol."""

import datetime as dt
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from covarisk.core.arrays import Array
from covarisk.core.dates import after, years
from covarisk.core.errors import InputError, listed
from covarisk.core.fields import Frozen
from covarisk.dynamics.heston_transform import martingale_put
from covarisk.implied.carry import with_underlying
from covarisk.market.assets import Heston
from covarisk.market.market import Market
from covarisk.market.smiles.black import implied_total_vol
from covarisk.market.surface import VolSurface

_FEWEST_DAYS = 14  # a shorter option's smile comes from jumps, which Heston lacks
_MOST_EXPIRIES, _MOST_STRIKES = 10, 13
_REACH = 2.0  # in a strike's own total vols from the forward: a delta of about 2%
_BOUNDS = [1e-4, 0.01, 1e-4, 0.01, -0.99], [25, 30, 25, 10, 0.99]  # in the order of Heston's fields
_STARTS = (1.0, 0.5), (5.0, 1.5)  # kappa and sigma: either may end in a local minimum
_MOST_TRIES = 60
_SMALLEST_PRICE = 1e-10  # of the forward: above the transform's error


class HestonFit(Frozen):
    """Errors are vols: 0.01 is one point."""

    symbol: str
    heston: Heston
    points: int
    rms_error: float
    worst_error: float  # the model's vol less the surface's
    worst_expiry: dt.date
    worst_moneyness: float

    def summary(self) -> str:
        return (
            f"{self.symbol}: Heston misses its surface by {100 * self.rms_error:.2f} vol points "
            f"(root mean square), and at worst by {100 * self.worst_error:+.2f}, "
            f"at moneyness {self.worst_moneyness:g} and expiry {self.worst_expiry}."
        )


class _Slice(NamedTuple):
    expiry: dt.date
    life: float
    k: Array
    vols: Array


def fit_heston(market: Market, symbol: str) -> HestonFit:
    """To the surface's own vols, from two weeks on and out to a delta of about 2%."""
    if not (market.has_asset(symbol) and (surface := market.asset(symbol).surface)):
        raise InputError(f"the market has no surface for {symbol}")
    slices = _slices(surface, market.as_of)
    aims = np.concatenate([smile.vols for smile in slices])
    first, last = (np.interp(0, smile.k, smile.vols) ** 2 for smile in (slices[0], slices[-1]))
    rho = 0.5 * np.sign(slices[-1].vols[-1] - slices[-1].vols[0])
    fits = [
        least_squares(
            lambda terms: _vols(terms, slices) - aims,
            np.clip([first, kappa, last, sigma, rho], *_BOUNDS),
            bounds=_BOUNDS,
            x_scale=[first, kappa, last, sigma, 0.5],
            diff_step=1e-5,
            ftol=1e-6,
            max_nfev=_MOST_TRIES,
        )
        for kappa, sigma in _STARTS
    ]
    best = min(fits, key=lambda fit: fit.cost)
    worst = int(np.abs(best.fun).argmax())
    expiry, k = [(smile.expiry, k) for smile in slices for k in smile.k][worst]
    return HestonFit(
        symbol=symbol,
        heston=Heston.parse(dict(zip(Heston.model_fields, best.x.round(6), strict=True))),
        points=len(aims),
        rms_error=np.sqrt(np.mean(best.fun**2)),
        worst_error=best.fun[worst],
        worst_expiry=expiry,
        worst_moneyness=round(np.exp(k), 4),
    )


def with_heston(market: Market, symbols: Iterable[str] | None = None) -> tuple[Market, list[HestonFit]]:
    """Heston takes the place of these underlyings' surfaces, or of all, in scenarios as in prices."""
    with_a_surface = [name for name, asset in market.underlyings.items() if asset.surface]
    if symbols is None and not with_a_surface:
        raise InputError(f"Heston is fitted to a surface, and there is none for {listed(market.underlyings)}")
    fits = [fit_heston(market, symbol) for symbol in (with_a_surface if symbols is None else symbols)]
    for fit in fits:
        update = {"heston": fit.heston, "vol_of_vol": 0.0} | dict.fromkeys(
            ("surface", "vol", "real_vol", "vol_decay")
        )
        market = with_underlying(market, fit.symbol, market.underlyings[fit.symbol].model_copy(update=update))
    return market, fits


def _slices(surface: VolSurface, as_of: dt.date) -> list[_Slice]:
    expiries = [day for day in surface.expiries if day >= after(as_of, _FEWEST_DAYS)] or [
        surface.expiries[-1]
    ]
    lives, smile, slices = np.array([years(as_of, day) for day in expiries]), surface.smile(as_of), []
    wanted = np.geomspace(lives[0], lives[-1], _MOST_EXPIRIES)
    for place in np.unique(np.abs(np.log(lives / wanted[:, None])).argmin(axis=1)):
        k, life = np.log(surface.moneyness), lives[place]
        distances = np.abs(k) / np.sqrt(smile.variance(k, life))
        k = k[distances <= max(_REACH, distances.min())]
        k = k[np.unique(np.abs(k - np.linspace(k[0], k[-1], _MOST_STRIKES)[:, None]).argmin(axis=1))]
        slices.append(_Slice(expiries[place], life, k, np.sqrt(smile.variance(k, life) / life)))
    return slices


def _vols(parameters: Array, slices: list[_Slice]) -> Array:
    v0, kappa, theta, sigma, rho = parameters
    puts = []
    for _, life, k, _ in slices:
        total_vol = np.sqrt(theta * life - (v0 - theta) * np.expm1(-kappa * life) / kappa)
        terms = kappa * life, theta * life, sigma * life, rho
        puts.append(np.exp(k) * martingale_put(-k, v0 * life, total_vol, terms, digital=False))
    k, lives = np.concatenate([np.broadcast_arrays(smile.k, smile.life) for smile in slices], axis=1)
    time_values = np.maximum(np.concatenate(puts) - np.maximum(np.expm1(k), 0), _SMALLEST_PRICE)
    total_vols = implied_total_vol(np.where(k > 0, 1, -1), k, time_values)
    return np.asarray(np.nan_to_num(total_vols) / np.sqrt(lives))
