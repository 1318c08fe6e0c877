"""The law of the least of correlated normals, roughly: coordinates for worst-of and best-of surfaces."""

import math
from typing import NamedTuple

import numpy as np

from covarisk.claims.several_names.multi_name import LEAST_DEVIATION, squashed
from covarisk.core.arrays import Array
from covarisk.core.kernels import kernel


class Least(NamedTuple):
    mean: Array
    deviation: Array
    skew: Array
    shares: Array  # [n, names]: the chance that each is the least
    straight: Array  # the part of the variance that is linear in the names
    alone: Array  # the least name's own variance, over the least's

    @property
    def shape(self) -> list[Array]:
        """Bounded measures of how the law differs from a normal one."""
        return [squashed(self.skew, 1.0), np.minimum(self.straight, 2), self.alone / (2 + self.alone)]


def least_of(means: Array, deviations: Array, correlation: Array) -> Least:
    """From means and deviations [n, names], by Clark's (1961) recursion: fold in one name at a time.

    Its error depends on the order, so both directions are averaged.
    """
    moments, shares = np.zeros((3, len(means))), np.zeros(means.shape)
    orders = (1, -1) if len(correlation) > 2 else (1,)
    for step in orders:
        inputs = means[:, ::step], deviations[:, ::step], correlation[::step, ::step]
        folded_moments, folded_shares = _fold(*(np.array(part, float, order="C") for part in inputs))
        moments += folded_moments / len(orders)
        shares += folded_shares[:, ::step] / len(orders)
    variance = np.maximum(moments[1], 0) + LEAST_DEVIATION**2
    deviation, exposures = np.sqrt(variance), shares * deviations
    return Least(
        moments[0],
        deviation,
        moments[2] / (variance * deviation),
        shares,
        np.einsum("ij,ij->i", exposures, exposures @ correlation) / variance,
        np.einsum("ij,ij->i", exposures, deviations) / variance,
    )


@kernel
def _fold(means: Array, deviations: Array, correlation: Array) -> tuple[Array, Array]:
    """min(M, Y) = M − D⁺ with D = M − Y, which has exact cumulants if M is taken for a normal."""
    names, moments, shares = means.shape[1], np.empty((3, len(means))), np.empty(means.shape)
    covariance = np.empty(names)  # of the least so far with each name
    for point in range(len(means)):
        mean, variance, third = means[point, 0], deviations[point, 0] ** 2, 0.0
        shares[point, 0] = 1.0
        for other in range(1, names):
            covariance[other] = correlation[0, other] * deviations[point, 0] * deviations[point, other]
        for name in range(1, names):
            deviation = deviations[point, name]
            width = math.sqrt(max(variance + deviation * deviation - 2 * covariance[name], 1e-12))  # D's
            gap = mean - means[point, name]
            a = min(max(gap / width, -7.0), 7.0)
            density = 0.3989422804014327 * math.exp(-a * a / 2)
            t = 1 / (1 + 0.2316419 * abs(a))  # Abramowitz and Stegun, 26.2.17
            tail = 0.31938153 + t * (-0.356563782 + t * (1.781477937 + t * (-1.821255978 + t * 1.330274429)))
            tail *= t * density
            wins = 1 - tail if a > 0 else tail
            first = a * wins + density  # moments of D⁺ / width
            second = a * first + wins
            skewed = a * second + 2 * first - 3 * first * second + 2 * first**3
            lean = (variance - covariance[name]) / width**2  # M's slope on D
            mean -= gap if a >= 7 else width * first
            variance += width**2 * (second - first * first - 2 * lean * wins)
            third *= 1 - wins
            third -= width**3 * (skewed - 6 * lean * first * (1 - wins) + 3 * lean * lean * density)
            for other in range(name + 1, names):
                direct = correlation[name, other] * deviation * deviations[point, other]
                covariance[other] += wins * (direct - covariance[other])
            for other in range(name):
                shares[point, other] *= 1 - wins
            shares[point, name] = wins
        moments[0, point], moments[1, point], moments[2, point] = mean, variance, third
    return moments, shares
