"""What early exercise adds to an option struck at 1, under a rule fitted by regression on separate paths.

The rule is a boundary for each date and level of volatility. Depth is log S for a call and −log S for a put;
the holder exercises at the first date on which it reaches the boundary.
"""

import math
from functools import lru_cache

import numpy as np

from covarisk.core.arrays import Array
from covarisk.core.kernels import inline, kernel
from covarisk.dynamics.base import Conditions, Dynamics, Paths
from covarisk.dynamics.draws import Draws

_DATES = 32
# Closer at first, when a price near the boundary has the most to lose by waiting.
EXERCISE_TIMES = tuple((date / _DATES) ** 1.5 for date in range(1, _DATES + 1))

_RULE_DRAWS = Draws(key=0, paths=4096)
_LEVELS, _LEVEL_GAP = 7, 0.5  # of volatility, in spreads
_RULE_ROUNDING = 0.04  # near conditions share a rule: a boundary's error costs only its square
_NEVER = 1e9


def early_premiums(
    sign: float, log_price: Array, dynamics: Dynamics, conditions: Conditions, draws: Draws
) -> Array:
    """[2, G, n]: the value over the European's with exercise on every date after today, and every second."""
    paths = dynamics.paths(EXERCISE_TIMES, conditions, draws)
    log_growth, volatility = _on_dates(paths, conditions.spread)
    weights = np.broadcast_to(paths.weights, log_growth.shape[:2]).copy()
    premiums = np.empty((2, *log_price.shape))
    for group, (spread, rate, dividend) in enumerate(zip(*conditions, strict=True)):
        rules = _rules(sign, dynamics, _rounded(spread), _rounded(rate), _rounded(dividend))
        order = np.argsort(-sign * log_price[group])
        starts, carry = log_price[group, order], _carry(rate, dividend)
        for row, rule in enumerate(rules):
            premiums[row, group, order] = _mean_premium(
                sign, starts, log_growth[group], volatility[group], weights[group], rule, carry, row + 1
            )
    return premiums * np.exp(-conditions.rate)[:, None]


def _rounded(value: float) -> float:
    if value == 0:
        return 0.0
    return math.copysign(math.exp(_RULE_ROUNDING * round(math.log(abs(value)) / _RULE_ROUNDING)), value)


def _on_dates(paths: Paths, spread: Array) -> tuple[Array, Array]:
    """Log growth and volatility in spreads, on the exercise dates."""
    if paths.volatility is None:
        return paths.log_growth, np.ones((len(spread), 1, _DATES))
    dates = paths.observed
    return paths.log_growth.take(dates, 2), paths.volatility.take(dates, 2) / spread[:, None, None]


def _carry(rate: float, dividend: float) -> Array:
    """[2, dates]: the interest on 1, and the dividends on a price of 1, from each date and as of expiry."""
    left = 1 - np.array(EXERCISE_TIMES)
    return np.array([np.expm1(rate * left), -np.exp(rate * left) * np.expm1(-dividend * left)])


@lru_cache(16)
def _rule_paths(dynamics: Dynamics, spread: float) -> tuple[Array, Array, Array]:
    conditions = Conditions(np.array([spread]), np.zeros(1), np.zeros(1))
    paths = dynamics.paths(EXERCISE_TIMES, conditions, _RULE_DRAWS)
    log_growth, volatility = _on_dates(paths, conditions.spread)
    return log_growth[0], volatility[0], paths.weights[0]


@lru_cache(4096)
def _rules(sign: float, dynamics: Dynamics, spread: float, rate: float, dividend: float) -> list[Array]:
    """Boundaries [dates, levels] for exercise on every date, and on every second."""
    earned, forgone = (dividend, rate) if sign > 0 else (rate, dividend)
    if earned <= 0 and forgone >= earned:
        return [np.full((_DATES, _LEVELS), _NEVER)] * 2
    at_expiry = math.log(forgone / earned) if forgone > earned else 0.0
    log_growth, volatility, weights = _rule_paths(dynamics, spread)
    times, carry = np.array(EXERCISE_TIMES), _carry(rate, dividend)
    log_growth = log_growth + (rate - dividend) * times
    return [
        _fit_rule(sign, log_growth, volatility, weights, spread**2 * times, carry, at_expiry, stride)
        for stride in (1, 2)
    ]


@inline
def _between_levels(volatility: float) -> tuple[int, float]:
    place = min(volatility / _LEVEL_GAP, _LEVELS - 1.000001)
    return int(place), place - int(place)


@inline
def _boundary(rule: Array, date: int, volatility: float) -> float:
    level, share = _between_levels(volatility)
    boundary: float = rule[date, level] + share * (rule[date, level + 1] - rule[date, level])
    return boundary


@kernel
def _fit_rule(
    sign: float,
    log_growth: Array,
    volatility: Array,
    weights: Array,
    clock: Array,
    carry: Array,
    at_expiry: float,
    stride: int,
) -> Array:
    """Backwards through the dates, as Longstaff and Schwartz do, but with a local regression.

    Each path restarts on both sides of the next date's boundary. What it gains by waiting is regressed on
    depth near each level of volatility, and the boundary moves to the root.
    """
    rule, last = np.full((_DATES, _LEVELS), at_expiry), _DATES - 1
    needed = np.empty(log_growth.shape)  # the depth at time 0 from which a path is exercised on a date
    sums, widths = np.empty((_LEVELS, 3)), np.empty(_LEVELS)
    for date in range(last - stride, -1, -stride):
        step = math.sqrt(clock[date + stride] - clock[date])
        for level in range(_LEVELS):
            sums[level, 0] = sums[level, 1] = sums[level, 2] = 0.0
            widths[level] = step * max(level * _LEVEL_GAP, 0.3)
        for path in range(len(log_growth)):
            own = volatility[min(path, len(volatility) - 1), date]
            level, share = _between_levels(own)
            width = widths[level] + share * (widths[level + 1] - widths[level])
            middle, later = _boundary(rule, date + stride, own), date + stride
            for side in range(2):  # the deeper start first, as it stops first
                depth = middle + (0.5 - side) * width
                start = depth - sign * log_growth[path, date]
                while later < last and start < needed[path, later]:
                    later += stride
                price = math.exp(sign * start + log_growth[path, later])
                if later == last:
                    gain = max(sign * (1 - price), 0.0)
                else:
                    gain = sign * (price * carry[1, later] - carry[0, later])
                gain -= sign * (math.exp(sign * depth) * carry[1, date] - carry[0, date])
                sums[level, side] += (1 - share) * weights[path] * gain
                sums[level + 1, side] += share * weights[path] * gain
            sums[level, 2] += (1 - share) * weights[path]
            sums[level + 1, 2] += share * weights[path]
        for level in range(_LEVELS):
            gain, fall = (sums[level, 0] + sums[level, 1]) / 2, sums[level, 1] - sums[level, 0]
            root = min(max(gain / max(fall, 1e-300), -1.0), 1.5)
            trust = sums[level, 2] / (sums[level, 2] + 0.01)
            rule[date, level] = max(rule[date + stride, level] + trust * root * widths[level], at_expiry)
        for path in range(len(log_growth)):
            own = volatility[min(path, len(volatility) - 1), date]
            needed[path, date] = _boundary(rule, date, own) - sign * log_growth[path, date]
    return rule


@kernel
def _mean_premium(
    sign: float,
    starts: Array,
    log_growth: Array,
    volatility: Array,
    weights: Array,
    rule: Array,
    carry: Array,
    stride: int,
) -> Array:
    """As of expiry, for log prices sorted deepest first, so that one pass over a path stops them all.

    By parity, exercise earns the carry and gives up the opposite option: both vary far less than the payoff.
    """
    premiums, prices = np.zeros(len(starts)), np.empty(len(starts))
    for point in range(len(starts)):
        prices[point] = math.exp(starts[point])
    for path in range(len(log_growth)):
        point, row, final = 0, min(path, len(volatility) - 1), math.exp(log_growth[path, -1])
        for date in range(stride - 1, _DATES - 1, stride):
            needed = _boundary(rule, date, volatility[row, date]) - sign * log_growth[path, date]
            if point == len(starts) or sign * starts[point] < needed:
                continue
            dividends = math.exp(log_growth[path, date]) * carry[1, date]
            while point < len(starts) and sign * starts[point] >= needed:
                earned = sign * (prices[point] * dividends - carry[0, date])
                if earned > 0:  # under negative rates it pays to wait again when deep enough
                    premiums[point] += weights[path] * (earned - max(sign * (1 - prices[point] * final), 0.0))
                point += 1
    return premiums
