"""Any quantity's mean where A is at its quantile, and B at its own given that.

Both books are read by rank, as normal scores, so a cap or a steep stretch in either loss distorts nothing.
The quantity is fitted as a quadratic in the two scores, in neighbourhoods that halve, and read at the centre.
The one taken is the next inside the widest that no narrower one contradicts.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from covarisk.core.arrays import Array
from covarisk.estimators.quantiles import tail_quantiles, upper_quantiles
from covarisk.estimators.sample import BLOCK, Estimates, Sample, block_variances
from covarisk.estimators.width import choice
from covarisk.estimators.window import HALF_WIDTHS, Ranked, windows_of

_HALF_WIDTH = 0.9 * HALF_WIDTHS[0]  # in normal scores, for both books
_THINNEST_BAND = 0.025  # of B's scores: where B is a function of A, a thinner one would select by noise
_MOST_WINDOWS = 11  # from the most scenarios that are valued down to the fewest
_FEWEST_NEAR, _FEWEST_FOR_CURVATURE = 48, 200  # sixteen for each term of a plane, and more for a quadratic
_LEAST_ATOM = 0.005  # of B's probability given A; rounding ties less than that
_RIDGE = 1e-6  # leaves out a direction in which the scenarios do not vary


class Mean(NamedTuple):
    """Each part adds up across quantities."""

    value: float
    errors: Array  # the sampling error's part in each cluster of blocks
    doubts: Array  # independent errors that no scatter shows: of the fit, B's quantile, and an atom's edge


class _Centre(NamedTuple):
    """The scenarios at A's quantile, their scores less the centre's, and the errors of that centre."""

    rows: Array
    along: Array  # A's
    apart: Array  # B's, about its quantile at that A
    score: float  # B's at the centre
    errors: Array  # [along and apart, blocks]
    doubt: float  # of `apart`


class _Window(NamedTuple):
    powers: Array  # [terms, n], for the nearest n scenarios
    projection: Array  # gives the coefficients from the values
    scale: float  # of the offsets in `powers`


class LocalMeans:
    """`mean` takes a quantity's values in the scenarios `rows` of the sample, whose book 0 is A.

    Where B's quantile is an atom, the mean is over all of it.
    """

    def __init__(
        self, sample: Sample, alpha: float, beta: float, most: int, clusters: int, order_doubt: float = 0.0
    ) -> None:
        """`order_doubt` is how far B's order may be off, in its deviations given A."""
        (a, b), weights = sample.losses, sample.weights
        scores = _scores(b, weights)
        centre = _centre(Ranked(a, weights, alpha), scores, beta)
        rows, weights = centre.rows, weights[centre.rows]
        mass = np.ptp(ndtr(ndtri(beta) + np.array([-_HALF_WIDTH, _HALF_WIDTH])))
        band = upper_quantiles(np.abs(centre.apart), weights, (1 - mass) * weights.sum(keepdims=True))[0]
        widths = np.array([[_HALF_WIDTH], [max(band, _THINNEST_BAND)]])
        offsets = np.array([centre.along, centre.apart]) / widths

        atoms, gaps = _atoms(a[rows], b[rows], weights), np.abs(scores[rows] - centre.score)
        atom = atoms[gaps.argmin()]
        self.is_atom, alike = bool(atom), atoms == atom
        # The quantile may truly lie across an atom's edge, where the means are others.
        rivals = np.flatnonzero(~alike)
        rivals = rivals[np.argsort(np.abs(offsets[:, rivals]).max(0))[:_FEWEST_NEAR]]
        error = math.sqrt(block_variances(centre.errors)[1] + centre.doubt**2)
        self._rival_chance = float(ndtr(-gaps[~alike].min(initial=math.inf) / (error + 1e-300)))
        if self.is_atom:
            offsets[1] = 0

        distances = np.where(alike, np.abs(offsets).max(0), math.inf)
        inside = max(np.count_nonzero(distances <= 1), min(_FEWEST_NEAR, np.count_nonzero(alike)))
        near = np.argsort(distances, kind="stable")[: min(inside, most)]
        self.rows, self._count = rows[np.r_[near, rivals]], len(near)
        self._windows = _windows(offsets[:, near], weights[near], a[rows[near]] + math.pi * b[rows[near]])
        self._clusters, self._cluster_count = rows[near] // BLOCK % clusters, clusters
        members = np.arange(centre.errors.shape[1]) % clusters
        self._centre_errors = (
            np.array([np.bincount(members, row, clusters) for row in centre.errors]) / widths
        )
        self._centre_doubt = math.hypot(centre.doubt / widths[1, 0], order_doubt / _HALF_WIDTH)

    def mean(self, values: Array, variances: Callable[[Array], Array] = block_variances) -> Mean:
        """`variances` turns errors [figures, clusters] into a variance for each figure."""
        base = float(values[0])  # so that a constant stays exact
        values = values - base
        fits, errors = zip(*(self._fit(window, values) for window in self._windows), strict=True)
        means = np.array([fit[0] for fit in fits])
        index, doubt = _beyond_choice(Estimates(means, variances(np.array(errors))))
        slopes = fits[index][1:3] / self._windows[index].scale
        bias = math.copysign(math.sqrt(doubt), means[index] - means[min(index + 1, len(means) - 1)])
        jump = values[self._count :].mean() - means[index] if self._rival_chance else 0.0
        doubts = np.array([bias, slopes[1] * self._centre_doubt, math.sqrt(self._rival_chance) * jump])
        return Mean(base + float(means[index]), errors[index] + slopes @ self._centre_errors, doubts)

    def _fit(self, window: _Window, values: Array) -> tuple[Array, Array]:
        count = window.powers.shape[1]
        fit = window.projection @ values[:count]
        parts = window.projection[0] * (values[:count] - fit @ window.powers)
        return fit, np.bincount(self._clusters[:count], parts, self._cluster_count)


def _beyond_choice(by_width: Estimates) -> tuple[int, float]:
    """A leg's mean bends far more than a book's quantile, and a bias too small to prove spoils its range."""
    index, doubt = choice(by_width, choice(by_width)[0] + 1)
    steps = np.diff(by_width.values[max(index - 1, 0) : index + 2])
    return index, 0.0 if steps.prod() < 0 and len(steps) == 2 else doubt  # a bias keeps its direction


def _scores(losses: Array, weights: Array) -> Array:
    """Normal scores of the ranks. Ties are shuffled, so that an atom is a stretch like any other."""
    shuffled = np.random.default_rng(0).permutation(len(losses))
    order, scores = shuffled[np.argsort(losses[shuffled], kind="stable")], np.empty(len(losses))
    scores[order] = ndtri((np.cumsum(weights[order]) - weights[order] / 2) / weights.sum())
    return scores


def _centre(given: Ranked, scores: Array, beta: float) -> _Centre:
    windows, tail = windows_of(given, beta), 1 - beta
    if not windows:  # an atom of A
        rows, weights = given.ties, given.weights[given.ties]
        (score,), (errors,) = tail_quantiles(
            scores[None, rows], weights / weights.sum(), rows // BLOCK, given.blocks, tail
        )
        return _Centre(
            rows, np.zeros(len(rows)), scores[rows] - score, score, np.array([0 * errors, errors]), 0
        )
    rows, offsets, apart = windows[0].scenarios, windows[0].offsets, np.zeros(len(scores))
    trend = windows[0].upper_trends(scores[rows][None], tail)[0]
    apart[rows] = scores[rows] - np.polyval(trend[::-1], offsets)
    by_window = (window.quantiles(apart[window.scenarios][None], beta) for window in windows)
    shifts, errors = map(np.concatenate, zip(*by_window, strict=True))
    index, doubt = _beyond_choice(Estimates(shifts, block_variances(errors)))
    rank_errors = given.excess_weight(np.ones(given.place)) * math.sqrt(2 * math.pi)
    rank_errors *= math.exp(ndtri(given.level) ** 2 / 2)
    return _Centre(
        rows,
        offsets * HALF_WIDTHS[0],
        apart[rows] - shifts[index],
        trend[0] + shifts[index],
        np.array([rank_errors, errors[index]]),
        math.sqrt(doubt),
    )


def _atoms(a: Array, b: Array, weights: Array) -> Array:
    """For each scenario, a number for the atom of B that it lies in, or 0."""
    _, places = np.unique(b, return_inverse=True)
    atoms = np.zeros(len(b), int)
    heavy = (np.bincount(places, weights) >= _LEAST_ATOM * weights.sum()) & (
        np.bincount(places) >= _FEWEST_NEAR
    )
    for place in np.flatnonzero(heavy):
        if np.ptp(a[members := places == place]) or not np.ptp(a):  # else copies of one uploaded row
            atoms[members] = place + 1
    return atoms


def _windows(offsets: Array, weights: Array, identities: Array) -> list[_Window]:
    """Fits to the nearest scenarios, half as many each time. Copies of a scenario count once."""
    windows: list[_Window] = []
    firsts = np.unique(identities, return_index=True)[1]
    for count in (len(weights) >> halvings for halvings in range(_MOST_WINDOWS)):
        distinct = np.count_nonzero(firsts < count)
        if windows and distinct < _FEWEST_NEAR:
            break
        scale = float(np.abs(offsets[:, :count]).max()) or 1.0
        x, y = offsets[:, :count] / scale
        powers = np.array(
            [np.ones(count), x, y, *([x * x, x * y, y * y] if distinct >= _FEWEST_FOR_CURVATURE else [])]
        )
        weighted = powers * weights[:count] / weights[:count].sum()
        ridge = np.diag(np.r_[0, np.full(len(powers) - 1, _RIDGE)])
        windows.append(_Window(powers, np.linalg.solve(weighted @ powers.T + ridge, weighted), scale))
    return windows
