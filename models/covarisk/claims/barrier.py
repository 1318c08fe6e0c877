"""The value of a barrier option that has not been hit: by simulation, and by the reflection formula."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr

from covarisk.claims.base import Claim, spaced
from covarisk.claims.by_grid import by_grid
from covarisk.core.arrays import Array, Values
from covarisk.core.kernels import inline, kernel
from covarisk.core.simd import exp, tail_ratio
from covarisk.dynamics.base import Conditions, Dynamics, GridContract, Paths
from covarisk.dynamics.draws import Draws

_FURTHEST_KNOT = 7.0  # in log price; further out, a spline through exp(x) would ring all the way back
_MOST_DISCOUNT_A_STEP = 0.1  # keeps the error of the discount to a hit below 1e-5 of the rebate

BarrierTerms = tuple[float, float, bool, float, float]  # sign, side, out, level, rebate
_Span = tuple[float, float]


@dataclass(frozen=True)
class BarrierClaim(Claim):
    """Struck at 1, with x the log of the price."""

    scales_with_vol = False

    sign: float
    up: bool
    out: bool
    level: float  # log of the barrier
    rebate: float

    @property
    def side(self) -> float:
        return 1.0 if self.up else -1.0

    @property
    def pays_at_hit(self) -> bool:
        return self.out and self.rebate > 0

    @property
    def terms(self) -> BarrierTerms:
        return self.sign, self.side, self.out, self.level, self.rebate

    @property
    def spans(self) -> tuple[_Span, _Span, _Span]:
        """The log prices at which it is alive, in the money, and both."""
        alive = (-np.inf, self.level) if self.up else (self.level, np.inf)
        paying = (0.0, np.inf) if self.sign > 0 else (-np.inf, 0.0)
        return alive, paying, (max(alive[0], paying[0]), min(alive[1], paying[1]))

    def payoff_over(self, span: _Span, mean: Array, total_vol: Values) -> Array:
        """E[sign · (S − 1); log S in span] for a normal log S."""
        value: Array = self.sign * (moment(mean, total_vol, span, 1) - moment(mean, total_vol, span, 0))
        return value

    def knots(self, dynamics: Dynamics, total_vols: tuple[float, float], gap: float) -> Array:
        span, bends = self._span_and_bends(dynamics, total_vols)
        return spaced(*span, bends, gap)

    def knots_under_carry(self, knots: Array, carry: float) -> Array:
        """The strike and the barrier are then felt where the forward meets them, too."""
        low, high = knots[0], knots[-1]
        if self.up:
            low = min(low, low - carry)
        else:
            high = max(high, high - carry)
        gaps = zip((knots[1:] + knots[:-1]) / 2, np.diff(knots), strict=True)
        return spaced(low, high, [(place - shift, gap) for place, gap in gaps for shift in (0, carry)], 1.0)

    def _span_and_bends(
        self, dynamics: Dynamics, total_vols: _Span
    ) -> tuple[_Span, list[tuple[float, float]]]:
        narrowest = total_vols[0] * dynamics.detail(total_vols[0])
        reach = min(total_vols[1] * (dynamics.reach(total_vols[1]) + total_vols[1] / 2), _FURTHEST_KNOT)
        if self.up:
            span = min(self.level, 0) - reach, self.level
        else:
            span = self.level, max(self.level, 0) + reach
        return span, [(0.0, narrowest), (self.level, 0.6 * narrowest)]

    def long_steps(self, conditions: Conditions) -> tuple[float, ...]:
        """The fewest times that a continuous barrier needs."""
        steps = math.ceil(self.pays_at_hit * np.abs(conditions.rate).max() / _MOST_DISCOUNT_A_STEP) or 1
        return tuple(np.arange(1, steps + 1) / steps)

    def simulate(self, x: Array, dynamics: Dynamics, conditions: Conditions, draws: Draws) -> Array:
        paths = dynamics.paths(self.long_steps(conditions), conditions, draws)
        return self.mean_on(paths, x, conditions.rate, np.full(len(x), self.level))

    def mean_on(self, paths: Paths, x: Array, rate: Array, levels: Array) -> Array:
        """Mean payoffs if each group's barrier, at `levels` [G], is watched continuously."""
        steps = paths.log_growth, paths.variance, paths.group_weights(), paths.times
        return _mean_continuous(x, *steps, rate, levels, paths.variance_slope, self.terms)

    def _by_grid(
        self, x: Array, dynamics: Dynamics, conditions: Conditions, looks: tuple[float, ...] = ()
    ) -> Array | None:
        """A knock-in is the plain option, less a knock-out that forgoes the rebate."""
        rebates = (self.rebate, 0.0) if self.out else (0.0, -self.rebate)
        contract = GridContract(self.sign, False, self.side, self.level, looks, *rebates)
        knock_out = by_grid(contract, x, dynamics, conditions)
        if self.out or knock_out is None:
            return knock_out
        total_vol, rate, dividend = (value[:, None] for value in conditions)
        forward = x + (rate - dividend)
        plain = dynamics.put(forward, total_vol) + (self.sign > 0) * np.expm1(forward)
        value: Array = np.exp(-rate) * plain - knock_out
        return value

    def formula(self, x: Array, dynamics: Dynamics, conditions: Conditions) -> Array | None:
        if not dynamics.lognormal:
            return self._by_grid(x, dynamics, conditions)
        total_vol, rate, dividend = (value[:, None] for value in conditions)
        side = self.side
        x = side * np.minimum(side * x, side * self.level)
        drift = rate - dividend - total_vol**2 / 2
        mirror, log_weight = 2 * self.level - x, 2 * drift * (self.level - x) / total_vol**2
        alive, paying, both = self.spans

        def surviving(span: _Span, power: int) -> Array:
            """E[S^power; never hit, log S in span], by the reflection principle."""
            value: Array = moment(x + drift, total_vol, span, power)
            value -= moment(mirror + drift, total_vol, span, power, log_weight)
            return value

        value: Array = self.sign * (surviving(both, 1) - surviving(both, 0))
        if not self.out:
            value = self.payoff_over(paying, x + drift, total_vol) - value + self.rebate * surviving(alive, 0)
        value *= np.exp(-rate)
        if self.pays_at_hit:
            value += self.rebate * _discounted_touch(side * (self.level - x), side * drift, total_vol, rate)
        return value


def moment(mean: Array, total_vol: Values, span: _Span, power: int, log_weight: Values = 0.0) -> Array:
    """exp(log_weight) · E[exp(power · Y); Y in span] for a normal Y, in logs so that nothing overflows."""
    if span[0] >= span[1]:
        return np.zeros(mean.shape)
    parts = np.broadcast_arrays(mean, total_vol, log_weight)
    means, total_vols, log_weights = (np.array(part, float).ravel() for part in parts)
    return _moments(means, total_vols, log_weights, float(span[0]), float(span[1]), power).reshape(
        parts[0].shape
    )


@kernel
def _moments(
    means: Array, total_vols: Array, log_weights: Array, start: float, end: float, power: int
) -> Array:
    values = np.empty(len(means))
    for point in range(len(means)):
        mean, tilt = means[point], power * total_vols[point]
        low, high = (start - mean) / total_vols[point] - tilt, (end - mean) / total_vols[point] - tilt
        size = log_weights[point] + power * mean + tilt**2 / 2
        # Each end counts by its nearer tail, where it is precise.
        below, above = exp(size - low**2 / 2) * tail_ratio(low), exp(size - high**2 / 2) * tail_ratio(high)
        whole = exp(size) if low <= 0 < high else 0.0
        values[point] = whole + (below if low > 0 else -below) - (above if high > 0 else -above)
    return values


def _discounted_touch(distance: Array, drift: Array, total_vol: Array, rate: Array) -> Array:
    """E[exp(−rate · t); first passage at t ≤ 1]. The root is imaginary under some negative rates."""
    root = np.sqrt(drift**2 + 2 * rate * total_vol**2 + 0j)
    parts = (
        np.exp(
            distance * (drift - side * root) / total_vol**2 + log_ndtr((side * root - distance) / total_vol)
        )
        for side in (1, -1)
    )
    return np.real(sum(parts))


@inline
def _discount_to_hit(start: float, end: float, deviation: float, rate: float) -> float:
    """E exp(−rate · t) to second order, for the share t of a step at which a bridge hits the barrier."""
    room, z = start / deviation, (start + abs(end)) / deviation
    if z > 25:
        return math.exp(-rate * room / z)
    mills = math.sqrt(math.pi / 2) * math.exp(z * z / 2) * math.erfc(z / math.sqrt(2))
    mean, square = room * mills, room * (room * (1 - z * mills) + ((1 + z * z) * mills - z) / 2)
    return math.exp(-rate * mean) * (1 + rate**2 * (square - mean**2) / 2)


@kernel
def _mean_continuous(
    x: Array,
    log_growth: Array,
    variance: Array,
    weights: Array,
    times: Array,
    rate: Array,
    levels: Array,
    variance_slope: Array,
    terms: BarrierTerms,
) -> Array:
    """Each path counts with its chance of not having touched the barrier between its steps."""
    sign, side, out, _, rebate = terms
    means, starts, pays_at_hit = np.zeros(x.shape), np.exp(x), out and rebate > 0
    near, near_steps = np.empty(len(times)), np.empty(len(times), np.int64)
    for group in range(len(x)):
        discount = math.exp(-rate[group])
        for path in range(log_growth.shape[1]):
            logs, variances = log_growth[group, path], variance[group, min(path, variance.shape[1] - 1)]
            slopes = variance_slope[
                min(group, len(variance_slope) - 1), min(path, variance_slope.shape[1] - 1)
            ]
            growth, before, furthest, risky = math.exp(logs[-1]), 0.0, 0.0, 0
            for step in range(len(times)):
                now = side * logs[step]
                # A barrier beyond this is touched in the step with a chance below exp(−24).
                near[step] = (before + now + math.sqrt((now - before) ** 2 + 48 * variances[step])) / 2
                before, furthest = now, max(furthest, now)
            for step in range(len(times)):
                near_steps[risky] = step
                risky += pays_at_hit or near[step] > furthest
            for point in range(x.shape[1]):
                payoff = max(sign * (starts[group, point] * growth - 1), 0.0)
                if payoff == 0 and rebate == 0:
                    continue
                room = max(side * (levels[group] - x[group, point]), 0.0)
                alive, paid = 1.0 if pays_at_hit or room > furthest else 0.0, 0.0
                for index in range(risky if alive else 0):
                    step = near_steps[index]
                    if room >= near[step]:
                        continue
                    before, now = room - (side * logs[step - 1] if step else 0.0), room - side * logs[step]
                    earlier = times[step - 1] if step else 0.0
                    length = times[step] - earlier
                    # The variance on the way to the barrier, where it moves with the price.
                    tilt = side * slopes[min(step, len(slopes) - 1)] * (before + now) / 4
                    local = max(variances[step] + tilt, variances[step] / 4)
                    touch = math.exp(-2 * before * now / local) if now > 0 else 1.0
                    if pays_at_hit:
                        to_hit = _discount_to_hit(before, now, math.sqrt(local), rate[group] * length)
                        paid += alive * touch * math.exp(-rate[group] * earlier) * to_hit
                    alive *= 1 - touch
                    if alive == 0:
                        break
                if out:
                    value = discount * alive * payoff + rebate * paid
                else:
                    value = discount * ((1 - alive) * payoff + alive * rebate)
                means[group, point] += weights[group, path] * value
    return means
