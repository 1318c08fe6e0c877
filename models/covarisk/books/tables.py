"""Loss tables: each underlying's contracts, collapsed into a few tables of loss against log growth.

A table's cost in a scenario does not depend on how many positions went into it.
"""

import datetime as dt
import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from covarisk.books.axes import Axes, Knots
from covarisk.books.rate_slopes import rate_slope
from covarisk.books.strip import Strip
from covarisk.core.arrays import Array
from covarisk.core.dates import years
from covarisk.instruments.views import Lookup, Trigger
from covarisk.market.factors import Factor, Levels, vol_of
from covarisk.positions.holding import Holding
from covarisk.surfaces.fitted import FittedHolding

_ROUNDS = 3  # of refinement: each makes a cell up to 16 times narrower, and a jump would go on for ever
_NOISE = 5e-9  # of the notional: curvature below this is the rounding of a sheet's float32 labels

_Weights = tuple[tuple[dt.date, float], ...]


@dataclass
class _Group:
    """What is read at the same prices of one underlying."""

    by_trigger: dict[Trigger | None, list[FittedHolding]] = field(default_factory=dict)
    strip: Strip | None = None

    @property
    def holdings(self) -> list[Holding]:
        alone = [fitted.holding for members in self.by_trigger.values() for fitted in members]
        return [*alone, *self.strip.holdings] if self.strip else alone


@dataclass
class LossTable:
    symbol: str
    lookup: Lookup  # its trigger's level is in log growth
    axes: Axes
    knots: Knots
    losses: Array  # [the fit and any replicates, trigger missed or crossed, vol points or 1, knots]


class TableBuilder:
    """Tables on the same prices share their knots, so that what hedges exactly still does across them."""

    def __init__(self, end: dt.date, keep_time: Callable[[], None], rate: Factor | None = None) -> None:
        """With a `rate`, the tables hold the loss's slope in it. That is a small term, and is not refined."""
        self._end, self._keep_time, self._rate = end, keep_time, rate
        self._groups: dict[tuple[str, _Weights], _Group] = defaultdict(_Group)

    def add(self, fitted: FittedHolding) -> None:
        """The holding must have a lookup."""
        holding = fitted.holding
        lookup = holding.position.lookup_in(holding.at_close, self._end)
        assert lookup is not None
        if trigger := lookup.trigger:
            trigger = trigger._replace(level=math.log(trigger.level / holding.spots[0]))
        group = self._groups[holding.position.symbols[0], lookup.weights]
        group.by_trigger.setdefault(trigger, []).append(fitted)

    def add_strip(self, strip: Strip) -> None:
        group = self._groups[strip.symbol, ((strip.day, 1.0),)]
        group.strip = strip
        group.by_trigger.setdefault(None, [])

    def finished(self) -> list[LossTable]:
        tables = [table for key, group in self._groups.items() for table in self._tables(*key, group)]
        return sorted(tables, key=lambda table: table.symbol)

    def _tables(self, symbol: str, weights: _Weights, group: _Group) -> list[LossTable]:
        holdings = group.holdings
        bends = [bend for holding in holdings for bend in _bends(holding, self._end)]
        centres = np.array(sorted({0.0, *(log_growth for log_growth, _ in bends)}))
        today = holdings[0].today
        time = sum(weight * years(today, day) for day, weight in weights)
        axes = Axes.of(holdings[0], time, years(today, self._end), max(-centres[0], centres[-1]))
        axes = axes.through([log_growth for log_growth, blur in bends if not blur])
        noise = _NOISE * sum(abs(holding.units) * holding.notional for holding in holdings)

        knots = Knots.first(axes, bends)
        losses = self._losses(group, axes, knots.places)
        for _ in range(0 if self._rate else _ROUNDS):
            more = knots.wanted(axes, centres, [(table[0], noise) for table in losses.values()])
            if not len(more):
                break
            slots, knots = np.searchsorted(knots.places, more), knots.adding(more)
            for trigger, added in self._losses(group, axes, more).items():
                losses[trigger] = np.insert(losses[trigger], slots, added, axis=-1)
        return [
            LossTable(symbol, Lookup(weights, trigger), axes, knots, table)
            for trigger, table in losses.items()
        ]

    def _losses(self, group: _Group, axes: Axes, places: Array) -> dict[Trigger | None, Array]:
        """A table with no trigger is folded into one with a trigger, to save a look-up."""
        growth = np.exp(log_growth := axes.log_growth(places))
        losses = {
            trigger: self._sum(members, trigger, axes, growth)
            for trigger, members in group.by_trigger.items()
        }
        if strip := group.strip:
            self._keep_time()
            grid = log_growth[None], axes.vols
            losses[None] = losses[None] + (
                strip.slope_on_grid(*grid, self._rate) if self._rate else strip.on_grid(*grid)
            )
        if None in losses and (host := next(filter(None, losses), None)):
            losses[host] = losses[host] + losses.pop(None)
        return losses

    def _sum(
        self, members: Sequence[FittedHolding], trigger: Trigger | None, axes: Axes, growth: Array
    ) -> Array:
        total = np.zeros((1, 1, 1, len(growth)))
        for fitted in members:
            self._keep_time()
            holding, grid, levels = fitted.holding, growth, {}
            if (vol := vol_of(holding.position.symbols[0])) in holding.random_factors(self._end):
                grid, levels = np.tile(growth, axes.vol_points), {vol: np.repeat(axes.vols, len(growth))}
            losses = _on_grid(
                fitted, self._end, grid, levels, (False, True) if trigger else (False,), self._rate
            )
            total = total + losses.reshape(*losses.shape[:2], -1, len(growth))
        return total


def _on_grid(
    fitted: FittedHolding,
    end: dt.date,
    growth: Array,
    levels: Levels,
    outcomes: Sequence[bool],
    rate: Factor | None,
) -> Array:
    """The holding's loss [the fit and any replicates, outcomes of its trigger, points]."""
    holding = fitted.holding
    paths = (holding.flat_path(end, growth, crossed) for crossed in outcomes)
    losses = [
        rate_slope(rate, fitted, path, levels)
        if rate
        else fitted.loss(*holding.valuation_after(path, levels), replicates=True)
        for path in paths
    ]
    table = np.empty((max(map(len, losses)), len(outcomes), len(growth)))
    for outcome, loss in enumerate(losses):
        table[:, outcome] = holding.units * loss
    return table


def _bends(holding: Holding, end: dt.date) -> list[tuple[float, float]]:
    """Each bend's log growth, and the total vol that still blurs it at `end`."""
    vol = holding.position.own_vol or holding.underlyings[0].pricing_vol
    if holding.underlyings[0].events or holding.underlyings[0].surface:
        vol = float(holding.view(end, {}).vol())
    return [
        (math.log(price / holding.spots[0]), vol * math.sqrt(max(years(end, sharp_on), 0)))
        for price, sharp_on in holding.position.bends(holding.state, holding.today)
    ]
