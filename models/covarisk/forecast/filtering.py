"""The filter: each day's moves as a family's common move and residuals, over their expected sizes.

move = loading · common + residual. Each part has the variance of Glosten, Jagannathan and Runkle (1993):
v′ = (1 − persistence) · usual + (news + fall · [move < 0]) · move² + memory · v.
`python -m benchmarks.backtests` tests the numbers below, which were chosen on days before 2013.
"""

from typing import NamedTuple

import numpy as np

from covarisk.core.arrays import Array
from covarisk.core.kernels import kernel


class Recursion(NamedTuple):
    news: float
    fall: float
    memory: float


STOCK_MARKET = Recursion(0.01, 0.18, 0.88)
STOCK_RESIDUAL = Recursion(0.06, 0.02, 0.89)
IMPLIED_VOL = Recursion(0.12, -0.10, 0.86)  # rises beget more than falls
SYMMETRIC = Recursion(0.05, 0.0, 0.93)  # exchange rates, yields and spreads
CONSTANT = Recursion(0.0, 0.0, 1.0)
USUAL_DECAY, LOADING_DECAY = 0.993, 0.99

_FIRST_DAYS = 20  # the filter starts from their mean square
_PRIOR_DAYS = 5.0  # that a loading of 1 counts for at the start
_WILDEST = 15.0  # deviations: a broken peg or an unadjusted split, at today's volatility, would be absurd


class Tracks(NamedTuple):
    """Arrays are [days, columns]. But for `residuals`, a row is what is known at that day's close."""

    residuals: Array
    variances: Array  # of the next day
    usual: Array  # the variance that it reverts to
    loadings: Array


def filtered(moves: Array, parents: Array, recursions: Array) -> Tracks:
    """`parents` gives each column's common move, as a column, or -1. `recursions` is [columns, 3]."""
    found = Tracks(*np.empty((4, *moves.shape), np.float32))
    _filter(np.ascontiguousarray(moves, float), parents, recursions, USUAL_DECAY, LOADING_DECAY, *found)
    return found


@kernel
def _filter(
    moves: Array,
    parents: Array,
    recursions: Array,
    usual_decay: float,
    loading_decay: float,
    residuals: Array,
    variances: Array,
    usuals: Array,
    loadings: Array,
) -> None:
    for column, parent in enumerate(parents):
        series = moves[:, column].copy()
        common = moves[:, parent].copy() if parent >= 0 else np.zeros(len(series))
        news, fall, memory = recursions[column]
        reversion = 1 - news - fall / 2 - memory
        variance = np.mean((series[:_FIRST_DAYS] - common[:_FIRST_DAYS]) ** 2)
        squares, count = variance * _FIRST_DAYS, float(_FIRST_DAYS)
        products = common_squares = _PRIOR_DAYS * np.mean(common[:_FIRST_DAYS] ** 2)
        loading = 1.0 if parent >= 0 else 0.0
        for day in range(len(series)):
            move = series[day] - loading * common[day]
            size = np.sqrt(variance) if variance > 0 else abs(move)
            residual = min(max(move / size, -_WILDEST), _WILDEST) if size > 0 else 0.0
            squares, count = usual_decay * squares + move * move, usual_decay * count + 1
            variance = (
                reversion * squares / count + (news + fall * (move < 0)) * move * move + memory * variance
            )
            products = loading_decay * products + series[day] * common[day]
            common_squares = loading_decay * common_squares + common[day] ** 2
            loading = products / common_squares if common_squares > 0 else loading
            residuals[day, column], variances[day, column] = residual, variance
            usuals[day, column], loadings[day, column] = squares / count, loading
