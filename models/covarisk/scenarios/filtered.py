"""Filtered scenarios: past days' residuals, smoothed, at sizes that react to each day that is drawn."""

import copy
import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from scipy.special import ndtri

from covarisk.core.arrays import Array
from covarisk.core.generator import ChunkRandom
from covarisk.market.factors import Factor
from covarisk.market.market import Market
from covarisk.scenarios.day_walk import picked_days, walk
from covarisk.scenarios.horizon import Horizon
from covarisk.scenarios.index import ScenarioIndex
from covarisk.scenarios.mixing import Mixer
from covarisk.scenarios.models import Motion, ScenarioModel

# A drawn day is one past day, plus a share of another, times a lognormal size. That fills the gaps between
# past days and reaches beyond the worst, and keeps every covariance. Fewer days need more of both.
_FULL_DAYS, _BLEND, _SIZE_DEVIATION = 2500, 0.3, 0.08
_BLEND_POWER, _SIZE_POWER = 0.15, 0.35
_SIZES = ndtri((np.arange(256) + 0.5) / 256)
# The share of a book's variance that is linear in the moves. Below the first, it loses on both sides and its
# gain would order the days badly. Above the second, a digest is close enough to sketch it.
_LEAST_FOR_A_KEY, _LEAST_FOR_A_DIGEST = 0.3, 0.9
_WIDEST_WITH_NO_DIGEST = 16  # columns: so few are cheap enough to walk in full
# Measured costs of a scenario, in that of one day of one column: picking a day, a row of its block, ranking.
_PICKING, _A_ROW, _RANKING = 10, 4, 200


class DayLaw(NamedTuple):
    """A factor's next move is own · its residual + common · its parent's.

    The columns of `residuals` and `recursions` are the factors, and then their parents.
    """

    factors: Sequence[Factor]
    residuals: Array  # [past days, columns], each with a mean of 0 and a variance of 1
    parents: Array  # [factors]: a column; any, if `common` is 0
    own: Array
    common: Array
    recursions: Array  # [reversion, news, fall and memory, columns], for a variance that starts at 1
    made_up: Array  # [factors]: the share of the past days on which a proxy stands in


class LinearFit(NamedTuple):
    weights: Array  # a book's gain for a unit of each factor's standardised move
    explained: float  # the share of its variance


class _Table(NamedTuple):
    residuals: Array  # [columns, past days]
    recursions: Array

    @classmethod
    def of(cls, residuals: Array, recursions: Array) -> Self:
        return cls(*(np.ascontiguousarray(part, np.float32) for part in (residuals.T, recursions)))


class FilteredModel(ScenarioModel):
    """Two latent normals pick each day: by its rank on one key, and then among its neighbours on another.

    Any keys give the same law. Those that follow the books let estimators steer.
    """

    name, has_days, mixes_ends, draws_vols = "filtered", True, False, True

    def __init__(self, law: DayLaw, market: Market, horizon: Horizon, notes: Sequence[str] = ()) -> None:
        self.law, self.horizon, self.notes, self._market = law, horizon, notes, market
        self.rows, self.stretch = len(law.residuals), horizon.stretch
        self.made_up = dict(zip(law.factors, law.made_up.tolist(), strict=True))
        self._columns = {factor: column for column, factor in enumerate(law.factors)}
        self._table = _Table.of(law.residuals, law.recursions)
        self._digest: _Table | None = None  # a few columns that stand for all, when scenarios are sketched
        scarcity = _FULL_DAYS / self.rows
        self._blend, deviation = _BLEND * scarcity**_BLEND_POWER, _SIZE_DEVIATION * scarcity**_SIZE_POWER
        sizes = np.exp(deviation * _SIZES)
        self._sizes = (sizes / math.sqrt(np.mean(sizes**2))).astype(np.float32)

        reversion, news, fall, memory = law.recursions
        expected, total = np.ones_like(news), np.zeros_like(news)
        for _ in horizon.days:
            total, expected = total + expected, reversion + (news + fall / 2 + memory) * expected
        self._deviations = (
            np.sqrt(law.own**2 * total[: len(law.own)] + law.common**2 * total[law.parents]) + 1e-12
        )
        commons = law.residuals[:, len(law.factors) :]
        self._keys = commons[:, 0], commons[:, -1]
        self._pick_from(np.arange(self.rows))

    def keyed(self, fits: Sequence[LinearFit]) -> Self:
        """The same law, with its days in the order of one or two books' gains."""
        law, keyed, keys, width = self.law, copy.copy(self), list(self._keys), self.law.residuals.shape[1]
        count, loadings = len(law.factors), []
        for place, (weights, explained) in enumerate(fits):
            loadings.append(loading := weights / self._deviations * law.own)
            if explained > _LEAST_FOR_A_KEY:
                on_parents = np.bincount(law.parents % width, weights / self._deviations * law.common, width)
                keys[place] = law.residuals[:, :count] @ loading + law.residuals @ on_parents
        keyed._keys = keys[0], keys[1]
        keyed._pick_from(np.arange(self.rows))
        if width > _WIDEST_WITH_NO_DIGEST and min(fit.explained for fit in fits) > _LEAST_FOR_A_DIGEST:
            keyed._digest = _digest(law, loadings)
        return keyed

    def moving_together_as(self, other: "FilteredModel") -> "FilteredModel":
        """Each factor keeps its own deviation, on the past days and loadings of a law of the same factors."""
        law = other.law._replace(recursions=self.law.recursions)
        ratios = self._deviations / FilteredModel(law, self._market, self.horizon)._deviations
        law = law._replace(own=law.own * ratios, common=law.common * ratios)
        return FilteredModel(law, self._market, self.horizon, self.notes)

    def resampled(self, rows: Array) -> Self:
        """The law that these past days would have given."""
        resampled, (residuals, recursions) = copy.copy(self), self._table
        resampled._table = _Table(residuals - residuals[:, rows].mean(1, keepdims=True), recursions)
        resampled._pick_from(rows)
        return resampled

    def _pick_from(self, rows: Array) -> None:
        self._neighbours = max(round(math.sqrt(len(rows)) / 2), 1)
        by_first = rows[np.argsort(self._keys[0][rows], kind="stable")]
        groups = np.arange(len(rows)) // self._neighbours
        self._order = by_first[np.lexsort((self._keys[1][by_first], groups))].astype(np.uint32)

    def columns(self, index: ScenarioIndex) -> Array:
        """For the drivers, and then the implied volatilities."""
        return np.array([self._columns[factor] for factor in (*index.drivers, *index.shocked_vols)], np.int64)

    def vols(self, index: ScenarioIndex, market: Market) -> Array:
        """A shocked market's move in proportion."""
        vols: Array = self._deviations[self.columns(index)[: len(index.drivers)]] / math.sqrt(
            self.horizon.years
        )
        if market is not self._market:
            old, new = (super(FilteredModel, self).vols(index, stated) for stated in (self._market, market))
            vols *= np.divide(new, old, out=np.ones(len(old)), where=old > 0)
        return vols

    def dimensions(self, mixer: Mixer) -> int:
        return 2 * len(self.horizon.days)

    def rising(self, mixer: Mixer) -> Array:
        return np.ones(len(self.horizon.days))

    def sketching(self, index: ScenarioIndex) -> tuple[int, float] | None:
        days, width = len(self.horizon.days), len(self._table.residuals)
        whole = days * (_PICKING + width) + _A_ROW * index.size + _RANKING
        if self._digest:
            columns = len(self._digest.residuals)
            return columns + 1, days * (_PICKING + columns) / whole
        return len(self.columns(index)), days * (_PICKING + width) / whole

    def ends(self, index: ScenarioIndex, mixer: Mixer, latent: Array) -> Array:
        """With a digest, only its few columns, and the sum of the first and the last."""
        if not self._digest:
            return self._drawn(index, latent, 0)[0]
        count, drawn = len(self._digest.residuals), np.array([len(self.horizon.days)])
        ends, columns = np.empty((count + 1, latent.shape[1]), np.float32), np.arange(count)
        sizes = np.array([np.full(count, drawn[0] ** -0.5), np.zeros(count)], np.float32)
        none = np.empty((1, 0, latent.shape[1]), np.float32)
        self._walk(self._digest, latent, drawn, columns, columns, sizes, ends[:-1], none, none)
        ends[-1] = (ends[0] + ends[-2]) * np.float32(0.5**0.5)
        return ends

    def _walk(self, table: _Table, latent: Array, *steps_and_rows: Array) -> None:
        walk(
            *table,
            picked_days(latent, self._order, self._neighbours, self._sizes),
            self._blend,
            *steps_and_rows,
        )

    def motion(self, index: ScenarioIndex, mixer: Mixer, latent: Array, random: ChunkRandom) -> Motion:
        ends, earlier, pace = self._drawn(index, latent, index.path_count)
        drivers = len(index.drivers)
        deviations = self._deviations[self.columns(index)[drivers:], None].astype(np.float32)
        vols = deviations * (ends[drivers:] - deviations / 2)
        return Motion(ends[:drivers], None, earlier, pace if pace.size else None, vols)

    def _drawn(self, index: ScenarioIndex, latent: Array, paths: int) -> tuple[Array, Array, Array]:
        law, count, columns = self.law, latent.shape[1], self.columns(index)
        drawn = self.horizon.drawn_by(list(index.steps) if paths else [index.end])
        paced = paths if index.highs or index.lows else 0
        ends = np.empty((len(columns), count), np.float32)
        earlier = np.empty((len(drawn) - 1, paths, count), np.float32)
        pace = np.empty((len(drawn), paced, count), np.float32)
        sizes = (np.array([law.own, law.common]) / self._deviations)[:, columns].astype(np.float32)
        places = columns, law.parents[columns] % law.residuals.shape[1]
        self._walk(self._table, latent, drawn, *places, sizes, ends, earlier, pace)
        if paced:
            pace *= index.step_ratios().astype(np.float32)[:, None, None]
        return ends, earlier, pace


def _digest(law: DayLaw, loadings: Sequence[Array]) -> _Table:
    """Each book's residuals as one column, and the parents: nearly all that moves books that are straight."""
    count, columns, recursions = len(law.factors), [], []
    for loading in loadings:
        if (column := law.residuals[:, :count] @ loading).any():
            shares = loading**2 / (loading @ loading)
            reversion, news, fall, memory = law.recursions[:, :count] @ shares
            kept = shares @ shares  # many names' variances react to their own news, and that averages out
            columns.append(column / column.std())
            recursions.append([reversion, kept * news, kept * fall, memory + (1 - kept) * (news + fall / 2)])
    table = np.column_stack([*columns, law.residuals[:, count:]])
    return _Table.of(table, np.column_stack([*recursions, law.recursions[:, count:]]))
