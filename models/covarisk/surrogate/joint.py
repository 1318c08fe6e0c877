"""The joint layout: one surface of a book's loss over all its risk factors, for one close."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from covarisk.core.arrays import Array
from covarisk.core.errors import StateError
from covarisk.scenarios.layout import Layout
from covarisk.scenarios.simulator import Scenarios
from covarisk.smoothers import restore
from covarisk.smoothers.base import Surface
from covarisk.surrogate.book import Book, LossReader
from covarisk.surrogate.factors import Factor, factor_values
from covarisk.surrogate.fitted import FittedHolding
from covarisk.surrogate.holding import Holding
from covarisk.surrogate.ledger import Ledger
from covarisk.surrogate.sheet import REPLICATES, Stored

_MARGIN = 0.25  # of a factor's range in training: so far past it counts as extrapolation


def unit_key(holding: Holding) -> str:
    """Equal where one unit has the same loss in every scenario of a market."""
    state = [float(value) for value in holding.state.values()]
    return repr((holding.key, holding.position.own_vol, [float(spot) for spot in holding.spots], state))


def fingerprint(ledger: Ledger) -> str:
    """Equal for the same holdings, in whatever order and lots they are written."""
    units: dict[str, float] = {}
    for holding in ledger.live():
        units[unit_key(holding)] = units.get(unit_key(holding), 0.0) + holding.units
    return hashlib.sha256(repr(sorted(units.items())).encode()).hexdigest()


@dataclass(frozen=True, eq=False)
class JointSurface(Stored):
    kind = "joint"

    holdings: str  # their fingerprint
    value: float  # today, without cash that is due
    factors: Sequence[Factor]
    box: Array  # [2, factors]: their range in training
    surface: Surface
    misfit: float = 0.0  # root mean square error against fresh labels, in money

    def losses(self, scenarios: Scenarios, beyond: Array) -> Array:
        x, margin = factor_values(self.factors, scenarios), _MARGIN * (self.box[1] - self.box[0])
        low, high = self.box[0] - margin, self.box[1] + margin
        for factor in np.flatnonzero((x.min(0) < low) | (x.max(0) > high)):
            beyond |= (x[:, factor] < low[factor]) | (x[:, factor] > high[factor])
        return self.surface.predict(x)

    def departures(self, scenarios: Scenarios) -> Array:
        """There are no replicates: `misfit` holds the whole error."""
        return np.zeros((REPLICATES, len(scenarios.layout.symbols), len(scenarios)))

    def stored(self) -> tuple[dict[str, Any], dict[str, Array]]:
        data = {
            "holdings": self.holdings,
            "value": self.value,
            "misfit": self.misfit,
            "factors": [factor.to_json() for factor in self.factors],
            "smoother": self.surface.smoother.to_json(),
        }
        return data, self.surface.arrays | {"factor_box": self.box}

    @classmethod
    def restore(cls, data: dict[str, Any], arrays: dict[str, Array]) -> Self:
        box, factors = arrays.pop("factor_box"), [Factor.parse(each) for each in data["factors"]]
        return cls(
            data["holdings"], data["value"], factors, box, restore(data["smoother"], arrays), data["misfit"]
        )


class JointBook(Book):
    """A book whose losses are read off a joint surface."""

    def __init__(self, ledger: Ledger, horizon_days: int, joint: JointSurface) -> None:
        self.ledger, self.horizon_days, self.joint, self.memo = ledger, horizon_days, joint, {}
        self.needs, self.refitted, self.misfit = ledger.needs(horizon_days), 0, joint.misfit
        self.warnings = ledger.warnings + joint.surface.smoother.warnings(len(joint.factors))
        self.value, self.notional = joint.value + ledger.due, ledger.notional

    @property
    def fitted(self) -> Sequence[FittedHolding]:  # type: ignore[override]
        raise StateError("a joint model knows only the whole book's loss: train with layout per_contract")

    @property
    def nbytes(self) -> int:
        return self.ledger.nbytes

    def on(self, layout: Layout) -> LossReader:
        return self.joint
