"""The joint layout: one surface of a book's loss over all its features, for one close."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from covarisk.core.arrays import Array
from covarisk.positions.holding import Holding
from covarisk.positions.ledger import Ledger
from covarisk.scenarios.block import Scenarios
from covarisk.smoothers import restore
from covarisk.smoothers.base import Surface
from covarisk.surfaces.features import Feature, feature_values
from covarisk.surfaces.sheet import Stored, no_departures

_MARGIN = 0.25  # of a feature's range in training: so far past it counts as extrapolation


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
    features: Sequence[Feature]
    box: Array  # [2, features]: their range in training
    surface: Surface
    misfit: float = 0.0  # root mean square error against fresh labels, in money

    def losses(self, scenarios: Scenarios, beyond: Array) -> Array:
        x, margin = feature_values(self.features, scenarios), _MARGIN * (self.box[1] - self.box[0])
        low, high = self.box[0] - margin, self.box[1] + margin
        for feature in np.flatnonzero((x.min(0) < low) | (x.max(0) > high)):
            beyond |= (x[:, feature] < low[feature]) | (x[:, feature] > high[feature])
        return self.surface.predict(x)

    def departures(self, scenarios: Scenarios) -> Array:
        """There are no replicates: `misfit` holds the whole error."""
        return no_departures(scenarios)

    def stored(self) -> tuple[dict[str, Any], dict[str, Array]]:
        data = {
            "holdings": self.holdings,
            "value": self.value,
            "misfit": self.misfit,
            "factors": [feature.to_json() for feature in self.features],
            "smoother": self.surface.smoother.to_json(),
        }
        return data, self.surface.arrays | {"factor_box": self.box}

    @classmethod
    def restore(cls, data: dict[str, Any], arrays: dict[str, Array]) -> Self:
        box, features = arrays.pop("factor_box"), [Feature.parse(feature) for feature in data["factors"]]
        return cls(
            data["holdings"], data["value"], features, box, restore(data["smoother"], arrays), data["misfit"]
        )
