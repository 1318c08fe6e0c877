"""Two-level simulation: outer points, each labelled by inner paths of its own."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from covarisk.claims.base import Leg
from covarisk.claims.legs import design_of
from covarisk.core.arrays import Array, Values
from covarisk.core.generator import ChunkRandom
from covarisk.core.parallel import in_parallel
from covarisk.core.seeds import stream
from covarisk.dynamics.base import Conditions
from covarisk.positions.holding import Holding
from covarisk.positions.ledger import Ledger
from covarisk.scenarios.block import Scenarios
from covarisk.scenarios.index import Observable, ScenarioIndex
from covarisk.scenarios.models import Gaussian
from covarisk.scenarios.simulator import Simulator
from covarisk.surfaces.features import Feature, feature_values, features_of
from covarisk.surfaces.joint import unit_key
from covarisk.surfaces.settings import Pricing
from covarisk.training.fits.allocation import Allocation
from covarisk.training.fits.labels import Labeller, known_values, pointwise

_SCENARIOS_A_TASK = 2048
_TODAY_MULTIPLE = 32  # of a claim's usual paths: the error of today's value is in every loss


class TwoLevelSample(NamedTuple):
    features: list[Feature]
    points: Array  # [m, features]
    losses: Array  # [books, m]
    values: Array  # [books]: today, without cash that is due


@dataclass(frozen=True)
class TwoLevel:
    """Books at one market. A contract that several of them hold has the same inner paths in each."""

    ledgers: Sequence[Ledger]
    horizon_days: int
    pricing: Pricing
    seed: int
    plain: bool = False  # pseudo-random inner paths with no control variate, as in the paper

    def sample(self, allocation: Allocation, tell: Callable[[float], None]) -> TwoLevelSample:
        features, contracts = features_of(self.ledgers, self.horizon_days), self._contracts()
        values = np.zeros(len(self.ledgers))
        today = partial(_values_today, self.pricing, self.seed, allocation.payoffs)
        holdings = [holding for holding, _ in contracts]
        for (_, units), value in zip(contracts, in_parallel(today, holdings), strict=True):
            values += units * value
            tell(0.0)
        points = np.empty((allocation.points, len(features)), np.float32)
        losses, starts = np.empty((len(values), len(points))), range(0, len(points), _SCENARIOS_A_TASK)
        label = partial(self._labelled, features, allocation)
        for first, (chunk, later) in zip(starts, in_parallel(label, starts), strict=True):
            rows = slice(first, first + len(chunk))
            points[rows], losses[:, rows] = chunk, values[:, None] - later
            tell(rows.stop / len(points))
        return TwoLevelSample(features, points, losses, values)

    def scenarios(self, points: int, first: int = 0) -> Scenarios:
        """The chunk of a sample of `points` that starts at `first`."""
        market, needs = self.ledgers[0].market, set[Observable]()
        for ledger in self.ledgers:
            needs |= ledger.needs(self.horizon_days)
        simulator = Simulator(market, ScenarioIndex(needs, market, self.horizon_days), Gaussian())
        random = ChunkRandom(stream(self.seed, "design"), first // _SCENARIOS_A_TASK)
        return simulator.plain(random, min(points - first, _SCENARIOS_A_TASK))

    def values_in(self, scenarios: Scenarios, paths: int, key: int) -> Array:
        """Each book's value at the horizon, with the cash paid on the way: [books, n]."""
        values = np.zeros((len(self.ledgers), len(scenarios)))
        for holding, units in self._contracts():
            valuation, cash = holding.valuation_in(scenarios)
            holding_key = stream(key, unit_key(holding))
            labels = [self._labels(leg, len(scenarios), paths, holding_key) for leg in valuation.legs]
            values += units[:, None] * (valuation.total(labels) + cash)
        return values

    def _contracts(self) -> list[tuple[Holding, Array]]:
        """Each distinct holding, with its units in each book."""
        found: dict[str, tuple[Holding, Array]] = {}
        for book, ledger in enumerate(self.ledgers):
            for holding in ledger.live():
                units = found.setdefault(unit_key(holding), (holding, np.zeros(len(self.ledgers))))[1]
                units[book] += holding.units
        return list(found.values())

    def _labelled(
        self, features: Sequence[Feature], allocation: Allocation, starts: Sequence[int]
    ) -> list[tuple[Array, Array]]:
        chunks = []
        for first in starts:
            scenarios, key = self.scenarios(allocation.points, first), stream(self.seed, "inner paths", first)
            chunks.append(
                (feature_values(features, scenarios), self.values_in(scenarios, allocation.paths, key))
            )
        return chunks

    def _labels(self, leg: Leg, count: int, paths: int, key: int) -> Values:
        if (known := known_values(leg, self.pricing)) is not None:
            return known
        x, conditions = design_of(leg)
        x, *by_point = (
            np.broadcast_to(column, (count, *column.shape[1:])).copy()
            for column in (x.reshape(-1, *x.shape[2:]), *conditions)
        )
        return pointwise(leg.claim, leg.dynamics, x, Conditions(*by_point), paths, key, self.plain)


def _values_today(pricing: Pricing, seed: int, payoffs: int, holdings: Sequence[Holding]) -> list[float]:
    values = []
    for holding in holdings:
        valuation = holding.valuation_today
        labeller, labels = Labeller(seed, "today", holding.position.symbols), []
        for leg in valuation.legs:
            known = known_values(leg, pricing)
            paths = min(payoffs, _TODAY_MULTIPLE * leg.claim.default_paths(leg.dynamics))
            labels.append(labeller.leg_replicates(leg, paths, 1)[0] if known is None else known)
        values.append(float(np.ravel(valuation.total(labels))[0]))
    return values
