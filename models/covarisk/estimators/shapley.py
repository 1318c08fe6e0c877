"""Shapley values: each cause's effect, averaged over all the orders in which the causes could have come."""

import math
from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import TypeAlias

import numpy as np

from covarisk.core.arrays import Array

Coalition: TypeAlias = frozenset[str]


def every_coalition(causes: Sequence[str]) -> list[Coalition]:
    return [frozenset(some) for size in range(len(causes) + 1) for some in combinations(causes, size)]


def outer_coalitions(causes: Sequence[str]) -> list[Coalition]:
    """Those in which each cause comes first or last."""
    return [some for some in every_coalition(causes) if min(len(some), len(causes) - len(some)) <= 1]


def shapley_values(causes: Sequence[str], worths: Mapping[Coalition, float]) -> Array:
    """They add up to the worth of all less that of none.

    From `outer_coalitions` alone they are exact unless three causes interact. What such causes leave over is
    shared by how far each one's effect depends on coming first or last. No order matters then either.
    """
    everything, none = frozenset(causes), frozenset[str]()
    if len(worths) == 2 ** len(causes):
        return np.array([_mean_effect(cause, len(causes), worths) for cause in causes])
    first = np.array([worths[none | {cause}] - worths[none] for cause in causes])
    last = np.array([worths[everything] - worths[everything - {cause}] for cause in causes])
    values, entangled = (first + last) / 2, np.abs(last - first)
    shares = entangled / entangled.sum() if entangled.any() else np.full(len(causes), 1 / len(causes))
    whole: Array = values + shares * (worths[everything] - worths[none] - values.sum())
    return whole


def _mean_effect(cause: str, count: int, worths: Mapping[Coalition, float]) -> float:
    return math.fsum(
        (worths[others | {cause}] - worth) / (count * math.comb(count - 1, len(others)))
        for others, worth in worths.items()
        if cause not in others
    )
