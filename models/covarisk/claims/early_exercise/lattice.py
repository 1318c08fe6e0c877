"""The trinomial lattice for American options."""

import math

import numpy as np

from covarisk.claims.escrow import Escrow
from covarisk.core.arrays import Array
from covarisk.core.kernels import kernel

_CELLS = 16  # in one total vol
_MARGIN = 5  # total vols from a start to the lattice's edge
_WIDEST = 40  # total vols; starts further apart get a lattice each
_SOON = 0.01  # of the life: the kink of an ex-date before this is not yet blurred over two cells


def by_lattice(
    sign: float, starts: Array, total_vol: Array, earned: Array, forgone: Array, escrow: Escrow
) -> Array:
    """Values [G, n] of a put at log moneyness `starts`, or of a call as the put that it mirrors.

    `earned` and `forgone` [G] are that put's rate and dividend yield.
    """
    terms, shape = np.stack([total_vol, earned, forgone], 1), starts.shape
    if np.any(np.ptp(starts, axis=1) > _WIDEST * total_vol):
        starts, terms = starts.reshape(-1, 1), np.repeat(terms, shape[1], 0)
    dates, amounts = np.array([0.0, *escrow.ex_dates, 1.0]), np.array([0.0, *escrow.amounts, 0.0])
    finest = _CELLS * (2 if sign > 0 and dates[1] < _SOON else 1)
    fine, coarse = (_puts(starts, terms, dates, amounts, sign > 0, cells) for cells in (finest, finest // 2))
    values: Array = fine + (fine - coarse) / 3
    return values.reshape(shape)


@kernel
def _puts(starts: Array, terms: Array, dates: Array, amounts: Array, mirrored: bool, cells: int) -> Array:
    """It drifts with the price, has the strike on a node at expiry, and has a step that ends on each date."""
    puts, lengths = np.empty(starts.shape), dates[1:] - dates[:-1]
    steps = np.maximum(np.ceil(3 * cells * cells * lengths), 1)
    chances = lengths / steps * cells * cells / 2  # of a move up, and of one down: at most 1/6
    for group in range(len(starts)):
        total_vol, earned, forgone = terms[group, 0], terms[group, 1], terms[group, 2]
        cell, rate = total_vol / cells, forgone if mirrored else earned
        drifts = (earned - forgone) * lengths / steps - np.log1p(4 * chances * math.sinh(cell / 2) ** 2)
        drift = (drifts * steps).sum()
        lowest, highest = starts[group].min(), starts[group].max()
        first = math.floor((lowest + drift) / cell) - _MARGIN * cells
        count = int((highest - lowest) / cell) + 2 * _MARGIN * cells + 2
        prices, later, now = np.empty(count), np.empty(count), np.empty(count)
        for node in range(count):
            prices[node] = math.exp(min((first + node) * cell, 300.0))
            later[node] = now[node] = max(1 - prices[node], 0.0)
        escrow = fallen = 0.0
        for period in range(len(lengths) - 1, -1, -1):
            escrow += amounts[period + 1]
            if mirrored:  # a call may take the dividend just before it goes ex
                for node in range(count):
                    later[node] = max(later[node], 1 - (1 - escrow) * math.exp(-fallen) * prices[node])
            length = lengths[period] / steps[period]
            side = math.exp(-earned * length) * chances[period]
            middle = math.exp(-earned * length) - 2 * side
            for _ in range(int(steps[period])):
                fallen += drifts[period]
                escrow *= math.exp(-rate * length)
                received, shrink = 1 - escrow, math.exp(-fallen)
                if mirrored:  # the strike is the mirror's price
                    received, shrink = 1.0, shrink * received
                for node in range(count - 2):
                    held = side * (later[node] + later[node + 2]) + middle * later[node + 1]
                    exercised = received - shrink * prices[node + 1]
                    now[node + 1] = held if held > exercised else exercised
                now[0], now[-1] = now[1], now[-2]
                now, later = later, now
        for point in range(starts.shape[1]):
            place = (starts[group, point] + drift) / cell - first
            node = int(place)
            t = place - node
            outer = t * (t - 1) / 6 * ((t + 1) * later[node + 2] - (t - 2) * later[node - 1])
            inner = (t + 1) * (t - 2) / 2 * ((t - 1) * later[node] - t * later[node + 1])
            puts[group, point] = outer + inner
    return puts
