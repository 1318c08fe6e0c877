"""American calls and puts."""

import datetime as dt
import math
from typing import Literal

import numpy as np

from covarisk.claims.base import Leg, Valuation
from covarisk.claims.early_exercise.american import AmericanClaim, AmericanOnDividends
from covarisk.claims.early_exercise.plain import earned_and_forgone
from covarisk.claims.escrow import Escrow
from covarisk.claims.put import vanilla
from covarisk.core.arrays import Values
from covarisk.core.errors import InputError
from covarisk.core.fields import Positive
from covarisk.instruments.base import SingleNameOption, State
from covarisk.instruments.views import Bend, ContractView, Lookup, Path, Plain, Trigger, Watch

_FAR_FORWARD = 4.0  # total vols
_MOST_GIVEN_UP = 0.1  # total vols: keeps what counts as no time value small beside the option's risk


class American(SingleNameOption):
    """Held to the horizon, and worth at least its exercise value there.

    On the way, a call is exercised just before an ex-date if that pays, and is then a share less the strike.
    """

    is_vanilla = True

    type: Literal["american"] = "american"
    strike: Positive

    def marked(self, state: State, at: ContractView) -> State:
        if at.heston(0) and at.dividends(self.expiry):
            raise InputError("an American option on a Heston underlying with cash dividends is not modelled")
        return state

    def watch_in(self, today: ContractView, end: dt.date) -> Watch:
        return Watch((*self._exercises(today, end), *self.watch(today.date, end).dates))

    def lookup_in(self, today: ContractView, end: dt.date) -> Lookup | None:
        exercises = [*self._exercises(today, end).values()]
        return Lookup(((min(self.expiry, end), 1.0),), *exercises) if len(exercises) < 2 else None

    def observe(self, state: State, path: Path) -> tuple[State, Values]:
        if not (exercises := self._exercises(path.today, path.end)):
            return state, 0.0
        exercised, cash = False, 0.0
        for day, amount in path.today.dividends(min(self.expiry, path.end)).items():
            if day in exercises:
                exercised = np.logical_or(exercised, path.crosses(exercises[day]))
            cash = cash + amount * exercised
        return {"exercised": exercised}, cash

    def bends(self, state: State, today: dt.date) -> tuple[Bend, ...]:
        return (Bend(self.strike, self.expiry),)

    def plain(self, at: ContractView) -> Plain | None:
        is_plain = type(self) is American and at.is_plain(self.expiry)  # a subclass may pay something else
        return Plain(self.sign, self.strike, early=True) if is_plain else None

    def payoff(self, state: State, prices: list[Values]) -> Values:
        gain = self.sign * (prices[0] - self.strike)
        return np.where(state["exercised"], gain, np.maximum(gain, 0)) if state else np.maximum(gain, 0)

    def unexpired(self, state: State, at: ContractView) -> Valuation:
        dynamics, conditions = at.net_until(self.expiry)
        total_vol, rate, dividend = conditions
        earned, forgone = earned_and_forgone(self.sign, rate, dividend)
        escrow, alive = self._escrow(at), 1.0 - state.get("exercised", 0.0)
        # The three forms are told apart by their scales, since one cover may hold markets of each.
        european = (earned <= 0) & (forgone >= earned) & (self.sign < 0 or not escrow.amounts)
        on_forward = (1 - european) * (forgone - earned + sum(escrow.amounts) > _FAR_FORWARD * total_vol)
        on_spot = 1 - european - on_forward

        net_price = at.net_price(self.expiry)
        x = np.log(net_price / self.strike)
        discounted_strike = alive * european * self.strike * np.exp(-rate)
        held = vanilla(self.sign, x + (rate - dividend), discounted_strike, dynamics, total_vol)
        legs, unit = list(held.legs), alive * (net_price if self.sign > 0 else self.strike)
        for forward, share in (False, on_spot), (True, on_forward):
            if np.any(share):
                claim = AmericanClaim(self.sign, forward)
                if escrow.amounts:
                    claim = AmericanOnDividends(self.sign, forward, escrow)
                legs.append(
                    Leg(claim, dynamics, conditions, claim.centre(conditions) - self.sign * x, share * unit)
                )
        at_once = self.payoff(state, [at.spot])
        given_up = np.clip(earned - np.minimum(forgone, 0), 0, _MOST_GIVEN_UP * total_vol)
        exact = held.exact + (1 - alive) * at_once
        return Valuation(exact, tuple(legs), at_once, unit * given_up * (at_once > 0))

    def _escrow(self, at: ContractView) -> Escrow:
        dividends = at.dividends(self.expiry)
        # Rounded, so that a split leaves the claim as it is.
        amounts = (float(f"{amount / self.strike:.10g}") for amount in dividends.values())
        return Escrow(at.fractions(tuple(dividends), self.expiry), tuple(amounts))

    def _exercises(self, today: ContractView, end: dt.date) -> dict[dt.date, Trigger]:
        """By ex-date up to `end`: when a call takes that dividend, by the rule that today's market gives."""
        if self.sign < 0 or not (ex_dates := today.dividends(min(self.expiry, end))):
            return {}
        claim = AmericanOnDividends(self.sign, False, self._escrow(today))
        levels = self.strike * claim.call_levels(*today.net_until(self.expiry))
        return {
            day: Trigger(level, True, (day,))
            for day, level in zip(ex_dates, levels.tolist(), strict=False)
            if math.isfinite(level)
        }
