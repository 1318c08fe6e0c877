"""Where a table has its knots: on an even grid, at the contracts' corners, and wherever the loss curves."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from covarisk.core.arrays import Array
from covarisk.core.kernels import kernel
from covarisk.positions.holding import Holding
from covarisk.scenarios.reach import price_deviation, vol_range

_POINTS, _POINTS_WITH_VOL, _VOL_POINTS = 513, 257, 17  # a table stays in the processor's cache
_WIDTH = 4.0  # deviations of the log return: half of the grid lies within this
_REACH = 40.0  # deviations at the horizon: past any fat tail, short of an uploaded crash
_PAST_BENDS = 2.0  # times the furthest bend's log growth: beyond it the loss is straight
_MOST_REACH, _MOST_WIDTHS = 15.0, 100.0  # in log growth, and in widths: float32 still places a scenario
# What a straight line may miss across a cell, as a share of the table's deviation or of the loss there.
# It is a sixth of the 0.3% that figures are held to.
_TOLERANCE = 5e-4
_NEAREST_MOVED = 4  # cells from the spot: moving a nearer point would stretch the grid by over an eighth
_MOST_PIECES = 16  # of a cell in one round: its curvature is only an estimate


class Axes(NamedTuple):
    """The even grid. Its points are even in y / (width + |y|), y being log growth, and in √vol.

    So they are dense where scenarios fall. A *place* counts cells from the grid's low end.
    """

    width: float
    edge: float  # the largest y / (width + |y|)
    points: int
    vol_low: float = 0.0  # √vol
    vol_step: float = 0.0
    vol_points: int = 1

    @classmethod
    def of(cls, holding: Holding, time: float, horizon: float, furthest_bend: float) -> "Axes":
        """For prices that are read after `time` years. `furthest_bend` is a size of log growth."""
        asset, today = holding.underlyings[0], holding.today
        reach = max(_REACH * price_deviation(asset, horizon, today), _PAST_BENDS * furthest_bend)
        reach = min(reach, _MOST_REACH)
        width = max(_WIDTH * price_deviation(asset, time, today), reach / _MOST_WIDTHS)
        if not asset.has_vol_risk:
            return cls(width, reach / (width + reach), _POINTS)
        low, high = map(math.sqrt, vol_range(asset, asset.pricing_vol, horizon, holding.is_calibrated))
        # A lognormal volatility with a wide range crowds its low end, and needs more points.
        vol_points = _VOL_POINTS if asset.heston else max(_VOL_POINTS, round(5 * high / low))
        edge, step = reach / (width + reach), (high - low) / (vol_points - 1)
        return cls(width, edge, _POINTS_WITH_VOL, low, step, vol_points)

    def through(self, corners: Sequence[float]) -> "Axes":
        """Stretched a little to put a point on one corner: most tables have no other, and stay even."""
        middle = (self.points - 1) / 2
        for log_growth in corners:
            cells = abs(round(self.place(log_growth)) - middle)
            if _NEAREST_MOVED <= cells <= middle - 2 * _NEAREST_MOVED:
                return self._replace(width=abs(log_growth) * (middle / (cells * self.edge) - 1))
        return self

    @property
    def vols(self) -> Array:
        return (self.vol_low + self.vol_step * np.arange(self.vol_points)) ** 2

    def log_growth(self, places: Array) -> Array:
        even = places * (2 * self.edge / (self.points - 1)) - self.edge
        log_growth: Array = self.width * even / (1 - np.abs(even))
        return log_growth

    def place(self, log_growth: float) -> float:
        return (1 + log_growth / (self.width + abs(log_growth)) / self.edge) * (self.points - 1) / 2


class Knots(NamedTuple):
    places: Array  # rising
    corners: Array  # for each: whether the loss has a kink there, which is no curvature

    @classmethod
    def first(cls, axes: Axes, bends: Sequence[tuple[float, float]]) -> "Knots":
        """The even grid, and each bend (log growth, blur) that is sharp enough to hide inside a cell."""
        is_corner: dict[float, bool] = {}
        for log_growth, blur in bends:
            place = round(axes.place(log_growth), 9)
            # The outermost cells stay whole, since extrapolation goes on from them.
            if 1 <= place <= axes.points - 2 and axes.place(log_growth + blur) - place < 1:
                is_corner[place] = is_corner.get(place, False) or not blur
        if not is_corner:
            return _even(axes.points)
        places = _even(axes.points).places
        if between := [place for place in is_corner if place % 1]:
            places = np.sort(np.append(places, between))
        corners = np.zeros(len(places), bool)
        corners[np.searchsorted(places, list(is_corner))] = list(is_corner.values())
        if len(blind := np.flatnonzero(corners[1:] & corners[:-1])):  # two corners show no curvature between
            return cls(places, corners).adding((places[blind] + places[blind + 1]) / 2)
        return cls(places, corners)

    def adding(self, places: Array) -> "Knots":
        slots = np.searchsorted(self.places, places)
        return Knots(np.insert(self.places, slots, places), np.insert(self.corners, slots, False))

    def firsts(self, points: int) -> Array:
        """Each point of the even grid, as an index among the knots."""
        if len(self.places) == points:
            return np.arange(points, dtype=np.uint32)
        return np.flatnonzero(self.places % 1 == 0).astype(np.uint32)

    def wanted(self, axes: Axes, bends: Array, tables: Sequence[tuple[Array, float]]) -> Array:
        """Further places, where a table's (losses [outcomes, vols, knots], noise) curve too much."""
        log_growth, excess = axes.log_growth(self.places), np.zeros(len(self.places) - 1)
        for losses, noise in tables:
            _raise_excess(self.places, self.corners, log_growth, bends, axes.width, losses, noise, excess)
        cells = np.flatnonzero(excess[1:-1] > 1) + 1
        if not len(cells):
            return np.empty(0)
        pieces = np.minimum(np.ceil(np.sqrt(excess[cells])), _MOST_PIECES).astype(int)  # a miss goes as h²
        return _cuts(self.places, cells, pieces)


@lru_cache
def _even(points: int) -> Knots:
    return Knots(np.arange(points, dtype=float), np.zeros(points, bool))


@kernel
def _cuts(places: Array, cells: Array, pieces: Array) -> Array:
    cuts, count = np.empty(pieces.sum() - len(cells)), 0
    for entry, cell in enumerate(cells):
        for piece in range(1, pieces[entry]):
            cuts[count] = places[cell] + (places[cell + 1] - places[cell]) * piece / pieces[entry]
            count += 1
    return cuts


@kernel
def _raise_excess(
    places: Array,
    corners: Array,
    log_growth: Array,
    bends: Array,
    width: float,
    losses: Array,
    noise: float,
    excess: Array,
) -> None:
    """Raises each cell's `excess` to what a straight line misses across it, over what it may miss."""
    count, vol_points = len(places), losses.shape[1]
    weights, allowed = np.zeros(count), np.zeros(count)
    for knot in range(1, count - 1):
        y = log_growth[knot]
        weights[knot] = math.exp(-((_WIDTH * y / width) ** 2) / 2) * (log_growth[knot + 1] - y)
        # Far from the spot and from every bend, scenarios are few and the loss is plain.
        after = min(np.searchsorted(bends, y), len(bends) - 1)
        above, below = bends[after], bends[max(after - 1, 0)]
        distance = min(abs(y - above) / max(width, abs(above)), abs(y - below) / max(width, abs(below)))
        allowed[knot] = _TOLERANCE * (1 + distance) ** 2
    weights /= weights.sum()
    deviation = 0.0
    for outcome in range(len(losses)):
        curve = losses[outcome, vol_points // 2]
        deviation = max(deviation, math.sqrt((weights * (curve - (weights * curve).sum()) ** 2).sum()))
    for outcome in range(len(losses)):
        for vol in range(vol_points // 4, vol_points // 2 + 1, max(vol_points // 4, 1)):  # low vols bend most
            curve = losses[outcome, vol]
            for knot in range(1, count - 1):
                if not corners[knot]:
                    left, right = places[knot] - places[knot - 1], places[knot + 1] - places[knot]
                    turn = (curve[knot + 1] - curve[knot]) / right - (curve[knot] - curve[knot - 1]) / left
                    limit = allowed[knot] * max(deviation, abs(curve[knot])) + noise
                    miss = abs(turn) / (4 * (left + right) * limit)  # f″ / 8
                    excess[knot - 1] = max(excess[knot - 1], miss * left**2)
                    excess[knot] = max(excess[knot], miss * right**2)
