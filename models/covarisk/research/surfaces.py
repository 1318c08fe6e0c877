"""Both books' fitted losses as the estimators see them, and the refits that show their error."""

import numpy as np
from joblib import delayed

from covarisk.core.arrays import Array
from covarisk.core.generator import ChunkRandom
from covarisk.core.seeds import stream
from covarisk.research.choice import Fitted, Learner, predicted
from covarisk.research.design import Design
from covarisk.research.simulator import Simulator, in_joblib
from covarisk.smoothers.linear import Linear
from covarisk.smoothers.polynomial import Polynomial

REFITS = 12  # each on half the points. Their scatter then gives an error to about a fifth
_MARGIN = 0.25  # of the design's range in a factor: a plain scenario passes the range itself now and then
_SURE_SHAPE = 3.5  # standard errors, which are rough: every label also moves its neighbours' fits
_ROUNDING = 1e-7  # of a book's largest label: single precision


class Surfaces:
    """A `RoundedLosses` whose book 0 is the given one."""

    book_count = 2

    def __init__(self, simulator: Simulator, design: Design, learners: list[Learner], seed: int) -> None:
        self.simulator, self.design, self.dimensions = simulator, design, simulator.dimensions
        self.chunk_size = simulator.rows_at_once
        points, labels = design.points, design.labels.losses
        self._rounding = _ROUNDING * np.abs(labels).max(1)
        halves = _halves(len(points), seed)
        fits = in_joblib(
            delayed(_fit)(learner, (points, losses, rows), stream(seed, "fit", number))
            for number, rows in enumerate([np.ones(len(points), bool), *halves])
            for learner, losses in zip(learners, labels, strict=True)
        )
        self.fitted, *self.refits = ([fit for fit, _ in fits[at : at + 2]] for at in range(0, len(fits), 2))
        unseen = np.array([losses for _, losses in fits[2:]]).reshape(REFITS, 2, -1)
        self.held_out = unseen.sum(0) / (~halves).sum(0)  # [2, m]: by the refits that did not see each point
        self.has_shape = any(_has_shape(points, *pair) for pair in zip(labels, self.held_out, strict=True))
        margin = _MARGIN * np.ptp(points, axis=0)
        self._box = points.min(0) - margin, points.max(0) + margin

    def factors(self, latent: Array) -> Array:
        return self.simulator.factors(latent.T, self.design.points.shape[1])

    def losses(self, latent: Array, random: ChunkRandom) -> tuple[Array, Array]:
        factors = self.factors(latent)
        return predicted(self.fitted, factors), ((factors < self._box[0]) | (factors > self._box[1])).any(1)

    def market_direction(self) -> Array:
        return np.ones(self.dimensions)

    def noise(self, book: int) -> float:
        return float(self._rounding[book])

    def is_riskless(self, book: int, losses: Array) -> bool:
        return bool(np.ptp(losses) <= self._rounding[book])


def _has_shape(points: Array, labels: Array, held_out: Array) -> bool:
    """Whether the fit foretells something of unseen labels that a quadratic does not.

    Among very many factors, the quadratic has no cross terms.
    """
    quadratic = Learner(Polynomial() if Polynomial.candidates(*points.shape) else Linear())
    rests = [losses - quadratic.fit(points, losses, 0).predict(points) for losses in (labels, held_out)]
    agreement = rests[0] * rests[1]
    return bool(agreement.sum() > _SURE_SHAPE * np.linalg.norm(agreement))


def _halves(count: int, seed: int) -> Array:
    """[refits, points]: each point is in half of the refits."""
    seen = np.tile(np.arange(REFITS)[:, None] % 2 == 0, count)
    return np.random.default_rng(stream(seed, "halves")).permuted(seen, axis=0)


def _fit(learner: Learner, data: tuple[Array, Array, Array], seed: int) -> tuple[Fitted, Array]:
    """The fit to some rows, and its losses in the others, with 0 in its own."""
    points, losses, rows = data
    surface, unseen = learner.fit(points[rows], losses[rows], seed), np.zeros(len(losses))
    if not rows.all():
        unseen[~rows] = surface.predict(points[~rows])
    return surface, unseen
