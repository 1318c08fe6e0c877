"""Exact linear quantile regression (Koenker and Bassett, 1978), by descent along the edges of its objective.

A solution passes through as many rows as it has terms: its basis. A step frees one of those rows and follows
that edge to its lowest point. A bootstrap resample starts from the whole sample's basis, and is a few steps
away, which is why this is here in place of a general solver of linear programmes.
"""

import numpy as np
from scipy.linalg import qr

from covarisk.core.arrays import Array
from covarisk.core.errors import CovariskError
from covarisk.core.kernels import kernel

_JITTER = 1e-9  # of y's deviation. It parts tied rows, at which the descent could go round in circles
_FLAT = 1e-9  # a slope of the objective that is only rounding, for terms of size 1
_MOST_STEPS_A_TERM = 500  # about ten are needed


def quantile_fits(x: Array, y: Array, level: float, counts: Array) -> Array:
    """Coefficients [samples, terms] for x [n, terms] of full rank. `counts` [samples, n] weight the rows."""
    sizes = np.sqrt(np.mean(x**2, 0))
    scaled = np.ascontiguousarray(x / sizes)
    parted = y + _JITTER * (y.std() or 1) * np.random.default_rng(0).standard_normal(len(y))
    start = qr(scaled.T, mode="r", pivoting=True)[1][: x.shape[1]].astype(np.int64)
    bases: list[Array] = []
    for weights in np.ones(len(y)), *counts:
        basis = start.copy()
        if not _descend(scaled, parted, weights.astype(float), level, basis):
            raise CovariskError("a quantile regression did not settle: its terms may be nearly collinear")
        start = start if bases else basis
        bases.append(basis)
    rows = np.array(bases[1:])
    coefficients: Array = np.linalg.solve(scaled[rows], y[rows][..., None])[..., 0] / sizes
    return coefficients


@kernel
def _descend(all_x: Array, all_y: Array, all_weights: Array, level: float, found: Array) -> bool:
    """Moves the rows in `found` to the best basis, and says whether it got there."""
    used = all_weights > 0
    used[found] = True
    rows = np.flatnonzero(used)
    x, weights, basis = all_x[rows], all_weights[rows], np.searchsorted(rows, found)
    misses = all_y[rows] - x @ np.linalg.solve(x[basis], all_y[found])
    pulls, distances, crossed = np.empty(len(x)), np.empty(len(x)), np.empty(len(x), np.int64)
    for _ in range(_MOST_STEPS_A_TERM * len(basis)):
        misses[basis] = 0
        for row in range(len(x)):
            pulls[row] = weights[row] * (level - (misses[row] < 0))
        pulls[basis] = 0
        edges = np.ascontiguousarray(np.linalg.inv(x[basis]).T)
        gains = edges @ (pulls @ x)
        up, down = (1 - level) * weights[basis] - gains, level * weights[basis] + gains
        freed = np.argmin(np.minimum(up, down))
        slope = min(up[freed], down[freed])
        if slope > -_FLAT:
            found[:] = rows[basis]
            return True
        rises = x @ (edges[freed] if up[freed] < down[freed] else -edges[freed])
        count = 0
        for row in range(len(x)):  # the rows that the fit would cross, each of which steepens the objective
            crossed[count], distances[count] = row, misses[row] / rises[row]
            count += (misses[row] * rises[row] > 0) & (abs(rises[row]) > _FLAT)
        if not count:
            return False
        nearest = _where_flat(distances[:count], weights, rises, crossed, slope)
        misses -= distances[nearest] * rises
        basis[freed] = crossed[nearest]
    return False


@kernel
def _where_flat(distances: Array, weights: Array, rises: Array, crossed: Array, slope: float) -> int:
    """The crossing at which the slope turns. It is nearly always among the first, so few are sorted."""
    reach = 8 * distances.min()
    while True:
        near = np.flatnonzero(distances <= reach)
        left = slope
        for place in near[np.argsort(distances[near])]:
            left += weights[crossed[place]] * abs(rises[crossed[place]])
            if left >= 0:
                return int(place)
        if len(near) == len(distances):
            return int(np.argmax(distances))
        reach = 8 * max(reach, distances[distances > reach].min())
