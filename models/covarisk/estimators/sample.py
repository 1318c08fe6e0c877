"""Weighted joint losses, and the statistics that every estimator shares."""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple, Protocol

import numpy as np

from covarisk.core.arrays import Array
from covarisk.core.generator import ChunkRandom

BLOCK = 128  # scenarios that are stratified together; blocks are independent, and give the standard errors
_FEWEST_IN_TAIL = 5


class LossModel(Protocol):
    """Books' losses as a function of latent normals, which estimators choose."""

    dimensions: int
    chunk_size: int  # a multiple of BLOCK

    def market_direction(self) -> Array: ...

    def losses(self, latent: Array, random: ChunkRandom) -> tuple[Array, Array]:
        """Losses [books, n] for latent [dimensions, n], and which scenarios were extrapolated."""


@dataclass(frozen=True)
class Sample:
    losses: Array  # [books, n]
    weights: Array  # [n]: likelihood ratios, of mean 1

    def __len__(self) -> int:
        return len(self.weights)

    def __getitem__(self, part: slice) -> "Sample":
        return Sample(self.losses[:, part], self.weights[part])

    @classmethod
    def joined(cls, parts: "list[Sample]") -> "Sample":
        if len(parts) == 1:
            return parts[0]
        return cls(
            np.concatenate([part.losses for part in parts], axis=1),
            np.concatenate([part.weights for part in parts]),
        )


class Estimates(NamedTuple):
    """Figures and their sampling variances. NaN marks one that the sample is too thin for."""

    values: Array
    variances: Array


def rank_of(level: float, count: int) -> int:
    """⌈level · count⌉, reading the level as the decimal that was typed."""
    return max(math.ceil(Fraction(repr(float(level))) * count), 1)


def scenarios_needed(alpha: float, beta: float) -> int:
    """The fewest scenarios that put a handful beyond both levels."""
    return math.ceil(round(_FEWEST_IN_TAIL / ((1 - alpha) * (1 - beta)), 3))


def upper_quantiles(values: Array, weights: Array, tails: Array) -> Array:
    """For each tail weight, the smallest value that has no more than that weight above it.

    With weights of 1 and a tail of (1 − level) · n, this is the ⌈level · n⌉-th smallest. Some weights may be
    negative; the first value at which their running sum passes the tail then counts.
    """
    order = np.argsort(-values)
    places = np.searchsorted(np.maximum.accumulate(np.cumsum(weights[order])), tails * (1 + 1e-11), "right")
    quantiles: Array = values[order[np.minimum(places, len(values) - 1)]]
    return quantiles


def block_variance(sums: Array) -> float:
    """The variance of a total, from its independent parts: one for each block."""
    return float(np.var(sums, ddof=1)) * len(sums) if len(sums) > 1 else math.nan
