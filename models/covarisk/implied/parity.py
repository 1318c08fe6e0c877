"""Put-call parity, call − put = discount · (forward − strike), read off quotes of which some are wrong."""

import datetime as dt
import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from covarisk.core.arrays import Array
from covarisk.core.dates import years
from covarisk.forecast.calibration import DEFAULT_RATE
from covarisk.market.chain import Quotes
from covarisk.market.curves import YIELD_RANGE

_NEAREST = 8  # strikes that give a forward: further ones have wider spreads, and more early exercise
_LEAST_SPREAD = 1e-5  # of the strike, for prices that come with none
_WIDEST = 2.5  # spread that counts for a rate, over those near the money
_FEWEST_FOR_A_SLOPE = 4
_REWEIGHTINGS = 10
_LEAST_SCATTER = 0.15  # of mid prices around parity, in half spreads
_TENORS = 1 / 12, 0.25, 0.5, 1.0, 2.0, 3.0, 5.0, 10.0
# Deviations of a rate: from the default, from the next tenor's, and of one expiry's from the curve at best.
_ANY_RATE, _RATE_STEP, _RATE_NOISE = 0.1, 0.005, 0.0005


class Estimate(NamedTuple):
    value: float
    error: float


class Pairs(NamedTuple):
    """The strikes of one expiry that have both a call and a put, nearest the money first."""

    expiry: dt.date
    strikes: Array
    calls: Array  # their places among the quotes
    puts: Array
    spreads: Array  # half that of call − put

    def nearest(self, count: int = _NEAREST) -> "Pairs":
        return self.only(np.arange(min(count, len(self.strikes))))

    def tightest(self) -> "Pairs":
        """The mids of wide quotes are off alike, so that many of them are no better than one."""
        return self.only(self.spreads <= _WIDEST * np.median(self.nearest().spreads))

    def only(self, chosen: Array) -> "Pairs":
        return Pairs(self.expiry, *(column[chosen] for column in self[1:]))

    def forwards(self, prices: Array, discount: float) -> Array:
        forwards: Array = self.strikes + (prices[self.calls] - prices[self.puts]) / discount
        return forwards

    def forward(self, prices: Array, discount: float) -> Estimate:
        near = self.nearest()
        forwards = near.forwards(prices, discount)
        middle = np.median(forwards)
        weights = 1 / (near.spreads**2 + (forwards - middle) ** 2)
        return Estimate(float(np.average(forwards, weights=weights)), 1 / math.sqrt(weights.sum()))

    def rate(self, prices: Array, life: float) -> Estimate | None:
        """From the slope in the strike, by least squares that a far quote barely moves."""
        if len(self.strikes) < _FEWEST_FOR_A_SLOPE:
            return None
        gaps, offsets = prices[self.calls] - prices[self.puts], self.strikes[0] - self.strikes
        first, second = np.triu_indices(len(gaps), 1)
        slope = np.median((gaps[first] - gaps[second]) / (offsets[first] - offsets[second]))
        level = np.median(gaps - slope * offsets)
        for _ in range(_REWEIGHTINGS):
            weights = 1 / np.hypot(self.spreads, gaps - level - slope * offsets)
            (slope, level), covariance = np.polyfit(offsets, gaps, 1, w=weights, cov="unscaled")
        if slope <= 0:
            return None
        scatter = max(np.std(weights * (gaps - level - slope * offsets), ddof=2), _LEAST_SCATTER)
        return Estimate(-math.log(slope) / life, scatter * math.sqrt(covariance[0, 0]) / slope / life)


def pairs_of(quotes: Quotes) -> list[Pairs]:
    """For each expiry that has any among the quotes that are not dropped."""
    found, mids, spreads = [], quotes.mid, (quotes.ask - quotes.bid) / 2
    usable = quotes.dropped == ""
    for expiry in np.unique(quotes.expiry[usable]):
        calls, puts = (
            np.flatnonzero(usable & (quotes.expiry == expiry) & (quotes.sign == sign)) for sign in (1, -1)
        )
        strikes, left, right = np.intersect1d(quotes.strike[calls], quotes.strike[puts], return_indices=True)
        if len(strikes):
            calls, puts = calls[left], puts[right]
            spread = np.hypot(spreads[calls], spreads[puts]) + _LEAST_SPREAD * strikes
            pairs = Pairs(expiry.item(), strikes, calls, puts, spread)
            found.append(pairs.only(np.argsort(np.abs(strikes - np.median(pairs.forwards(mids, 1.0))))))
    return found


def zero_rates(
    by_expiry: list[Pairs], prices: Array, as_of: dt.date, *, is_flat: bool
) -> dict[float, Estimate]:
    """By tenor, from the expiries' discounts. Where those say little, it tends to the default rate."""
    rates = {(life := years(as_of, pairs.expiry)): pairs.tightest().rate(prices, life) for pairs in by_expiry}
    known = np.array([(life, *rate) for life, rate in rates.items() if rate]).reshape(-1, 3)
    lives, values, errors = known.T
    tenors = [1.0] if is_flat else _TENORS[: np.searchsorted(_TENORS, lives.max(initial=0)) + 1]
    units = np.eye(len(tenors))
    shares = np.array([np.interp(lives, tenors, unit) for unit in units]).T
    errors = np.hypot(errors, _RATE_NOISE)
    design = np.vstack([shares / errors[:, None], np.diff(units, axis=0) / _RATE_STEP, units[:1] / _ANY_RATE])
    aims = np.concatenate([values / errors, np.zeros(len(tenors) - 1), [DEFAULT_RATE / _ANY_RATE]])
    start = np.full(len(tenors), DEFAULT_RATE)
    curve = least_squares(lambda x: design @ x - aims, start, lambda _: design, YIELD_RANGE, loss="soft_l1").x
    deviations = np.sqrt(np.diag(np.linalg.inv(design.T @ design)))
    return dict(zip(tenors, map(Estimate, curve.round(6).tolist(), deviations.tolist()), strict=True))
