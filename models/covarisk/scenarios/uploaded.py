"""Scenarios from the user's own model."""

import math
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from covarisk.core.arrays import Array
from covarisk.core.dates import DAYS_A_YEAR
from covarisk.core.errors import InputError, listed
from covarisk.core.fields import Frozen, Symbol
from covarisk.core.generator import ChunkRandom
from covarisk.market.dependence import Dependence, LoadedDependence
from covarisk.market.factors import Factor, parsed
from covarisk.market.market import Market
from covarisk.market.shifts import LARGEST_RATE_MOVE
from covarisk.scenarios.index import ScenarioIndex
from covarisk.scenarios.mixing import Mixer
from covarisk.scenarios.models import Motion, ScenarioModel

MOST_UPLOADED = 200_000
_Returns = Annotated[
    list[Annotated[float, Field(strict=True)]], Field(min_length=1, max_length=MOST_UPLOADED, fail_fast=True)
]
_LARGEST_RETURN = 100
_LEAST_DEVIATION = 1e-9  # stands in for a column that never moves


class ScenarioSet(Frozen):
    """Equally likely scenarios. The n-th return of every symbol belongs to the n-th scenario."""

    horizon_days: Annotated[int, Field(ge=1, le=366)] = 14
    returns: Annotated[dict[Symbol, _Returns], Field(min_length=1)] = Field(
        description="Simple returns over the whole horizon, cash dividends included: -0.1 is a loss of 10%. "
        "For a tenor or a spread, its change: 0.01 is 100 basis points"
    )

    @model_validator(mode="after")
    def _rectangular(self) -> Self:
        for symbol, column in self.returns.items():
            if len(column) != self.count:
                raise ValueError(f"{symbol} has {len(column)} returns, and the first symbol has {self.count}")
            if not parsed(symbol).moves_by_ratio and abs(bad := max(column, key=abs)) > LARGEST_RATE_MOVE:
                raise ValueError(
                    f"{symbol}, scenario {column.index(bad) + 1}: the change {bad:g} is beyond "
                    f"{LARGEST_RATE_MOVE}; changes are decimals, so 25 basis points are 0.0025"
                )
            if (bad := min(column)) <= -1 or (bad := max(column)) > _LARGEST_RETURN:
                raise ValueError(
                    f"{symbol}, scenario {column.index(bad) + 1}: the return {bad:g} is not above -1 and up "
                    f"to {_LARGEST_RETURN}; returns are decimals, so a fall of 10% is -0.1"
                )
        return self

    @property
    def count(self) -> int:
        return len(next(iter(self.returns.values())))

    @property
    def warnings(self) -> list[str]:
        """For whoever takes `returns` as they stand."""
        return []

    @cached_property
    def _columns(self) -> dict[str, Array]:
        return {name: np.array(column) for name, column in self.returns.items()}

    def column_names(self, market: Market, factors: Iterable[Factor]) -> dict[Factor, str]:
        """The column of each of these factors that has one. A symbol may be in another case."""
        exact = {factor: name for name in self.returns if (factor := market.factor_named(name))}
        any_case = {name.casefold(): name for name in self.returns.keys() - exact.values()}
        names = {factor: exact.get(factor) or any_case.get(factor.id.casefold()) for factor in factors}
        return {factor: name for factor, name in names.items() if name}

    def scenarios(
        self, market: Market, drivers: Sequence[Factor], horizon_days: int, needed: int = 1
    ) -> "UploadedRows":
        """As the model from which the simulator gets these returns back. The levels need `needed` rows."""
        if horizon_days != self.horizon_days:
            raise InputError(
                f"the scenarios span {self.horizon_days} days, and the models were trained for "
                f"{horizon_days}; ask for horizon_days={self.horizon_days}"
            )
        names = self.column_names(market, drivers)
        if absent := [factor.id for factor in drivers if factor not in names]:
            raise InputError(
                f"the scenarios have no returns for {listed(absent)}; a column of zeros holds a factor still"
            )
        columns = {factor: self._columns[names[factor]] for factor in drivers}
        moves = [np.log1p(column) if factor.moves_by_ratio else column for factor, column in columns.items()]
        table = np.column_stack(moves)
        whole = np.flatnonzero(~np.isnan(table).any(1))
        rows = UploadedRows(market, drivers, table[whole], horizon_days / DAYS_A_YEAR, needed)
        rows.order, rows.notes = whole[rows.order], tuple(_gap_warnings(self._columns, names.values()))
        return rows


class GappedScenarios(ScenarioSet):
    """From a table with missing cells. `returns` has its whole rows; a question takes all that it can use."""

    @classmethod
    def of(cls, horizon_days: int, columns: Mapping[str, Array]) -> Self:
        """`columns` have NaN where a cell is missing."""
        cls.parse({"returns": {name: np.nan_to_num(column).tolist() for name, column in columns.items()}})
        if not (whole := ~np.isnan(list(columns.values())).any(0)).any():
            gapped = sorted(columns, key=lambda name: -np.isnan(columns[name]).sum())
            raise InputError(
                f"every scenario has a missing cell, most of them for {gapped[0]}: drop that column"
            )
        returns = {name: column[whole].tolist() for name, column in columns.items()}
        found = cls.parse({"horizon_days": horizon_days, "returns": returns})
        found.__dict__["_columns"] = dict(columns)
        return found

    @property
    def warnings(self) -> list[str]:
        return _gap_warnings(self._columns, self._columns)


def _gap_warnings(columns: Mapping[str, Array], used: Iterable[str]) -> list[str]:
    gaps = {name: gap for name in used if (gap := np.isnan(columns[name])).any()}
    if not gaps:
        return []
    dropped = np.any(list(gaps.values()), 0)
    return [
        f"Scenarios with a missing return are left out: {dropped.sum()} of {len(dropped)}, "
        f"for {listed(gaps)}. If returns go missing in bad times, the figures are too low."
    ]


class UploadedRows(ScenarioModel):
    """Scenario i ends at row i, counting round. What a row leaves open is Gaussian, at the rows' volatilities
    and correlation: prices on the way, and the implied volatilities that follow them.

    `rows` counts `copies` of a set that was uploaded several times over.
    """

    name, mixes_ends = "uploaded", False

    def __init__(
        self, market: Market, drivers: Sequence[Factor], moves: Array, horizon: float, needed: int
    ) -> None:
        """`moves` [rows, drivers] are in logs where a driver moves by ratio."""
        prices = [factor for factor in drivers if factor.kind == "price"]
        if unfit := [price.id for price in prices if market.asset(price.name).heston]:
            raise InputError(f"{self.name} scenarios do not go with heston, which {listed(unfit)} has")
        distinct, uploaded_copies = _without_copies(moves)
        self.copies = min(uploaded_copies, math.ceil(needed / len(distinct)))
        self.rows = self.copies * len(distinct)
        self.inflation = float(self.copies)  # a figure's variance, over that from independent rows
        # Errors come from blocks of rows, so a sorted upload is shuffled, in the same way for every seed.
        self.order = distinct[np.random.default_rng(0).permutation(self.rows) % len(distinct)]
        # About the drift and not the rows' mean, so that a set of crashes counts as wild.
        surprises = moves[self.order] - np.array([*map(market.drift, drivers)]) * horizon
        deviations = np.maximum(np.sqrt(np.mean(surprises**2, 0)), _LEAST_DEVIATION)
        scores = surprises / deviations
        convexity = [factor.moves_by_ratio for factor in drivers] * deviations / 2
        self._ends = np.ascontiguousarray((scores + convexity).T, np.float32)
        self._places = {factor: place for place, factor in enumerate(drivers)}
        self._vols = deviations / math.sqrt(horizon)
        self._dependence = LoadedDependence(
            [factor.id for factor in drivers], scores.T / math.sqrt(self.rows)
        )

    def dependence(self, market: Market) -> Dependence:
        return self._dependence

    def vols(self, index: ScenarioIndex, market: Market) -> Array:
        """The rows', whatever the market's, so that a what-if leaves the rows as they are."""
        vols: Array = self._vols[self._columns(index)]
        return vols

    def dimensions(self, mixer: Mixer) -> int:
        return 0

    def motion(self, index: ScenarioIndex, mixer: Mixer, latent: Array, random: ChunkRandom) -> Motion:
        count = latent.shape[1]
        rows = (random.chunk * count + np.arange(count)) % self.rows
        return Motion(self._ends.take(rows, 1)[self._columns(index)])

    def _columns(self, index: ScenarioIndex) -> list[int]:
        return [self._places[factor] for factor in index.drivers]


def _without_copies(table: Array) -> tuple[Array, int]:
    """The rows of the shortest table with the same law, and how many copies of it this one holds."""
    multipliers = np.random.default_rng(0).integers(2**63, size=table.shape[1], dtype=np.uint64) * 2 + 1
    bits = table.view(np.uint64)
    hashes = (bits ^ bits >> 32) @ multipliers  # far quicker to sort than whole rows
    _, firsts, counts = np.unique(hashes, return_index=True, return_counts=True)
    copies = int(np.gcd.reduce(counts))
    return np.sort(np.repeat(firsts, counts // copies)), copies
