"""The value of the highs or lows that are still to come."""

from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr, ndtr

from covarisk.claims.base import Claim, knot_reach, spaced
from covarisk.claims.put import mean_put
from covarisk.core.arrays import Array
from covarisk.dynamics.base import Conditions, Dynamics, controlled
from covarisk.dynamics.draws import Draws

_SMALLEST_GROWTH = 1e-7  # in total vols: the formula divides by it
_FURTHER_REACH = 2  # total vols past a European's knots: an extreme lies beyond the last price


@dataclass(frozen=True)
class NewExtreme(Claim):
    """How far a price that starts at exp(x) gets above 1 (side 1, x ≤ 0), or below it (side −1, x ≥ 0)."""

    side: float

    def knots(self, dynamics: Dynamics, total_vols: tuple[float, float], gap: float) -> Array:
        reach = knot_reach(dynamics, total_vols) + _FURTHER_REACH
        return np.sort(-self.side * spaced(0, reach, [(0.0, 0.7 * dynamics.detail(total_vols[0]))], gap))

    def default_paths(self, dynamics: Dynamics) -> int:
        return 2048

    def simulate(self, x: Array, dynamics: Dynamics, conditions: Conditions, draws: Draws) -> Array:
        paths = dynamics.paths(self.times, conditions, draws, spare=1)
        # Within a step a bridge peaks at (a + b + √((b − a)² + 2vE)) / 2, with E exponential.
        ends = self.side * paths.log_growth
        moves, scores = np.diff(ends, prepend=0.0), -2 * log_ndtr(paths.spare)
        rises = np.sqrt(moves**2 + paths.variance * scores) / 2
        if paths.variance_slope.any():  # the variance moves with the price on the way to the peak
            tilt = self.side * paths.variance_slope * rises / 2
            rises = np.sqrt(moves**2 + np.maximum(paths.variance + tilt, paths.variance / 4) * scores) / 2
        peaks = ends - moves / 2 + rises
        extremes = np.exp(self.side * peaks.max(2))
        forward = np.exp(conditions.rate - conditions.dividend)[:, None]
        weights = controlled(paths.weights, np.exp(paths.log_growth[..., -1]), forward, draws)
        means = mean_put(np.exp(x), extremes, weights)
        if self.side > 0:
            means += np.exp(x) * np.sum(weights * extremes, 1, keepdims=True) - 1
        return means

    def formula(self, x: Array, dynamics: Dynamics, conditions: Conditions) -> Array | None:
        """Conze and Viswanathan (1991): a European option, and the worth of the peaks before expiry."""
        if not dynamics.lognormal:
            return None
        side, total_vol = self.side, conditions.total_vol[:, None]
        growth = (conditions.rate - conditions.dividend)[:, None]
        growth = np.copysign(np.maximum(np.abs(growth), _SMALLEST_GROWTH * total_vol), growth)
        score = (x + growth) / total_vol + total_vol / 2
        ending = np.exp(growth) * ndtr(side * score)
        mirrored = np.exp(log_ndtr(side * (score - 2 * growth / total_vol)) - 2 * growth * x / total_vol**2)
        peaks = total_vol**2 / (2 * growth) * (ending - mirrored)
        value: Array = side * (np.exp(x) * (ending + peaks) - ndtr(side * (score - total_vol)))
        return value
