"""What a live scripted contract still pays."""

import datetime as dt
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from covarisk.claims.base import Claim
from covarisk.claims.script_lattice import Moves, script_values
from covarisk.core.arrays import Array
from covarisk.dynamics.base import Conditions, Dynamics
from covarisk.dynamics.correlated import Correlated
from covarisk.dynamics.draws import Draws
from covarisk.dynamics.term_vol import TermVol
from covarisk.market.view import LEAST_NET_SHARE
from covarisk.scripts.machine import add_mean_cash
from covarisk.scripts.program import Program

_NODES = 12, 3, 3  # of the log total vol, the rate and the dividend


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

    def formula(self, x: Array, dynamics: Dynamics, conditions: Conditions) -> Array | None:
        """Many conditions are interpolated between a few."""
        assert isinstance(dynamics, Correlated)
        if dynamics.models != (None,) or self.carry.dividends.any():
            return None
        total_vol, rate, dividend = (part[:, 0] for part in conditions)
        (log_vol, rate, dividend), weights = _few_for_many(np.array([np.log(total_vol), rate, dividend]))
        lengths, (member,) = np.diff(self.times, prepend=0.0)[:, None], dynamics.members
        variances = lengths * np.exp(2 * log_vol)
        if isinstance(member, TermVol):
            variances = member.gains(np.exp(log_vol), np.array(self.times))
        bends = (
            np.diff(part, prepend=0.0)[:, None] for part in (self.carry.interest, self.carry.payout[:, 0])
        )
        interest, payout = (lengths * flat + bend for flat, bend in zip((rate, dividend), bends, strict=True))
        moves = Moves(variances, interest - payout - variances / 2, interest)
        if (values := script_values(self.program, self.steps, x.reshape(-1, x.shape[2]), moves)) is None:
            return None
        found: Array = np.einsum("kgn,kg->gn", values.reshape(-1, *x.shape[:2]), weights)
        return found

    def simulate(self, x: Array, dynamics: Dynamics, conditions: Conditions, draws: Draws) -> Array:
        assert isinstance(dynamics, Correlated)
        program, carry, means = self.program, self.carry, np.empty(x.shape[:2])
        # Matching each date's forward would shrink every return a little, and a script may sum their squares.
        for rows, drifts, slopes, shocks, weights in dynamics.batches(
            self.times, conditions, draws, matched=False
        ):
            prices, variables = np.split(x[rows], [program.names], axis=2)
            net = np.maximum(prices[:, :, None] - carry.dividends, LEAST_NET_SHARE * prices[:, :, None])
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


def _few_for_many(conditions: Array) -> tuple[Array, Array]:
    """Conditions [3, K] that stand for those [3, G], and their weights [K, G]: Chebyshev's, if fewer."""
    nodes, weights = np.empty((0, 1)), np.ones((1, conditions.shape[1]))
    for values, most in zip(conditions, _NODES, strict=True):
        middle, half = (values.max() + values.min()) / 2, np.ptp(values) / 2
        points = chebyshev.chebpts1(most if half else 1)
        basis = (
            chebyshev.chebvander(at, len(points) - 1).T for at in (points, (values - middle) / (half or 1))
        )
        weights = (weights[:, None] * np.linalg.solve(*basis)).reshape(-1, len(values))
        nodes = np.vstack([nodes.repeat(len(points), 1), np.tile(middle + half * points, nodes.shape[1])])
    return (nodes, weights) if len(weights) < weights.shape[1] else (conditions, np.eye(weights.shape[1]))
