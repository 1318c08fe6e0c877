"""Penalised least squares, with the penalty chosen by generalised cross-validation."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import eigh

from covarisk.core.arrays import Array
from covarisk.core.errors import InputError
from covarisk.smoothers.base import blocks

MOST_TERMS = 6000  # the normal equations then take 1 GB
_PENALTIES = 10.0 ** np.arange(-12, 4.1, 0.25)
_FREEDOM_COST = 1.2  # above 1, as plain GCV now and then picks a fit that chases the noise


def ridge(
    features: Callable[[Array], Array],
    z: Array,
    y: Array,
    penalty: float | None = None,
    roughness: Array | None = None,
) -> tuple[Array, float]:
    """Minimise mean (y − c₀ − features(z) · c)² + penalty · cᵀ roughness c. Returns [c₀, c] and the penalty.

    `roughness` is positive definite, and the identity by default.
    """
    count, first = len(y), features(z[:256])
    check_terms(first.shape[1])
    shift = first.mean(0)  # near the mean, so that centring the sums afterwards loses no digits
    gram, moment, mean = np.zeros((len(shift), len(shift))), np.zeros(len(shift)), np.zeros(len(shift))
    centred = y - y.mean()
    for rows in blocks(count, 2048):
        block = features(z[rows]) - shift
        gram += block.T @ block
        moment += centred[rows].astype(block.dtype) @ block
        mean += block.sum(0) / count
    gram = gram / count - np.outer(mean, mean)
    if roughness is None:
        strength, directions = eigh(gram, driver="evd", check_finite=False)
        cost = np.ones(len(gram))
    else:  # one basis makes both forms diagonal
        strength, directions = eigh(gram, gram + roughness, check_finite=False)
        cost = np.maximum(1 - strength, 1e-12)
    clear = strength > 4 * np.finfo(first.dtype).eps * max(strength[-1], 1e-30)
    strength, cost, directions = strength[clear], cost[clear], directions[:, clear]
    signal = moment / count @ directions
    if penalty is None:
        kept = strength / (strength + _PENALTIES[:, None] * cost)
        residual = np.maximum(centred.var() - kept * (2 - kept) @ (signal**2 / strength), 1e-15)
        spare = np.maximum(1 - _FREEDOM_COST * (1 + kept.sum(1)) / count, 1e-9)
        penalty = float(_PENALTIES[np.argmin(residual / spare**2)])
    slopes = directions @ (signal / (strength + penalty * cost))
    return np.concatenate([[y.mean() - (mean + shift) @ slopes], slopes]).astype(first.dtype), penalty


def combine(features: Array, coefficients: Array) -> Array:
    """The fit that `ridge`'s coefficients describe."""
    fitted: Array = coefficients[0] + features @ coefficients[1:]
    return fitted


def check_terms(terms: int) -> None:
    if terms > MOST_TERMS:
        raise InputError(f"these hyperparameters give a basis of {terms} terms, and {MOST_TERMS} is the most")
