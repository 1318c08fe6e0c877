"""Euler shares: each part's mean loss where the whole loses its VaR, and where it loses more."""

import numpy as np

from covarisk.core.arrays import Array
from covarisk.estimators.sample import BLOCK, Estimates, block_shares, block_variances
from covarisk.estimators.window import HALF_WIDTHS, Ranked, windows_of

_AS_FOR_A_MEDIAN = 0.5  # a mean needs no more scenarios in its window than that quantile does
_EXACT = 1e-9  # of a share, as its error: where all are exact, they share what rounding leaves


def var_shares_by_width(whole: Ranked, parts: Array) -> Estimates:
    """[parts, widths], from losses [parts, n]: each one's share of the VaR, in windows of each width."""
    values, variances = np.full((2, len(parts), len(HALF_WIDTHS)), np.nan)
    windows = [
        (window.scenarios, window.kernel)
        for window in windows_of(whole, _AS_FOR_A_MEDIAN)
        if len(window.kernel)
    ]
    var_variance = whole.quantile().variance
    for width, (rows, kernel) in enumerate(windows or [(whole.ties, whole.weights[whole.ties])]):
        # The slopes add up to 1, so taking out each part's line leaves shares that add up to the VaR.
        excess, inside = whole.losses[rows] - whole.value, parts[:, rows]
        centred = excess - excess.mean()
        slopes = inside @ centred / (centred @ centred) if np.ptp(excess) else np.zeros(len(parts))
        inside, kernel = inside - np.outer(slopes, excess), kernel / kernel.sum()
        values[:, width] = inside @ kernel
        errors = _by_block((inside - values[:, width, None]) * kernel, rows, whole)
        variances[:, width] = block_variances(errors) + slopes**2 * var_variance
    return Estimates(values, variances)


def shortfall_shares(whole: Ranked, parts: Array, at_var: Array) -> Estimates:
    """[parts]. `at_var` has their shares of the VaR, which fill what worse scenarios leave of the tail."""
    worse = np.flatnonzero(whole.losses > whole.value)
    excess = (parts[:, worse] - at_var[:, None]) * whole.weights[worse] / (1 - whole.level) / whole.count
    return Estimates(at_var + excess.sum(1), block_variances(_by_block(excess, worse, whole)))


def adding_up(shares: Estimates, total: float) -> Estimates:
    """Each takes a part of their gap to `total`, in proportion to its standard error."""
    values, variances = shares
    sizes = np.sqrt(variances) + _EXACT * np.abs(values)
    sizes = sizes if sizes.any() else np.ones(len(values))
    return Estimates(values + (total - values.sum()) * sizes / sizes.sum(), variances)


def _by_block(terms: Array, rows: Array, whole: Ranked) -> Array:
    """[parts, blocks]: the error of each row's sum. `rows` are the terms' scenarios."""
    sizes = block_shares(whole.count)
    return np.array([np.bincount(rows // BLOCK, row, whole.blocks) - row.sum() * sizes for row in terms])
