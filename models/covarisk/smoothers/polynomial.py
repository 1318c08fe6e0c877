"""Ridge regression on every monomial up to a total degree."""

from math import comb
from typing import Literal

import numpy as np

from covarisk.core.arrays import Array
from covarisk.smoothers.base import Arrays, Choice, Smoother
from covarisk.smoothers.ridge import combine, ridge

_MOST_QUADRATIC_TERMS = 1400  # a quadratic in 51 factors, which takes about a second to fit
_MOST_HIGHER_TERMS = 300  # past the quadratic, the other kinds do better with more than this
_POINTS_A_TERM = 3


class Polynomial(Smoother):
    kind: Literal["polynomial"] = "polynomial"
    degree: int = 2

    @classmethod
    def candidates(cls, points: int, dimensions: int) -> list[Choice]:
        limits = {2: _MOST_QUADRATIC_TERMS, 3: _MOST_HIGHER_TERMS, 4: _MOST_HIGHER_TERMS}
        return [
            {"degree": degree}
            for degree, most in limits.items()
            if comb(dimensions + degree, degree) <= min(most, points / _POINTS_A_TERM)
        ]

    def solve(self, z: Array, y: Array, seed: int) -> tuple[Arrays, Choice]:
        return {"coefficients": ridge(self._basis, z, y)[0]}, {}

    def evaluate(self, arrays: Arrays, z: Array) -> Array:
        return combine(self._basis(z), arrays["coefficients"])

    def _basis(self, z: Array) -> Array:
        """Each degree's monomials are sorted by their last factor, and shrunk harder than the one before."""
        factors = np.ascontiguousarray(z.T)
        terms, counts = [factors], np.ones(len(factors), int)
        for _ in range(1, self.degree):
            counts = counts.cumsum()
            products = [terms[-1][:count] * (row / 3) for count, row in zip(counts, factors, strict=True)]
            terms.append(np.concatenate(products))
        return np.concatenate(terms).T
