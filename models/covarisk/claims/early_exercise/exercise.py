"""What early exercise adds to an option struck at 1, under a rule fitted by regression on separate paths.

The rule is a boundary for each date and level of volatility. Depth is log S for a call and −log S for a put;
the holder exercises at the first date on which it reaches the boundary.
"""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from covarisk.claims.early_exercise.plain import earned_and_forgone
from covarisk.claims.escrow import Escrow
from covarisk.core.arrays import Array
from covarisk.core.kernels import inline, kernel
from covarisk.dynamics.base import Conditions, Dynamics, Paths
from covarisk.dynamics.draws import Draws

_DATES = 32
# Closer at first, when a price near the boundary has the most to lose by waiting.
EXERCISE_TIMES = tuple((date / _DATES) ** 1.5 for date in range(1, _DATES + 1))
_TIMES = np.array(EXERCISE_TIMES)

_RULE_DRAWS = Draws(key=0, paths=4096)
LEVELS, _LEVEL_GAP = 7, 0.5  # of volatility, in total vols
_RULE_ROUNDING = 0.05  # near conditions share a rule: a boundary's error costs only its square
NEVER = 1e9
_INTEREST, _DIVIDENDS, _GROWTH, _VARIANCE = range(4)  # rows of a schedule


class Rules(NamedTuple):
    boundaries: Array  # [2, dates, levels]: for exercise on every date, and on every second
    schedule: Array


def early_premiums(
    sign: float, log_price: Array, paths: Paths, conditions: Conditions, rules_for: Callable[..., Rules]
) -> Array:
    """[2, G, n]: the value over the European's under both rules, which `rules_for(*conditions)` gives."""
    log_growth, volatility = _on_dates(paths, conditions.total_vol)
    weights, premiums = paths.group_weights(), np.empty((2, *log_price.shape))
    for group, terms in enumerate(zip(*conditions, strict=True)):
        order = np.argsort(-sign * log_price[group])
        sample = log_growth[group], volatility[group], weights[group]
        premiums[:, group, order] = _mean_premiums(sign, log_price[group, order], *sample, *rules_for(*terms))
    premiums *= np.exp(-conditions.rate)[:, None]
    return premiums


def yield_rules(sign: float, dynamics: Dynamics, total_vol: float, rate: float, dividend: float) -> Rules:
    """On `EXERCISE_TIMES`, for an asset with no cash dividends."""
    nearby = dynamics.rounded(_rounded), *map(_rounded, (total_vol, rate, dividend))
    return Rules(_boundaries(sign, *nearby), schedule_of(_TIMES, total_vol, rate, dividend, Escrow()))


def _rounded(value: float) -> float:
    if value == 0:
        return 0.0
    return math.copysign(math.exp(_RULE_ROUNDING * round(math.log(abs(value)) / _RULE_ROUNDING)), value)


def _on_dates(paths: Paths, total_vol: Array) -> tuple[Array, Array]:
    """Log growth and volatility in total vols, on the exercise dates."""
    if paths.volatility is None:
        return paths.log_growth, np.ones((len(total_vol), 1, len(paths.times)))
    dates = paths.observed
    return paths.log_growth.take(dates, 2), paths.volatility.take(dates, 2) / total_vol[:, None, None]


def schedule_of(times: Array, total_vol: float, rate: float, dividend: float, escrow: Escrow) -> Array:
    """[4, dates]: what is still to come on each date. Interest and dividends on 1 are as of expiry.

    Cash dividends go with the share whatever its price, so they count against the interest on the strike.
    """
    left = 1 - times
    interest = np.expm1(rate * left) - np.exp(rate * left) * escrow.value(times, rate)
    dividends = -np.exp(rate * left) * np.expm1(-dividend * left)
    return np.array([interest, dividends, (rate - dividend) * left, total_vol**2 * left])


@lru_cache(16)
def _rule_paths(dynamics: Dynamics, total_vol: float) -> tuple[Array, Array, Array]:
    conditions = Conditions(np.array([total_vol]), np.zeros(1), np.zeros(1))
    paths = dynamics.paths(EXERCISE_TIMES, conditions, _RULE_DRAWS)
    log_growth, volatility = _on_dates(paths, conditions.total_vol)
    return log_growth[0], volatility[0], paths.weights[0]


@lru_cache(4096)
def _boundaries(sign: float, dynamics: Dynamics, total_vol: float, rate: float, dividend: float) -> Array:
    earned, forgone = earned_and_forgone(sign, rate, dividend)
    if earned <= 0 and forgone >= earned:
        return np.full((2, _DATES, LEVELS), NEVER)
    at_expiry = math.log(forgone / earned) if forgone > earned else 0.0
    log_growth, volatility, weights = _rule_paths(dynamics, total_vol)
    paths = log_growth + (rate - dividend) * _TIMES, volatility, weights
    schedule = schedule_of(_TIMES, total_vol, rate, dividend, Escrow())
    boundaries = np.array([_fit_rule(sign, *paths, schedule, at_expiry, stride) for stride in (1, 2)])
    boundaries[1, ::2] = NEVER
    return boundaries


@inline
def earned_on(sign: float, price: float, schedule: Array, date: int) -> float:
    """By exercising on a date, before the opposite option that it gives up."""
    earned: float = sign * (price * schedule[_DIVIDENDS, date] - schedule[_INTEREST, date])
    return earned


@inline
def _between_levels(volatility: float) -> tuple[int, float]:
    place = min(volatility / _LEVEL_GAP, LEVELS - 1.000001)
    return int(place), place - int(place)


@inline
def _boundary(rule: Array, date: int, volatility: float) -> float:
    level, share = _between_levels(volatility)
    boundary: float = rule[date, level] + share * (rule[date, level + 1] - rule[date, level])
    return boundary


@inline
def _width(volatility: float) -> float:
    """Between a path's two restarts, in deviations of a step."""
    return 0.7 * max(volatility, 0.3)


@kernel
def _fit_rule(
    sign: float,
    log_growth: Array,
    volatility: Array,
    weights: Array,
    schedule: Array,
    at_expiry: float,
    stride: int,
) -> Array:
    """Backwards through the dates, as Longstaff and Schwartz do, but with a local regression.

    Each path restarts on both sides of the next date's boundary. What it gains by waiting is regressed on
    depth near each level of volatility, and the boundary moves to the root.
    """
    rule, last = np.full((_DATES, LEVELS), at_expiry), _DATES - 1
    needed = np.empty(log_growth.shape)  # the depth at time 0 from which a path is exercised on a date
    sums = np.empty((LEVELS, 3))  # gains from the deeper start and the shallower, and the weight
    for date in range(last - stride, -1, -stride):
        step = math.sqrt(schedule[_VARIANCE, date] - schedule[_VARIANCE, date + stride])
        for level in range(LEVELS):
            rule[date, level] = rule[date + stride, level]
        # Near expiry the boundary moves fast. Far from it, it hardly moves and the gains are noisy.
        rounds, pace = max(4 - (last - date) // stride, 1), min(0.45 * stride + date / last, 1.0)
        for _ in range(rounds):
            sums.fill(0.0)
            for path in range(len(log_growth)):
                vol, later = volatility[min(path, len(volatility) - 1), date], date + stride
                level, share = _between_levels(vol)
                for side in range(2):  # the deeper start first, as it stops first
                    depth = _boundary(rule, date, vol) + (0.5 - side) * step * _width(vol)
                    start = depth - sign * log_growth[path, date]
                    while later < last and start < needed[path, later]:
                        later += stride
                    price = math.exp(sign * start + log_growth[path, later])
                    if later == last:
                        gain = max(sign * (1 - price), 0.0)
                    else:
                        gain = earned_on(sign, price, schedule, later)
                    gain -= earned_on(sign, math.exp(sign * depth), schedule, date)
                    sums[level, side] += (1 - share) * weights[path] * gain
                    sums[level + 1, side] += share * weights[path] * gain
                sums[level, 2] += (1 - share) * weights[path]
                sums[level + 1, 2] += share * weights[path]
            for level in range(LEVELS):
                gain, fall = (sums[level, 0] + sums[level, 1]) / 2, sums[level, 1] - sums[level, 0]
                root = min(max(gain / max(fall, 1e-300), -1.0), 1.5) * step * _width(level * _LEVEL_GAP)
                trust = pace * sums[level, 2] / (sums[level, 2] + 0.01)
                rule[date, level] = max(rule[date, level] + trust * root, at_expiry)
        for path in range(len(log_growth)):
            vol = volatility[min(path, len(volatility) - 1), date]
            needed[path, date] = _boundary(rule, date, vol) - sign * log_growth[path, date]
    return rule


@inline
def _rough_normal_cdf(score: float) -> float:
    t = score / 2.85
    t = t if t < 1.0 else 1.0
    t = t if t > -1.0 else -1.0
    return 0.5 + t * (35 / 32 + t * t * (-35 / 32 + t * t * (21 / 32 - t * t * (5 / 32))))


@kernel
def _mean_premiums(
    sign: float,
    starts: Array,
    log_growth: Array,
    volatility: Array,
    weights: Array,
    rules: Array,
    schedule: Array,
) -> Array:
    """As of expiry, for log prices sorted deepest first, so that one pass over a path stops them all.

    By parity, exercise earns the carry and gives up the opposite option. That option's payoff is hedged
    with the forward from then on, which has no mean and removes most of the noise.
    """
    count, last = len(starts), log_growth.shape[1] - 1
    premiums, prices, given_up = np.zeros((2, count)), np.empty(count), np.empty(count)
    stopped = np.zeros((2, last + 1), np.int64)  # how many starts are exercised before each date
    for point in range(count):
        prices[point] = math.exp(starts[point])
    for path in range(len(log_growth)):
        logs, vols = log_growth[path], volatility[min(path, len(volatility) - 1)]
        for row in range(2):
            point, rule = 0, rules[row]
            for date in range(last):
                needed = _boundary(rule, date, vols[date]) - sign * logs[date]
                while point < count and sign * starts[point] >= needed:
                    point += 1
                stopped[row, date + 1] = point
        later = math.exp(logs[last])
        for point in range(count):
            given_up[point] = max(sign * (1 - prices[point] * later), 0.0)
        for date in range(last - 1, -1, -1):
            hedged = max(stopped[0, date + 1], stopped[1, date + 1])
            if hedged == 0:
                break
            log_forward = logs[date] + schedule[_GROWTH, date]
            forward = math.exp(log_forward)
            variance = schedule[_VARIANCE, date] * (0.15 + 0.85 * vols[date] ** 2)
            # The hedge is a rough Black-Scholes delta, held while the forward makes this move.
            centre, slope = log_forward + variance / 2, -sign / math.sqrt(variance)
            move = sign * (later - forward)
            for point in range(hedged):
                given_up[point] += _rough_normal_cdf(slope * (starts[point] + centre)) * prices[point] * move
            later = forward
            for row in range(2):
                for point in range(stopped[row, date], stopped[row, date + 1]):
                    earned = earned_on(sign, prices[point] * math.exp(logs[date]), schedule, date)
                    if earned > 0:  # under negative rates it pays to wait again when deep enough
                        premiums[row, point] += weights[path] * (earned - given_up[point])
    return premiums
