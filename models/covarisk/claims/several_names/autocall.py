"""What a live autocallable still pays, for each unit of notional."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.special import expit

from covarisk.claims.several_names.autocall_grid import by_induction
from covarisk.claims.several_names.autocall_outline import NoteTerms, outline, schedule_of
from covarisk.claims.several_names.least_of import Least, least_of
from covarisk.claims.several_names.multi_name import LOGISTIC, Coordinates, MultiNameClaim, squashed
from covarisk.core.arrays import Array, Values
from covarisk.core.kernels import inline, kernel
from covarisk.dynamics.base import Conditions, Dynamics
from covarisk.dynamics.correlated import Correlated

NEVER = 1e30  # a log level that no price reaches
_Three = tuple[Any, Any, Any]
_PATHS_AT_ONCE = 256  # their shocks stay in the first cache while every point uses them
_EXP_SERIES = tuple(np.float32(1 / math.factorial(power)) for power in range(8, -1, -1))


@dataclass(frozen=True)
class AutocallClaim(MultiNameClaim):
    """x is the log of price over initial level, and levels are logs too.

    The value is linear in the coupons missed so far. With `arrears`, the claim is one of those alone: 1,
    paid with the next coupon.
    """

    has_outline = True

    fractions: tuple[float, ...] = field(repr=False)  # of the life; one sheet serves neighbouring dates
    calls: tuple[float, ...]
    coupon_level: float
    coupon: float
    memory: bool
    knock_in: float
    strike: float  # not a log
    arrears: bool = False

    @property
    def times(self) -> tuple[float, ...]:
        return self.fractions

    @property
    def minor(self) -> bool:
        return self.arrears

    @property
    def _terms(self) -> NoteTerms:
        principal, coupon, owed = (0.0, 0.0, 1.0) if self.arrears else (1.0, self.coupon, 0.0)
        terms = principal, coupon, owed, self.memory, self.coupon_level, self.knock_in, self.strike
        return NoteTerms._make(np.array(terms, np.float32))

    def mean_payoffs(
        self, starts: Array, slopes: Array, rates: Array, shocks: Array, weights: Array
    ) -> Array:
        discounts = np.exp(-np.outer(rates, self.fractions)).astype(np.float32)
        calls = np.array(self.calls, np.float32)
        return _mean_payoffs(starts, slopes, discounts, shocks, weights, calls, self._terms)

    def formula(self, x: Array, dynamics: Dynamics, conditions: Conditions) -> Array | None:
        assert isinstance(dynamics, Correlated)
        if dynamics.models != (None,):
            return None
        by_point = Conditions(*(part[:, 0].repeat(x.shape[1]) for part in conditions))
        values = by_induction(self.fractions, self.calls, self._terms, x.ravel(), by_point)
        return None if values is None else values.reshape(x.shape[:2])

    def outline(self, x: Sequence[Values], conditions: Conditions, correlation: Array) -> Coordinates:
        growths = [rate - paid - vol**2 / 2 for vol, rate, paid in zip(*conditions, strict=True)]
        rows = [*x, *conditions.total_vol, *growths, conditions.rate[0]]
        inputs = np.empty((len(rows), max(map(np.size, rows))), np.float32)
        for place, row in enumerate(rows):
            inputs[place] = row
        schedule = schedule_of(self.fractions, self.calls, self.coupon_level)
        found = outline(inputs, correlation.astype(np.float32), schedule, self._terms)
        return Coordinates(found[2:].T, found[0].astype(float), found[1])

    def coordinates(self, x: Array, conditions: Conditions, correlation: Array) -> Coordinates:
        """How far the worst name is expected from each level, at the first, a middling and the last date.

        Only sheets that release 0.1.0 stored are read by these.
        """
        total_vol, rate, dividend = conditions
        growth, last = rate - dividend - total_vol**2 / 2, len(self.calls) - 1
        first_call = next((date for date, level in enumerate(self.calls) if level < NEVER), last)
        laws: dict[int, Least] = {}
        for date in sorted({0, min(max(first_call, 1, last // 4), last), last}):
            time = self.fractions[date]
            laws[date] = least_of(x + growth * time, total_vol * math.sqrt(time), correlation)
        features = []
        for date, law in laws.items():
            for level in self.calls[date], self.coupon_level:
                if abs(level) < NEVER:
                    features.append(squashed((law.mean - level) / law.deviation, 2.5))
            features += [np.log(law.deviation), *law.shape[: None if date == last else 1]]
        end = laws[last]
        clear = (end.mean - max(self.knock_in, -5.0)) / end.deviation
        features += [squashed(clear, 2.5), rate[:, 0], np.full(len(x), self.fractions[0]), end.shares]
        # Far below the knock-in level, the note is worth the worst name's forward.
        sunk = np.exp(np.minimum(end.mean + end.deviation**2 / 2, self.knock_in)) / self.strike
        baseline = 1 - (1 - sunk) * expit(-LOGISTIC * clear)
        baseline *= 0.0 if self.arrears else np.exp(-rate[:, 0])
        return Coordinates(np.column_stack(features), baseline, np.ones(len(x)))


@inline
def _exp(x: np.float32) -> np.float32:
    """For x up to 2, as a power of its series: calling `math.exp` would stop a loop from vectorising."""
    y, power = max(x, np.float32(-16)) * np.float32(1 / 16), np.float32(0)
    for coefficient in _EXP_SERIES:
        power = power * y + coefficient
    for _ in range(4):
        power *= power
    return power


@inline
def _aligned(size: int) -> Array:
    """Scratch that starts on a cache line: a vector that straddles two takes twice as long."""
    spare = np.empty(size + 16, np.float32)
    first = np.int64(-spare.ctypes.data % 64) // 4
    return spare[first : first + size]


@inline
def _worst(others: np.float32, start: _Three, slope: _Three, shock: _Three) -> Any:
    a, b, c = start[0] + slope[0] * shock[0], start[1] + slope[1] * shock[1], start[2] + slope[2] * shock[2]
    return min(min(others, a), min(b, c))


@kernel
def _mean_payoffs(
    starts: Array,
    slopes: Array,
    discounts: Array,
    shocks: Array,
    weights: Array,
    calls: Array,
    terms: NoteTerms,
) -> Array:
    """Backwards along each path: `value` is what a live note goes on to pay, and `owed` a missed coupon's 1.

    All in float32 and free of branches, so that the loops over paths compile to SIMD.
    """
    principal, coupon, owed_today, memory, coupon_level, knock_in, strike = terms
    (dates, names, paths), size = shocks.shape, _PATHS_AT_ONCE
    near = _aligned(dates * names * size).reshape(dates, names, size)
    value, owed, means = _aligned(size), _aligned(size), np.zeros(len(starts))
    # The last three names are folded in as a date is settled, and any others beforehand. Those get a
    # row each: a minimum in place compiles to masked stores, which are several times slower.
    a, b, c = max(names - 3, 0), max(names - 2, 0), names - 1
    others = _aligned((a + 1) * size).reshape(a + 1, size)
    others[0] = 1e20
    for first in range(0, paths, size):
        count, offset = min(size, paths - first), np.uint64(first)
        for date in range(dates):
            for name in range(names):
                for path in range(count):
                    near[date, name, path] = shocks[date, name, offset + np.uint64(path)]
        for point in range(len(starts)):
            slope = slopes[point, a], slopes[point, b], slopes[point, c]
            for date in range(dates - 1, -1, -1):
                for name in range(a):
                    level, gain = starts[point, date, name], slopes[point, name]
                    for path in range(count):
                        others[name + 1, path] = min(
                            others[name, path], level + gain * near[date, name, path]
                        )
                start = starts[point, date, a], starts[point, date, b], starts[point, date, c]
                call, discount = calls[date], discounts[point, date]
                pays, repaid = min(call, coupon_level), discount * principal
                if date == dates - 1:
                    for path in range(count):
                        shock = near[date, a, path], near[date, b, path], near[date, c, path]
                        worst = _worst(others[a, path], start, slope, shock)
                        sunk = repaid * _exp(min(worst, knock_in)) / strike
                        value[path], owed[path] = sunk if worst < knock_in else repaid, 0
                for path in range(count):
                    shock = near[date, a, path], near[date, b, path], near[date, c, path]
                    worst = _worst(others[a, path], start, slope, shock)
                    later, carried = value[path], memory * owed[path]
                    due = discount if worst >= pays else carried
                    value[path], owed[path] = (repaid if worst >= call else later) + coupon * due, due
            total = np.float32(0)
            for path in range(count):
                total += weights[offset + np.uint64(path)] * (value[path] + owed_today * owed[path])
            means[point] += total
    return means
