"""Labels: a claim's value at design points, by formula or by inner paths."""

import math
from dataclasses import dataclass

import numpy as np

from covarisk.claims.base import Claim, Leg
from covarisk.claims.legs import design_of, leg_formula
from covarisk.core.arrays import Array
from covarisk.core.seeds import stream
from covarisk.dynamics.base import Conditions, Dynamics
from covarisk.dynamics.draws import Draws
from covarisk.surfaces.fitted import is_void
from covarisk.surfaces.settings import Pricing

_MOST_STEPS_AT_ONCE = 2**21  # path steps in memory: about 16 MB an array
_MOST_PATHS_A_SET = 2**16
_MOST_KEPT_STEPS = 2**16  # draws up to this size are kept for the next call
_POINTWISE_STEPS = 2**18  # at once, where each point has its own paths


class Labeller:
    """Simulates claims on one underlying's own streams, so that errors do not line up across names.

    Every call with the same replicate and path count sees the same draws. The noise then varies smoothly
    between design points, and largely cancels between today's value and the horizon's.
    """

    def __init__(self, seed: int, purpose: str, symbols: tuple[str, ...]) -> None:
        self._key = stream(seed, purpose, *symbols)
        self._draws: dict[tuple[int, int, int], Draws] = {}

    def simulate(
        self, claim: Claim, dynamics: Dynamics, x: Array, conditions: Conditions, paths: int, replicate: int
    ) -> Array:
        """Mean payoffs [G, n] over at most `paths` paths each, for x [G, n] and conditions [G]."""
        steps = dynamics.steps(claim.times)
        sets = math.ceil(paths / min(_MOST_PATHS_A_SET, max(_MOST_STEPS_AT_ONCE // steps, 256)))
        paths //= sets
        # A claim on several names holds one set of paths at a time, and scales it to each group.
        groups = len(x) if x.ndim > 2 else max(_MOST_STEPS_AT_ONCE // (steps * paths), 1)
        total = np.zeros(x.shape[:2])
        for part in range(sets):
            draws = self._draws.get((replicate, paths, part)) or Draws(
                stream(self._key, replicate, part), paths
            )
            if steps * paths * sets <= _MOST_KEPT_STEPS:
                self._draws[replicate, paths, part] = draws
            for first in range(0, len(x), groups):
                rows = slice(first, first + groups)
                total[rows] += claim.simulate(x[rows], dynamics, conditions.take(rows), draws)
        return total / sets

    def replicated(
        self, claim: Claim, dynamics: Dynamics, x: Array, conditions: Conditions, paths: int, replicates: int
    ) -> Array:
        """`simulate` [replicates, G, n]. Small one-step jobs take one call, to save its overhead."""
        if dynamics.steps(claim.times) > 1 or replicates * len(x) * paths > _MOST_PATHS_A_SET:
            return np.array(
                [
                    self.simulate(claim, dynamics, x, conditions, paths, replicate)
                    for replicate in range(replicates)
                ]
            )
        shape = replicates, paths, -len(x)
        if (draws := self._draws.get(shape)) is None:
            draws = self._draws[shape] = _Repeated(self._key, paths, replicates * len(x), copies=len(x))
        rows = np.arange(draws.sets) % len(x)
        labels = claim.simulate(x[rows], dynamics, conditions.take(rows), draws)
        return labels.reshape(replicates, *x.shape[:2])

    def leg_replicates(self, leg: Leg, paths: int, replicates: int) -> Array:
        """The claim's simulated value [replicates, n] in each of the leg's scenarios."""
        labels = self.replicated(leg.claim, leg.dynamics, *design_of(leg), paths, replicates)
        return labels.reshape(replicates, -1)


@dataclass
class _Repeated(Draws):
    """Each point set serves `copies` groups in a row."""

    copies: int = 1

    def normals(self, dimensions: int) -> tuple[Array, Array]:
        normals, weights = Draws(self.key, self.paths, self.sets // self.copies).normals(dimensions)
        return normals.repeat(self.copies, 0), weights.repeat(self.copies, 0)


def pointwise(
    claim: Claim,
    dynamics: Dynamics,
    x: Array,
    conditions: Conditions,
    paths: int,
    key: int,
    plain: bool = False,
) -> Array:
    """Mean payoffs [m] at starts x [m] under conditions [m]. Each start has `paths` paths of its own."""
    steps = dynamics.steps(claim.times)
    parts = math.ceil(paths / max(8 * _POINTWISE_STEPS // steps, 1))
    rows_at_once, total = max(_POINTWISE_STEPS // (steps * paths), 1), np.zeros(len(x))
    for part in range(parts):
        count = (paths + part) // parts
        for first in range(0, len(x), rows_at_once):
            rows = slice(first, first + rows_at_once)
            draws = Draws(stream(key, part, first), count, len(x[rows]), plain)
            means = claim.simulate(x[rows, None], dynamics, conditions.take(rows), draws)
            total[rows] += count / paths * means[:, 0]
    return total


def known_values(leg: Leg, pricing: Pricing) -> Array | float | None:
    """The claim's value in the leg's scenarios, or None if it must be simulated."""
    if is_void(leg):
        return 0.0
    return leg_formula(leg) if pricing == "auto" else None
