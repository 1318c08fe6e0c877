"""Weighted upper quantiles. Where many are wanted, only the top of each sample is sorted."""

import numpy as np

from covarisk.core.arrays import Array, Values
from covarisk.estimators.sample import block_variances

ROUNDED_UP = 1 + 1e-11  # a tail weight times this is not passed by a sum that equals it but for rounding
_LONGEST_STEP = 0.7  # of the tail


def upper_quantiles(values: Array, weights: Array, tails: Array) -> Array:
    """For each tail weight, the smallest value that has no more than that weight above it.

    With weights of 1 and a tail of (1 − level) · n, this is the ⌈level · n⌉-th smallest. Some weights may be
    negative; the first value at which their running sum passes the tail then counts.
    """
    order = np.argsort(-values)
    places = np.searchsorted(np.maximum.accumulate(np.cumsum(weights[order])), tails * ROUNDED_UP, "right")
    quantiles: Array = values[order[np.minimum(places, len(values) - 1)]]
    return quantiles


def worst_first(losses: Array, weights: Array, weight: float) -> Array:
    """Indices of the largest losses from the top down, enough to hold `weight`."""
    top = np.arange(len(losses))
    if (stride := len(losses) // 1000) > 1:  # a subsample says about where to stop
        ample = np.array([1.4 * weight + 0.004 * weights.sum()])
        above = np.flatnonzero(losses >= upper_quantiles(losses[::stride], weights[::stride] * stride, ample))
        if weights[above].sum() > weight:
            top = above
    order: Array = top[np.argsort(-losses[top])]
    return order


def tail_quantiles(
    values: Array, weights: Array, blocks: Array, count: int, tail: float
) -> tuple[Array, Array]:
    """Each row's value with `tail` of the weights (of sum 1) above it, and its error's part in each block."""
    top, running = running_top(values, weights, (1 + _LONGEST_STEP) * tail * ROUNDED_UP)
    quantiles = first_past(top, running, np.array([tail * ROUNDED_UP]))
    errors = np.array([np.bincount(blocks, weights * (row - tail), count) for row in values > quantiles])
    steps = slope_step(np.sqrt(block_variances(errors)), tail)[:, None]
    high, low = first_past(top, running, (tail + steps * [-1, 1]) * ROUNDED_UP).T[..., None]
    return quantiles[:, 0], errors * ((high - low) / (2 * steps))


def slope_step(deviations: Values, tail: float) -> Array:
    """The tail weight over which a quantile's slope is taken."""
    steps = np.clip(2.5 * deviations, 0.1 * tail, _LONGEST_STEP * tail)
    return np.where(np.isnan(steps), 0.5 * tail, steps)


def running_top(values: Array, weights: Array, weight: float) -> tuple[Array, Array]:
    """Each row's largest values from the top down, enough to pass `weight`, and their running weight.

    `values` is [..., n], and `weights`, which sum to 1, broadcasts against it. Some may be negative, so the
    running weight is the highest that their sum has reached.
    """
    size = values.shape[-1]
    count = int(1.3 * weight * size) + 16
    while True:
        if whole := 2 * count > size:
            order = np.argsort(-values)
        else:
            top = np.argpartition(values, -count)[..., -count:]
            order = _picked(top, np.argsort(-_picked(values, top)))
        running = np.maximum.accumulate(_picked(weights, order).cumsum(-1), -1)
        reached = running[..., -1].min()
        if whole or reached > weight:
            return _picked(values, order), running
        count = int(1.3 * count * weight / max(reached, weight / 8))


def first_past(top: Array, running: Array, tails: Array) -> Array:
    """[..., tails]: the first of `top` whose running weight passes each tail, or else the last."""
    passed = running[..., None, :] > tails[..., None]
    passed[..., -1] = True
    return _picked(top, passed.argmax(-1))


def _picked(rows: Array, places: Array) -> Array:
    """`np.take_along_axis` on the last axis, by flat indices, which is quicker."""
    starts = np.arange(0, rows.size, rows.shape[-1]).reshape(*rows.shape[:-1], 1)
    picked: Array = rows.take(starts + places)
    return picked
