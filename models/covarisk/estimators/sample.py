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


class RoundedLosses(LossModel, Protocol):
    """What the statistics ask besides: which differences between losses are real."""

    @property
    def book_count(self) -> int: ...

    def noise(self, book: int) -> float: ...

    def is_riskless(self, book: int, losses: Array) -> bool: ...


class Sampler(Protocol):
    """Where scenarios are drawn."""

    @property
    def worth(self) -> float:
        """How many scenarios of a proposal with no screen are as precise as one of these."""

    def draw(self, dimensions: int, random: ChunkRandom, count: int) -> tuple[Array, Array]:
        """Latent normals [dimensions, count] and their weights."""


@dataclass(frozen=True)
class Sample:
    losses: Array  # [books, n]
    weights: Array  # [n]: likelihood ratios, of mean 1

    def __len__(self) -> int:
        return len(self.weights)

    def __getitem__(self, part: slice) -> "Sample":
        return Sample(self.losses[:, part], self.weights[part])

    def of_first(self, books: int) -> "Sample":
        return Sample(self.losses[:books], self.weights)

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


def block_shares(count: int) -> Array:
    """[blocks]: each one's share of `count` scenarios. The last may be short."""
    shares: Array = np.minimum(count - np.arange(0, count, BLOCK), BLOCK) / count
    return shares


def block_variance(sums: Array) -> float:
    """The variance of a total, from its independent parts: one for each block."""
    return float(block_variances(sums[None])[0])


def block_variances(sums: Array) -> Array:
    """The same for each row of [totals, blocks]."""
    blocks = sums.shape[1]
    return np.var(sums, 1, ddof=1) * blocks if blocks > 1 else np.full(len(sums), math.nan)
