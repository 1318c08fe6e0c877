"""An autocallable on one lognormal name, by backward induction.

Each date has a grid over the Brownian motion's own deviations. One matrix then carries every point back a
date, whatever its volatility, and points differ only in where the levels cut the grid.
"""

import math
from functools import lru_cache

import numpy as np

from covarisk.claims.several_names.autocall_outline import NoteTerms
from covarisk.core.arrays import Array
from covarisk.core.kernels import inline, kernel
from covarisk.dynamics.base import Conditions

_REACH = 6.0  # deviations
_FEWEST_NODES, _MOST_NODES = 96, 320  # past the most, simulation is quicker
_NODES_A_STEP = 2.5  # in one deviation of the shortest step; the error falls with its fourth power
_POINTS_AT_ONCE = 256


def by_induction(
    times: tuple[float, ...], calls: tuple[float, ...], terms: NoteTerms, x: Array, conditions: Conditions
) -> Array | None:
    """Values [n] for x and conditions [n], or None if two dates are too close for a grid."""
    shortest = math.sqrt(np.min(np.diff(times, prepend=0.0) / times))
    count = max(math.ceil(2 * _REACH * _NODES_A_STEP / shortest), _FEWEST_NODES)
    if count > _MOST_NODES:
        return None
    nodes, values = np.linspace(-_REACH, _REACH, count), np.empty(len(x))
    for first in range(0, len(x), _POINTS_AT_ONCE):
        rows = slice(first, first + _POINTS_AT_ONCE)
        total_vol, rate, dividend = conditions.take(rows)
        growth, worth = rate - dividend - total_vol**2 / 2, np.empty((2, len(rate), count))
        for date in reversed(range(len(times))):
            time, is_last = times[date], date == len(times) - 1
            law = x[rows] + growth * time, total_vol * math.sqrt(time)
            _observe(worth, nodes, *law, np.exp(-rate * time), calls[date], is_last, terms)
            carry = _transition(times[date - 1] / time if date else 0.0, count)
            worth = (worth.reshape(-1, count) @ carry).reshape(2, len(rate), -1)
        values[rows] = worth[0, :, 0] + terms.owed_today * worth[1, :, 0]
    return values


@lru_cache(128)
def _transition(share: float, count: int) -> Array:
    """Chances [to, from] between dates of which the first is `share` of the second. Today has one node."""
    nodes = np.linspace(-_REACH, _REACH, count)
    moves = nodes[:, None] - (math.sqrt(share) * nodes if share else 0.0)
    density = np.exp(np.maximum(moves**2 / (2 * (share - 1)), -100))  # tinier numbers are slow to multiply
    chances: Array = density / density.sum(0)
    return chances


@inline
def _share_above(gaps: float) -> float:
    """A step at 0 as a node `gaps` above it should see it: the integral of Keys's cubic kernel."""
    a = min(abs(gaps), 2.0)
    near, far = a + a**3 * (3 / 8 * a - 5 / 6), a * (2 + a * (a * (5 / 6 - a / 8) - 2)) - 1 / 6
    return 0.5 + math.copysign(0.5 if a == 2 else near if a < 1 else far, gaps)


@kernel
def _observe(
    worth: Array,
    nodes: Array,
    mean: Array,
    deviation: Array,
    discount: Array,
    call: float,
    is_last: bool,
    terms: NoteTerms,
) -> None:
    """Takes `worth`, of a live note and of a missed coupon's 1, from just after a date to just before."""
    gap, pays = nodes[1] - nodes[0], min(call, terms.coupon_level)
    repays = min(call, terms.knock_in) if is_last else call
    for point in range(len(mean)):
        repaid, to_gaps = terms.principal * discount[point], 1 / (gap * deviation[point])
        if is_last:
            for node in range(len(nodes)):
                level = min(mean[point] + deviation[point] * nodes[node], repays + 2 / to_gaps)
                worth[0, point, node], worth[1, point, node] = repaid * math.exp(level) / terms.strike, 0.0
        for node in range(len(nodes)):
            level = mean[point] + deviation[point] * nodes[node]
            later, carried = worth[0, point, node], terms.memory * worth[1, point, node]
            due = carried + _share_above((level - pays) * to_gaps) * (discount[point] - carried)
            later += _share_above((level - repays) * to_gaps) * (repaid - later)
            worth[0, point, node], worth[1, point, node] = later + terms.coupon * due, due
