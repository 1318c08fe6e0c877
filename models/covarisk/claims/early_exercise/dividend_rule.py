"""The exercise rule of an option on a share with cash dividends, fitted to simulated steps.

Its boundary jumps at each ex-date, so it cannot be followed from one date to the next as in `exercise`.
What waiting gains is averaged over the same steps from every restart on a grid, back through the dates.
"""

import math
from functools import lru_cache

import numpy as np

from covarisk.claims.early_exercise.exercise import (
    EXERCISE_TIMES,
    LEVELS,
    NEVER,
    Rules,
    earned_on,
    schedule_of,
)
from covarisk.claims.escrow import LEAST_STRIKE, Escrow
from covarisk.core.arrays import Array
from covarisk.core.kernels import kernel
from covarisk.dynamics.draws import Draws

_STEP_DRAWS = Draws(key=0, paths=128)
_GAP, _MOST_RESTARTS = 1 / 16, 600  # the gap between restarts is in total vols, unless that takes too many
_REACH = 10  # total vols past the strikes, which is as far as a sheet's knots go


@lru_cache(1024)
def exercise_times(sign: float, escrow: Escrow) -> tuple[float, ...]:
    return tuple(sorted({*EXERCISE_TIMES, *escrow.best_times(sign).tolist()}))


@lru_cache(1024)
def dividend_rules(sign: float, escrow: Escrow, total_vol: float, rate: float, dividend: float) -> Rules:
    """Both rules have every ex-date. The coarse one has only every second of the other dates."""
    times = np.array(exercise_times(sign, escrow))
    schedule = schedule_of(times, total_vol, rate, dividend, escrow)
    # Restarts are log forwards, around those at which exercise on some date breaks even.
    net_strikes = np.maximum(1 - escrow.value(times, rate), LEAST_STRIKE)
    strikes = np.log(net_strikes) + (rate - dividend) * (1 - times)
    low, high = strikes.min() - _REACH * total_vol, strikes.max() + _REACH * total_vol
    restarts = np.linspace(low, high, min(math.ceil((high - low) / (_GAP * total_vol)), _MOST_RESTARTS))
    skipped = np.isin(times, EXERCISE_TIMES[::2]) & ~np.isin(times, escrow.best_times(sign))
    boundaries = [
        _fit(sign, restarts, *_steps(), schedule, allowed) for allowed in (np.ones_like(skipped), ~skipped)
    ]
    return Rules(np.repeat(np.array(boundaries)[..., None], LEVELS, 2), schedule)


@lru_cache(1)
def _steps() -> tuple[Array, Array]:
    normals, weights = _STEP_DRAWS.normals(1)
    return normals.ravel() - weights.ravel() @ normals.ravel(), weights.ravel()


@kernel
def _fit(
    sign: float, restarts: Array, normals: Array, weights: Array, schedule: Array, allowed: Array
) -> Array:
    """The least depth on each date at which exercise earns more than waiting.

    Values are over a forward contract's and as of expiry, so at expiry they are the opposite option's payoff.
    """
    count, gap, (_, _, growth, variance) = len(restarts), restarts[1] - restarts[0], schedule
    forwards, boundary = np.exp(restarts), np.full(len(allowed), NEVER)
    later = np.maximum(sign * (1 - forwards), 0.0)
    for date in range(len(allowed) - 2, -1, -1):
        # Sharing a step between two restarts adds a variance of gap² / 6.
        step = variance[date] - variance[date + 1]
        moves = (math.sqrt(max(step - gap**2 / 6, 0.0)) * normals - step / 2) / gap
        most = int(np.abs(moves).max()) + 1
        shares = np.zeros(2 * most + 1)
        for draw in range(len(moves)):
            below = math.floor(moves[draw])
            shares[most + below] += weights[draw] * (1 + below - moves[draw])
            shares[most + below + 1] += weights[draw] * (moves[draw] - below)
        padded, waiting = np.empty(count + 2 * most), np.zeros(count)
        for place in range(len(padded)):
            padded[place] = later[min(max(place - most, 0), count - 1)]
        for move in range(len(shares)):
            for place in range(count):
                waiting[place] += shares[move] * padded[place + move]
        later, shrink, last_gain = waiting, math.exp(-growth[date]), 0.0
        for rank in range(most, count if allowed[date] else 0):  # the shallowest have felt the padding
            place = rank if sign > 0 else count - 1 - rank
            gain = earned_on(sign, forwards[place] * shrink, schedule, date) - later[place]
            if gain > 0:
                later[place] += gain
                if boundary[date] == NEVER:
                    root = sign * (restarts[place] - growth[date]) - gap * gain / (gain - last_gain)
                    boundary[date] = root if rank > most else -NEVER
            last_gain = gain
    return boundary
