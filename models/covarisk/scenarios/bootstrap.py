"""Scenarios drawn from a table of past days' moves."""

import math
from collections.abc import Sequence

import numpy as np

from covarisk.core.arrays import Array
from covarisk.core.generator import ChunkRandom, Lane
from covarisk.core.kernels import kernel
from covarisk.estimators.sample import BLOCK
from covarisk.scenarios.horizon import Horizon
from covarisk.scenarios.index import ScenarioIndex
from covarisk.scenarios.mixing import Mixer
from covarisk.scenarios.models import Motion, ScenarioModel

RESAMPLES = 16
WEIGHT_DECAY = 0.97  # for each close: a half-life of 23
_JITTER = 1e-3  # deviations: enough that repeats of one row do not pass for an atom of the loss


class Bootstrap(ScenarioModel):
    """A scenario is `steps` whole rows of `table` [rows, factor ids], each move scaled by its factor's
    filtered volatility so far (Barone-Adesi, Giannopoulos and Vosper, 1999).

    Block b draws from resample b mod RESAMPLES of the rows. The resamples together hold every row equally
    often, so all blocks give the table's law, and the scatter between resamples gives the table's own error.
    A row is one weekday, and the rows drawn are the path. They take their size and drift
    from the market, so each resample's mean is removed.
    """

    name, has_days = "historical", True

    def __init__(
        self, ids: Sequence[str], table: Array, key: int, horizon: Horizon, *, notes: Sequence[str] = ()
    ) -> None:
        self.rows, self.steps, self.horizon, self.notes = len(table), len(horizon.days), horizon, notes
        self._columns = {name: column for column, name in enumerate(ids)}
        self._table = np.ascontiguousarray(table, np.float32)
        picks = np.random.default_rng(key).permutation(RESAMPLES * self.rows) % self.rows
        self._resamples = picks.reshape(RESAMPLES, self.rows)
        sums = [np.bincount(rows, minlength=self.rows) for rows in self._resamples] @ table
        self._means = sums.astype(np.float32) / self.rows
        self._gains = (1 - WEIGHT_DECAY) / np.maximum(self._table.var(0), np.float32(1e-12))

    def columns(self, index: ScenarioIndex) -> Array:
        """The table's column for each driver."""
        return np.array([self._columns[factor.id] for factor in index.drivers], np.int64)

    def dimensions(self, mixer: Mixer) -> int:
        return 0

    def motion(self, index: ScenarioIndex, mixer: Mixer, latent: Array, random: ChunkRandom) -> Motion:
        count, columns = latent.shape[1], self.columns(index)
        resample = (random.chunk * count + np.arange(count)) // BLOCK % RESAMPLES
        picks = (random.uniforms(Lane.PICKS, count, self.steps) * self.rows).astype(np.int64)
        followed = columns[: index.path_count]
        drawn = self.horizon.drawn_by(list(index.steps) if len(followed) else [index.end])
        assert drawn.max() == self.steps, "the kernel would read past the rows that were drawn"
        totals = np.zeros((count, len(self._columns)), np.float32)
        sums, variances = np.zeros((2, len(drawn), len(followed), count), np.float32)
        draws = self._table, self._resamples[resample[:, None], picks], resample, self._means, self._gains
        _add_rows(*draws, drawn, followed, totals, sums, variances)

        root = np.float32(math.sqrt(self.steps))
        jitter = np.float32(_JITTER) * mixer.mix(random.normals(Lane.JITTER, mixer.dimensions, count))
        end = np.ascontiguousarray(totals.T[columns] / root + jitter)
        if not len(followed):
            return Motion(end)
        variances *= (index.step_ratios() / self.steps)[:, None, None]
        return Motion(end, None, sums[:-1] / root + jitter[: len(followed)], variances)


@kernel
def _add_rows(
    table: Array,
    rows: Array,
    resample: Array,
    means: Array,
    gains: Array,
    drawn: Array,
    followed: Array,
    totals: Array,
    sums: Array,
    step_variances: Array,
) -> None:
    """Fills `totals`, and for the `followed` columns the sum so far and the variance within each step."""
    variances, decay = np.empty(len(gains), np.float32), np.float32(WEIGHT_DECAY)
    for scenario in range(len(totals)):
        total, mean = totals[scenario], means[resample[scenario]]
        for column in range(len(total)):
            variances[column] = 1
        for step in range(len(drawn)):
            for day in range(drawn[step - 1] if step else 0, drawn[step]):
                row = table[rows[scenario, day]]
                for place, column in enumerate(followed):
                    step_variances[step, place, scenario] += variances[column]
                for column in range(len(total)):
                    move = row[column] - mean[column]
                    total[column] += np.sqrt(variances[column]) * move
                    variances[column] *= decay + gains[column] * move * move
            for place, column in enumerate(followed):
                sums[step, place, scenario] = total[column]
