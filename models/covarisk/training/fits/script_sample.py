"""One replicate's design points for a scripted contract, with their labels."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from covarisk.claims.legs import design_of
from covarisk.claims.script import ScriptClaim
from covarisk.core.arrays import Array
from covarisk.dynamics.base import Conditions
from covarisk.surfaces.script_sheet import ScriptSheet, inputs_of
from covarisk.surfaces.settings import Pricing
from covarisk.training.fits.labels import Labeller
from covarisk.training.fits.script_design import ScriptPlan, drawn, trust_in

_GROUP = 8  # points that share their paths: more would save drawing, but share more of their noise
_CANDIDATES = 4  # scenarios drawn for each that is kept, as a contract that has stopped teaches nothing
_LEAST_LIVE_SHARE = 0.125
_FAR_VALUE = 6.0  # deviations of the likelier values: past this, a miss counts in proportion to the value
_TAIL_SHARE = 0.25  # of the design: what the fit in one tail rests on


class ScriptSample(NamedTuple):
    claim: ScriptClaim
    payoffs: int  # 0 if labelled by a lattice
    inputs: Array  # [inputs, m]
    labels: Array
    trust: Array
    groups: Array

    @classmethod
    def of(cls, plan: ScriptPlan, points: int, paths: int, key: int, pricing: Pricing) -> "ScriptSample":
        size = min(_GROUP, points)
        leg = drawn(plan, points // size, _CANDIDATES * size, key)[0].legs[0]
        claim = leg.claim
        assert isinstance(claim, ScriptClaim)
        (x, conditions), inputs = design_of(leg), inputs_of(leg)
        groups = _live_rows(np.broadcast_to(leg.scale, inputs.shape[1]), size)

        def part(rows: Array) -> tuple[Array, Conditions]:
            return (x[:, rows], conditions) if len(x) == 1 else (x[rows], conditions.take(rows))

        kept_x, kept_conditions = part(kept := np.concatenate(groups))
        labels = claim.formula(kept_x, leg.dynamics, kept_conditions) if pricing == "auto" else None
        payoffs = 0
        if labels is None:
            simulate = partial(Labeller(key, "labels", plan.symbols).simulate, claim, leg.dynamics)
            labels = np.concatenate(
                [simulate(*part(rows), paths, group).ravel() for group, rows in enumerate(groups)]
            )
            payoffs = paths * len(kept)
        labels, trust = labels.ravel(), trust_in(plan, inputs[:, kept])
        likely = labels[trust >= np.median(trust)]
        if deviation := likely.std():
            trust /= np.hypot(1, (labels - np.median(likely)) / (_FAR_VALUE * deviation))
        places = np.repeat(np.arange(len(groups)), [len(rows) for rows in groups])
        return cls(claim, payoffs, inputs[:, kept], labels, trust, places)

    def joined(self, other: "ScriptSample") -> "ScriptSample":
        later = other._replace(groups=other.groups + self.groups[-1] + 1)
        return ScriptSample(
            self.claim, self.payoffs + other.payoffs, *map(np.hstack, zip(self[2:], later[2:], strict=True))
        )

    def error_of(self, sheet: ScriptSheet, replicate: int) -> float:
        """About the standard error of that replicate's mean over a tail, from the noise of these labels."""
        misses = self.labels - sheet.surfaces[replicate].predict(
            sheet.frame.features(self.claim, self.inputs)
        )
        shares = self.trust**2 / np.sum(self.trust**2)
        by_group = np.sum(np.bincount(self.groups, shares * misses) ** 2)
        by_point = np.sum((shares * misses) ** 2)
        return math.sqrt(by_group + by_point * (1 / _TAIL_SHARE - 1))


def _live_rows(alive: Array, size: int) -> list[Array]:
    """Up to `size` of each group's candidates. If hardly any live, all count as if they had gone on."""
    by_group = np.arange(len(alive)).reshape(-1, _CANDIDATES * size)
    live = [rows for group in by_group if len(rows := group[alive[group] != 0][:size])]
    return live if sum(map(len, live)) > _LEAST_LIVE_SHARE * len(by_group) * size else [*by_group[:, :size]]
