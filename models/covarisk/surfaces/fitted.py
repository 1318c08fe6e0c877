"""A holding joined to the sheets that value it, if it needs any."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from covarisk.claims.base import Leg, Valuation
from covarisk.claims.legs import leg_formula
from covarisk.core.arrays import Array, Values
from covarisk.core.errors import StateError
from covarisk.core.lazy import lazy
from covarisk.dynamics.base import Conditions
from covarisk.positions.holding import Holding
from covarisk.scenarios.block import Scenarios
from covarisk.surfaces.sheet import Sheet, SheetPlan, signature

# How far a surface strays above the exercise value near the boundary, as a share of the cost of waiting.
_RIPPLE, _SIMULATED_RIPPLE = 6e-4, 6e-3


class Misfit(NamedTuple):
    """The error of one unit's loss that replicates do not show, as validation found it."""

    bias: float = 0.0
    scatter: float = 0.0
    step_bias: float = 0.0  # added to today's value. The loss may be out by as much.


@dataclass
class FittedHolding:
    """Values and losses have one row, or with `replicates` possibly a further one for each replicate."""

    holding: Holding
    today_sheets: dict[str, Sheet] = field(default_factory=dict)  # by signature
    horizon_sheets: dict[str, Sheet] = field(default_factory=dict)
    misfit: Misfit = field(default_factory=Misfit)

    @lazy
    def value_today(self) -> Array:
        return np.atleast_2d(_total(self.holding.valuation_today, self.today_sheets, True))

    @property
    def is_learnt(self) -> bool:
        """Otherwise formulas value it, and there is no fit to check."""
        return bool(self.today_sheets or self.horizon_sheets)

    def with_held_out_error(self) -> Misfit:
        """`misfit`, with a scatter of at least the error that its sheets found in themselves."""
        if not self.is_learnt:
            return self.misfit
        legs = self.holding.valuation_today.legs
        held_out = [
            max((sheet.misfit_at(leg) for sheet in sheets.values() for leg in legs), default=0.0)
            for sheets in (self.today_sheets, self.horizon_sheets)
        ]
        # One sheet's errors today and at the horizon partly cancel; two sheets' are independent.
        shared = self.today_sheets.keys() <= self.horizon_sheets.keys()
        scatter = max(held_out) if shared else math.hypot(*held_out)
        scatter *= sum(abs(float(np.mean(leg.scale))) for leg in legs)
        return self.misfit._replace(scatter=max(self.misfit.scatter, scatter))

    def loss(self, valuation: Valuation, cash: Values, replicates: bool = False) -> Array:
        """One unit's loss, from `Holding.valuation_after`."""
        today = self.value_today if replicates else self.value_today[:1]
        value = _total(valuation, self.horizon_sheets, replicates)
        if self.is_learnt and valuation.floor is not None and valuation.waiting_cost is not None:
            # An option that is due for exercise must cancel its hedge exactly: ripples would rank the ties.
            simulated = any(sheet.payoffs for sheet in self.horizon_sheets.values())
            ripple = valuation.waiting_cost * (_SIMULATED_RIPPLE if simulated else _RIPPLE)
            value = np.where(value - valuation.floor < ripple, valuation.floor, value)
        loss: Array = today - (value + cash)
        return loss

    def loss_in(self, scenarios: Scenarios, replicates: bool = False, beyond: Array | None = None) -> Array:
        """One unit's loss [rows, n]. Marks extrapolated scenarios in `beyond`."""
        valuation, cash = self.holding.valuation_in(scenarios)
        if beyond is not None:
            for leg in valuation.legs:
                if sheet := self.horizon_sheets.get(signature(leg.claim, leg.dynamics)):
                    beyond |= sheet.beyond(leg)
        loss = self.loss(valuation, cash, replicates)
        return np.broadcast_to(loss, (len(loss), len(scenarios)))


def fitted_with(
    holding: Holding,
    plans: Sequence[SheetPlan],
    today: Sequence[Sheet],
    horizon: Sequence[Sheet],
    misfit: Misfit | None = None,
) -> FittedHolding | None:
    """The holding on the first sheets that cover its plans, or None if one is not covered."""
    chosen: dict[bool, dict[str, Sheet]] = {True: {}, False: {}}
    for plan in plans:
        name, sheets = plan.signature, today if plan.for_today else horizon
        found = next((sheet for sheet in sheets if sheet.signature == name and sheet.covers(plan)), None)
        if found is None:
            return None
        chosen[plan.for_today][name] = found
    return FittedHolding(holding, chosen[True], chosen[False], misfit or Misfit())


def is_void(leg: Leg) -> bool:
    """Whether no scenario holds any of it, as with a barrier option that is out."""
    return not (leg.scale.any() if isinstance(leg.scale, np.ndarray) else leg.scale)


def _total(valuation: Valuation, sheets: dict[str, Sheet], replicates: bool) -> Values:
    return valuation.total(
        [0.0 if is_void(leg) else _values(leg, sheets, replicates) for leg in valuation.legs]
    )


def _values(leg: Leg, sheets: dict[str, Sheet], replicates: bool) -> Array:
    if not sheets and (exact := leg_formula(leg)) is not None:
        return exact[None]
    if sheet := sheets.get(signature(leg.claim, leg.dynamics)):
        return sheet.values(leg, replicates)
    # A scenario far past the plan can need a further claim, as a call does once its rate is below 0.
    held, x, *conditions = np.broadcast_arrays(np.atleast_1d(leg.scale) != 0, leg.x, *leg.conditions)
    exact = leg.claim.formula(x[held, None], leg.dynamics, Conditions(*(part[held] for part in conditions)))
    if exact is None:
        raise StateError("some scenarios lie too far past the model's cover: train it with a wider one")
    values = np.zeros((1, len(held)))
    values[0, held] = exact[:, 0]
    return values
