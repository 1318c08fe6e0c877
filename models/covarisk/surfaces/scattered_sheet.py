"""A single-name sheet that any smoother fitted through scattered design points."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from covarisk.claims.base import Leg
from covarisk.core.arrays import Array
from covarisk.dynamics.base import Conditions
from covarisk.smoothers import restore
from covarisk.smoothers.base import Surface
from covarisk.surfaces.sheet import SLACK, Sheet, SheetPlan

_CHART_KEYS = ("low", "high", "scales_with_spread", "ends", "centre", "width")  # its fields, as stored
_LARGEST_LOG = 50  # of a price: keeps its square finite


def size_at(x: Array) -> Array:
    """Surfaces learn values over this size, or a call's far, large and noisy labels would rule the fit."""
    size: Array = np.hypot(1, np.exp(np.minimum(x, _LARGEST_LOG)))
    return size


class Chart(NamedTuple):
    """Maps moneyness and conditions onto a unit cube, with no axis for a condition that is fixed.

    Moneyness u is x / total vol if `scales_with_vol`, else x. Its axis is even in
    asinh((u − centre) / width), which gives most room to where scenarios fall.
    """

    low: Conditions
    high: Conditions
    scales_with_vol: bool
    ends: tuple[float, float]  # of u
    centre: float
    width: float

    def _bounds(self) -> Array:
        """[2, 4]: the warped moneyness, the log of the total vol, the rate and the dividend."""
        sides = zip(self.ends, (self.low, self.high), strict=True)
        return np.array([self._warped(end, conditions) for end, conditions in sides])

    def _warped(self, u: Any, conditions: Conditions) -> tuple[Any, ...]:
        return np.arcsinh((u - self.centre) / self.width), np.log(conditions.total_vol), *conditions[1:]

    @property
    def axes(self) -> tuple[int, ...]:
        return tuple(np.flatnonzero(np.ptp(self._bounds(), axis=0) > SLACK).tolist())

    def unit(self, conditions: Conditions) -> Any:
        """x / u."""
        return conditions.total_vol if self.scales_with_vol else 1.0

    def to_cube(self, u: Array, conditions: Conditions) -> Array:
        (low, high), warped = self._bounds(), self._warped(u, conditions)
        places = [(warped[axis] - low[axis]) / (high[axis] - low[axis]) for axis in self.axes]
        return np.stack(np.broadcast_arrays(*places), axis=1)

    def from_cube(self, cube: Array) -> tuple[Array, Conditions]:
        """x [m] and the conditions [m]."""
        (low, high), places = self._bounds(), np.zeros((len(cube), 4))
        places[:, self.axes] = cube
        warped, log_total_vol, rate, dividend = np.ascontiguousarray((low + places * (high - low)).T)
        conditions = Conditions(np.exp(log_total_vol), rate, dividend)
        return (self.centre + self.width * np.sinh(warped)) * self.unit(conditions), conditions


@dataclass(frozen=True, eq=False)
class ScatteredSheet(Sheet):
    """It has no replicates: validation measures its error against fresh labels."""

    kind = "scattered"

    signature: str
    payoffs: int
    chart: Chart
    slopes: tuple[float, float]  # against exp(x), below and above the chart's ends
    surface: Surface

    def covers(self, plan: SheetPlan) -> bool:
        return plan.lies_within(self.chart.low, self.chart.high)

    def values(self, leg: Leg, replicates: bool = False) -> Array:
        unit = self.chart.unit(leg.conditions)
        u = np.atleast_1d(leg.x / unit)
        inside = np.clip(u, *self.chart.ends)
        fitted = self.surface.predict(self.chart.to_cube(inside, leg.conditions)) * size_at(inside * unit)
        further = np.exp(np.minimum(u * unit, _LARGEST_LOG)) - np.exp(np.minimum(inside * unit, _LARGEST_LOG))
        values: Array = fitted + np.where(u < inside, *self.slopes) * further
        return values[None]

    def stored(self) -> tuple[dict[str, Any], dict[str, Array]]:
        data = {
            "signature": self.signature,
            "payoffs": self.payoffs,
            "chart": dict(zip(_CHART_KEYS, self.chart, strict=True)),
            "slopes": self.slopes,
            "smoother": self.surface.smoother.to_json(),
        }
        return data, self.surface.arrays

    @classmethod
    def restore(cls, data: dict[str, Any], arrays: dict[str, Array]) -> Self:
        chart = Chart(*(data["chart"][key] for key in _CHART_KEYS))
        chart = chart._replace(low=Conditions(*chart.low), high=Conditions(*chart.high))
        return cls(
            data["signature"], data["payoffs"], chart, data["slopes"], restore(data["smoother"], arrays)
        )
