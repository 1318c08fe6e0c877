"""The sheet of a claim on several names: one smoother over the claim's own coordinates."""

from dataclasses import dataclass
from functools import reduce
from typing import Any, Self

import numpy as np

from covarisk.claims.base import Leg
from covarisk.claims.several_names.multi_name import Coordinates, MultiNameClaim, side_by_side
from covarisk.core.arrays import Array
from covarisk.dynamics.base import Conditions
from covarisk.dynamics.correlated import Correlated
from covarisk.smoothers import restore
from covarisk.smoothers.base import Surface
from covarisk.surfaces.sheet import SLACK, Sheet, SheetPlan

NEAR_CORRELATION = 0.2  # most of a design lies within this of each trained entry
_FEW_NAMES = 5
_BOXES = ("correlation", "correlation_box", "conditions_box", "x_box", "feature_box")


def coordinates_of(leg: Leg, outlined: bool, brief: bool = False) -> Coordinates:
    """The claim's outline, or its matched moments. `brief` is for stored sheets that have fewer features."""
    claim, dynamics = leg.claim, leg.dynamics
    assert isinstance(claim, MultiNameClaim) and isinstance(dynamics, Correlated)
    correlation = np.array(dynamics.correlation) if brief else dynamics.correlation_of_returns
    if outlined:
        found = claim.outline(leg.x, leg.conditions, correlation)
    else:
        x, *conditions = np.broadcast_arrays(
            *(np.atleast_2d(side_by_side(by_name)) for by_name in (leg.x, *leg.conditions))
        )
        found = claim.coordinates(x, Conditions(*conditions), correlation)
    total_vols, names = list(zip(leg.conditions.total_vol, dynamics.models, strict=True)), len(leg.x)
    more = [total_vol for total_vol, model in total_vols if model]
    if more:
        # A name's smile turns on its own variance and on the life, which matched moments do not show.
        more.append(np.log(dynamics.days))
        if not brief and names > 1:
            more.append(correlation.mean())
    if not (brief or outlined) and claim.picks_a_name and 1 < names <= _FEW_NAMES:
        # The least of a few names with unlike volatilities is too far from normal for its moments to do.
        more += [np.log(total_vol + 0.01) for total_vol, model in total_vols if not model]
    columns = [np.broadcast_to(column, found.unit.shape) for column in more]
    return found._replace(features=np.column_stack([found.features, *columns])) if more else found


@dataclass(frozen=True, eq=False)
class MultiSheet(Sheet):
    kind = "multi-name"

    signature: str
    payoffs: int
    lives: tuple[int, ...]  # in days
    correlation: Array
    correlation_box: Array  # [2, names, names]: the lowest and highest that it serves
    conditions_box: Array  # [2, 3, names], likewise
    x_box: Array  # [2, names], of the design
    feature_box: Array  # [2, features], of the design
    surface: Surface
    misfit: float = 0.0
    far_misfit: float = 0.0  # where the correlation is not near the trained one
    outlined: bool = False  # whether it learnt what the claim's outline leaves

    def misfit_at(self, leg: Leg) -> float:
        assert isinstance(leg.dynamics, Correlated)
        near = np.abs(self.correlation - leg.dynamics.correlation).max() <= NEAR_CORRELATION
        return self.misfit if near else max(self.misfit, self.far_misfit)

    def covers(self, plan: SheetPlan) -> bool:
        assert isinstance(plan.dynamics, Correlated)
        return (
            plan.dynamics.days in self.lives
            and not _outside(self.correlation_box, np.array(plan.dynamics.correlation)).any()
            and not _outside(self.conditions_box, np.array([plan.low, plan.high])).any()
            and not _outside(self.x_box, np.mean(plan.x_range, 0)).any()
        )

    def values(self, leg: Leg, replicates: bool = False) -> Array:
        """Past the design the learnt part stays level, and the payoff's own asymptotes carry on."""
        features, baseline, unit = coordinates_of(leg, self.outlined)
        if features.shape[1] > self.feature_box.shape[1]:
            features, baseline, unit = coordinates_of(leg, self.outlined, brief=True)
        lowest, highest = self.feature_box.astype(features.dtype)
        np.minimum(np.maximum(features, lowest, out=features), highest, out=features)
        value: Array = baseline + unit * self.surface.predict(features)
        return np.maximum(value, 0)[None]

    def beyond(self, leg: Leg) -> Any:
        return reduce(np.logical_or, map(_outside, self.x_box.T, leg.x)) & (leg.scale != 0)

    def stored(self) -> tuple[dict[str, Any], dict[str, Array]]:
        data = {
            name: getattr(self, name) for name in ("signature", "payoffs", "misfit", "far_misfit", "outlined")
        }
        data |= {"lives": list(self.lives), "smoother": self.surface.smoother.to_json()}
        return data, self.surface.arrays | {name: getattr(self, name) for name in _BOXES}

    @classmethod
    def restore(cls, data: dict[str, Any], arrays: dict[str, Array]) -> Self:
        boxes = {name: arrays.pop(name) for name in _BOXES}
        fields: dict[str, Any] = data | boxes | {"lives": tuple(data["lives"])}
        surface = restore(fields.pop("smoother"), arrays)
        return cls(**fields, surface=surface)


def _outside(box: Array, values: Array) -> Array:
    outside: Array = (values < box[0] - SLACK) | (values > box[1] + SLACK)
    return outside
