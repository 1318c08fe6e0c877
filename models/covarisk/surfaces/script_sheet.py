"""The sheet of a scripted contract at one close: a smoother over its prices, its state and the market."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from covarisk.claims.base import Leg
from covarisk.claims.script import ScriptClaim
from covarisk.core.arrays import Array
from covarisk.smoothers import restore
from covarisk.smoothers.base import Surface
from covarisk.surfaces.sheet import Sheet, SheetPlan

_ROUNDING = 1e-7  # of an input's size: a range below this is no signal
# Of the entries' deviation in the design: how far apart two may be and either still win, from soon to late.
_SOFTNESS = 0.15, 0.4, 1.0  # stored sheets are read with these too
# Of an input's range: fat-tailed scenarios pass the design's ends a little, where the fit is still good.
_MARGIN = 0.1


def inputs_of(leg: Leg) -> Array:
    """[inputs, n]: the prices, the variables, and then the conditions."""
    total_vols, rates, dividends = leg.conditions
    return np.array(
        np.broadcast_arrays(*map(np.atleast_1d, (*leg.x, *total_vols, rates[0], *dividends))), float
    )


class Frame(NamedTuple):
    """Turns inputs into features, by what the design shows of them."""

    box: Array  # [2, inputs]: the lowest and the highest
    deviations: Array  # of each entry of each contest in turn

    @classmethod
    def of(cls, claim: ScriptClaim, inputs: Array) -> "Frame":
        deviations: list[float] = []
        for entries, share_a_unit in claim.program.contests(inputs):
            by_entry = entries.std(1)
            deviations += np.full(len(by_entry), by_entry.mean() if share_a_unit else by_entry).tolist()
        return cls(np.array([inputs.min(1), inputs.max(1)]), np.array(deviations))

    def features(self, claim: ScriptClaim, inputs: Array) -> Array:
        """[n, features]: each input that varies, and smooth winners of each contest."""
        rows, deviations = [*inputs[np.ptp(self.box, axis=0) > self._rounding]], self.deviations
        for entries, _ in claim.program.contests(inputs):
            by_entry, deviations = np.split(deviations, [len(entries)])
            if by_entry.all():
                scores = entries / by_entry[:, None]
                best = scores.max(0)
                behind = (scores - best).astype(np.float32)
                rows += [best + share * np.log(np.exp(behind / share).sum(0)) for share in _SOFTNESS]
        return np.array(rows).T

    def excludes(self, inputs: Array) -> Array:
        margin = _MARGIN * np.ptp(self.box, axis=0) + self._rounding
        excluded: Array = ((self.box[0] - margin > inputs.T) | (self.box[1] + margin < inputs.T)).any(1)
        return excluded

    @property
    def _rounding(self) -> Array:
        rounding: Array = _ROUNDING * np.abs(self.box).max(0)
        return rounding


@dataclass(frozen=True, eq=False)
class ScriptSheet(Sheet):
    """It serves today and the horizon, each with replicates."""

    kind = "script"

    signature: str
    payoffs: int
    close: str  # a digest of the contract, its state, the market and the horizon
    life: int  # today, in days
    today: Array
    frame: Frame
    surfaces: tuple[Surface, ...]  # none if it ends before the horizon

    def covers(self, plan: SheetPlan) -> bool:
        return plan.close == self.close

    def values(self, leg: Leg, replicates: bool = False) -> Array:
        assert isinstance(leg.claim, ScriptClaim)
        rows = (
            self.today[:, None]
            if leg.claim.life == self.life
            else self._at_horizon(leg.claim, inputs_of(leg))
        )
        return np.vstack([rows.mean(0), rows]) if replicates else rows.mean(0, keepdims=True)

    def _at_horizon(self, claim: ScriptClaim, inputs: Array) -> Array:
        """[replicates, n]."""
        features = self.frame.features(claim, inputs)
        return np.array([surface.predict(features) for surface in self.surfaces])

    def beyond(self, leg: Leg) -> Any:
        return self.frame.excludes(inputs_of(leg)) & (leg.scale != 0)

    def stored(self) -> tuple[dict[str, Any], dict[str, Array]]:
        data = {name: getattr(self, name) for name in ("signature", "payoffs", "close", "life")}
        arrays = self.frame._asdict() | {"today": self.today}
        for place, surface in enumerate(self.surfaces):
            arrays |= {f"{place}/{name}": array for name, array in surface.arrays.items()}
        return data | {"smoothers": [surface.smoother.to_json() for surface in self.surfaces]}, arrays

    @classmethod
    def restore(cls, data: dict[str, Any], arrays: dict[str, Array]) -> Self:
        def under(prefix: str) -> dict[str, Array]:
            return {name.removeprefix(prefix): arrays[name] for name in arrays if name.startswith(prefix)}

        smoothers = enumerate(data.pop("smoothers"))
        surfaces = tuple(restore(smoother, under(f"{place}/")) for place, smoother in smoothers)
        frame = Frame(arrays["box"], arrays["deviations"])
        return cls(**data, today=arrays["today"], frame=frame, surfaces=surfaces)
