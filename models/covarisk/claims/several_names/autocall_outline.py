"""An autocallable's value in outline: a quick approximation, which leaves a surface little to learn.

The log prices of a live note are taken for correlated normals. Each observation cuts off the paths that are
called, and those left are replaced by the normal law with their moments. The chance that every name is above
a level comes from conditioning on one name at a time (Mendell and Elston's method).

Arrays are float32, with a block of points along the last axis. Loops over points have a fixed length and
make no calls, so they compile to SIMD. A covariance is kept in its lower triangle.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from covarisk.core.arrays import Array
from covarisk.core.kernels import inline, kernel

_MOST_DATES = 8  # each costs about 15 ns a scenario on three names, and the surface makes up for the rest
_BLOCK = 128
_FARTHEST = np.float32(4.75)  # deviations; the chance beyond is 1e-6
_MOST_SHRINKAGE = np.float32(0.97)  # of a variance, by a cut that far out
_MOST_SKEW = np.float32(1.5)
_LEAST_VARIANCE, _LEAST_CHANCE = np.float32(1e-10), np.float32(1e-9)
_LEAST_UNIT = np.float32(2e-3)  # of the notional: the outline's far tails are not to be trusted
_HIGHEST_LEVEL = 10  # a log level above this is never reached
_LOWEST_BLAMED = np.float32(-2)  # stands in for a level of zero, which no name is nearest to
_HIGHEST_FORWARD = np.float32(6)  # a log: times the least chance, a higher one would start to count
_LOOSENED = np.float32(0.9999)  # of a correlation: a singular matrix would not survive rounding
_ZERO, _HALF, _ONE = np.float32(0), np.float32(0.5), np.float32(1)
_LOGISTIC = np.float32(1.7)  # the slope of the logistic curve that is nearest to the normal one
_EXP_SERIES = tuple(np.float32(1 / math.factorial(power)) for power in range(7, -1, -1))
# The normal tail over its density: Abramowitz and Stegun, 26.2.17.
_MILLS_SERIES = tuple(map(np.float32, (1.330274429, -1.821255978, 1.781477937, -0.356563782, 0.31938153, 0)))
_SHARED_FEATURES = 20  # all have these, and two more for each name but the first


class Schedule(NamedTuple):
    """The observations that an outline looks at. Each also stands for those left out since the last."""

    times: Array
    calls: Array  # log levels
    pays: Array  # the log levels at which a coupon is paid
    coupons: Array  # how many
    coupon_times: Array  # their mean
    lost_calls: Array  # how many of those left out could have called the note
    first_call: int  # its place here, or the last place


class NoteTerms(NamedTuple):
    """As in `AutocallClaim`, in float32."""

    principal: np.float32
    coupon: np.float32
    owed_today: np.float32
    memory: np.float32
    coupon_level: np.float32
    knock_in: np.float32
    strike: np.float32


@lru_cache(4096)
def schedule_of(times: tuple[float, ...], calls: tuple[float, ...], coupon_level: float) -> Schedule:
    """The first date, the first that can call, and then dates ever further apart up to the last."""
    levels, last = np.array(calls), len(times) - 1
    callable_ = levels < _HIGHEST_LEVEL
    first_call = int(callable_.argmax()) if callable_.any() else last
    kept = np.arange(len(times))
    if len(times) > _MOST_DATES:
        later = np.geomspace(1, last - first_call + 1, _MOST_DATES - (first_call > 0)).round().astype(int)
        later = np.minimum(np.maximum(later, np.arange(1, len(later) + 1)) + first_call - 1, last)
        earlier = np.linspace(0, first_call, _MOST_DATES + 1 - len(set(later))).astype(int)
        kept = np.union1d(earlier, later)
    starts = np.r_[0, kept[:-1] + 1]
    counts = kept + 1 - starts
    columns = (
        np.array(times)[kept],
        levels[kept],
        np.minimum(levels[kept], coupon_level),
        counts,
        np.add.reduceat(times, starts) / counts,
        np.add.reduceat(callable_ * 1, starts) - callable_[kept],
    )
    return Schedule._make(
        [*(column.astype(np.float32) for column in columns), kept.tolist().index(first_call)]
    )


@inline
def _horner(coefficients: tuple[np.float32, ...], x: np.float32) -> np.float32:
    total = _ZERO
    for coefficient in coefficients:
        total = total * x + coefficient
    return total


@inline
def _exp(x: np.float32) -> np.float32:
    power = _horner(_EXP_SERIES, min(max(x, np.float32(-16)), np.float32(16)) * np.float32(1 / 16))
    for _ in range(4):
        power *= power
    return power


@inline
def _bounded(x: np.float32, bound: np.float32) -> np.float32:
    return min(max(x, -bound), bound)


@inline
def _stretched(chance: np.float32) -> np.float32:
    """In [−1, 1], with more room near the ends."""
    return np.float32(np.sqrt(abs(chance)) - np.sqrt(abs(_ONE - chance)))


@inline
def _rows(count: int) -> Array:
    """Scratch [count, block] that starts on a cache line."""
    spare = np.zeros(count * _BLOCK + 16, np.float32)
    first = np.int64(-spare.ctypes.data % 64) // 4
    return spare[first : first + count * _BLOCK].reshape(count, _BLOCK)


@kernel
def _above(
    level: np.float32, mean: Array, covariance: Array, moments: bool, work: Array, pulls: Array, moved: Array
) -> None:
    """Puts the chance that all names are above `level` in work[0], and that some name is not in work[1].

    With `moments`, being above also moves the mean by `moved`, and takes Σ work[4 + k] pulls[k] pulls[k]ᵀ
    from the covariance.
    """
    names = len(mean)
    for point in range(_BLOCK):
        work[0, point], work[1, point] = _ONE, _ZERO
    for name in range(names):
        for point in range(_BLOCK):
            moved[name, point] = _ZERO
    for name in range(names):
        for other in range(0 if moments else name, names):
            for point in range(_BLOCK):
                pulls[name, other, point] = covariance[max(name, other), min(name, other), point]
            for done in range(name):
                for point in range(_BLOCK):
                    taken = work[4 + done, point] * pulls[done, name, point] * pulls[done, other, point]
                    pulls[name, other, point] -= taken
        for point in range(_BLOCK):
            work[3, point] = _ZERO
        for done in range(name):  # the third cumulant that the earlier cuts gave it
            for point in range(_BLOCK):
                pull = pulls[done, name, point]
                work[3, point] += work[4 + names + done, point] * pull * pull * pull
        for point in range(_BLOCK):
            least = _LEAST_VARIANCE + (_ONE - _LOOSENED) * abs(covariance[name, name, point])
            precision = _ONE / np.sqrt(max(pulls[name, name, point], least))
            z = _bounded((mean[name, point] + moved[name, point] - level) * precision, _FARTHEST)
            skew = _bounded(work[3, point] * precision * precision * precision, _MOST_SKEW)
            # Cornish and Fisher's shift, faded in the tails, where the series fails.
            z += skew * np.float32(1 / 6) * (z * z - _ONE) / (_ONE + z * z * np.float32(1 / 8))
            work[2, point], work[3, point] = precision, _bounded(z, _FARTHEST)
        for point in range(_BLOCK):
            precision, z = work[2, point], work[3, point]
            density = np.float32((2 * math.pi) ** -0.5) * _exp(-_HALF * z * z)
            tail = density * _horner(_MILLS_SERIES, _ONE / (_ONE + np.float32(0.2316419) * abs(z)))
            passes, fails = _ONE - tail if z > 0 else tail, tail if z > 0 else _ONE - tail
            work[1, point] += work[0, point] * fails
            work[0, point] *= passes
            lift = density / passes
            work[3, point] = lift * precision
            work[4 + name, point] = min(lift * (lift + z), _MOST_SHRINKAGE) * precision * precision
            third = _bounded(lift * ((lift + z) * (lift + lift + z) - _ONE), _HALF)
            work[4 + names + name, point] = third * precision * precision * precision
        for other in range(0 if moments else name + 1, names):
            for point in range(_BLOCK):
                moved[other, point] += work[3, point] * pulls[name, other, point]


@kernel
def _keep_uncalled(mean: Array, covariance: Array, work: Array, pulls: Array, moved: Array) -> None:
    """The moments where some name is below the level, from those that `_above` found for the rest."""
    names = len(mean)
    for point in range(_BLOCK):
        work[2, point] = work[0, point] / work[1, point]
        work[3, point] = work[2, point] / work[1, point]
    for step in range(names):
        for point in range(_BLOCK):
            work[4 + step, point] *= work[2, point]
    for name in range(names):
        for point in range(_BLOCK):
            mean[name, point] -= work[2, point] * moved[name, point]
        for other in range(name + 1):
            for point in range(_BLOCK):
                covariance[name, other, point] -= work[3, point] * moved[name, point] * moved[other, point]
            for step in range(names):
                for point in range(_BLOCK):
                    added = work[4 + step, point] * pulls[step, name, point] * pulls[step, other, point]
                    covariance[name, other, point] += added


@kernel
def _knock_in(
    level: np.float32,
    mean: Array,
    covariance: Array,
    gaps: Array,
    gap_covariance: Array,
    work: Array,
    pulls: Array,
    moved: Array,
    found: Array,
) -> None:
    """Puts in `found` the chance that the worst name ends below `level`, and its mean price if so.

    That price is a ratio of two sums over which name is the worst, whose errors largely cancel.
    """
    names = len(mean)
    for point in range(_BLOCK):
        found[0, point], found[1, point] = _LEAST_CHANCE, _ZERO
    for worst in range(names):
        # How far each other name is above this one and, in its own place, how far the level is.
        for name in range(names):
            at_level, kept = level * np.float32(name == worst), np.float32(name != worst)
            for point in range(_BLOCK):
                gaps[name, point] = at_level + kept * mean[name, point] - mean[worst, point]
            for other in range(name + 1):
                also = np.float32(other != worst)
                for point in range(_BLOCK):
                    gap_covariance[name, other, point] = (
                        covariance[worst, worst, point]
                        + kept * also * covariance[name, other, point]
                        - kept * covariance[max(name, worst), min(name, worst), point]
                        - also * covariance[max(other, worst), min(other, worst), point]
                    )
        _above(_ZERO, gaps, gap_covariance, False, work, pulls, moved)
        for point in range(_BLOCK):
            found[0, point] += work[0, point]
        for name in range(names):  # with the worst name as the numeraire
            for point in range(_BLOCK):
                gaps[name, point] -= gap_covariance[max(name, worst), min(name, worst), point]
        _above(_ZERO, gaps, gap_covariance, False, work, pulls, moved)
        for point in range(_BLOCK):
            forward = _exp(
                min(mean[worst, point] + _HALF * covariance[worst, worst, point], _HIGHEST_FORWARD)
            )
            found[1, point] += work[0, point] * forward
    _above(level, mean, covariance, False, work, pulls, moved)
    for point in range(_BLOCK):
        found[0, point], found[1, point] = work[1, point], min(found[1, point] / found[0, point], _exp(level))


@kernel
def _blame(
    level: np.float32, time: np.float32, x: Array, total_vol: Array, growth: Array, shares: Array, work: Array
) -> None:
    """Roughly each name's share in the chance that one is below `level` at `time`."""
    for point in range(_BLOCK):
        work[0, point], work[1, point] = np.inf, _ZERO
    for name in range(len(x)):
        for point in range(_BLOCK):
            above = x[name, point] + time * growth[name, point] - level
            shares[name, point] = above / total_vol[name, point]
            work[0, point] = min(work[0, point], shares[name, point])
    for name in range(len(x)):
        for point in range(_BLOCK):
            shares[name, point] = _exp(_LOGISTIC / np.sqrt(time) * (work[0, point] - shares[name, point]))
            work[1, point] += shares[name, point]
    for name in range(len(x)):
        for point in range(_BLOCK):
            shares[name, point] /= work[1, point]


@kernel
def _overlaps(calling: Array, sinking: Array, total_vol: Array, correlation: Array, found: Array) -> None:
    """Eight rows on the names that stop a call and those that knock in: how wild, how many and how alike."""
    found[:] = 0
    for name in range(len(calling)):
        for point in range(_BLOCK):
            call, sink, vol = calling[name, point], sinking[name, point], np.sqrt(total_vol[name, point])
            found[0, point] += call * vol
            found[1, point] += sink * vol
            found[2, point] += call * call
            found[3, point] += sink * sink
            found[4, point] += call * sink
        for other in range(len(calling)):
            alike = correlation[name, other]
            for point in range(_BLOCK):
                found[5, point] += alike * calling[name, point] * calling[other, point]
                found[6, point] += alike * sinking[name, point] * sinking[other, point]
                found[7, point] += alike * calling[name, point] * sinking[other, point]


@kernel
def _settle(
    schedule: Schedule,
    terms: NoteTerms,
    earned: Array,
    uncalled: Array,
    knocked_in: Array,
    rate: Array,
    sinking_vol: Array,
    found: Array,
) -> None:
    """Backwards from maturity: the value, the payoff's variance, and what a missed coupon's 1 is worth."""
    last = len(earned) - 1
    for point in range(_BLOCK):
        uncalled[last, point] = _ONE  # a call then repays no more than maturity does
        repaid = terms.principal * _exp(-rate[point])
        chance, sunk = knocked_in[0, point], knocked_in[1, point] / terms.strike
        scatter = _HALF * sunk * min(sinking_vol[point] ** 2, _ONE)
        found[0, point], found[2, point] = repaid * (_ONE - chance * (_ONE - sunk)), _ZERO
        found[1, point] = (
            repaid * repaid * chance * (abs(_ONE - chance) * (_ONE - sunk) ** 2 + scatter * scatter)
        )
    for date in range(last, -1, -1):
        time, coupon = schedule.times[date], terms.coupon * schedule.coupons[date]
        # A price that missed the last coupon is likelier to miss this one, the closer the dates are.
        recovery = np.sqrt(_ONE - schedule.times[date - 1] / time) if date else _ONE
        lost_calls, early = schedule.lost_calls[date], time - schedule.coupon_times[date]
        for point in range(_BLOCK):
            found[3, point] = _exp(-rate[point] * time)
        for point in range(_BLOCK):
            repaid, interest = terms.principal * found[3, point], rate[point] * early
            discount = found[3, point] * (_ONE + interest * (_ONE + _HALF * interest))
            pays, stays, carried = earned[date, point], uncalled[date, point], terms.memory * found[2, point]
            gain = found[0, point] - repaid
            found[0, point] = repaid + stays * gain + coupon * (carried + pays * (discount - carried))
            variance = stays * (found[1, point] + abs(_ONE - stays) * gain * gain)
            variance += coupon * coupon * abs(_ONE - pays) * (pays + carried)
            blur = terms.coupon * lost_calls + abs(interest) * min(lost_calls, _ONE)  # a call may come sooner
            found[1, point] = variance + blur * blur * stays * _HALF
            found[2, point] = carried + recovery * pays * (discount - carried)
    for point in range(_BLOCK):
        found[0, point] += terms.owed_today * found[2, point]
        found[1, point] += terms.owed_today * abs(_ONE - earned[0, point])


@kernel
def outline(inputs: Array, correlation: Array, schedule: Schedule, terms: NoteTerms) -> Array:
    """Rows of the value, the payoff's deviation, and the features that the value's error turns on.

    `inputs` [3 · names + 1, n] has each name's x, then its total vol, then its mean log growth, and then rτ.
    """
    names, dates, points = len(correlation), len(schedule.times), inputs.shape[1]
    results = np.empty((_SHARED_FEATURES + 2 * names, points), np.float32)
    block, found, work = _rows(len(inputs)), _rows(len(results) + 2), _rows(4 + 2 * names)
    x, total_vol, growth, rate = block[:names], block[names : 2 * names], block[2 * names : -1], block[-1]
    mean, moved, gaps, knocked_in, settled = _rows(names), _rows(names), _rows(names), _rows(2), _rows(4)
    matrices = _rows(3 * names * names).reshape(3, names, names, _BLOCK)
    covariance, pulls, gap_covariance = matrices[0], matrices[1], matrices[2]
    earned, uncalled, calling, sinking = _rows(dates), _rows(dates), _rows(names), _rows(names)
    first_call, last = schedule.first_call, dates - 1
    next_call, middle = min(first_call + 1, last), (first_call + dates) // 2
    block[:] = 1  # lanes past the last point stay finite
    for first in range(0, points, _BLOCK):
        count, offset = min(_BLOCK, points - first), np.uint64(first)
        for row in range(len(inputs)):
            for point in range(count):
                block[row, point] = inputs[row, offset + np.uint64(point)]
        for date in range(dates):
            step = schedule.times[date] - (schedule.times[date - 1] if date else _ZERO)
            for name in range(names):
                for point in range(_BLOCK):
                    start = mean[name, point] if date else x[name, point]
                    mean[name, point] = start + step * growth[name, point]
                for other in range(name + 1):
                    shared = step * correlation[name, other] * (_LOOSENED if other < name else _ONE)
                    for point in range(_BLOCK):
                        before = covariance[name, other, point] if date else _ZERO
                        covariance[name, other, point] = (
                            before + shared * total_vol[name, point] * total_vol[other, point]
                        )
            _above(schedule.pays[date], mean, covariance, False, work, pulls, moved)
            for point in range(_BLOCK):
                earned[date, point], uncalled[date, point] = work[0, point], _ONE
            if schedule.calls[date] < _HIGHEST_LEVEL:
                _above(schedule.calls[date], mean, covariance, date < last, work, pulls, moved)
                for point in range(_BLOCK):
                    uncalled[date, point] = work[1, point]
                if date < last:
                    _keep_uncalled(mean, covariance, work, pulls, moved)
        knock_in = min(terms.knock_in, schedule.calls[last])
        _knock_in(knock_in, mean, covariance, gaps, gap_covariance, work, pulls, moved, knocked_in)

        level = schedule.calls[first_call] if first_call < last else schedule.pays[last]
        _blame(max(level, _LOWEST_BLAMED), schedule.times[next_call], x, total_vol, growth, calling, work)
        _blame(max(knock_in, _LOWEST_BLAMED), _ONE, x, total_vol, growth, sinking, work)
        _overlaps(calling, sinking, total_vol, correlation, found[2:10])
        for row, date in enumerate((first_call, next_call, middle, last)):
            for point in range(_BLOCK):
                found[10 + row, point] = _stretched(uncalled[date, point])
        for row, date in enumerate((0, next_call, middle)):
            for point in range(_BLOCK):
                found[14 + row, point] = _stretched(earned[date, point])
        _settle(schedule, terms, earned, uncalled, knocked_in, rate, found[3], settled)
        for point in range(_BLOCK):
            work[0, point] = _ONE
        for date in range(last):
            for point in range(_BLOCK):
                work[0, point] *= uncalled[date, point]
        for point in range(_BLOCK):
            found[0, point], found[1, point] = settled[0, point], _LEAST_UNIT + np.sqrt(settled[1, point])
            found[17, point], found[18, point] = _stretched(work[0, point]), _stretched(knocked_in[0, point])
            found[19, point] = knocked_in[0, point] * (terms.strike - knocked_in[1, point])
            found[20, point], found[21, point] = rate[point], schedule.times[0]
        for name in range(1, names):
            for point in range(_BLOCK):
                found[20 + 2 * name, point] = calling[name, point]
                found[21 + 2 * name, point] = sinking[name, point]
        for row in range(len(results)):
            for point in range(count):
                results[row, offset + np.uint64(point)] = found[row, point]
    return results
