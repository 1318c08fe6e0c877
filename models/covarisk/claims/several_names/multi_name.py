"""What claims on several names share."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from covarisk.claims.base import Claim
from covarisk.core.arrays import Array, Values
from covarisk.dynamics.base import Conditions, Dynamics
from covarisk.dynamics.correlated import Correlated
from covarisk.dynamics.draws import Draws

LEAST_DEVIATION = 1e-4  # keeps coordinates finite where nothing is random
LOGISTIC = 1.7  # the slope of the logistic curve that is nearest to the normal one


class Coordinates(NamedTuple):
    """A claim's value at n points is `baseline + unit × f(features)`, for a smooth and bounded f."""

    features: Array  # [n, k]
    baseline: Array  # has the payoff's asymptotes, and is no price
    unit: Array


@dataclass(frozen=True)
class MultiNameClaim(Claim):
    """x and conditions have a last axis of names, and the dynamics are `Correlated`."""

    has_outline: ClassVar[bool] = False

    @property
    def minor(self) -> bool:
        """Whether contracts hold so little of it that a rougher fit will do."""
        return False

    @property
    def picks_a_name(self) -> bool:
        """Whether the payoff follows the least or the greatest name."""
        return True

    def simulate(self, x: Array, dynamics: Dynamics, conditions: Conditions, draws: Draws) -> Array:
        assert isinstance(dynamics, Correlated)
        means = np.empty(x.shape[:2])
        for rows, drifts, slopes, shocks, weights in dynamics.batches(self.times, conditions, draws):
            starts = (x[rows, :, None] + drifts[:, None]).astype(np.float32).reshape(-1, *drifts.shape[1:])
            slopes, rates = slopes.repeat(x.shape[1], 0), conditions.rate[rows, 0].repeat(x.shape[1])
            means[rows] = self.mean_payoffs(starts, slopes, rates, shocks, weights).reshape(len(rows), -1)
        return means

    def default_paths(self, dynamics: Dynamics) -> int:
        assert isinstance(dynamics, Correlated)
        return 16384 if dynamics.lognormals.all() else 4096

    @abstractmethod
    def mean_payoffs(
        self, starts: Array, slopes: Array, rates: Array, shocks: Array, weights: Array
    ) -> Array:
        """[n], for log prices of starts [n, times, names] + slopes [n, names] × shocks (see `Batch`)."""

    @abstractmethod
    def coordinates(self, x: Array, conditions: Conditions, correlation: Array) -> Coordinates:
        """For x and conditions [n, names]."""

    def outline(self, x: Sequence[Values], conditions: Conditions, correlation: Array) -> Coordinates:
        """Coordinates whose baseline is nearly the price, from a leg's own x and conditions."""
        raise NotImplementedError


def side_by_side(values: Sequence[Values]) -> Array:
    """Each name's number or numbers, along a last axis."""
    return np.stack(np.broadcast_arrays(*values), axis=-1)


def squashed(z: Array, width: float) -> Array:
    """About z / width near 0, and never beyond ±1."""
    flattened: Array = z / np.sqrt(width**2 + z**2)
    return flattened
