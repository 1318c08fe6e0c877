"""Linear functions of the B-spline coefficients of all expiries, and least squares in them."""

from typing import NamedTuple

import numpy as np
from scipy.interpolate import BSpline
from scipy.linalg import solveh_banded

from covarisk.core.arrays import Array
from covarisk.core.kernels import kernel

_SPAN = 4  # cubic B-splines that are not 0 at a point
_RIDGE = 1e-13  # relative, on the diagonal: keeps rounding from spoiling the Cholesky factor


class Stencils(NamedTuple):
    """Each row weighs four neighbouring coefficients of one expiry, and the same four of the next."""

    columns: Array  # [row, 8], rising
    weights: Array  # [order of the derivative in k, row, 8]

    def __call__(self, coefficients: Array) -> Array:
        return np.asarray(np.einsum("orc,rc->or", self.weights, coefficients[self.columns]))


class Basis:
    """Natural cubic splines with straight wings. Time 0 counts as an expiry whose coefficients stay 0."""

    def __init__(self, knots: Array) -> None:
        self.knots, size = knots, len(knots)
        padded = np.pad(knots, 3, mode="edge")
        low, high = BSpline(padded, np.eye(size + 2), 3)(knots[[0, -1]], 2)
        natural = np.vstack([-low[1:-1] / low[0], np.eye(size), -high[1:-1] / high[-1]])
        self._splines = BSpline(padded, natural, 3)

    def stencils(self, k: Array, expiry: Array, earlier: Array | float, current: Array | float) -> Stencils:
        """`earlier` · w at the expiry before + `current` · w at this one, with three derivatives in k.

        The arguments broadcast together.
        """
        inside, size = np.clip(k, self.knots[0], self.knots[-1]), len(self.knots)
        first = np.clip(np.searchsorted(self.knots, inside, side="right") - 2, 0, size - _SPAN)
        near = first[..., None] + np.arange(_SPAN)
        local = np.array([np.take_along_axis(self._splines(inside, order), near, -1) for order in range(4)])
        local[0] += (k - inside)[..., None] * local[1]
        local[2:] *= (k == inside)[..., None]
        shape = np.broadcast(k, expiry, earlier, current).shape
        columns, weights = np.empty((*shape, 2, _SPAN), int), np.empty((4, *shape, 2, _SPAN))
        for later, share in enumerate((earlier, current)):
            columns[..., later, :] = (expiry[..., None] + later) * size + near
            weights[..., later, :] = np.asarray(share)[..., None] * local
        return Stencils(columns.reshape(-1, 2 * _SPAN), weights.reshape(4, -1, 2 * _SPAN))

    def values(self, coefficients: Array) -> Array:
        """w at the knots: [expiry, knot]."""
        return np.asarray(coefficients.reshape(-1, len(self.knots))[1:] @ self._splines(self.knots).T)


class NormalEquations:
    """The gradient of a sum of functions of stencils, and its banded Gauss-Newton Hessian."""

    def __init__(self, unknowns: int, knots: int) -> None:
        self.gradient = np.zeros(unknowns)
        self._band = np.zeros((unknowns, knots + _SPAN))
        self._fixed = knots

    def add(self, stencils: Stencils, chain: Array, slopes: Array, bends: Array) -> None:
        """Terms f(x) with f′ `slopes` and f″ `bends`. `chain` is x's derivative in each order of w."""
        _accumulate(self.gradient, self._band, stencils.columns, stencils.weights, chain, slopes, bends)

    def step(self) -> Array:
        band = self._band[self._fixed :]
        band[:, 0] *= 1 + _RIDGE
        solved = solveh_banded(band.T, -self.gradient[self._fixed :], lower=True, check_finite=False)
        return np.concatenate([np.zeros(self._fixed), solved])


@kernel
def _accumulate(
    gradient: Array, band: Array, columns: Array, weights: Array, chain: Array, slopes: Array, bends: Array
) -> None:
    row_slopes = np.empty(2 * _SPAN)
    for row in range(len(columns)):
        for i in range(2 * _SPAN):
            total = 0.0
            for order in range(len(chain)):
                total += chain[order, row] * weights[order, row, i]
            row_slopes[i] = total
        for i in range(2 * _SPAN):
            column, scaled = columns[row, i], bends[row] * row_slopes[i]
            gradient[column] += slopes[row] * row_slopes[i]
            for j in range(i, 2 * _SPAN):
                band[column, columns[row, j] - column] += scaled * row_slopes[j]
