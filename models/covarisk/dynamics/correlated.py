"""Several names at once, with correlated price shocks."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from covarisk.core.arrays import Array
from covarisk.core.market import Heston
from covarisk.dynamics.base import Conditions, Dynamics, Paths
from covarisk.dynamics.draws import Draws


class Batch(NamedTuple):
    """Groups that share their paths: log growth = drift + slope · shock. All but `rows` is float32."""

    rows: Array
    drifts: Array  # [rows, times, names]
    slopes: Array  # [rows, names]
    shocks: Array  # [times, names, paths]
    weights: Array  # [paths], of sum 1


@dataclass(frozen=True)
class Correlated(Dynamics):
    """Conditions have a last axis of names. Fields left out of the `repr` may vary across one sheet."""

    models: tuple[Heston | None, ...]  # with v0 = 0, since the spread stands for it
    members: tuple[Dynamics, ...] = field(repr=False)
    correlation: tuple[tuple[float, ...], ...] = field(repr=False)
    days: int = field(repr=False)  # the life

    @property
    def lognormals(self) -> Array:
        return np.array([model is None for model in self.models])

    def steps(self, times: Sequence[float]) -> int:
        """Counted over all names. A lone name counts twice, as one-step claims are labelled differently."""
        return max(member.steps(times) for member in self.members) * max(len(self.members), 2)

    def paths(self, times: Sequence[float], conditions: Conditions, draws: Draws, spare: int = 0) -> Paths:
        """One group's martingales, from spreads [names], in the shape [times, names, paths]."""
        motions, further, weights = draws.brownian(times, len(self.members), spare * len(times))
        grid, spread = np.array(times), conditions.spread[:, None]
        log_growth = (spread * self._loadings()).astype(np.float32) @ np.ascontiguousarray(
            motions[0].T, np.float32
        )
        variance = spread**2 * grid[:, None, None]
        log_growth -= (variance / 2).astype(np.float32)
        return Paths(grid, np.arange(len(grid)), log_growth, variance, weights[0], further)

    def batches(self, times: Sequence[float], conditions: Conditions, draws: Draws) -> Iterator[Batch]:
        """Paths for conditions [G, names]. A lognormal name's paths are rescaled to each group's spread."""
        simulated = np.where(self.lognormals, 1.0, conditions.spread)
        slopes = conditions.spread / simulated
        growth = conditions.rate - conditions.dividend + (slopes - slopes**2) / 2
        drifts = (growth[:, None] * np.array(times)[:, None]).astype(np.float32)
        alike: dict[bytes, list[int]] = {}
        for row, spreads in enumerate(simulated):
            alike.setdefault(spreads.tobytes(), []).append(row)
        for rows in map(np.array, alike.values()):
            paths = self.paths(times, Conditions(simulated[rows[0]]), draws)
            yield Batch(
                rows,
                drifts[rows],
                slopes[rows].astype(np.float32),
                paths.log_growth,
                paths.weights.astype(np.float32),
            )

    def _loadings(self) -> Array:
        """[names, factors], the largest principal component first. The correlation may be singular."""
        values, vectors = np.linalg.eigh(self.correlation)
        loadings: Array = (vectors * np.sqrt(np.maximum(values, 0)))[:, ::-1]
        return loadings
