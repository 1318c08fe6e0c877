"""Black's formula and its inverse: undiscounted, on a forward of 1, at k = log(strike / forward)."""

import numpy as np
from scipy.special import ndtr

from covarisk.core.arrays import Array, Values

_TOTAL_VOLS = 1e-5, 20.0
_HALVINGS = 44  # which leave twelve digits


def black(sign: Values, k: Values, total_vol: Values) -> Array:
    """`sign` is 1 for a call and −1 for a put."""
    d1 = total_vol / 2 - k / total_vol
    return np.asarray(sign * (ndtr(sign * d1) - np.exp(k) * ndtr(sign * (d1 - total_vol))))


def implied_total_vol(sign: Values, k: Values, prices: Array) -> Array:
    """NaN for a price that no vol gives."""
    low, high = np.log(_TOTAL_VOLS)
    middle, step = np.full(prices.shape, (low + high) / 2), (high - low) / 4
    for _ in range(_HALVINGS):
        middle += np.where(black(sign, k, np.exp(middle)) < prices, step, -step)
        step /= 2
    least, most = (black(sign, k, total_vol) for total_vol in _TOTAL_VOLS)
    return np.where((least < prices) & (prices < most), np.exp(middle), np.nan)
