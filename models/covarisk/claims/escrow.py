"""Cash dividends as an option struck at 1 sees them, over a life of 1.

The share's price is a lognormal net price plus the escrow: the present value of the dividends still to come.
"""

from typing import NamedTuple

import numpy as np

from covarisk.core.arrays import Array, Values

LEAST_STRIKE = 0.01  # of a strike net of dividends, which may exceed it
_INSTANT = 1e-9  # of the life


class Escrow(NamedTuple):
    ex_dates: tuple[float, ...] = ()  # rising, in (0, 1]
    amounts: tuple[float, ...] = ()  # in strikes

    def value(self, times: Array, rate: Values) -> Array:
        """[..., times] for a rate [...]. A dividend has left it on its ex-date."""
        waits = np.array(self.ex_dates) - times[:, None]
        value: Array = (np.exp(-np.multiply.outer(rate, waits)) * (waits > 0)) @ np.array(self.amounts)
        return value

    def best_times(self, sign: float) -> Array:
        """To exercise: a call just before each dividend goes ex, and a put as soon as it has."""
        return np.subtract(self.ex_dates, _INSTANT * (sign > 0))
