"""Heston names in scenarios: the pricing scheme, driven by the same correlated shocks as every other name."""

import numpy as np

from covarisk.core.arrays import Array
from covarisk.dynamics.heston import HestonDynamics
from covarisk.market.assets import Asset


def heston_paths(
    asset: Asset, times: Array, price_motion: Array, variance_motion: Array, scale: Array, stretch: float
) -> tuple[Array, Array, Array]:
    """Log growth [steps, n], each step's mean variance, and √v [n] at the end.

    The motions [steps, n] are standard Brownian, at `times` in years. `scale` [n] scales the price's shocks.
    The variance runs on a clock of trading days, which is `stretch` times as fast as the calendar's.
    """
    heston = asset.heston
    assert heston is not None
    lengths = np.diff(times, prepend=0.0)
    shocks = (
        np.diff(motion, axis=0, prepend=0.0) / np.sqrt(lengths)[:, None]
        for motion in (price_motion, variance_motion)
    )
    a_year = HestonDynamics(heston.kappa, heston.theta, heston.sigma, heston.rho)
    moves, integrated, variance = a_year.evolve(heston.v0, stretch * lengths, *shocks)
    moves = scale * moves + (scale - 1) / 2 * integrated + asset.drift * lengths[:, None]
    for step in range(1, len(times)):  # several times quicker than cumsum down the columns
        moves[step] += moves[step - 1]
    return moves, integrated / lengths[:, None], np.sqrt(variance[-1])
