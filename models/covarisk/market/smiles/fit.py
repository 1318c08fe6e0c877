"""The smooth splines with no arbitrage that come closest to some quotes, for all expiries at once.

The cost is the quotes' misses, plus the roughness of forward variances, plus barriers that are infinite where
a density or a forward variance reaches its floor. Gauss-Newton steps start from a surface with no smile and
never cross a barrier, while the quotes' tolerances shrink to their own.
"""

from typing import NamedTuple

import numpy as np

from covarisk.core.arrays import Array
from covarisk.core.threads import serial_blas
from covarisk.market.smiles.spline import (
    LEAST_DENSITY,
    LEAST_FORWARD_SHARE,
    Splines,
    density,
    interpolant,
    points_over,
)
from covarisk.market.smiles.stencils import Basis, NormalEquations, Stencils

_KNOT_GAP = 0.2  # in asinh(k / the first expiry's deviation), so knots thin out along the wings
_WING_DEVIATIONS = 4.0  # of the last expiry, that knots reach at least
_BARRIERS_A_PIECE = 3
_FLOOR_MARGIN = 5  # floors are this many times the check's, which also looks between the barriers
_BARRIER = 0.02  # the weight of each, where a quote that misses by its tolerance costs about 1
_LONG_AFTER = 100  # at-the-money variances of the last expiry: a barrier there guards all later times
_ROUGHNESS = 1e-3, 1.0, 1.0  # of the first three derivatives: the first only settles what no quote does
_FIRST_TOLERANCE, _SHRINK = 0.3, 0.3  # in vol, and its ratio from one round to the next
_MOST_STEPS, _MOST_HALVINGS = 25, 30  # in a round, and of a step
_SETTLED = 1e-4  # a step that gains this share of the cost ends a round
_KEPT_ROOM = 0.1  # of its distance to each barrier, that a step must leave
_RETREATS = 0.0, *np.geomspace(1e-4, 1, 14)  # shares of the start, mixed in until the dense check passes


class Targets(NamedTuple):
    """Quotes, as flat arrays. A miss costs its square up to the tolerance, and its size beyond."""

    expiry: Array  # its place among the lives
    k: Array
    vol: Array
    tolerance: Array  # in vol


def knots_for(lives: Array, targets: Targets, through: Array) -> Array:
    """They include `through`, and reach past every quote."""
    deviations = np.sqrt(_levels(lives, targets))
    reach = _WING_DEVIATIONS * deviations[-1]
    ends = min(targets.k.min() - deviations[-1], -reach), max(targets.k.max() + deviations[-1], reach)
    fixed = np.array([ends[0], *through, ends[1]])
    stretched = np.arcsinh(fixed / deviations[0])
    parts = np.ceil(np.diff(stretched) / _KNOT_GAP).astype(int)
    places = np.append(0, np.cumsum(parts))
    knots = deviations[0] * np.sinh(np.interp(np.arange(places[-1] + 1), places, stretched))
    knots[places] = fixed
    return np.asarray(knots)


def fitted(lives: Array, knots: Array, targets: Targets, smoothing: float) -> Splines:
    """Every expiry needs a quote. `smoothing` is the weight of roughness."""
    cost = _Cost(lives, Basis(knots), targets, smoothing)
    start = coefficients = np.repeat(np.append(0, cost.levels), len(knots))
    rounds = np.ceil(np.log(targets.tolerance.min() / _FIRST_TOLERANCE) / np.log(_SHRINK))
    with serial_blas(), np.errstate(all="ignore"):  # a trial step may leave the domain, and is then halved
        for least in _FIRST_TOLERANCE * _SHRINK ** np.arange(max(rounds, 0) + 1):
            coefficients = cost.minimum(coefficients, np.maximum(targets.tolerance, least))
    for share in _RETREATS:
        splines = interpolant(lives, knots, cost.basis.values(coefficients + share * (start - coefficients)))
        if splines.is_free_of_arbitrage():
            break
    return splines


def _levels(lives: Array, targets: Targets) -> Array:
    """Rough at-the-money total variances, which rise with time."""
    order = np.lexsort((np.abs(targets.k), targets.expiry))
    nearest = order[np.searchsorted(targets.expiry[order], np.arange(len(lives)))]
    variances = targets.vol[nearest] ** 2
    least = variances.min() / 4 * lives  # well above the floor
    return np.asarray(least + np.maximum.accumulate(variances * lives - least))


class _Point(NamedTuple):
    """What the cost reads of some coefficients. Each part is linear in them."""

    misses: Array
    roughness: Array
    forwards: Array
    slices: Array


class _Cost:
    def __init__(self, lives: Array, basis: Basis, targets: Targets, smoothing: float) -> None:
        self.basis, self.levels = basis, _levels(lives, targets)
        expiries, gaps = np.arange(len(lives))[:, None], np.diff(lives, prepend=0)[:, None]
        variances = (self.levels / lives)[:, None]
        points = points_over(basis.knots, _BARRIERS_A_PIECE)[None]

        per_variance = 1 / (2 * targets.vol * lives[targets.expiry])  # d vol / d w
        misses = basis.stencils(targets.k, targets.expiry, 0.0, per_variance)
        self._aims = targets.vol / 2

        forwards = basis.stencils(points, expiries, -1 / (gaps * variances), 1 / (gaps * variances))
        floors = _FLOOR_MARGIN * LEAST_FORWARD_SHARE * variances.min() / variances
        self._forward_floors = np.repeat(floors, points.size)

        # Densities are held at each expiry, half way to it, and long after the last.
        held = np.concatenate([expiries, expiries[1:], expiries[-1:]])
        earlier = np.concatenate([0 * gaps, 0 * gaps[1:] + 0.5, [[0.0]]])
        slices = basis.stencils(points, held, earlier, 1 - earlier)
        self._k, self._added = np.tile(points[0], len(held)), np.zeros(len(slices.columns))
        self._added[-points.size :] = _LONG_AFTER * self.levels[-1]

        self._stencils = (
            Stencils(misses.columns, misses.weights[:1]),
            self._roughness(lives, smoothing),
            Stencils(forwards.columns, forwards.weights[:1]),
            Stencils(slices.columns, slices.weights[:3]),
        )

    def _roughness(self, lives: Array, smoothing: float) -> Stencils:
        """Derivatives of each expiry's variance, and of what its period adds, in widths of its smile."""
        knots, levels = self.basis.knots, self.levels[:, None]
        periods = (np.diff(lives, prepend=0) / lives)[:, None]  # as shares of the lives that they end
        k = (knots[1:] + knots[:-1])[None, None] / 2
        width = np.sqrt(levels + k**2)
        usual = np.sqrt(levels) * width  # w's size there
        whole = np.sqrt(smoothing * np.diff(knots) / width * periods) / usual
        earlier = np.concatenate([0 * whole, -whole / periods])
        current = np.concatenate([whole, whole / periods])
        columns, weights = self.basis.stencils(k, np.arange(len(lives))[:, None], earlier, current)
        widths = np.tile(width.ravel(), 2)[:, None]
        rows = [np.sqrt(share) * widths**order * weights[order] for order, share in enumerate(_ROUGHNESS, 1)]
        return Stencils(np.tile(columns, (len(rows), 1)), np.concatenate(rows)[None])

    def minimum(self, coefficients: Array, tolerances: Array) -> Array:
        point = self._read(coefficients)
        cost, room = self._value(point, tolerances)
        for _ in range(_MOST_STEPS):
            equations = self._equations(point, tolerances, room, len(coefficients))
            step = equations.step()
            change, gain = self._read(step), -equations.gradient @ step
            for size in 0.5 ** np.arange(_MOST_HALVINGS):
                trial = _Point(*(part + size * more for part, more in zip(point, change, strict=True)))
                trial_cost, trial_room = self._value(trial, tolerances)
                if trial_cost < cost and (trial_room > _KEPT_ROOM * room).all():
                    break
            else:
                break
            coefficients, point, cost, room = coefficients + size * step, trial, trial_cost, trial_room
            if gain < _SETTLED * cost:
                break
        return coefficients

    def _read(self, coefficients: Array) -> _Point:
        return _Point(*(stencils(coefficients) for stencils in self._stencils))

    def _value(self, point: _Point, tolerances: Array) -> tuple[float, Array]:
        """The cost, and the room left to each barrier: those of forward variances come first."""
        w, slope, bend = point.slices
        densities = density(self._k, w + self._added, slope, bend) - _FLOOR_MARGIN * LEAST_DENSITY
        room = np.concatenate([point.forwards[0] - self._forward_floors, densities])
        misses = np.hypot(1, (point.misses[0] - self._aims) / tolerances) - 1
        return misses.sum() + (point.roughness**2).sum() / 2 + _BARRIER * np.log1p(1 / room).sum(), room

    def _equations(self, point: _Point, tolerances: Array, room: Array, unknowns: int) -> NormalEquations:
        equations = NormalEquations(unknowns, len(self.basis.knots))
        misses, roughness, forwards, slices = self._stencils

        miss = point.misses[0] - self._aims
        weights = 1 / (tolerances * np.hypot(tolerances, miss))  # of the parabola that lies above its cost
        equations.add(misses, np.ones_like(point.misses), weights * miss, weights)
        ones = np.ones_like(point.roughness)
        equations.add(roughness, ones, point.roughness[0], ones[0])

        push = 1 / (room * (room + 1))
        slopes, bends, count = -_BARRIER * push, _BARRIER * (2 * room + 1) * push**2, point.forwards.size
        equations.add(forwards, np.ones_like(point.forwards), slopes[:count], bends[:count])
        k, w, slope = self._k, point.slices[0] + self._added, point.slices[1]
        lean = 1 - k * slope / (2 * w)
        chain = [(lean * k + slope / 4) * slope / w**2, -(lean * k + slope / 2) / w - slope / 8, 0 * w + 0.5]
        equations.add(slices, np.array(chain), slopes[count:], bends[count:])
        return equations
