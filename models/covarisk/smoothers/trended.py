"""Smoothers that learn what a polynomial trend leaves.

A book's loss is mostly linear in its factors. In hundreds of dimensions, a local or isotropic fit spends
all its freedom on that part and still falls short of it. `trend = 0` gives the textbook smoother.
"""

from abc import abstractmethod
from functools import cache
from typing import Annotated

import numpy as np
from pydantic import Field

from covarisk.core.arrays import Array
from covarisk.core.fields import Number
from covarisk.smoothers.base import Arrays, Choice, Smoother, blocks
from covarisk.smoothers.linear import Linear

_PILOT_POINTS = 4096
_LEAST_RELEVANCE = 1e-3


@cache
def _powers(degree: int) -> Linear:
    return Linear(degree=degree)


class Trended(Smoother):
    trend: Annotated[int, Field(ge=0, le=2)] = Field(1, description="Degree of the trend in each factor")
    stretch: Annotated[Number, Field(ge=0, le=1)] = Field(
        0.0, description="Distance along a factor is weighted by its effect to this power; 0 is isotropic"
    )

    @abstractmethod
    def solve_rest(self, u: Array, rest: Array, seed: int) -> tuple[Arrays, Choice]:
        """As `solve`, for what the trend leaves, at points u whose mean square length is about 1."""

    @abstractmethod
    def evaluate_rest(self, arrays: Arrays, u: Array) -> Array: ...

    def solve(self, z: Array, y: Array, seed: int) -> tuple[Arrays, Choice]:
        weights = _effects(z, y) ** self.stretch if self.stretch else np.ones(z.shape[1])
        arrays = {"metric": (weights / np.linalg.norm(weights)).astype(z.dtype)}
        if self.trend:
            arrays |= _powers(self.trend).solve(z, y, seed)[0]
            y = y - np.concatenate([_powers(self.trend).evaluate(arrays, z[rows]) for rows in blocks(len(z))])
        of_rest, chosen = self.solve_rest(z * arrays["metric"], y, seed)
        return arrays | of_rest, chosen

    def evaluate(self, arrays: Arrays, z: Array) -> Array:
        rest = self.evaluate_rest(arrays, z * arrays["metric"])
        return rest + _powers(self.trend).evaluate(arrays, z) if self.trend else rest


def _effects(z: Array, y: Array) -> Array:
    """How much each factor moves a quadratic pilot fit, as a share of the most that any does."""
    z, y = z[:_PILOT_POINTS], y[:_PILOT_POINTS]
    slopes = _powers(2).solve(z, y, 0)[0]["coefficients"][1:].reshape(2, -1)
    effects = np.std(slopes[0] * z + slopes[1] * z**2 / 3, axis=0)
    shares: Array = np.maximum(effects / (effects.max() or 1), _LEAST_RELEVANCE)
    return shares


def squared_distances(u: Array, centres: Array) -> Array:
    """[n, c] between points [n, d] and centres [c, d], by one matrix product."""
    squares: Array = (-2 * u) @ centres.T
    squares += np.einsum("ij,ij->i", u, u)[:, None]
    squares += np.einsum("ij,ij->i", centres, centres)
    return np.maximum(squares, 0, out=squares)
