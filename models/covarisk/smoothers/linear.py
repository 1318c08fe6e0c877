"""Linear regression on powers and call-shaped terms."""

from itertools import combinations_with_replacement
from math import comb
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from covarisk.core.arrays import Array
from covarisk.smoothers.base import FEW_DIMENSIONS, MOST_TRIED_TERMS, Arrays, Choice, Penalty, Smoother
from covarisk.smoothers.ridge import check_terms, combine, ridge


class Linear(Smoother):
    kind: Literal["linear"] = "linear"
    degree: Annotated[int, Field(ge=1, le=8)] = Field(2, description="Powers of each factor")
    hinges: Annotated[int, Field(ge=0, le=64)] = Field(0, description="Call-shaped terms in each factor")
    cross: Annotated[int, Field(ge=0, le=3)] = Field(
        0, description="Each term is also multiplied by the other factors' monomials up to this degree"
    )
    penalty: Penalty | None = None

    @classmethod
    def candidates(cls, points: int, dimensions: int) -> list[Choice]:
        if dimensions > FEW_DIMENSIONS:
            bases = [(2, 0, 0), (1, 0, 0), (1, 1, 0), (3, 0, 0), (1, 2, 0), (1, 3, 0)]
        else:
            shapes = [(2, 6), (2, 0), (1, 0), (3, 0), (5, 0), (2, 3), (2, 12), (2, 24)]
            crosses = (1, 0, 2) if dimensions > 1 else (0,)
            bases = [(degree, hinges, cross) for degree, hinges in shapes for cross in crosses]
        most = max(min(points, MOST_TRIED_TERMS), dimensions)
        smoothers = [cls(degree=degree, hinges=hinges, cross=cross) for degree, hinges, cross in bases]
        return [s.model_dump(exclude={"kind", "penalty"}) for s in smoothers if s._terms(dimensions) <= most]

    def _terms(self, dimensions: int) -> int:
        return dimensions * (self.degree + self.hinges) * comb(dimensions - 1 + self.cross, self.cross)

    def solve(self, z: Array, y: Array, seed: int) -> tuple[Arrays, Choice]:
        check_terms(self._terms(z.shape[1]))
        arrays = {"box": np.stack([z.min(0), z.max(0)])}
        if self.hinges:
            levels = np.arange(1, self.hinges + 1) / (self.hinges + 1)
            arrays["strikes"] = np.quantile(z[:4096], levels, axis=0).astype(z.dtype)
        coefficients, penalty = ridge(lambda rows: self._basis(arrays, rows), z, y, self.penalty)
        return arrays | {"coefficients": coefficients}, {"penalty": penalty}

    def evaluate(self, arrays: Arrays, z: Array) -> Array:
        return combine(self._basis(arrays, z), arrays["coefficients"])

    def _basis(self, arrays: Arrays, z: Array) -> Array:
        """Terms [n, p], with each of a factor's own terms in a run of d columns."""
        if self.degree == 1 and not self.hinges and not self.cross:
            return z
        inside = np.clip(z, *arrays["box"])
        terms, power = [z], inside
        for degree in range(2, self.degree + 1):
            # Powers run on along their tangent beyond the data, and are shrunk harder as they rise.
            terms.append(power * (inside + degree * (z - inside)) * 3.0 ** (1 - degree))
            power = power * inside
        rounding = (3 / (self.hinges + 1)) ** 2  # about the gap between strikes, squared
        for strikes in arrays.get("strikes", ()):
            terms.append((z - strikes + np.sqrt((z - strikes) ** 2 + rounding)) / 2)
        uncrossed = np.concatenate(terms, axis=1)
        dimensions, columns = z.shape[1], [uncrossed]
        factor = np.arange(uncrossed.shape[1]) % dimensions
        for degree in range(1, self.cross + 1):
            for others in combinations_with_replacement(range(dimensions), degree):
                monomial = inside[:, others].prod(1, keepdims=True) * 3.0**-degree
                columns.append(uncrossed[:, ~np.isin(factor, others)] * monomial)
        return np.concatenate(columns, axis=1) if self.cross else uncrossed
