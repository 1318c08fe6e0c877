"""Whether rounding, and not the given book, ranks the scenarios at its quantile."""

import math

import numpy as np

from covarisk.core.arrays import Array
from covarisk.estimators.window import Ranked, Window

_FLAT = 1e-4  # of A's deviation: about the surfaces' resolution
_CROWDED = 1.2  # times an atom's weight, within that resolution of it


def is_flat(ranked: Ranked, windows: list[Window], noise: float) -> bool:
    """Whether errors, not A itself, rank the scenarios at its quantile. `noise` is their least size."""
    rounding = resolution(ranked.losses, noise)
    if windows:
        return bool(np.ptp(ranked.losses[windows[0].scenarios[[0, -1]]]) <= rounding)
    # A true atom stands clear of the other losses, and one that rounding made does not.
    close = np.abs(ranked.losses - ranked.value) <= rounding
    return bool(ranked.weights[close].sum() > _CROWDED * ranked.weights[ranked.ties].sum())


def doubt_if_flat(ranked: Ranked, windows: list[Window], losses: Array, noise: float) -> float:
    """If A is flat, B's typical distance between a scenario that is picked and one just as close; else 0."""
    if not is_flat(ranked, windows, noise):
        return 0.0
    picked = losses[windows[-1].scenarios if windows else ranked.ties]
    close = np.abs(ranked.losses - ranked.value) <= resolution(ranked.losses, noise)
    apart = np.average((losses[close] - picked.mean()) ** 2, weights=ranked.weights[close])
    return math.sqrt(apart + picked.var())


def resolution(losses: Array, noise: float) -> float:
    """The least difference between a book's losses that is not rounding."""
    return max(_FLAT * float(losses.std()), noise)
