"""How far an underlying's price and volatility go over a horizon."""

import datetime as dt
import math

from covarisk.core.dates import DAYS_A_YEAR, after
from covarisk.core.fields import HIGHEST_VOL
from covarisk.market.assets import Asset

VOL_DEVIATIONS = 5.0  # from the middle of `vol_range` to either end
_JUMP_YEARS = 0.025  # more variance, which puts a doubling within reach
_MOST_VOL_FACTOR = 10.0


def vol_range(asset: Asset, vol: float, horizon: float, jumpy: bool = False) -> tuple[float, float]:
    """The volatilities (√v under Heston) that `vol` may reach after `horizon` years.

    A `jumpy` one moves as real ones do, and can double in a day.
    """
    if heston := asset.heston:
        settled = math.sqrt(heston.theta + (vol**2 - heston.theta) * math.exp(-heston.kappa * horizon))
        remembered = -math.expm1(-heston.kappa * horizon) / heston.kappa if heston.kappa else horizon
        move = VOL_DEVIATIONS * heston.sigma * math.sqrt(remembered) / 2 + 1e-4  # √v diffuses at sigma / 2
        return max(settled - move, 0.0), settled + move
    deviation = asset.vol_of_vol * math.sqrt(horizon + jumpy * _JUMP_YEARS)
    middle = vol * math.exp(-(deviation**2) / 2)
    low, high = (middle * math.exp(side * VOL_DEVIATIONS * deviation) for side in (-1, 1))
    # No surface is accurate over a wider range; the few scenarios past it are extrapolated.
    return max(low, vol / _MOST_VOL_FACTOR), min(high, vol * _MOST_VOL_FACTOR, max(HIGHEST_VOL, 2 * vol))


def price_deviation(asset: Asset, horizon: float, today: dt.date | None = None) -> float:
    """The size of a typical log return over `horizon` years, with the events that follow `today`."""
    vol = asset.scenario_vol
    if heston := asset.heston:
        vol = math.sqrt(max(heston.v0, heston.theta * min(heston.kappa * horizon, 1)))
    events = asset.event_variance(today, after(today, round(horizon * DAYS_A_YEAR))) if today else 0.0
    return max(math.sqrt(vol**2 * horizon + events), abs(asset.drift) * horizon, 1e-4)
