"""How the paper splits a budget Γ = k · h · l when every scenario needs inner paths of its own."""

import math
from typing import NamedTuple

from covarisk.core.errors import InputError
from covarisk.engine.query import Query
from covarisk.estimators.batching import batch_shape, fewest_for
from covarisk.surfaces.settings import TrainSettings
from covarisk.training.fits.allocation import Allocation

_DEFAULT_BUDGET = 10**5
# l and h at the paper's three budgets.
_PUBLISHED: dict[str, dict[int, tuple[int, int]]] = {
    "nested": {10**4: (10, 20), 10**5: (25, 50), 10**6: (50, 100)},
    "coupled": {10**4: (10, 20), 10**5: (10, 100), 10**6: (20, 200)},
}
# The powers of Γ that balance the error's terms: k^(−1/2) and 1/h, and in plain nesting 1/l too.
_POWERS: dict[str, tuple[float, float]] = {"nested": (1 / 4, 1 / 4), "coupled": (0, 1 / 3)}


class Batches(NamedTuple):
    batches: int  # k
    size: int  # h
    paths: int  # l

    @property
    def allocation(self) -> Allocation:
        return Allocation(self.batches * self.size, self.paths)


def batches_for(method: str, settings: TrainSettings, query: Query) -> Batches:
    """What the user left open is scaled by the paper's rule from its nearest published budget."""
    points = query.scenarios or (query.batches or 0) * (query.batch_size or 0) or settings.design_points
    if settings.design_points not in (None, points):
        raise InputError(f"design_points must equal the {points} scenarios: {method} labels every scenario")
    paths, budget = settings.paths_per_point, settings.inner_paths
    if points and paths and budget not in (None, points * paths):
        raise InputError(f"inner_paths must equal scenarios × paths_per_point, which is {points * paths}")
    if points and budget and budget < points:
        raise InputError(f"inner_paths is {budget}, too few to label {points} scenarios")
    if budget is None and points:
        # Γ = n · l, where l depends weakly on Γ: a few rounds settle it.
        budget = points
        for _ in range(4):
            budget = points * (paths or _by_rule(method, budget)[0])
    budget = budget or _DEFAULT_BUDGET
    usual_paths, usual_size = _by_rule(method, budget)
    paths = paths or (budget // points if points else usual_paths)
    points = points or max(budget // paths, 1)
    size = None if query.batches else query.batch_size or max(usual_size, fewest_for(query.alpha))
    return Batches(*batch_shape(query.alpha, query.beta, points, query.batches, size), paths)


def _by_rule(method: str, budget: int) -> tuple[int, int]:
    nearest = min(_PUBLISHED[method], key=lambda published: abs(math.log(budget / published)))
    paths, size = (
        max(round(start * (budget / nearest) ** power), 1)
        for start, power in zip(_PUBLISHED[method][nearest], _POWERS[method], strict=True)
    )
    return paths, size
