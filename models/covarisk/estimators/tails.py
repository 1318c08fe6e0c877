"""B's mean, quantile and shortfall where A is at or beyond its VaR, with errors by block."""

import math

import numpy as np

from covarisk.core.arrays import Array
from covarisk.estimators.quantiles import STEP_DEVIATIONS, upper_quantiles
from covarisk.estimators.sample import BLOCK, block_shares, block_variance
from covarisk.estimators.window import Quantile, Ranked, Window

_TIES_FOR_AN_ATOM = 20


def shortfall(ranked: Ranked) -> Quantile:
    """The mean of the worst 1 − level of the losses. To first order the VaR's error does not move it."""
    worse = np.flatnonzero(ranked.losses > ranked.value)
    parts = ranked.weights[worse] * (ranked.losses[worse] - ranked.value) / (1 - ranked.level) / ranked.count
    return Quantile(ranked.value + float(parts.sum()), _variance(worse, parts, ranked.count))


class Tail:
    """The scenarios where A ≥ its VaR. `edge` is a window at the VaR, or None if that is an atom."""

    def __init__(self, ranked: Ranked, edge: Window | None) -> None:
        self._count, self._edge = ranked.count, edge
        self._rows = np.flatnonzero(ranked.losses >= ranked.value)
        self._weights = ranked.weights[self._rows] / ranked.weights[self._rows].sum()

    def mean(self, values: Array) -> Quantile:
        """An error in the VaR swaps scenarios at the edge, so each counts by how it differs from those."""
        inside = values[self._rows]
        mean = float(inside[0] + self._weights @ (inside - inside[0]))
        if not np.ptp(values):
            return Quantile(mean, 0.0)
        at_edge = self._edge.kernel @ values[self._edge.scenarios] if self._edge else mean
        return Quantile(mean, _variance(self._rows, self._weights * (inside - at_edge), self._count))

    def quantile_and_shortfall(self, losses: Array, level: float) -> tuple[Quantile, Quantile]:
        """B's quantile, and its mean at or beyond that."""
        inside, tail = losses[self._rows], 1 - level
        steps = tail * np.array([0.1, 0.2, 0.35, 0.5, 0.7])
        tails = np.r_[tail, tail - steps, tail + steps]
        value, *sides = upper_quantiles(inside, self._weights, tails).tolist()
        deviation = math.sqrt(self.mean((losses > value).astype(float)).variance)
        step = min(int(np.searchsorted(steps, STEP_DEVIATIONS * deviation)), len(steps) - 1)
        slope = (sides[step] - sides[len(steps) + step]) / (2 * steps[step])

        share = float(self._weights[inside >= value].sum())
        excess = self.mean(np.maximum(losses - value, 0) / share)
        mean, variance = value + excess.value, excess.variance
        if np.count_nonzero(inside == value) >= _TIES_FOR_AN_ATOM:  # the quantile stays, and the share varies
            variance = self.mean((losses - mean) * (losses >= value) / share).variance
        return Quantile(value, float(slope * deviation) ** 2), Quantile(mean, variance)


def _variance(rows: Array, parts: Array, count: int) -> float:
    """Of Σ parts, which belong to these of `count` scenarios."""
    sizes = block_shares(count)
    return block_variance(np.bincount(rows // BLOCK, parts, len(sizes)) - parts.sum() * sizes)
