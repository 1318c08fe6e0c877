"""What a live scripted contract still pays."""

import datetime as dt
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from covarisk.claims.base import Claim
from covarisk.core.arrays import Array
from covarisk.dynamics.base import Conditions, Dynamics
from covarisk.dynamics.correlated import Correlated
from covarisk.dynamics.draws import Draws
from covarisk.scripts.machine import add_mean_cash
from covarisk.scripts.program import Program

_LEAST_NET_SHARE = 1e-3  # of a price that has fallen below the dividends still to come


class Carry(NamedTuple):
    """What flat yields up to the last date leave out, on each date."""

    interest: Array  # [dates]: added to rτ
    payout: Array  # [dates, names]: added to qτ
    dividends: Array  # [dates, names]: the present value of the cash dividends so far


@dataclass(frozen=True)
class ScriptClaim(Claim):
    """x is the prices and then the variables, as the script sees them: this claim has dimensions.

    A sheet serves one contract at one close, so the claim's `repr` need not tell it from others.
    """

    life: int = field(repr=False)  # in days
    fractions: tuple[float, ...] = field(repr=False)  # of the life
    program: Program = field(repr=False)
    dates: tuple[dt.date, ...] = field(repr=False)
    steps: Array = field(repr=False, compare=False)  # as the machine takes them
    carry: Carry = field(repr=False, compare=False)
    owner: str = field(repr=False)  # in messages

    @property
    def times(self) -> tuple[float, ...]:
        return self.fractions

    @property
    def work(self) -> int:
        """Instructions on one path."""
        return int(np.sum(self.steps[:, 2] - self.steps[:, 1]))

    def default_paths(self, dynamics: Dynamics) -> int:
        return 8192

    def simulate(self, x: Array, dynamics: Dynamics, conditions: Conditions, draws: Draws) -> Array:
        assert isinstance(dynamics, Correlated)
        program, carry, means = self.program, self.carry, np.empty(x.shape[:2])
        # Matching each date's forward would shrink every return a little, and a script may sum their squares.
        for rows, drifts, slopes, shocks, weights in dynamics.batches(
            self.times, conditions, draws, matched=False
        ):
            prices, variables = np.split(x[rows], [program.names], axis=2)
            net = np.maximum(prices[:, :, None] - carry.dividends, _LEAST_NET_SHARE * prices[:, :, None])
            levels = net * np.exp(drifts + carry.interest[:, None] - carry.payout)[:, None]
            discounts = np.exp(-np.outer(conditions.rate[rows, 0], self.times) - carry.interest)
            found = np.zeros(len(rows) * x.shape[1])
            starts = (
                variables.reshape(len(found), program.variables).copy(),
                levels.reshape(len(found), *levels.shape[2:]),
                slopes.repeat(x.shape[1], 0).astype(float),
                discounts.repeat(x.shape[1], 0),
            )
            fault = add_mean_cash(program.code, self.steps, starts, shocks, weights, found)
            program.refuse(fault, self.owner, self.dates, "on a simulated path")
            means[rows] = found.reshape(len(rows), -1) / weights.sum(dtype=float)
        return means
