"""Total variance w = vol² · life as cubic splines in k = log(strike / forward), and their arbitrage.

Every expiry has the same knots, and is a straight line beyond them.
"""

from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from covarisk.core.arrays import Array

LEAST_DENSITY = 0.002  # of Durrleman's g, which is 1 with no smile: local variance is divided by it
LEAST_FORWARD_SHARE = 0.001  # of the lowest at-the-money variance
_CHECKS_A_PIECE = 12
# Where between two expiries the density is checked. At the start, w may grow many times over.
_SHARES = 0.002, 0.01, 0.04, 0.12, 0.3, 0.5, 0.7, 0.9
_FARTHEST = 60.0  # in k
_LATER_LIVES = 1.1, 1.3, 2.0, 5.0, 100.0  # as multiples of the last, to check what follows it
_BENDS = 2.0 ** np.arange(-5, 3)  # where a wing may bend, in widths beyond the last quote
_MOST_FALL = 1 / 3  # of a forward variance, from the last quote to the end of its wing


class Splines(NamedTuple):
    lives: Array
    knots: Array
    pieces: Array  # [expiry, piece, power of the distance from its left knot]; the first piece is a wing

    @classmethod
    def through(cls, lives: Array, knots: Array, variances: Array) -> "Splines":
        """Natural splines, which join their straight wings twice differentiably."""
        spline = CubicSpline(knots, variances, axis=1, bc_type="natural")
        pieces = np.zeros((len(lives), len(knots) + 1, 4))
        pieces[:, 1:-1] = spline.c[::-1].T
        for end in 0, -1:
            pieces[:, end, 0], pieces[:, end, 1] = variances[:, end], spline(knots[end], 1)
        return cls(lives, knots, pieces)

    def at(self, k: Array) -> Array:
        """w and its first two derivatives: [order, expiry, point]."""
        piece = np.searchsorted(self.knots, k, side="right")
        x = k - self.knots[np.maximum(piece - 1, 0)]
        a, b, c, d = np.moveaxis(self.pieces[:, piece], -1, 0)
        return np.array([a + x * (b + x * (c + x * d)), b + x * (2 * c + 3 * x * d), 2 * c + 6 * x * d])

    def at_the_money(self) -> Array:
        return np.asarray(self.at(np.zeros(1))[0, :, 0])

    def is_free_of_arbitrage(self) -> bool:
        """Before the first expiry g is concave in time and starts above 0, so that needs no check."""
        k = points_over(self.knots, _CHECKS_A_PIECE)
        slices, level = self.at(k), self.at_the_money()
        forward = np.diff(slices[0], axis=0, prepend=0) / np.diff(self.lives, prepend=0)[:, None]
        if forward.min() <= max(LEAST_FORWARD_SHARE * (level / self.lives).min(), 0):
            return False
        steps = np.diff(slices, axis=1)
        between = [slices[:, :-1] + share * steps for share in _SHARES]
        w, slope, bend = slices[:, -1]
        later = [np.array([w + (life - 1) * level[-1], slope, bend]) for life in _LATER_LIVES]
        return all((density(k, *some) > LEAST_DENSITY).all() for some in [slices, *between, *later])


def density(k: Array, w: Array, slope: Array, bend: Array) -> Array:
    """Durrleman's g, which has the sign of the price of a narrow butterfly."""
    return np.asarray((1 - k * slope / (2 * w)) ** 2 - slope**2 / 4 * (1 / w + 1 / 4) + bend / 2)


def points_over(knots: Array, in_a_piece: int) -> Array:
    """Evenly within each piece, and ever more thinly along the wings."""
    inside = knots[:-1, None] + np.diff(knots)[:, None] * np.arange(in_a_piece) / in_a_piece
    left, right = (
        np.geomspace(gap / in_a_piece, _FARTHEST, 6 * in_a_piece) for gap in np.diff(knots)[[0, -1]]
    )
    return np.concatenate([knots[0] - left[::-1], inside.ravel(), knots[-1:], knots[-1] + right])


def interpolant(lives: Array, knots: Array, variances: Array) -> Splines:
    """Through every quote. Where a forward variance falls along a wing, it is bent flat before it nears 0."""
    plain = Splines.through(lives, knots, variances)
    wings = []
    for end, outward in (0, -1), (-1, 1):
        width = np.sqrt(knots[end] ** 2 + variances[-1, end])
        beyond, values = _wing(variances[:, end], outward * plain.pieces[:, end, 1], width * _BENDS)
        wings.append(((knots[end] + outward * beyond)[::outward], values[:, ::outward]))
    (left, low), (right, high) = wings
    if not (left.size or right.size):
        return plain
    return Splines.through(lives, np.concatenate([left, knots, right]), np.hstack([low, variances, high]))


def _wing(edge: Array, slopes: Array, distances: Array) -> tuple[Array, Array]:
    """Further knots, as distances from the edge, and w at them. A straight wing needs none."""
    added, falls = np.diff(edge, prepend=0), np.maximum(-np.diff(slopes, prepend=0), 0)
    if not falls.any():
        return distances[:0], np.empty((len(edge), 0))
    # A triangle of curvature on three knots turns a slope of −1 into 0, after a fall of their mean.
    corners = np.lib.stride_tricks.sliding_window_view(np.append(0, distances), 3)
    allowed = (falls[:, None] * corners.mean(axis=1) <= _MOST_FALL * added[:, None]).sum(axis=1)
    a, b, c = corners[np.maximum(allowed - 1, 0)].T[:, :, None]
    first, second, third = (np.maximum(distances - corner, 0) ** 3 for corner in (a, b, c))
    lift = ((first - second) / (b - a) - (second - third) / (c - b)) / (3 * (c - a))
    return distances, edge[:, None] + slopes[:, None] * distances + np.cumsum(falls[:, None] * lift, axis=0)
