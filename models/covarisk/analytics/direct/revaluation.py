"""Holdings valued directly under shifts, with no surface: what prices, stress tests and Greeks rest on."""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import TypeVar

import numpy as np

from covarisk.claims.base import Leg
from covarisk.core.abandonment import is_overdue
from covarisk.core.arrays import Array
from covarisk.core.errors import DeadlineError
from covarisk.core.parallel import in_parallel
from covarisk.market.factors import Factor
from covarisk.market.shifts import Shift
from covarisk.positions.holding import Holding
from covarisk.positions.plain_options import PlainOptions
from covarisk.surfaces.settings import Pricing, TrainSettings
from covarisk.training.fits.labels import Labeller, known_values

REPLICATES = 16  # independent sets of draws, whose scatter gives a simulated figure's standard error
_FEWEST_PATHS = 4096  # in one replicate, unless the user sets a budget
_Result = TypeVar("_Result")


class Valuer:
    """Uses a formula or a lattice where there is one, and otherwise the same draws under every shift."""

    def __init__(
        self, pricing: Pricing, inner_paths: int | None, seed: int, budget_seconds: float | None = None
    ) -> None:
        self._settings = TrainSettings.parse({"pricing": pricing, "inner_paths": inner_paths, "seed": seed})
        self._deadline = math.inf if budget_seconds is None else time.monotonic() + budget_seconds

    def unit_values(self, holding: Holding, shift: Shift, days: int = 0) -> Array:
        """[replicates, moves]: one unit's value, with the cash that the move and the days bring.

        There is one replicate where nothing is simulated. Cash due at today's close is left out.
        """
        if is_overdue(self._deadline):
            raise DeadlineError(
                "the positions could not all be valued in the time budget: raise budget_seconds, "
                "or ask for fewer scenarios or inner_paths"
            )
        if skews := [
            factor for factor in holding.factors if factor.kind == "skew" and np.ndim(shift.get(factor, 0.0))
        ]:
            return self._smile_by_smile(holding, shift, days, skews[0])
        valuation, cash = holding.valuation_shifted(shift, days)
        labeller = Labeller(self._settings.seed or 0, "price", holding.position.symbols)
        values = np.atleast_2d(valuation.total([self._claim(leg, labeller) for leg in valuation.legs]) + cash)
        return np.broadcast_to(values, (len(values), max(map(np.size, shift.values()), default=1)))

    def _smile_by_smile(self, holding: Holding, shift: Shift, days: int, skew: Factor) -> Array:
        """Each move of a skew makes another surface, so they cannot be valued at once."""
        places, parts = [], []
        for move in np.unique(shift[skew]).tolist():
            places.append(np.flatnonzero(shift[skew] == move))
            part = {
                factor: np.broadcast_to(moves, len(shift[skew]))[places[-1]]
                for factor, moves in shift.items()
            }
            values = self.unit_values(holding, part | {skew: move}, days)
            parts.append(np.broadcast_to(values, (len(values), len(places[-1]))))
        rows = max(map(len, parts))
        joined: Array = np.hstack([np.broadcast_to(part, (rows, part.shape[1])) for part in parts])
        return joined[:, np.argsort(np.concatenate(places))]

    def _claim(self, leg: Leg, labeller: Labeller) -> Array | float:
        if (known := known_values(leg, self._settings.pricing)) is not None:
            return known
        leg = leg._replace(dynamics=leg.dynamics.without_step_bias())
        if budget := self._settings.inner_paths:
            return labeller.leg_replicates(leg, max(budget // REPLICATES, 1), REPLICATES)
        paths = max(leg.claim.default_paths(leg.dynamics), _FEWEST_PATHS)
        return labeller.leg_replicates(leg, paths, REPLICATES)


def plain_values(holdings: Sequence[Holding]) -> tuple[list[Holding], Array]:
    """Of these plain options, those that can be valued at once, and each one's unit value in its currency."""
    options = PlainOptions(holdings)
    rows = np.flatnonzero(options.is_accurate(options.conditions[0]))
    return [holdings[row] for row in rows.tolist()], options.values(options.conditions[0, rows], rows)


def is_smooth(legs: Sequence[Leg]) -> bool:
    """For legs that are not simulated: whether they bear small steps, as a grid or a boundary does not."""
    return all(leg.dynamics.lognormal and not leg.claim.has_early_exercise for leg in legs)


def over_holdings(
    work: Callable[[Holding], _Result], holdings: Sequence[Holding]
) -> Iterator[tuple[Holding, _Result]]:
    """Each holding with its result, in order, computed in parallel."""
    return zip(holdings, in_parallel(partial(_map, work), holdings), strict=True)


def _map(work: Callable[[Holding], _Result], holdings: Sequence[Holding]) -> list[_Result]:
    return [work(holding) for holding in holdings]


def estimate(replicates: Array) -> tuple[float, float]:
    """A figure and its standard error, which is exactly 0 where nothing was simulated."""
    if (replicates == replicates[0]).all():
        return float(replicates[0]) + 0.0, 0.0  # adding 0 turns −0 into 0
    return float(replicates.mean()), float(np.std(replicates, ddof=1)) / math.sqrt(len(replicates))


def estimates(rows: Array) -> Iterator[tuple[float, float]]:
    """`estimate` for each row of [figures, replicates]."""
    exact = (rows == rows[:, :1]).all(1).tolist()
    return (
        (float(row[0]) + 0.0, 0.0) if is_exact else estimate(row)
        for row, is_exact in zip(rows, exact, strict=True)
    )
