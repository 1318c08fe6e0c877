"""Penalised cubic B-splines (Eilers and Marx, 1996) for scattered points."""

import math
from typing import Annotated, Literal

import numpy as np
from pydantic import Field
from scipy.linalg import block_diag

from covarisk.core.arrays import Array
from covarisk.smoothers.base import FEW_DIMENSIONS, MOST_TRIED_TERMS, Arrays, Choice, Penalty, Smoother
from covarisk.smoothers.ridge import check_terms, combine, ridge

_MOST_TENSOR_DIMENSIONS = 4
# Row k holds the coefficients of t^k in the four splines that cover one interval.
_PIECES = np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6


class Spline(Smoother):
    """A tensor product in up to four dimensions, and a sum of one curve for each factor in more."""

    kind: Literal["spline"] = "spline"
    intervals: Annotated[int, Field(ge=1, le=400)] = Field(12, description="Along the first factor")
    other_intervals: Annotated[int, Field(ge=1, le=400)] = Field(1, description="Along each other factor")
    penalty: Penalty | None = None

    @classmethod
    def candidates(cls, points: int, dimensions: int) -> list[Choice]:
        if dimensions == 1:
            shapes = [(count, 1) for count in (12, 24, 6, 48)]
        elif dimensions <= FEW_DIMENSIONS:
            shapes = [(12, 1), (4, 4), (1, 1), (6, 1), (24, 1), (12, 3), (2, 2), (8, 8), (16, 16)]
        else:
            shapes = [(1, 1)]
        smoothers = [cls(intervals=first, other_intervals=other) for first, other in shapes]
        small = [s for s in smoothers if s._terms(dimensions) <= min(2 * points, MOST_TRIED_TERMS)]
        return [s.model_dump(exclude={"kind", "penalty"}) for s in small or [cls(intervals=1)]]

    def _sizes(self, dimensions: int) -> list[int]:
        return [self.intervals + 3] + [self.other_intervals + 3] * (dimensions - 1)

    def _terms(self, dimensions: int) -> int:
        sizes = self._sizes(dimensions)
        return math.prod(sizes) if dimensions <= _MOST_TENSOR_DIMENSIONS else sum(sizes)

    def solve(self, z: Array, y: Array, seed: int) -> tuple[Arrays, Choice]:
        check_terms(self._terms(z.shape[1]))
        arrays = {"box": np.stack([z.min(0), np.maximum(z.max(0), z.min(0) + 1e-3)])}
        roughness = self._roughness(z.shape[1])
        coefficients, penalty = ridge(lambda rows: self._basis(arrays, rows), z, y, self.penalty, roughness)
        return arrays | {"coefficients": coefficients}, {"penalty": penalty}

    def evaluate(self, arrays: Arrays, z: Array) -> Array:
        return combine(self._basis(arrays, z), arrays["coefficients"])

    def _roughness(self, dimensions: int) -> Array:
        """Squared second differences along each factor, and a little of the coefficients' own size."""
        sizes = self._sizes(dimensions)
        bends = [(second := np.diff(np.eye(size), 2, axis=0)).T @ second for size in sizes]
        if dimensions > _MOST_TENSOR_DIMENSIONS:
            total = block_diag(*bends)
        else:
            total = 0.0
            for axis, bend in enumerate(bends):
                before, after = (np.eye(math.prod(part)) for part in (sizes[:axis], sizes[axis + 1 :]))
                total = total + np.kron(np.kron(before, bend), after)
        roughness: Array = total + 1e-4 * np.eye(len(total))
        return roughness

    def _basis(self, arrays: Arrays, z: Array) -> Array:
        low, high = arrays["box"]
        place = (z - low) / (high - low)
        first = _splines(place[:, :1], self.intervals)[:, 0]
        others = _splines(place[:, 1:], self.other_intervals)
        if z.shape[1] > _MOST_TENSOR_DIMENSIONS:
            return np.concatenate([first, others.reshape(len(z), -1)], axis=1)
        for axis in range(others.shape[1]):
            first = (first[:, :, None] * others[:, axis, None]).reshape(len(z), -1)
        return first


def _splines(place: Array, intervals: int) -> Array:
    """Each spline's value [n, d, intervals + 3] at places [n, d] in 0 to 1, and its tangent's beyond."""
    scaled = place * intervals
    inside = np.clip(scaled, 0, intervals)
    cell = np.minimum(np.floor(inside), intervals - 1)
    t, beyond = inside - cell, scaled - inside
    powers = np.stack([np.ones_like(t), t + beyond, t * (t + 2 * beyond), t * t * (t + 3 * beyond)], -1)
    values = np.zeros((*place.shape, intervals + 3), place.dtype)
    pieces = (powers.reshape(-1, 4) @ _PIECES.astype(place.dtype)).reshape(powers.shape)
    np.put_along_axis(values, cell.astype(int)[..., None] + np.arange(4), pieces, -1)
    return values
