"""The value of an option that may be exercised early: by its boundary or a lattice, and by simulation."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from covarisk.claims.base import Claim, knot_reach, spaced
from covarisk.claims.by_grid import by_grid
from covarisk.claims.early_exercise.dividend_rule import dividend_rules, exercise_times
from covarisk.claims.early_exercise.exercise import EXERCISE_TIMES, NEVER, Rules, early_premiums, yield_rules
from covarisk.claims.early_exercise.lattice import by_lattice
from covarisk.claims.early_exercise.plain import earned_and_forgone, is_solvable, one_put, plain_values
from covarisk.claims.escrow import LEAST_STRIKE, Escrow
from covarisk.claims.put import Put
from covarisk.core.arrays import Array, Values
from covarisk.dynamics.base import Conditions, Dynamics, GridContract
from covarisk.dynamics.draws import Draws

_FURTHER_REACH = 3  # total vols past a European's knots: the boundary lies away from the strike
_SHARPEST = 0.3  # total vols: the narrowest bend that is given knots


@dataclass(frozen=True)
class AmericanClaim(Claim):
    """A put in units of its strike with x = log S/K, or a call in units of the price with x = log K/S.

    Both are then bounded, and fall with x.
    """

    has_early_exercise = True

    sign: float
    on_forward: bool  # x has the forward for S: the curve bends there when carry dwarfs volatility

    @property
    def escrow(self) -> Escrow:
        return Escrow()

    @property
    def times(self) -> tuple[float, ...]:
        return EXERCISE_TIMES

    def knots(self, dynamics: Dynamics, total_vols: tuple[float, float], gap: float) -> Array:
        reach = knot_reach(dynamics, total_vols) + _FURTHER_REACH
        return spaced(-reach, reach, [(0.0, dynamics.detail(total_vols[0])), (-1.0, 0.7)], gap)

    def default_paths(self, dynamics: Dynamics) -> int:
        return 1024 if dynamics.lognormal else 512

    def centre(self, conditions: Conditions) -> Values:
        """What x adds to the spot's log moneyness, so that the curve bends near 0."""
        return self.on_forward * self.sign * (conditions.dividend - conditions.rate)

    def rules(self, dynamics: Dynamics, total_vol: float, rate: float, dividend: float) -> Rules:
        return yield_rules(self.sign, dynamics, total_vol, rate, dividend)

    def _log_price(self, x: Array, conditions: Conditions) -> Array:
        log_price: Array = -self.sign * (x - np.reshape(self.centre(conditions), (-1, 1)))
        return log_price

    def _at_once(self, log_price: Array, rate: Array) -> Array:
        """The exercise value, in strikes."""
        gain: Array = self.sign * (np.expm1(log_price) + self.escrow.value(np.zeros(1), rate))
        return gain

    def _in_units(self, strikes: Array, log_price: Array) -> Array:
        return strikes * np.exp(-log_price) if self.sign > 0 else strikes

    def formula(self, x: Array, dynamics: Dynamics, conditions: Conditions) -> Array | None:
        log_price, (total_vol, rate, dividend) = self._log_price(x, conditions), conditions
        if not dynamics.lognormal:
            solved = by_grid(GridContract(self.sign, early=True), log_price, dynamics, conditions)
            return None if solved is None else self._in_units(solved, log_price)
        # A call is a put with the rate and the dividend swapped (McDonald and Schroder).
        earned, forgone = earned_and_forgone(self.sign, rate, dividend)
        starts, puts = -self.sign * log_price, np.array([total_vol, earned, forgone])
        solvable = is_solvable(*puts) & (not self.escrow.amounts)
        held = np.empty(x.shape)
        if solvable.any():
            held[solvable] = plain_values(one_put(early=True), puts[:, None, solvable], starts[solvable])
        if (rest := ~solvable).any():
            held[rest] = by_lattice(
                self.sign, starts[rest], total_vol[rest], earned[rest], forgone[rest], self.escrow
            )
        values: Array = np.maximum(held, self._in_units(self._at_once(log_price, rate).clip(0), log_price))
        return values

    def simulate(self, x: Array, dynamics: Dynamics, conditions: Conditions, draws: Draws) -> Array:
        log_price, (total_vol, rate, dividend) = self._log_price(x, conditions), conditions
        forward = log_price + (rate - dividend)[:, None]
        held = Put().simulate(forward, dynamics, Conditions(total_vol, 0 * rate, 0 * rate), draws)
        if self.sign > 0:
            held += np.expm1(forward)
        held *= np.exp(-rate)[:, None]
        paths = dynamics.paths(self.times, conditions, draws)
        premiums = early_premiums(self.sign, log_price, paths, conditions, partial(self.rules, dynamics))
        fine, coarse = np.maximum(held + premiums, self._at_once(log_price, rate))
        # What fixed dates lose is in proportion to their spacing.
        return self._in_units(2 * fine - coarse, log_price)


@dataclass(frozen=True)
class AmericanOnDividends(AmericanClaim):
    """The same on a lognormal net price, which stands for S. Exercise pays the escrow too."""

    dividends: Escrow

    @property
    def escrow(self) -> Escrow:
        return self.dividends

    @property
    def times(self) -> tuple[float, ...]:
        return exercise_times(self.sign, self.escrow)

    def knots(self, dynamics: Dynamics, total_vols: tuple[float, float], gap: float) -> Array:
        reach = knot_reach(dynamics, total_vols) + _FURTHER_REACH
        # A call's boundary at an ex-date is a kink, blurred only by the time left until then.
        blur = max(math.sqrt(self.escrow.ex_dates[0]), _SHARPEST) if self.sign > 0 else 1.0
        bends = [(0.0, min(2 * blur, 1.0)), (-1.0, min(blur, 0.7)), (-2.0, min(2 * blur, 1.0))]
        return spaced(-reach, reach, bends, gap)

    def centre(self, conditions: Conditions) -> Values:
        if not self.on_forward:
            return math.log(max(1 - sum(self.escrow.amounts), LEAST_STRIKE)) if self.sign > 0 else 0.0
        # With no volatility, it is worth something once exercise on its best date breaks even.
        _, rate, dividend = conditions
        times = np.array([0.0, *self.escrow.best_times(self.sign), 1.0])
        strikes = np.maximum(1 - self.escrow.value(times, rate), LEAST_STRIKE)
        return (self.sign * (np.log(strikes) - np.multiply.outer(rate - dividend, times))).min(-1)

    def rules(self, dynamics: Dynamics, total_vol: float, rate: float, dividend: float) -> Rules:
        return dividend_rules(self.sign, self.escrow, total_vol, rate, dividend)

    def call_levels(self, dynamics: Dynamics, conditions: Conditions) -> Array:
        """For each ex-date, the share price just after it from which a call was exercised just before."""
        dates = np.searchsorted(self.times, self.escrow.best_times(self.sign))
        depths = self.rules(dynamics, *map(float, conditions)).boundaries[0, dates, 0]
        net = np.where(depths < NEVER, np.exp(np.clip(depths, -50, 50)), np.inf)
        levels: Array = net + self.escrow.value(np.array(self.escrow.ex_dates), conditions.rate)
        return levels
