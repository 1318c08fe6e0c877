"""A smile that has a formula."""

import datetime as dt

import numpy as np

from tests.cases import small_market

TODAY = dt.date(2027, 1, 4)


def variance(k, life, vol=0.22, rho=-0.6):
    """Gatheral and Jacquier's SSVI, which has no arbitrage."""
    level = vol**2 * life
    z = 0.9 * level**-0.4 * k
    return level / 2 * (1 + rho * z + np.sqrt((z + rho) ** 2 + 1 - rho**2))


def surface(today=TODAY, **shape):
    days, k = [2, 5, 10, 20, 35, 60, 90, 120, 166, 180, 270], 0.12 * np.sinh(np.linspace(-3, 2.5, 45))
    return {
        "expiries": [str(today + dt.timedelta(day)) for day in days],
        "moneyness": np.exp(k).tolist(),
        "vols": [np.sqrt(variance(k, day / 365, **shape) * 365 / day).tolist() for day in days],
    }


def smiled(today=TODAY, shape=None, **terms):
    return small_market(str(today), X={"vol": 0.22, "surface": surface(today, **shape or {})} | terms, Y={})
