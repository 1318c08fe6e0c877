"""Kernel ridge regression in Nyström's form: the fit is a sum of kernels at a subset of the points."""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field
from scipy.linalg import eigh

from covarisk.core.arrays import Array
from covarisk.core.fields import Number
from covarisk.smoothers.base import FEW_DIMENSIONS, Arrays, Choice, Penalty
from covarisk.smoothers.ridge import combine, ridge
from covarisk.smoothers.trended import Trended, squared_distances


class Krr(Trended):
    kind: Literal["krr"] = "krr"
    kernel: Literal["gaussian", "matern32", "matern52"] = "gaussian"
    length_scale: Annotated[Number, Field(ge=1e-3, le=1000)] = Field(
        1.0, description="In units of the data's radius"
    )
    penalty: Penalty | None = None
    centres: Annotated[int, Field(ge=2, le=5000)] = Field(256, description="Memory grows with their square")

    @classmethod
    def candidates(cls, points: int, dimensions: int) -> list[Choice]:
        if dimensions > FEW_DIMENSIONS:
            shapes = [("gaussian", 4.0), ("matern52", 4.0), ("gaussian", 1.5), ("gaussian", 10.0)]
            return [
                {"kernel": kernel, "length_scale": length, "trend": trend, "centres": 512}
                for kernel, length in shapes
                for trend in (2, 1)
            ]
        centres = min(64 * dimensions, 512)
        return [
            {"kernel": kernel, "length_scale": length * widening, "stretch": stretch, "centres": centres}
            for length in (1.0, 0.5, 2.0, 0.25)
            for kernel, widening in (("matern52", 2), ("gaussian", 1), ("matern32", 3))
            for stretch in ((0.5, 0.0) if dimensions > 1 else (0.0,))
        ]

    def solve_rest(self, u: Array, rest: Array, seed: int) -> tuple[Arrays, Choice]:
        centres = u[np.random.default_rng(seed).choice(len(u), min(self.centres, len(u)), replace=False)]
        values, vectors = eigh(self._kernels(centres.astype(float), centres.astype(float)), driver="evd")
        clear = values > 4 * np.finfo(u.dtype).eps * values[-1]
        # In these coordinates the norm of the kernel's Hilbert space is the plain one.
        whitening = (vectors[:, clear] / np.sqrt(values[clear])).astype(u.dtype)
        solved, penalty = ridge(lambda rows: self._kernels(rows, centres) @ whitening, u, rest, self.penalty)
        weights = np.concatenate([solved[:1], whitening @ solved[1:]])
        return {"points": centres, "weights": weights}, {"penalty": penalty}

    def evaluate_rest(self, arrays: Arrays, u: Array) -> Array:
        return combine(self._kernels(u, arrays["points"]), arrays["weights"])

    def _kernels(self, u: Array, centres: Array) -> Array:
        squares = squared_distances(u, centres)
        if self.kernel == "gaussian":
            squares *= -0.5 / self.length_scale**2
            return np.exp(squares, out=squares)
        squares *= (3 if self.kernel == "matern32" else 5) / self.length_scale**2
        r = np.sqrt(squares)
        matern: Array = (1 + r if self.kernel == "matern32" else 1 + r + squares / 3) * np.exp(-r)
        return matern
