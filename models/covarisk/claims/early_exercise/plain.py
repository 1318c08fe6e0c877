"""Plain options, European or American on a lognormal price, in compiled code.

An American put is the European one plus the interest, less the dividends, that is earned while the price is
below the exercise boundary (Kim, 1990). That boundary is found by fixed-point iteration, as Andersen, Lake
and Offengenden (2016) do. A call is a put with the price and the strike swapped, and the two yields too.
"""

import math
from typing import NamedTuple

import numpy as np

from covarisk.core.arrays import Array, Values
from covarisk.core.kernels import inline, kernel
from covarisk.core.simd import exp, log, normal_below, tail_ratio

# Together these leave an error of 1e-5 of strike · total vol, and 1e-4 at worst: a third of the lattice's.
_NODES, _BOUNDARY_STEPS, _ITERATIONS, _PREMIUM_STEPS = 5, 5, 6, 12
_MOST_CARRY, _MOST_TOTAL_VOL, _MOST_YIELD = 4.0, 12.0, 3.0  # the carry in total vols; that error holds inside
_LEAST_YIELD = 1e-9  # earned by exercising; less is not worth a boundary
_REACH = 6.0  # total vols above the boundary, past which early exercise adds nothing
# How fast the boundary first falls, in total vols: where it starts at the strike, and well below it.
_FALL_FROM_STRIKE, _FALL_FROM_BELOW = 2.2, 0.64
_KNOTS = 32  # a premium that is wanted at more prices than these is interpolated, with no loss of accuracy
_BATCH = 128  # boundaries that are solved together, in the processor's nearest cache


class PlainTerms(NamedTuple):
    """Some options on one price: each field is [options]."""

    sign: Array
    early: Array  # 1 if it may be exercised at any time
    moneyness: Array  # price / strike, before any growth
    weight: Array  # units times the strike


def _quadrature(steps: int) -> tuple[Array, Array]:
    """Gauss's rule on (0, 1) in the angle of t = sin², which smooths a square root at either end."""
    points, weights = np.polynomial.legendre.leggauss(steps)
    angles = (points + 1) * math.pi / 4
    return np.sin(angles) ** 2, weights * np.sin(2 * angles) * math.pi / 4


# The boundary is held as its squared fall in log price, at Chebyshev's points in the root of the life left.
_ROOT_LIVES = (1 - np.cos(np.arange(1, _NODES + 1) * math.pi / _NODES)) / 2


def _interpolation(lives: Array) -> Array:
    """[..., nodes]: each node's weight at these lives. With no life left, the fall is 0."""
    powers = np.arange(1, _NODES + 1)
    weights: Array = np.sqrt(lives)[..., None] ** powers @ np.linalg.inv(_ROOT_LIVES[:, None] ** powers)
    return weights


_BOUNDARY_TIMES, _BOUNDARY_WEIGHTS = (np.outer(_ROOT_LIVES**2, part) for part in _quadrature(_BOUNDARY_STEPS))
_BOUNDARY_MIXES = _interpolation(_ROOT_LIVES[:, None] ** 2 - _BOUNDARY_TIMES)
_PREMIUM_TIMES, _PREMIUM_WEIGHTS = _quadrature(_PREMIUM_STEPS)
_PREMIUM_MIXES = _interpolation(1 - _PREMIUM_TIMES)


def earned_and_forgone(sign: float, rate: Values, dividend: Values) -> tuple[Values, Values]:
    """By exercising: a put earns interest on the strike and forgoes the dividend, and a call the reverse."""
    return (dividend, rate) if sign > 0 else (rate, dividend)


def is_solvable(total_vol: Values, earned: Values, forgone: Values) -> Values:
    """Whether `plain_values` is accurate for an American option that earns and forgoes these by exercising.

    Under some negative yields there are two boundaries, which it does not look for.
    """
    never_exercised = (earned <= _LEAST_YIELD) & (forgone >= earned)
    ordinary = (abs(earned - forgone) <= _MOST_CARRY * total_vol) & (total_vol <= _MOST_TOTAL_VOL)
    return never_exercised | ((earned > _LEAST_YIELD) & (earned <= _MOST_YIELD) & ordinary)


def plain_values(terms: PlainTerms, conditions: Array, log_growth: Array) -> Array:
    """The options' summed value [G, n].

    `conditions` is [3, options, G]: total vol, rτ and qτ. `log_growth` is [G or 1, n].
    """
    conditions, log_growth = np.ascontiguousarray(conditions, float), np.ascontiguousarray(log_growth, float)
    out = np.zeros((conditions.shape[2], log_growth.shape[1]))
    boundaries = _boundaries(*terms[:2], conditions)
    _add_options(*terms, conditions, boundaries, log_growth, np.exp(log_growth), out)
    return out


def values_apart(terms: PlainTerms, conditions: Array) -> Array:
    """Each option's value [options] at no growth, under conditions [3, options]."""
    is_call, values = terms.sign > 0, np.empty(len(terms.sign))
    as_puts = np.where(is_call, conditions[[0, 2, 1]], conditions)
    starts = -terms.sign * np.log(terms.moneyness)
    for early in 0, 1:
        chosen = terms.early == early
        values[chosen] = plain_values(one_put(early), as_puts[:, None, chosen], starts[chosen, None])[:, 0]
    scaled: Array = values * terms.weight * np.where(is_call, terms.moneyness, 1)
    return scaled


def one_put(early: float) -> PlainTerms:
    return PlainTerms(*np.array([[-1.0], [early], [1], [1]]))


@kernel
def _first_guess(total_vol: Array, rate: Array, dividend: Array, tops: Array, falls: Array) -> None:
    """The boundary's log at expiry, and falls [nodes, batch] that tend to a perpetual put's."""
    for problem in range(len(tops)):
        vol, earned, forgone = total_vol[problem], rate[problem], dividend[problem]
        top = tops[problem] = log(earned / max(earned, forgone))
        lean = (earned - forgone) / vol**2 - 0.5
        root = math.sqrt(lean * lean + 2 * earned / vol**2)
        power = lean + root if lean > 0 else 2 * earned / vol**2 / (root - lean)
        falls[-1, problem] = max(top + log(1 + 1 / power), 1e-300)
    for node in range(_NODES):
        for problem in range(len(tops)):
            vol, furthest = total_vol[problem], falls[-1, problem]
            pace = _FALL_FROM_BELOW + (_FALL_FROM_STRIKE - _FALL_FROM_BELOW) * exp(tops[problem] / vol)
            falls[node, problem] = furthest * (1 - exp(-pace * vol * _ROOT_LIVES[node] / furthest))


@inline
def _fall_at(mix: Array, falls: Array, problem: int) -> float:
    squared = 0.0
    for node in range(_NODES):
        squared += mix[node] * falls[node, problem] ** 2
    return math.sqrt(max(squared, 0.0))


@kernel
def _solve(total_vol: Array, rate: Array, dividend: Array, rows: Array, boundaries: Array) -> None:
    """Fills in these rows of the log boundaries. On one, holding is worth what exercise is."""
    count = len(rows)
    tops, falls, better = np.empty(count), np.empty((_NODES, count)), np.empty((_NODES, count))
    cash, shares, later = np.empty(count), np.empty(count), np.empty(count)
    _first_guess(total_vol, rate, dividend, tops, falls)
    for _ in range(_ITERATIONS):
        for node in range(_NODES):
            fall, life = falls[node], _ROOT_LIVES[node] ** 2
            for problem in range(count):
                deviation = total_vol[problem] * _ROOT_LIVES[node]
                forward = tops[problem] - fall[problem] + (rate[problem] - dividend[problem]) * life
                d = forward / deviation - deviation / 2
                cash[problem] = exp(-rate[problem] * life) * normal_below(d)
                shares[problem] = exp(-dividend[problem] * life) * normal_below(d + deviation)
            for step in range(_BOUNDARY_STEPS):
                time, weight = _BOUNDARY_TIMES[node, step], _BOUNDARY_WEIGHTS[node, step]
                root, mix = math.sqrt(time), _BOUNDARY_MIXES[node, step]
                for problem in range(count):
                    later[problem] = _fall_at(mix, falls, problem) - fall[problem]
                for problem in range(count):
                    earned, forgone, deviation = rate[problem], dividend[problem], total_vol[problem] * root
                    d = (later[problem] + (earned - forgone) * time) / deviation - deviation / 2
                    cash[problem] += weight * earned * exp(-earned * time) * normal_below(d)
                    shares[problem] += weight * forgone * exp(-forgone * time) * normal_below(d + deviation)
            for problem in range(count):
                level = log(cash[problem] / max(shares[problem], 1e-300))
                better[node, problem] = max(tops[problem] - level, 0.0)
        falls, better = better, falls
    for step in range(_PREMIUM_STEPS):
        mix = _PREMIUM_MIXES[step]
        for problem in range(count):
            boundaries[rows[problem], step] = tops[problem] - _fall_at(mix, falls, problem)
    for problem in range(count):
        boundaries[rows[problem], -1] = tops[problem] - falls[-1, problem]


@kernel
def _boundaries(signs: Array, early: Array, conditions: Array) -> Array:
    """[options · G, premium steps and then today]. Today's is −∞ where there is no early exercise."""
    options, groups = conditions.shape[1], conditions.shape[2]
    found = np.empty((options * groups, _PREMIUM_STEPS + 1))
    problems, rows, count = np.empty((3, _BATCH)), np.empty(_BATCH, np.int64), 0
    for row in range(len(found)):
        option, group = row // groups, row % groups
        earns = 1 + int(signs[option] > 0)  # a put earns the rate, and a call the dividend
        found[row, -1] = -math.inf
        if early[option] and conditions[earns, option, group] > _LEAST_YIELD:
            problems[0, count] = conditions[0, option, group]
            problems[1, count] = conditions[earns, option, group]
            problems[2, count] = conditions[3 - earns, option, group]
            rows[count] = row
            count += 1
        if count == _BATCH or (count and row == len(found) - 1):
            _solve(problems[0], problems[1], problems[2], rows[:count], found)
            count = 0
    return found


@inline
def _gap_put(x: float, price: float, strike: float, gap: tuple[float, float, float, float, float]) -> float:
    """cash · strike − shares · price, paid where a lognormal price ends below some level.

    `gap` holds the log of the forward's growth over that level, the deviation, cash, shares, and
    shares / that growth, which turns the strike's density into the price's.
    """
    shift, deviation, cash, shares, tilted = gap
    low = (x + shift) / deviation - deviation / 2
    high, density = low + deviation, strike * exp(-low * low / 2)
    of_strike, of_price = cash * density * tail_ratio(low), tilted * density * tail_ratio(high)
    of_strike = cash * strike - of_strike if low < 0 else of_strike
    return of_strike - (shares * price - of_price if high < 0 else of_price)


@kernel
def _add_gap_put(
    x: Array,
    prices: Array,
    strikes: Array,
    shift: float,
    deviation: float,
    cash: float,
    shares: float,
    out: Array,
) -> None:
    gap = shift, deviation, cash, shares, shares * math.exp(-shift)
    for point in range(len(out)):
        out[point] += _gap_put(x[point], prices[point], strikes[point], gap)


@kernel
def _add_integral(
    x: Array,
    prices: Array,
    strikes: Array,
    vol: float,
    earned: float,
    forgone: float,
    boundary: Array,
    out: Array,
) -> None:
    for step in range(_PREMIUM_STEPS):
        time, weight = _PREMIUM_TIMES[step], _PREMIUM_WEIGHTS[step]
        shift, deviation = (earned - forgone) * time - boundary[step], vol * math.sqrt(time)
        cash = weight * earned * math.exp(-earned * time)
        shares = weight * forgone * math.exp(-forgone * time)
        _add_gap_put(x, prices, strikes, shift, deviation, cash, shares, out)


@kernel
def _add_interpolated(
    x: Array, strikes: Array, lowest: float, span: float, premiums: Array, out: Array
) -> None:
    """By cubics, from premiums at knots that are even in the root of the distance to the boundary."""
    for point in range(len(out)):
        place = (_KNOTS - 1) * math.sqrt(min(max((x[point] - lowest) / span, 0.0), 1.0))
        knot = np.uint32(np.int32(min(max(place - 1, 0.0), _KNOTS - 4.0)))
        a = premiums[knot]
        b = premiums[knot + np.uint32(1)]
        c = premiums[knot + np.uint32(2)]
        d = premiums[knot + np.uint32(3)]
        t = place - knot
        cubic = a + t * (b - a + (t - 1) / 2 * (a - 2 * b + c + (t - 2) / 3 * (d - a + 3 * (b - c))))
        out[point] += strikes[point] * max(cubic, 0.0)


@kernel
def _add_premium(
    x: Array,
    prices: Array,
    strikes: Array,
    vol: float,
    earned: float,
    forgone: float,
    boundary: Array,
    scratch: Array,
    out: Array,
) -> None:
    """Turns European puts' values into American ones."""
    lowest, highest = boundary[-1], boundary[-2] + (_REACH + vol / 2) * vol + max(forgone - earned, 0.0)
    first, last = 0, len(x)  # all that are held and near the boundary lie between these
    while first < last and not lowest < x[first] < highest:
        first += 1
    while first < last and not lowest < x[last - 1] < highest:
        last -= 1
    near = slice(first, last)
    if last - first > _KNOTS:
        knots, at_knots, ones, premiums = scratch[0], scratch[1], scratch[2], scratch[3]
        for knot in range(_KNOTS):
            knots[knot] = lowest + (highest - lowest) * (knot / (_KNOTS - 1)) ** 2
            at_knots[knot], ones[knot], premiums[knot] = exp(knots[knot]), 1.0, 0.0
        _add_integral(knots, at_knots, ones, vol, earned, forgone, boundary, premiums)
        _add_interpolated(x[near], strikes[near], lowest, highest - lowest, premiums, out[near])
    elif first < last:
        _add_integral(x[near], prices[near], strikes[near], vol, earned, forgone, boundary, out[near])
    for point in range(len(out)):
        out[point] = out[point] if x[point] > lowest else strikes[point] - prices[point]


@kernel
def _add_options(
    signs: Array,
    early: Array,
    moneyness: Array,
    weights: Array,
    conditions: Array,
    boundaries: Array,
    log_growth: Array,
    growth: Array,
    out: Array,
) -> None:
    options, groups, points = len(signs), conditions.shape[2], log_growth.shape[1]
    x, grown, ones, values = np.empty(points), np.empty(points), np.ones(points), np.empty(points)
    scratch = np.empty((4, _KNOTS))
    for option in range(options):
        sign, start = signs[option], math.log(moneyness[option])
        prices, strikes = (ones, grown) if sign > 0 else (grown, ones)
        earns = 1 + int(sign > 0)
        for group in range(groups):
            for point in range(points if group < len(growth) else 0):
                x[point] = -sign * (start + log_growth[group, point])
                grown[point] = moneyness[option] * growth[group, point]
            vol = conditions[0, option, group]
            earned, forgone = conditions[earns, option, group], conditions[3 - earns, option, group]
            for point in range(points):  # an option that has expired has no vol
                values[point] = 0.0 if vol else max(strikes[point] - prices[point], 0.0)
            if vol:
                cash, shares = math.exp(-earned), math.exp(-forgone)
                _add_gap_put(x, prices, strikes, earned - forgone, vol, cash, shares, values)
            boundary = boundaries[option * groups + group]
            if boundary[-1] > -math.inf:
                _add_premium(x, prices, strikes, vol, earned, forgone, boundary, scratch, values)
            for point in range(points if early[option] else 0):
                values[point] = max(values[point], strikes[point] - prices[point])
            total = out[group]
            for point in range(points):
                total[point] += weights[option] * values[point]
