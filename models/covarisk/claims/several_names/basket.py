"""Claims on the sum, the least or the greatest of several prices."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from covarisk.claims.several_names.least_of import least_of
from covarisk.claims.several_names.multi_name import (
    LEAST_DEVIATION,
    LOGISTIC,
    Coordinates,
    MultiNameClaim,
    squashed,
)
from covarisk.core.arrays import Array
from covarisk.dynamics.base import Conditions

_FLOATS_AT_ONCE = 2**17  # stays in a core's cache
_LARGEST_LOG = 60.0  # keeps float32 finite


def _blocks_of_logs(starts: Array, slopes: Array, shocks: Array) -> Iterator[Array]:
    """Log prices [points, names, paths], a few points at a time."""
    size = max(_FLOATS_AT_ONCE // shocks.size, 1)
    for first in range(0, len(starts), size):
        logs = slopes[first : first + size, :, None] * shocks
        logs += starts[first : first + size, 0, :, None]
        yield logs


def _around_strike(
    sign: float, long: Array, short: Array, deviation: Array, more: list[Array]
) -> Coordinates:
    """For the payoff (sign · (long − short))⁺, given both forwards and the deviation of their log ratio."""
    z = np.log(long / short) / deviation
    width, bend = deviation * 2 * long * short / (long + short), np.exp(-LOGISTIC * np.abs(z))
    baseline = np.maximum(sign * (long - short), 0) + width * np.log1p(bend) / LOGISTIC  # the kink, rounded
    # The learnt part grows no faster than the payoff, and fades far out of the money.
    unit = (deviation * long if sign > 0 else width) / (1 + np.minimum(sign * z / 3, 0) ** 2)
    return Coordinates(np.column_stack([squashed(z, 3.0), np.sqrt(deviation), *more]), baseline, unit)


@dataclass(frozen=True)
class PutOnSum(MultiNameClaim):
    """(1 − Σ ±S)⁺ on martingales that start at exp(x). A call is this put plus a forward."""

    signs: tuple[float, ...]

    @property
    def picks_a_name(self) -> bool:
        return False

    def mean_payoffs(
        self, starts: Array, slopes: Array, rates: Array, shocks: Array, weights: Array
    ) -> Array:
        signs = np.array(self.signs, np.float32)
        sums = (signs @ np.exp(logs, out=logs) for logs in _blocks_of_logs(starts, slopes, shocks))
        return np.concatenate([np.maximum(1 - total, 0) @ weights for total in sums])

    def coordinates(self, x: Array, conditions: Conditions, correlation: Array) -> Coordinates:
        forwards, held = np.exp(x), np.array(self.signs) > 0
        long, short = forwards @ held, 1 + forwards @ ~held
        shares = forwards / np.where(held, long[:, None], -short[:, None])  # the log ratio's gradient
        exposures = shares * conditions.total_vol
        pulls = exposures @ correlation  # each shock's covariance with the log ratio
        variance = np.einsum("ij,ij->i", exposures, pulls) + LEAST_DEVIATION**2
        deviation = np.sqrt(variance)
        # The log ratio's curvature gives its skew, and how far the names stray from each other.
        betas = pulls * conditions.total_vol
        skew = np.einsum("ij,ij,ij->i", shares, betas, betas)
        skew += ((shares * betas) @ ~held) ** 2 - ((shares * betas) @ held) ** 2
        stray = np.einsum("ij,ij->i", exposures, conditions.total_vol) / deviation
        more = [squashed(skew / (variance * deviation), 1.0), squashed(stray, 2.0)]
        more.append(exposures * pulls / variance[:, None])
        return _around_strike(-1.0, long, short, deviation, more)


@dataclass(frozen=True)
class OptionOnExtreme(MultiNameClaim):
    """(sign · (the least or greatest S − 1))⁺ on martingales that start at exp(x)."""

    sign: float
    least: bool

    def mean_payoffs(
        self, starts: Array, slopes: Array, rates: Array, shocks: Array, weights: Array
    ) -> Array:
        extremes = (
            logs.min(1) if self.least else logs.max(1) for logs in _blocks_of_logs(starts, slopes, shocks)
        )
        prices = (np.exp(np.minimum(logs, _LARGEST_LOG)) for logs in extremes)
        return np.concatenate([np.maximum(self.sign * (price - 1), 0) @ weights for price in prices])

    def coordinates(self, x: Array, conditions: Conditions, correlation: Array) -> Coordinates:
        side = 1.0 if self.least else -1.0
        law = least_of(side * (x - conditions.total_vol**2 / 2), conditions.total_vol, correlation)
        forward = np.exp(side * law.mean + law.deviation**2 / 2)
        more = [*law.shape, law.shares]
        return _around_strike(self.sign, forward, np.ones(len(x)), law.deviation, more)
