"""Choosing a window's width, and the bias that its variance must allow for.

`by_width` holds one figure's estimates in windows that halve, from the widest down.
"""

import math

import numpy as np

from covarisk.core.arrays import Array
from covarisk.core.kernels import kernel
from covarisk.estimators.sample import Estimates
from covarisk.estimators.window import Quantile

# Standard errors between a window and each narrower one. They rise, as thin windows have heavy-tailed errors.
_CONTRADICTS = np.array([3.3, 4.5, 5.5, 6])
_LEAST_GAP_NOISE = 0.8  # of a window's variance: halving it about doubles that, however it was estimated
# What a window's variance allows for bias. `benchmarks/accuracy/random_books.py` holds these to brute force.
_UNPROVEN_BIAS = 0.4  # the share of a squared gap, beyond its noise, that is counted as error
_SUSPICIOUS = 3.0  # standard errors: the noise that is forgiven in a gap to any window but the next
# For ΔCoVaR besides, as hedged books bend most sharply at the median:
_LEAST_OF_NEXT = 0.45  # of the next window's variance, which is about twice its own unless it misses a branch
_KINK_LEFT, _MOST_FOR_KINK = 0.25, 3.0  # of the last squared gap that proved a bias; of its own variance
_TAIL_FOR_SECOND_WIDTH = 2e5  # scenarios beyond A's VaR, past which the widest window's bias shows


def chosen(by_width: Estimates, tail_scenarios: float) -> Quantile:
    """The figure of the window that `choice` takes, which starts narrower as the sample grows."""
    return Quantile(*(float(part[0]) for part in chosen_rows(by_width, tail_scenarios)))


def chosen_rows(by_width: Estimates, tail_scenarios: float, kinked: bool = False) -> Estimates:
    """The same for each row of [books, widths]. With `kinked`, variances allow for a kink that hides."""
    values, variances = (np.ascontiguousarray(np.atleast_2d(part), float) for part in by_width)
    widest = 0 if tail_scenarios < _TAIL_FOR_SECOND_WIDTH else 1
    return Estimates(*_chosen_rows(values, variances, widest, kinked))


def choice(by_width: Estimates, widest: int = 0) -> tuple[int, float]:
    """The widest window that no narrower one contradicts (Lepski's rule), and its likely squared bias."""
    values, variances = (np.ascontiguousarray(part, float) for part in by_width)
    return _choice(values, variances, widest)[:2]


@kernel
def _chosen_rows(values: Array, variances: Array, widest: int, kinked: bool) -> Array:
    figures = np.empty((2, len(values)))
    for row in range(len(values)):
        index, doubt, further, kink, missed = _choice(values[row], variances[row], widest)
        doubt = max(doubt, further, kink) + missed if kinked else max(doubt, further)
        figures[0, row], figures[1, row] = values[row, index], variances[row, index] + doubt
    return figures


@kernel
def _choice(values: Array, variances: Array, widest: int) -> tuple[int, float, float, float, float]:
    """The window, and squared biases: by the next one, by further ones, of a kink and of a missed branch."""
    usable, last_gap = 0, 0.0
    for other in range(len(values)):
        usable += abs(values[other] + variances[other]) < math.inf  # a kernel folds `isfinite` of a sum away
    for index in range(max(min(widest, usable - 1), 0), usable - 1):
        contradicted, unproven, further = False, 0.0, 0.0
        for other in range(usable - 1, index, -1):  # ends at the next narrower one
            gap = (values[other] - values[index]) ** 2
            noise = max(variances[other] - variances[index], _LEAST_GAP_NOISE * variances[index])
            contradicted |= gap > _CONTRADICTS[min(other - index, len(_CONTRADICTS)) - 1] ** 2 * noise
            unproven, further = max(gap - noise, 0.0), max(further, gap - _SUSPICIOUS**2 * noise)
        if not contradicted:  # a gap too small to prove a bias may still be one
            kink = min(_KINK_LEFT * last_gap, _MOST_FOR_KINK * variances[index])  # which halving only halves
            missed = max(_LEAST_OF_NEXT * variances[index + 1] - variances[index], 0.0)
            return index, _UNPROVEN_BIAS * unproven, _UNPROVEN_BIAS * further, kink, missed
        last_gap = (values[index + 1] - values[index]) ** 2
    return max(usable - 1, 0), last_gap / 2, 0.0, 0.0, 0.0  # nothing vouches for the narrowest window
