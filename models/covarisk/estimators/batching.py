"""The batching estimator of Huang, Lin and Hong (arXiv 2210.06148), as the paper uses it."""

import math

import numpy as np

from covarisk.core.arrays import Array
from covarisk.core.errors import InputError
from covarisk.estimators.sample import rank_of
from covarisk.estimators.window import Quantile

_PAPER_SIZE = 500


def fewest_for(level: float) -> int:
    """The fewest draws that leave one beyond `level`."""
    return math.ceil(round(1 / (1 - level), 6))


def batch_shape(
    alpha: float, beta: float, scenarios: int | None, batches: int | None, batch_size: int | None
) -> tuple[int, int]:
    """k batches of h scenarios, from whichever of the three were given."""
    if scenarios:
        batch_size = batch_size or (scenarios // batches if batches else math.isqrt(scenarios))
        batches = scenarios // max(batch_size, 1)
    else:
        batches, batch_size = batches or _PAPER_SIZE, batch_size or _PAPER_SIZE
    fewest, smallest = fewest_for(beta), fewest_for(alpha)
    if batches < fewest or batch_size < smallest:
        raise InputError(
            f"{batches} batches of {batch_size} are too few for alpha {alpha:g} and beta {beta:g}: "
            f"at least {fewest} batches of {smallest} are needed, or {fewest * smallest} scenarios"
        )
    return batches, batch_size


def concomitants(given: Array, losses: Array, batch_size: int, alpha: float) -> Array:
    """[2, batches]: in each whole batch, A's ⌈αh⌉-th smallest loss and B's loss in that scenario."""
    batches, rank = len(given) // batch_size, rank_of(alpha, batch_size) - 1
    by_batch = given[: batches * batch_size].reshape(batches, batch_size)
    places = np.argpartition(by_batch, rank, axis=1)[:, rank] + batch_size * np.arange(batches)
    return np.array([given[places], losses[places]])


def batching_quantile(picks: Array, beta: float) -> Quantile:
    """The ⌈βk⌉-th smallest pick. Its error comes from the order statistics two deviations either side."""
    ordered, count = np.sort(picks), len(picks)
    rank, deviation = rank_of(beta, count) - 1, math.sqrt(count * beta * (1 - beta))
    low, high = max(rank - math.ceil(2 * deviation), 0), min(rank + math.ceil(2 * deviation), count - 1)
    error = deviation * (ordered[high] - ordered[low]) / max(high - low, 1)
    return Quantile(float(ordered[rank]), float(error) ** 2)
