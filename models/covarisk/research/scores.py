"""Where a scenario stands among all: two coordinates in which every pair of books looks alike."""

import numpy as np
from scipy.special import ndtr

from covarisk.core.arrays import Array

REACH = 3.8  # in normal scores: as far as some ten thousand scenarios show
GRID = np.linspace(-REACH, REACH, 77)  # a tenth of a score apart
_TREND_DEGREE = 3  # follows a portfolio that loses on both sides of the given book


class Scores:
    """The normal score of A's loss, and that of B's beyond what A's explains.

    Both are about standard normal, and CoVaR at 95% is decided near (1.64, 1.64).
    """

    def __init__(self, plain: Array) -> None:
        """From losses [2, n] in equally likely scenarios."""
        self._tables = [_table(losses) for losses in plain]
        a, b = self._marginal(plain)
        self._trend = np.linalg.lstsq(np.vander(a, _TREND_DEGREE + 1), b)[0]
        self._rest = _table(b - np.polyval(self._trend, a))

    def of(self, losses: Array) -> Array:
        a, b = self._marginal(losses)
        return np.array([a, np.interp(b - np.polyval(self._trend, a), *self._rest)])

    def _marginal(self, losses: Array) -> list[Array]:
        return [np.interp(row, *table) for row, table in zip(losses, self._tables, strict=True)]


def _table(values: Array) -> tuple[Array, Array]:
    """Quantiles and their scores. An atom takes the middle of those that it spans."""
    distinct, places = np.unique(np.quantile(values, ndtr(GRID)), return_inverse=True)
    return distinct, np.bincount(places, GRID) / np.bincount(places)
