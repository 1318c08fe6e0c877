"""How far the surfaces' error moves each figure: found by changing the losses, and measuring again.

Refits on half the design show the labels' noise. They share the smoother's bias, so that is read from
labels that a fit did not see: their mean miss near each scenario, and the scatter beyond their noise.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from covarisk.analytics.model_error import Variance, total
from covarisk.core.arrays import Array
from covarisk.core.seeds import stream
from covarisk.core.threads import on_all_cores
from covarisk.estimators.sample import Sample
from covarisk.research.choice import predicted
from covarisk.research.scores import GRID, REACH, Scores
from covarisk.research.surfaces import REFITS, Surfaces

_MEAN_WIDTH, _SCATTER_WIDTH = 0.35, 0.7  # of the local averages, in normal scores
_PRIOR_POINTS = 5  # pull an average to 0 where labels are few
_SIGN_FLIPS = 12  # as many as the refits, for the same precision
_FORGIVEN = 2.0  # of the check's own variance: a right smoother's squared bias passes that one time in ten
_PROVEN = 2.0  # standard errors of a scatter, within which it is put down to chance

Figures = Callable[[Sample], dict[str, float]]


class FitError(NamedTuple):
    variance: Variance
    is_mostly_bias: bool


class Misses:
    """Labels less the fits that did not see them, averaged over neighbours in `Scores`."""

    def __init__(self, surfaces: Surfaces, scores: Scores) -> None:
        self._scores, labels = scores, surfaces.design.labels
        self._cells = self.cells(surfaces.held_out)
        self.values = labels.losses - surfaces.held_out
        centred = self.values - self.mean(self.values)[:, self._cells]
        excess = centred * centred[:, None] - labels.noise
        scatter, sizes = self._local(excess, _SCATTER_WIDTH), self._sums(1, _SCATTER_WIDTH) + _PRIOR_POINTS
        doubt = self._sums(excess[[0, 1], [0, 1]] ** 2, _SCATTER_WIDTH / 2**0.5) / sizes**2
        variances = scatter[[0, 1], [0, 1]]
        self._deviations = (np.maximum(variances, 0) ** 2 - _PROVEN**2 * doubt).clip(0) ** 0.25
        both = np.sqrt(variances.clip(0).prod(0))
        self._correlation = np.divide(scatter[0, 1], both, np.zeros_like(both), where=both > 0).clip(-1, 1)

    def cells(self, losses: Array) -> Array:
        a, b = np.rint((self._scores.of(losses) + REACH) / (GRID[1] - GRID[0])).astype(int)
        cells: Array = a * len(GRID) + b
        return cells

    def mean(self, values: Array) -> Array:
        """[2, cells]"""
        return self._local(values, _MEAN_WIDTH)

    def scattered(self, cells: Array, random: np.random.Generator) -> Array:
        """[2, n]: Gaussian misses, as large as those that the labels' noise does not explain."""
        (first, second), correlation = random.standard_normal((2, len(cells))), self._correlation[cells]
        mixed = correlation * first + np.sqrt(1 - correlation**2) * second
        misses: Array = self._deviations[:, cells] * np.array([first, mixed])
        return misses

    def _local(self, values: Array, width: float) -> Array:
        means: Array = self._sums(values, width) / (self._sums(1, width) + _PRIOR_POINTS)
        return means

    def _sums(self, values: Array | int, width: float) -> Array:
        """[..., cells] from [..., points], under a Gaussian kernel of height 1."""
        size, shape = len(GRID), np.shape(values)[:-1]
        rows = np.broadcast_to(values, (*shape, len(self._cells))).reshape(-1, len(self._cells))
        binned = np.array([np.bincount(self._cells, row, size**2) for row in rows]).reshape(-1, size, size)
        near = np.exp(-(((GRID - GRID[:, None]) / width) ** 2) / 2)
        sums: Array = (near @ binned @ near).reshape(*shape, -1)
        return sums


def fit_error(
    surfaces: Surfaces, misses: Misses, factors: Array, weights: Array, figures: Figures, seed: int
) -> dict[str, FitError]:
    """On the same weighted scenarios throughout, so that little but the change shows."""
    losses = predicted(surfaces.fitted, factors)
    base, cells = figures(Sample(losses, weights)), misses.cells(losses)
    random = np.random.default_rng(stream(seed, "misses"))

    def shift(changed: Array) -> Array:
        return np.array([value - base[name] for name, value in figures(Sample(changed, weights)).items()])

    noise = np.square(on_all_cores(lambda pair: shift(predicted(pair, factors)), surfaces.refits)).mean(0)
    signs = random.choice([-1, 1], (_SIGN_FLIPS, misses.values.shape[1]))
    by_chance = on_all_cores(
        lambda sign: shift(losses + misses.mean(sign * misses.values)[:, cells]), [*signs]
    )
    corrected, scatter = losses + misses.mean(misses.values)[:, cells], misses.scattered(cells, random)
    bias = (shift(corrected + scatter) + shift(corrected - scatter)) / 2
    # Smoothing rounds a kink off, and the check blurs it too. So where there may be one, the bias is taken
    # to be at least what the check can resolve. Elsewhere only what is clear of that is counted.
    resolved = np.square(by_chance).mean(0)
    beyond_chance = np.maximum(bias**2 - _FORGIVEN * resolved, 0)
    counted = np.maximum(bias**2, resolved) if surfaces.has_shape else beyond_chance
    return {
        name: FitError(total([Variance(of_noise, REFITS), Variance(of_bias)]), is_biased)
        for name, of_noise, of_bias, is_biased in zip(
            base, noise.tolist(), counted.tolist(), (bias**2 > noise + resolved).tolist(), strict=True
        )
    }
