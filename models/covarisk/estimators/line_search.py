"""The least of many functions of one number at once."""

import math
from collections.abc import Callable

import numpy as np

from covarisk.core.arrays import Array

_GRID = np.array([0, -1, 1, -2, 2, -3, 3, -4, 4]) / 4  # from the middle out, so a tie goes to the smaller
_STEPS = 19  # leave a ten-thousandth of the bracket
_GOLDEN = (math.sqrt(5) - 1) / 2


def least_within_one(values_at: Callable[[Array], Array], count: int) -> Array:
    """[count]: where between −1 and 1 each function is least. `values_at` takes a point for each.

    A grid finds the valley, as options can make several, and golden sections find its floor.
    """
    on_grid = np.array([values_at(np.full(count, point)) for point in _GRID])
    best, spacing = _GRID[on_grid.argmin(0)], _GRID[2]
    low, high = np.maximum(best - spacing, -1), np.minimum(best + spacing, 1)
    inner = low + _GOLDEN * (high - low)
    value = values_at(inner)
    for _ in range(_STEPS):
        trial = low + high - inner
        tried = values_at(trial)
        is_better = tried < value
        inner, worse = np.where(is_better, trial, inner), np.where(is_better, inner, trial)
        value = np.minimum(value, tried)
        low, high = np.where(worse < inner, worse, low), np.where(worse < inner, high, worse)
    least: Array = np.where(value < on_grid.min(0), inner, best)
    return least
