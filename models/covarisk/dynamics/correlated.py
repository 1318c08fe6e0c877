"""Several names at once, with correlated price shocks."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from itertools import islice
from typing import NamedTuple

import numpy as np

from covarisk.core.arrays import Array
from covarisk.core.dates import DAYS_A_YEAR
from covarisk.core.kernels import kernel
from covarisk.dynamics.base import Conditions, Dynamics, Paths, Stepped
from covarisk.dynamics.brownian import motion_rows
from covarisk.dynamics.draws import Draws
from covarisk.market.assets import Heston
from covarisk.market.surface import Smile

_FEWEST_TO_MATCH = 512  # paths; matching a mean has a bias of order 1 / paths
_PATHS_AT_ONCE = 512
_CUTS, _MOST_STEPS_TO_CUT = 4, 512
_EXTRAPOLATING = 1.5  # cut steps leave 0.3 to 0.7 of the bias that they take away, as measured on spreads


class Batch(NamedTuple):
    """Groups that share their paths: log growth = drift + slope · shock. All but `rows` is float32."""

    rows: Array
    drifts: Array  # [rows, times, names]
    slopes: Array  # [rows, names]
    shocks: Array  # [times, names, paths]
    weights: Array  # [paths], of sum 1; those that extrapolate are negative


@dataclass(frozen=True)
class Correlated(Dynamics):
    """Conditions have a last axis of names. Fields left out of the `repr` may vary across one sheet."""

    models: tuple[Heston | Smile | None, ...]  # Heston with v0 = 0, since the total vol stands for it
    members: tuple[Dynamics, ...] = field(repr=False)
    correlation: tuple[tuple[float, ...], ...] = field(repr=False)
    days: int = field(repr=False)  # the life
    # With it, each path is walked twice, and has this weight with its steps cut in four.
    fine_weight: float | None = field(default=None, repr=False)

    def without_step_bias(self) -> "Correlated":
        """Within a step Heston variances wander apart unseen, which overstates how names move together."""
        is_biased = len(self.members) > 1 and any(
            isinstance(model, Heston) and model.sigma for model in self.models
        )
        return replace(self, fine_weight=_EXTRAPOLATING) if is_biased else self

    @property
    def lognormals(self) -> Array:
        return np.array([member.lognormal for member in self.members])

    @property
    def correlation_of_returns(self) -> Array:
        """Roughly, over the life. Variances that wander apart loosen even perfectly correlated shocks."""
        kept = np.ones(len(self.models))  # E √v / √(E v), at a variance of about 0.1
        for name, model in enumerate(self.models):
            if isinstance(model, Heston):
                years = 1 / (DAYS_A_YEAR / self.days + model.kappa)
                kept[name] = (1 + 2 * model.sigma**2 * years) ** -0.5
        loosened: Array = self.correlation * np.outer(kept, kept)
        np.fill_diagonal(loosened, np.diagonal(self.correlation))
        return loosened

    def steps(self, times: Sequence[float]) -> int:
        """Counted over all names and their variances."""
        return len(self._grid(times)[0]) * self._motion_count

    def paths(
        self, times: Sequence[float], conditions: Conditions, draws: Draws, spare: int = 0, draw_set: int = 0
    ) -> Paths:
        """One group's martingales, from total vols [names], in float32 and shape [times, names, paths]."""
        (grid, observed, cuts), names, count = self._grid(times), len(self.members), self._motion_count
        normals, weights = draws.rows((count + spare) * len(grid))
        used, further = np.split(normals, [count * len(grid)], axis=1)
        motions = motion_rows(tuple(grid.tolist()), used[draw_set].reshape(len(grid), -1))
        motions, weights = motions.reshape(len(grid), count, -1), weights[draw_set]
        _correlate(motions, _loadings(self.correlation))
        total_vol = conditions.total_vol[:, None].astype(np.float32)
        variance = total_vol**2 * grid[observed, None, None].astype(np.float32)
        log_growth = motions[observed, :names] if self._stepped else motions
        _scale(log_growth, total_vol, variance / 2)
        if cuts > 1:
            coarse, rows = log_growth.copy(), slice(cuts - 1, None, cuts)
            self._step(conditions.total_vol, grid[rows], observed // cuts, motions[rows], coarse)
        self._step(conditions.total_vol, grid, observed, motions, log_growth)
        if cuts > 1 and (share := self.fine_weight) is not None:
            log_growth = np.concatenate([log_growth, coarse], axis=2)
            weights = np.concatenate([share * weights, (1 - share) * weights])
        return Paths(
            grid[observed], np.arange(len(times)), log_growth, variance, weights, further.swapaxes(1, 2)
        )

    def _step(
        self, total_vols: Array, grid: Array, observed: Array, motions: Array, log_growth: Array
    ) -> None:
        """Fills in the names that need steps."""
        others = iter(range(len(self.members), self._motion_count))
        for name, member in self._stepped.items():
            driving = [motions[:, motion] for motion in (name, *islice(others, member.own_motions))]
            log_growth[:, name] = member.martingale(total_vols[name], grid, driving)[observed]

    def batches(
        self, times: Sequence[float], conditions: Conditions, draws: Draws, matched: bool = True
    ) -> Iterator[Batch]:
        """Paths for conditions [G, names]. A lognormal name's paths scale to each group's total vol.

        Even points do less for a name with many steps, so its forwards may be `matched` to the exact ones.
        """
        simulated = np.where(self.lognormals, 1.0, conditions.total_vol)
        slopes = conditions.total_vol / simulated
        growth = conditions.rate - conditions.dividend + (slopes - slopes**2) / 2
        drifts = (growth[:, None] * np.array(times)[:, None]).astype(np.float32)
        alike: dict[tuple[int, bytes], list[int]] = {}
        if draws.sets == 1 and (simulated == simulated[0]).all():
            alike[0, b""] = list(range(len(simulated)))
        else:
            for row, total_vols in enumerate(simulated):
                alike.setdefault((row % draws.sets, total_vols.tobytes()), []).append(row)
        for rows in map(np.array, alike.values()):
            paths = self.paths(times, Conditions(simulated[rows[0]]), draws, draw_set=rows[0] % draws.sets)
            shocks, weights = paths.log_growth, paths.weights
            if matched and draws.paths >= _FEWEST_TO_MATCH:
                for name in self._stepped:
                    shocks[:, name] -= np.log(np.exp(shocks[:, name]) @ weights)[:, None]
            yield Batch(rows, drifts[rows], slopes[rows].astype(np.float32), shocks, weights)

    @property
    def _stepped(self) -> dict[int, Stepped]:
        return {name: member for name, member in enumerate(self.members) if isinstance(member, Stepped)}

    @property
    def _motion_count(self) -> int:
        return len(self.members) + sum(member.own_motions for member in self._stepped.values())

    def _grid(self, times: Sequence[float]) -> tuple[Array, Array, int]:
        """The finest steps that any name needs, the indices of `times` among them, and their cuts."""
        grids = [
            (np.array(times), np.arange(len(times))),
            *(member.grid(times) for member in self._stepped.values()),
        ]
        grid, observed = max(grids, key=lambda grid: len(grid[0]))
        if self.fine_weight is None or len(grid) > _MOST_STEPS_TO_CUT:
            return grid, observed, 1
        places = np.arange(1, _CUTS * len(grid) + 1) / _CUTS
        return np.interp(places, np.arange(len(grid) + 1), np.r_[0, grid]), _CUTS * (observed + 1) - 1, _CUTS


@kernel
def _correlate(motions: Array, loadings: Array) -> None:
    """Mixes the prices' rows of [steps, motions, paths] in place: fresh memory costs more than the sums."""
    names, paths = len(loadings), motions.shape[2]
    mixed = np.empty((names, _PATHS_AT_ONCE), np.float32)
    for step in range(len(motions)):
        for first in range(0, paths, _PATHS_AT_ONCE):
            count, offset = min(_PATHS_AT_ONCE, paths - first), np.uint64(first)
            for name in range(names):
                for path in range(count):
                    mixed[name, path] = 0
                for source in range(names):
                    loading = loadings[name, source]
                    for path in range(count):
                        mixed[name, path] += loading * motions[step, source, offset + np.uint64(path)]
            for name in range(names):
                for path in range(count):
                    motions[step, name, offset + np.uint64(path)] = mixed[name, path]


@kernel
def _scale(motions: Array, total_vol: Array, drag: Array) -> None:
    for step in range(len(motions)):
        for name in range(len(total_vol)):
            slope, fall = total_vol[name, 0], drag[step, name, 0]
            for path in range(motions.shape[2]):
                motions[step, name, path] = slope * motions[step, name, path] - fall


@lru_cache(256)
def _loadings(correlation: tuple[tuple[float, ...], ...]) -> Array:
    """[names, sources], the largest principal component first. The correlation may be singular."""
    values, vectors = np.linalg.eigh(correlation)
    loadings: Array = (vectors * np.sqrt(np.maximum(values, 0)))[:, ::-1].astype(np.float32, order="C")
    return loadings
