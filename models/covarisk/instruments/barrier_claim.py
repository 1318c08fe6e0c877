"""The value of a barrier option that has not been hit: by simulation, and by the reflection formula."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr

from covarisk.core.arrays import Array
from covarisk.core.kernels import inline, kernel
from covarisk.dynamics.base import Conditions, Dynamics
from covarisk.dynamics.draws import Draws
from covarisk.instruments.claim import Claim, spaced

_MOST_DISCOUNT_A_STEP = 0.06  # keeps the error of discounting at the mean hit time below 0.02% of the rebate


@dataclass(frozen=True)
class BarrierClaim(Claim):
    """Struck at 1, with x the log of the price."""

    scales_with_spread = False

    sign: float
    up: bool
    out: bool
    level: float  # log of the barrier
    rebate: float
    looks: tuple[float, ...] = ()  # monitoring times; none means continuous

    @property
    def times(self) -> tuple[float, ...]:
        return self.looks or (1.0,)

    @property
    def pays_at_hit(self) -> bool:
        return self.out and self.rebate > 0

    def knots(self, dynamics: Dynamics, spreads: tuple[float, float], gap: float) -> Array:
        narrowest = spreads[0] * dynamics.detail(spreads[0])
        reach = spreads[1] * (dynamics.reach(spreads[1]) + spreads[1] / 2)
        bends = [(0.0, narrowest), (self.level, 0.6 * narrowest)]
        beyond = 0.0
        if self.looks:  # between two looks the price may stand past the barrier
            beyond = 8 * spreads[1] * math.sqrt(self.looks[0])
            bends.append((self.level, 2 * narrowest * math.sqrt(self.looks[0])))
        if self.up:
            return spaced(min(self.level, 0) - reach, self.level + beyond, bends, gap)
        return spaced(self.level - beyond, max(self.level, 0) + reach, bends, gap)

    def simulate(self, x: Array, dynamics: Dynamics, conditions: Conditions, draws: Draws) -> Array:
        times = self.times
        if self.pays_at_hit and not self.looks:
            steps = math.ceil(np.abs(conditions.rate).max() / _MOST_DISCOUNT_A_STEP) or 1
            times = tuple(np.arange(1, steps + 1) / steps)
        paths = dynamics.paths(times, conditions, draws)
        terms = (self.sign, 1.0 if self.up else -1.0, self.out, self.level, self.rebate)
        weights = np.broadcast_to(paths.weights, paths.log_growth.shape[:2]).copy()
        if self.looks:
            seen = np.ascontiguousarray(paths.log_growth[..., paths.observed])
            return _mean_discrete(x, seen, weights, np.array(times), conditions.rate, terms)
        return _mean_continuous(
            x, paths.log_growth, paths.variance, weights, paths.times, conditions.rate, terms
        )

    def formula(self, x: Array, dynamics: Dynamics, conditions: Conditions) -> Array | None:
        if self.looks or not dynamics.lognormal:
            return None
        spread, rate, dividend = (value[:, None] for value in conditions)
        side = 1.0 if self.up else -1.0
        x = side * np.minimum(side * x, side * self.level)
        drift = rate - dividend - spread**2 / 2
        mirror, log_weight = 2 * self.level - x, 2 * drift * (self.level - x) / spread**2
        alive = (-np.inf, self.level) if self.up else (self.level, np.inf)
        paying = (0.0, np.inf) if self.sign > 0 else (-np.inf, 0.0)
        both = (max(alive[0], paying[0]), min(alive[1], paying[1]))

        def surviving(span: tuple[float, float], power: int) -> Array:
            """E[S^power; never hit, log S in span], by the reflection principle."""
            value: Array = _moment(x + drift, spread, span, power, 0.0)
            value -= _moment(mirror + drift, spread, span, power, log_weight)
            return value

        value = self.sign * (surviving(both, 1) - surviving(both, 0))
        if not self.out:
            plain = _moment(x + drift, spread, paying, 1, 0.0) - _moment(x + drift, spread, paying, 0, 0.0)
            value = self.sign * plain - value + self.rebate * surviving(alive, 0)
        value *= np.exp(-rate)
        if self.pays_at_hit:
            value += self.rebate * _discounted_touch(side * (self.level - x), side * drift, spread, rate)
        return value


def _moment(
    mean: Array, spread: Array, span: tuple[float, float], power: int, log_weight: Array | float
) -> Array:
    """exp(log_weight) · E[exp(power · Y); Y in span] for a normal Y, in logs so that nothing overflows."""
    if span[0] >= span[1]:
        return np.zeros(mean.shape)
    low, high = ((end - mean) / spread - power * spread for end in span)
    flip = low > 0  # take both ends in the lower tail, where they are precise
    low, high = np.where(flip, -high, low), np.where(flip, -low, high)
    size = log_weight + power * mean + (power * spread) ** 2 / 2
    moment: Array = np.exp(size + log_ndtr(high)) - np.exp(size + log_ndtr(low))
    return moment


def _discounted_touch(distance: Array, drift: Array, spread: Array, rate: Array) -> Array:
    """E[exp(−rate · t); first passage at t ≤ 1]. The root is imaginary under some negative rates."""
    root = np.sqrt(drift**2 + 2 * rate * spread**2 + 0j)
    parts = (
        np.exp(distance * (drift - side * root) / spread**2 + log_ndtr((side * root - distance) / spread))
        for side in (1, -1)
    )
    return np.real(sum(parts))


_Terms = tuple[float, float, bool, float, float]


@inline
def _mean_hit_share(start: float, end: float, deviation: float) -> float:
    """How far through a step a Brownian bridge is first at the barrier, on average, if it gets there."""
    z = (start + abs(end)) / deviation
    mills = math.sqrt(math.pi / 2) * math.exp(z * z / 2) * math.erfc(z / math.sqrt(2)) if z < 25 else 1 / z
    return start / deviation * mills


@kernel
def _mean_continuous(
    x: Array, log_growth: Array, variance: Array, weights: Array, times: Array, rate: Array, terms: _Terms
) -> Array:
    """Each path counts with its chance of not having touched the barrier between its steps."""
    sign, side, out, level, rebate = terms
    means, starts = np.zeros(x.shape), np.exp(x)
    for group in range(len(x)):
        discount = math.exp(-rate[group])
        for path in range(log_growth.shape[1]):
            growth = math.exp(log_growth[group, path, -1])
            row = min(path, variance.shape[1] - 1)
            for point in range(x.shape[1]):
                payoff = max(sign * (starts[group, point] * growth - 1), 0.0)
                if payoff == 0 and rebate == 0:
                    continue
                room = max(side * (level - x[group, point]), 0.0)
                alive, paid, before, earlier = 1.0, 0.0, room, 0.0
                for step in range(len(times)):
                    now, step_variance = (
                        room - side * log_growth[group, path, step],
                        variance[group, row, step],
                    )
                    if before * now < 12 * step_variance:
                        touch = math.exp(-2 * before * now / step_variance) if now > 0 else 1.0
                        if out and rebate > 0:
                            share = _mean_hit_share(before, now, math.sqrt(step_variance))
                            paid += (
                                alive
                                * touch
                                * math.exp(-rate[group] * (earlier + share * (times[step] - earlier)))
                            )
                        alive *= 1 - touch
                        if alive == 0:
                            break
                    before, earlier = now, times[step]
                if out:
                    value = discount * alive * payoff + rebate * paid
                else:
                    value = discount * ((1 - alive) * payoff + alive * rebate)
                means[group, point] += weights[group, path] * value
    return means


@kernel
def _mean_discrete(
    x: Array, log_growth: Array, weights: Array, times: Array, rate: Array, terms: _Terms
) -> Array:
    sign, side, out, level, rebate = terms
    means, starts, record = np.zeros(x.shape), np.exp(x), np.empty(len(times))
    for group in range(len(x)):
        discounts = np.exp(-rate[group] * times)
        for path in range(log_growth.shape[1]):
            growth, furthest = math.exp(log_growth[group, path, -1]), -np.inf
            for step in range(len(times)):
                furthest = max(furthest, side * log_growth[group, path, step])
                record[step] = furthest
            for point in range(x.shape[1]):
                room = side * (level - x[group, point])
                if (furthest >= room) != out:
                    value = discounts[-1] * max(sign * (starts[group, point] * growth - 1), 0.0)
                elif out and rebate > 0:
                    value = rebate * discounts[np.searchsorted(record, room)]
                else:
                    value = rebate * discounts[-1]
                means[group, point] += weights[group, path] * value
    return means
