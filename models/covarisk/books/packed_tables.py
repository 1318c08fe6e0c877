"""A book's loss tables packed into one array, and the kernels that read them in every scenario."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from covarisk.books.tables import LossTable
from covarisk.core.arrays import Array
from covarisk.core.kernels import inline, kernel
from covarisk.instruments.views import Trigger
from covarisk.market.factors import Factor, price_of, vol_of
from covarisk.scenarios.block import Scenarios
from covarisk.scenarios.index import ScenarioIndex, Statistic
from covarisk.surfaces.sheet import no_departures

_MOST_INDEXES = 16  # one for each book that this one was lately paired with
_f32 = np.float32
_LAST_ROW = _f32(1.001)  # the offset of a table's outermost volatilities, with room for rounding


class _Place(NamedTuple):
    """Where the kernel finds one table and its inputs. It unpacks the fields in this order."""

    driver: int  # the underlying's place among the drivers
    offset: int  # of the table in the packed values
    points: int  # of the even grid
    knots: int
    knot_offset: int  # of its knots in the packed places
    cell_offset: int  # of its even grid in the packed first knots
    vol_points: int
    vol_row: int
    first: int  # rows[first:middle] hold its prices, and rows[middle:last] what its trigger watches
    middle: int
    last: int


class _Scale(NamedTuple):
    """One table's axes and trigger, likewise."""

    width: float
    edge: float
    vol_low: float
    vol_step: float
    trigger_level: float
    trigger_side: float


def _watched_rows(trigger: Trigger | None, price: Factor, index: ScenarioIndex) -> list[int]:
    if trigger is None:
        return []
    statistic: Statistic = ("high" if trigger.up else "low") if trigger.continuous else "close"
    return [index.row(price, day, statistic) for day in trigger.dates]


class PackedTables:
    """All of a book's tables in one float32 array: the fit, then any replicates' departures from it."""

    def __init__(self, tables: Sequence[LossTable]) -> None:
        offsets = np.cumsum([0] + [table.losses[0].size for table in tables]).tolist()
        rows = max((len(table.losses) for table in tables), default=1)
        self.values = np.zeros((rows, offsets[-1]), np.float32)
        self._tables = []  # without their losses, which would triple the memory
        for table, (start, end) in zip(tables, pairwise(offsets), strict=True):
            flat = table.losses.reshape(len(table.losses), -1)
            self.values[0, start:end], self.values[1 : len(flat), start:end] = flat[0], flat[1:] - flat[0]
            vol_points, knots = table.losses.shape[2:]
            self._tables.append((table.symbol, table.lookup, table.axes, vol_points, knots, start))
        self._knots = np.concatenate([np.empty(0), *(table.knots.places for table in tables)])
        firsts = [table.knots.firsts(table.axes.points) for table in tables]
        self._first_knots = np.concatenate([np.empty(0, np.uint32), *firsts])
        self._terms: dict[object, TableTerm] = {}

    def on(self, index: ScenarioIndex) -> "TableTerm":
        if (term := self._terms.get(key := index.key)) is None:
            if len(self._terms) >= _MOST_INDEXES:
                self._terms.clear()
            term = self._terms[key] = self._term(index)
        return term

    def _term(self, index: ScenarioIndex) -> "TableTerm":
        places, scales = [], []
        rows: list[int] = []
        weights: list[float] = []
        knot_offset = cell_offset = 0
        for symbol, (prices, trigger), axes, vol_points, knots, offset in self._tables:
            first, middle, price = len(rows), len(rows) + len(prices), price_of(symbol)
            rows += [index.row(price, day) for day, _ in prices] + _watched_rows(trigger, price, index)
            weights += [weight for _, weight in prices] + [0.0] * (len(rows) - middle)
            vol_row = index.row(vol_of(symbol)) if vol_points > 1 else 0
            table = index.place(symbol), offset, axes.points, knots, knot_offset, cell_offset
            knot_offset, cell_offset = knot_offset + knots, cell_offset + axes.points
            places.append(_Place(*table, vol_points, vol_row, first, middle, len(rows)))
            level, side = (trigger.level, 1.0 if trigger.up else -1.0) if trigger else (0.0, 1.0)
            scales.append(_Scale(axes.width, axes.edge, axes.vol_low, axes.vol_step, level, side))
        inputs = (
            np.array(places, np.int64).reshape(-1, len(_Place._fields)),
            np.array(scales, np.float32).reshape(-1, len(_Scale._fields)),
            np.array(rows, np.int64),
            np.array(weights, np.float32),
            self._knots,
            self._first_knots,
        )
        return TableTerm(self.values, inputs)


class TableTerm:
    def __init__(self, values: Array, inputs: tuple[Array, Array, Array, Array, Array, Array]) -> None:
        self._values, self._inputs = values, inputs

    def losses(self, scenarios: Scenarios, beyond: Array) -> Array:
        """The book's loss [n]. Marks extrapolated scenarios in `beyond`."""
        total = np.zeros((1, len(scenarios)))
        self._read(0, scenarios, total, beyond)
        loss: Array = total[0]
        return loss

    def departures(self, scenarios: Scenarios) -> Array:
        """Each replicate's loss less the fit's, by driver: [REPLICATES, drivers, n]."""
        parts = no_departures(scenarios)
        for replicate, part in enumerate(parts[: len(self._values) - 1]):
            self._read(1 + replicate, scenarios, part, np.zeros(len(scenarios), bool))
        return parts

    def errors(self, scenarios: Scenarios) -> Array:
        """What interpolation adds to the loss [n], by the next term of its series along both axes."""
        total = np.zeros((1, len(scenarios)))
        self._read(0, scenarios, total, np.zeros(len(scenarios), bool), errors=True)
        errors: Array = total[0]
        return errors

    def _read(
        self, variant: int, scenarios: Scenarios, out: Array, beyond: Array, errors: bool = False
    ) -> None:
        values = self._values[variant]
        _add_losses(values, _neighbours(values), *self._inputs, scenarios.block, out, beyond, errors)


def _neighbours(values: Array) -> Array:
    """Each float32 with the next, as one 64-bit word, so that one load fetches both ends of a cell."""
    return np.ndarray(max(len(values) - 1, 0), np.uint64, values, strides=values.itemsize)


@kernel
def _locate(y: Array, width: float, edge: float, points: int, cells: Array, shares: Array) -> int:
    """Each scenario's cell and its share of the way across. Returns how many lie in or past the end cells."""
    middle, top, outside = _f32((points - 1) / 2), _f32(points - 2), np.int32(0)
    stretch = _f32(middle / edge)
    for scenario in range(len(y)):
        place = middle + stretch * y[scenario] / (width + abs(y[scenario]))
        outside += np.int32(abs(place - middle) >= middle - _f32(1))
        inside = place if place > 0 else _f32(0)
        cell = np.int32(inside if inside < top else top)
        cells[scenario], shares[scenario] = cell, place - _f32(cell)
    return int(outside)


@kernel
def _extrapolate(
    y: Array, width: float, edge: float, points: int, cells: Array, shares: Array, beyond: Array
) -> None:
    """In the end cells and past them the loss is linear in the price, as every payoff is."""
    for scenario in range(len(y)):
        if cells[scenario] == 0 or cells[scenario] == points - 2:
            beyond[scenario] |= not 0 <= shares[scenario] <= 1
            left = edge * (2 * cells[scenario] / (points - 1) - 1)
            right = left + 2 * edge / (points - 1)
            left, right = width * left / (1 - abs(left)), width * right / (1 - abs(right))
            shares[scenario] = math.expm1(min(y[scenario], 30.0) - left) / math.expm1(right - left)


@kernel
def _subdivide(knots: Array, first_knots: Array, cells: Array, shares: Array, split: Array) -> None:
    """From cells of the even grid to those between a table's knots, where it has further ones.

    The scenarios in such cells are first listed in `split`, with no branch for the processor to misguess.
    """
    count = np.uint64(0)
    for scenario in range(len(cells)):
        cell = cells[scenario]
        low, high = first_knots[cell], first_knots[cell + np.uint32(1)]
        split[count, 0], split[count, 1], cells[scenario] = scenario, cell, low
        count += np.uint64(high - low > 1)
    for entry in range(count):
        moved, cell = split[entry, 0], split[entry, 1]
        low, high = first_knots[cell], first_knots[cell + np.uint32(1)]
        place = cell + np.float64(shares[moved])
        while high - low > 1:
            middle = np.uint32((low + high) >> 1)
            low, high = (middle, high) if knots[middle] <= place else (low, middle)
        cells[moved], shares[moved] = low, (place - knots[low]) / (knots[high] - knots[low])


@kernel
def _switch_crossed(seen: Array, side: float, level: float, jump: int, cells: Array) -> None:
    """Moves scenarios that crossed the trigger to the table's second half, once."""
    step, limit = np.uint32(jump), side * level
    for scenario in range(len(seen)):
        crossed = (side * seen[scenario] >= limit) & (cells[scenario] < step)
        cells[scenario] += step if crossed else np.uint32(0)


@inline
def _between(table: Array, cell: np.uint32, share: float) -> float:
    left = table[cell]
    return left + share * (table[cell + np.uint32(1)] - left)  # type: ignore[no-any-return]


@inline
def _across(ends: Array, scenario: int, share: float) -> float:
    left = ends[2 * scenario]
    return left + share * (ends[2 * scenario + 1] - left)  # type: ignore[no-any-return]


@kernel
def _add_curve(neighbours: Array, cells: Array, shares: Array, fetched: Array, out: Array) -> None:
    """Fetching cannot be done in SIMD, so it has a loop of its own, and the arithmetic can."""
    words = fetched[0]
    for scenario in range(len(out)):
        words[scenario] = neighbours[cells[scenario]]
    ends = words.view(np.float32)
    for scenario in range(len(out)):
        out[scenario] += _across(ends, scenario, shares[scenario])


@kernel
def _locate_vols(
    vols: Array, axis: tuple[float, float, int, int], cells: Array, offsets: Array, beyond: Array
) -> None:
    """Moves each cell to the row below the nearest volatility's, and gives the offset from the nearest."""
    low, step, vol_points, points = axis
    top, outside = _f32(vol_points - 2), np.int32(0)
    for scenario in range(len(vols)):
        place = (np.sqrt(vols[scenario]) - low) / step
        inside = place if place > 1 else _f32(1)
        row = np.int32((inside if inside < top else top) + _f32(0.5))
        offsets[scenario] = offset = place - _f32(row)
        cells[scenario] += np.uint32(row - np.int32(1)) * np.uint32(points)
        outside += np.int32(abs(offset) > _LAST_ROW)
    for scenario in range(len(vols) if outside else 0):
        beyond[scenario] |= abs(offsets[scenario]) > _LAST_ROW


@kernel
def _add_surface(
    neighbours: Array, points: int, cells: Array, shares: Array, offsets: Array, fetched: Array, out: Array
) -> None:
    """Quadratic across three volatilities, which leaves no bias from the value's curvature in them."""
    first, second, third = fetched[0], fetched[1], fetched[2]
    one_up, two_up = neighbours[points:], neighbours[2 * points :]
    for scenario in range(len(out)):
        cell = cells[scenario]
        first[scenario], second[scenario], third[scenario] = neighbours[cell], one_up[cell], two_up[cell]
    lower, middle, upper = first.view(np.float32), second.view(np.float32), third.view(np.float32)
    for scenario in range(len(out)):
        share, offset = shares[scenario], offsets[scenario]
        at = _across(middle, scenario, share)
        under, over = _across(lower, scenario, share) - at, _across(upper, scenario, share) - at
        near = offset if offset > -1 else _f32(-1)
        near = near if near < 1 else _f32(1)
        out[scenario] += at + _f32(0.5) * offset * ((over - under) + near * (over + under))


@kernel
def _add_errors(
    table: Array,
    knots: Array,
    cells: Array,
    shares: Array,
    vols: Array,
    axis: tuple[float, float, int, int],
    out: Array,
) -> None:
    low, step, vol_points, points = axis
    for scenario in range(len(out)):
        cell, share = np.int64(cells[scenario]), shares[scenario]
        knot = cell % points
        if vol_points > 1:
            place = min(max((np.sqrt(vols[scenario]) - low) / step, 0.0), vol_points - 1.0)
            row = min(max(int(place + 0.5), 1), vol_points - 2)
            first = min(max(int(place) - 1, 0), vol_points - 4)
            third = 0.0
            for rise, weight in enumerate((-1.0, 3.0, -3.0, 1.0)):
                third += weight * _between(table, np.uint32(cell + (first + rise) * points), share)
            out[scenario] += third * (place - row) * (1 - (place - row) ** 2) / 6
            cell += row * points
        if 0 < knot < points - 2:
            x, f = knots[knot - 1 : knot + 3], table[cell - 1 : cell + 3]
            slope = (f[2] - f[1]) / (x[2] - x[1])
            left = (slope - (f[1] - f[0]) / (x[1] - x[0])) / (x[2] - x[0])
            right = ((f[3] - f[2]) / (x[3] - x[2]) - slope) / (x[3] - x[1])
            curvature = left if abs(left) < abs(right) else right  # the larger may be an exact corner
            out[scenario] += curvature * (x[2] - x[1]) ** 2 * share * (1 - share)


@kernel
def _add_losses(
    values: Array,
    neighbours: Array,
    places: Array,
    scales: Array,
    rows: Array,
    weights: Array,
    knot_places: Array,
    first_knots: Array,
    block: Array,
    out: Array,
    beyond: Array,
    errors: bool,
) -> None:
    """Adds every table's loss or its error to `out`: to its only row, or to its underlying's."""
    count = block.shape[1]
    blend, shares = np.empty(count, np.float32), np.empty(count, np.float32)
    cells, split = np.empty(count, np.uint32), np.empty((count, 2), np.uint32)
    offsets, fetched = np.empty(count, np.float32), np.empty((3, count), np.uint64)
    for term in range(len(places)):
        driver, offset, points, knots, knot_offset, cell_offset = places[term, :6]
        vol_points, vol_row, first, middle, last = places[term, 6:]
        width, edge, vol_low, vol_step, level, side = scales[term]
        y = block[rows[first]]
        for entry in range(first + 1, middle):
            more, weight = block[rows[entry]], weights[entry]
            kept = weights[first] if entry == first + 1 else _f32(1)
            for scenario in range(count):
                blend[scenario] = kept * y[scenario] + weight * more[scenario]
            y = blend
        if _locate(y, width, edge, points, cells, shares):
            _extrapolate(y, width, edge, points, cells, shares, beyond)
        if knots > points:
            _subdivide(knot_places[knot_offset:], first_knots[cell_offset:], cells, shares, split)
        for entry in range(middle, last):
            _switch_crossed(block[rows[entry]], side, level, knots * vol_points, cells)
        total = out[min(driver, len(out) - 1)]
        axis = vol_low, vol_step, vol_points, knots
        if errors:
            _add_errors(
                values[offset:], knot_places[knot_offset:], cells, shares, block[vol_row], axis, total
            )
        elif vol_points == 1:
            _add_curve(neighbours[offset:], cells, shares, fetched, total)
        else:
            _locate_vols(block[vol_row], axis, cells, offsets, beyond)
            _add_surface(neighbours[offset:], knots, cells, shares, offsets, fetched, total)
