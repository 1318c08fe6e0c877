"""Where an option's implied volatility stands on a later date: by its maturity, and as events pass."""

import datetime as dt
from typing import NamedTuple

import numpy as np

from covarisk.core.arrays import Values
from covarisk.core.dates import DAYS_A_YEAR, after, years
from covarisk.market.assets import Asset
from covarisk.market.smiles.moved import LEAST_ORDINARY_SHARE, Aged, Variances
from covarisk.market.surface import Smile

_QUOTED_DAYS, _FEWEST_DAYS = 30, 7  # `vol_of_vol` is that of an option with 30 days left


class Decay(NamedTuple):
    """How a shock to an asset's vol fades with an option's time left."""

    exponent: float
    variance: float  # of the shock's log

    @classmethod
    def of(cls, asset: Asset, today: dt.date, day: dt.date) -> "Decay":
        return cls(asset.vol_decay or 0.0, asset.vol_of_vol**2 * years(today, day))

    def felt(self, ratio: Values, life: Values) -> Values:
        """What becomes of a vol with `life` years left, where the asset's grows by `ratio`. Its mean is 1."""
        power = self._power(life)
        return ratio**power * np.exp(power * (1 - power) * self.variance / 2)

    def ratio_at(self, lives: Values, life: float, felt: Values) -> Values:
        """`felt` at other lives, from what it is at one."""
        return self.felt((felt / self.felt(1.0, life)) ** (1 / self._power(life)), lives)

    def _power(self, life: Values) -> Values:
        return (_QUOTED_DAYS / np.maximum(life * DAYS_A_YEAR, _FEWEST_DAYS)) ** self.exponent


def vol_on(
    asset: Asset,
    today: dt.date,
    day: dt.date,
    expiry: dt.date,
    vol: Values,
    ratio: Values,
    holds_events: Values = True,
) -> Values:
    """`vol` is the option's today, and `ratio` what has become of the asset's by `day`.

    A realised vol that stands in for an implied one does not hold the events to come. On a surface,
    `vol` is what `smile_on` gives, which has seen to them.
    """
    if day <= today or day >= expiry:
        return vol * ratio
    if asset.vol_decay and np.any(ratio != 1):
        ratio = Decay.of(asset, today, day).felt(ratio, years(day, expiry))
    if not asset.surface and (inside := asset.event_variance(today, expiry)):
        ordinary = vol**2 - inside / years(today, expiry)
        later = ordinary + asset.event_variance(day, expiry) / years(day, expiry)
        vol = np.where(
            np.logical_and(holds_events, ordinary > LEAST_ORDINARY_SHARE * vol**2),
            np.sqrt(np.abs(later)),
            vol,
        )
    return vol * ratio


def smile_on(asset: Asset, smile: Smile, today: dt.date, day: dt.date) -> Variances:
    """On a later day it is today's, by the time then left, but for its events."""
    if not (asset.events and day > today):
        return smile
    lives = 0.0, *smile.lives
    quoted = tuple(asset.event_variance(today, after(today, round(life * DAYS_A_YEAR))) for life in lives)
    return Aged(smile, lives, quoted, years(today, day), asset.event_variance(today, day))
