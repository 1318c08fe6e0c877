"""Two-level simulation: outer points, each labelled by inner paths of its own."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from covarisk.core.arrays import Array, Values
from covarisk.core.generator import ChunkRandom
from covarisk.core.seeds import stream
from covarisk.dynamics.base import Conditions, Dynamics
from covarisk.dynamics.draws import Draws
from covarisk.instruments.claim import Claim, Leg, Valuation
from covarisk.scenarios.layout import Layout, Needs
from covarisk.scenarios.shocks import Gaussian
from covarisk.scenarios.simulator import Scenarios, Simulator
from covarisk.surrogate.factors import Factor, factor_values, factors_of
from covarisk.surrogate.fitted import is_void
from covarisk.surrogate.holding import Holding
from covarisk.surrogate.joint import unit_key
from covarisk.surrogate.ledger import Ledger
from covarisk.surrogate.settings import Pricing
from covarisk.training.allocation import Allocation
from covarisk.training.jobs import in_parallel
from covarisk.training.labels import Labeller, design_of, leg_formula

_STEPS_AT_ONCE = 2**18
_SCENARIOS_A_TASK = 2048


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
    parts = math.ceil(paths / max(8 * _STEPS_AT_ONCE // steps, 1))
    rows_at_once, total = max(_STEPS_AT_ONCE // (steps * paths), 1), np.zeros(len(x))
    for part in range(parts):
        count = (paths + part) // parts
        for first in range(0, len(x), rows_at_once):
            rows = slice(first, first + rows_at_once)
            draws = Draws(stream(key, part, first), count, len(x[rows]), plain)
            own = Conditions(*(each[rows] for each in conditions))
            total[rows] += count / paths * claim.simulate(x[rows, None], dynamics, own, draws)[:, 0]
    return total


class TwoLevelSample(NamedTuple):
    factors: list[Factor]
    points: Array  # [m, factors]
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
        factors, contracts = factors_of(self.ledgers, self.horizon_days), self._contracts()
        values = np.zeros(len(self.ledgers))
        today = partial(_values_today, self.pricing, self.seed, allocation.payoffs)
        holdings = [holding for holding, _ in contracts]
        for (_, units), value in zip(contracts, in_parallel(today, holdings), strict=True):
            values += units * value
            tell(0.0)
        points = np.empty((allocation.points, len(factors)), np.float32)
        losses, starts = np.empty((len(values), len(points))), range(0, len(points), _SCENARIOS_A_TASK)
        label = partial(self._labelled, factors, allocation)
        for first, (own, later) in zip(starts, in_parallel(label, starts), strict=True):
            rows = slice(first, first + len(own))
            points[rows], losses[:, rows] = own, values[:, None] - later
            tell(rows.stop / len(points))
        return TwoLevelSample(factors, points, losses, values)

    def scenarios(self, points: int, first: int = 0) -> Scenarios:
        """The chunk of a sample of `points` that starts at `first`."""
        market, correlation, needs = self.ledgers[0].market, self.ledgers[0].correlation, Needs()
        for ledger in self.ledgers:
            needs |= ledger.needs(self.horizon_days)
        simulator = Simulator(
            market, correlation, Layout(needs, market, correlation, self.horizon_days), Gaussian()
        )
        random = ChunkRandom(stream(self.seed, "design"), first // _SCENARIOS_A_TASK)
        return simulator.plain(random, min(points - first, _SCENARIOS_A_TASK))

    def values_in(self, scenarios: Scenarios, paths: int, key: int) -> Array:
        """Each book's value at the horizon, with the cash paid on the way: [books, n]."""
        values = np.zeros((len(self.ledgers), len(scenarios)))
        for holding, units in self._contracts():
            valuation, cash = holding.valuation_in(scenarios)
            own = stream(key, unit_key(holding))
            labels = [self._labels(leg, len(scenarios), paths, own) for leg in valuation.legs]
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
        self, factors: Sequence[Factor], allocation: Allocation, starts: Sequence[int]
    ) -> list[tuple[Array, Array]]:
        chunks = []
        for first in starts:
            scenarios, key = self.scenarios(allocation.points, first), stream(self.seed, "inner paths", first)
            chunks.append(
                (factor_values(factors, scenarios), self.values_in(scenarios, allocation.paths, key))
            )
        return chunks

    def _labels(self, leg: Leg, count: int, paths: int, key: int) -> Values:
        if is_void(leg):
            return 0.0
        if self.pricing == "auto" and (exact := leg_formula(leg)) is not None:
            return exact
        x, conditions = design_of(leg)
        x, *each = (
            np.broadcast_to(a, (count, *a.shape[1:])).copy()
            for a in (x.reshape(-1, *x.shape[2:]), *conditions)
        )
        return pointwise(leg.claim, leg.dynamics, x, Conditions(*each), paths, key, self.plain)


def _values_today(pricing: Pricing, seed: int, payoffs: int, holdings: Sequence[Holding]) -> list[float]:
    values = []
    for holding in holdings:
        valuation: Valuation = holding.valuation_today()
        labeller, labels = Labeller(seed, "today", holding.position.symbols), []
        for leg in valuation.legs:
            exact = 0.0 if is_void(leg) else leg_formula(leg) if pricing == "auto" else None
            paths = min(payoffs, 32 * leg.claim.default_paths(leg.dynamics))
            labels.append(labeller.leg_replicates(leg, paths, 1)[0] if exact is None else exact)
        values.append(float(np.ravel(valuation.total(labels))[0]))
    return values
