"""The value of a barrier option that is checked at closes only: by simulation, and by quadrature."""

import math
from dataclasses import dataclass

import numpy as np

from covarisk.claims.barrier import BarrierClaim, BarrierTerms, moment
from covarisk.claims.base import spaced
from covarisk.core.arrays import Array
from covarisk.core.kernels import kernel
from covarisk.dynamics.base import Conditions, Dynamics
from covarisk.dynamics.draws import Draws

_OVERSHOOT = 0.5826  # −ζ(½)/√(2π), in deviations of a step (Broadie, Glasserman and Kou, 1997)
_NODES_A_DEVIATION = 2.5  # of the shortest step
_OUT_OF_REACH = 5.0  # total vols from the barrier, at which how it is watched no longer matters
_MOST_DRIFT = 20.0  # in total vols; the quadrature's grid grows with it


@dataclass(frozen=True)
class DailyBarrierClaim(BarrierClaim):
    looks: tuple[float, ...]  # the last is at expiry

    @property
    def times(self) -> tuple[float, ...]:
        return self.looks

    def knots(self, dynamics: Dynamics, total_vols: tuple[float, float], gap: float) -> Array:
        (low, high), bends = self._span_and_bends(dynamics, total_vols)
        step = math.sqrt(self.looks[0])
        beyond = 8 * total_vols[1] * step  # between two looks the price may stand past the barrier
        span = (low, high + beyond) if self.up else (low - beyond, high)
        return spaced(*span, [*bends, (self.level, 2 * total_vols[0] * step)], gap)

    def default_paths(self, dynamics: Dynamics) -> int:
        return 2048

    def simulate(self, x: Array, dynamics: Dynamics, conditions: Conditions, draws: Draws) -> Array:
        paths = dynamics.paths(self.looks, conditions, draws)
        seen, weights = paths.log_growth, paths.group_weights()
        if len(paths.times) > len(self.looks):
            seen = seen.take(paths.observed, 2)
        means = _mean_discrete(x, seen, weights, np.array(self.looks), conditions.rate, self.terms)
        if not dynamics.lognormal or draws.plain:
            return means
        # A control: a continuous barrier a little further off, on these paths and on long, quiet steps.
        shifts = self.side * _OVERSHOOT * conditions.total_vol / math.sqrt(len(self.looks))
        quiet = dynamics.paths(self.long_steps(conditions), conditions, draws)
        levels = self.level + shifts
        precise, noisy = (self.mean_on(sample, x, conditions.rate, levels) for sample in (quiet, paths))
        means += precise - noisy
        return means

    def formula(self, x: Array, dynamics: Dynamics, conditions: Conditions) -> Array | None:
        if not dynamics.lognormal:
            return self._by_grid(x, dynamics, conditions, self.looks)
        values = super().formula(x, dynamics, conditions)
        total_vols, rates, dividends = conditions
        drifts = rates - dividends - total_vols**2 / 2
        if values is None or np.any(np.abs(drifts) > _MOST_DRIFT * total_vols):
            return None
        for starts, row, total_vol, drift, rate in zip(x, values, total_vols, drifts, rates, strict=True):
            reach = _OUT_OF_REACH * total_vol + abs(drift) + total_vol**2
            near = self.side * (self.level - starts) < reach
            if near.any():
                row[near] = self._by_quadrature(starts[near], total_vol, drift, rate, 2 * reach)
        return values

    def _by_quadrature(self, x: Array, total_vol: float, drift: float, rate: float, width: float) -> Array:
        """The last step in closed form, then a convolution for each earlier one."""
        lengths = np.diff(self.looks, prepend=0.0)
        cell = total_vol * math.sqrt(lengths.min()) / _NODES_A_DEVIATION
        nodes = self.level - self.side * cell * np.arange(width / cell) if len(lengths) > 1 else x
        ends, deviation = nodes + drift * lengths[-1], total_vol * math.sqrt(lengths[-1])
        alive, paying, both = self.spans
        # What survival is worth, over the value of having been hit.
        gain = self.payoff_over(both, ends, deviation) - self.rebate * moment(ends, deviation, alive, 0)
        gain *= math.exp(-rate * lengths[-1])
        if_hit = self.rebate if self.out else 0.0
        gain += if_hit * math.expm1(-rate * lengths[-1])
        if len(lengths) > 1:
            rooms = self.side * (self.level - x) / cell
            terms = total_vol / cell, -self.side * drift / cell, float(rate), float(if_hit)
            gain = _roll_back(gain, rooms, lengths[:-1], terms)
        if self.out:
            return gain + if_hit
        value: Array = math.exp(-rate) * self.payoff_over(paying, x + drift, total_vol) - gain
        return value


@kernel
def _roll_back(
    values: Array, rooms: Array, lengths: Array, terms: tuple[float, float, float, float]
) -> Array:
    """From values on nodes 0, 1, ... cells off the barrier, back through the steps to the starts `rooms`."""
    total_vol, drift, rate, if_hit = terms
    count, starts = len(values), np.zeros(len(rooms))
    for step in range(len(lengths) - 1, -1, -1):
        deviation, mean = total_vol * math.sqrt(lengths[step]), drift * lengths[step]
        height = math.exp(-rate * lengths[step]) / (deviation * math.sqrt(2 * math.pi))
        earlier = np.full(count if step else len(rooms), if_hit * math.expm1(-rate * lengths[step]))
        # Gregory's end correction to the trapezoidal rule.
        for node, weight in enumerate((251 / 720, 299 / 240, 211 / 240, 739 / 720)):
            values[node] *= weight
        if step:
            for offset in range(int(mean - 6.5 * deviation), int(mean + 6.5 * deviation) + 1):
                density = height * math.exp(-(((offset - mean) / deviation) ** 2) / 2)
                into, source = earlier[max(-offset, 0) :], values[max(offset, 0) :]
                for node in range(count - abs(offset)):
                    into[node] += density * source[node]
            values = earlier
        else:
            for point, room in enumerate(rooms):
                centre, starts[point] = room + mean, earlier[point]
                first, end = int(centre - 7 * deviation), int(centre + 7 * deviation)
                for node in range(max(first, 0), min(end, count)):
                    density = height * math.exp(-(((node - centre) / deviation) ** 2) / 2)
                    starts[point] += density * values[node]
    return starts


@kernel
def _mean_discrete(
    x: Array, log_growth: Array, weights: Array, times: Array, rate: Array, terms: BarrierTerms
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
