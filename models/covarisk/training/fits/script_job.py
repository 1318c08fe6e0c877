"""Fitting the sheet of a scripted contract.

Nothing is known of a script's noise or shape, so a first fit measures both. Its labels then get the paths
that their noise asks for, and the design doubles until the replicates agree.
"""

import json
import math
from dataclasses import dataclass, replace

import numpy as np

from covarisk.claims.script import ScriptClaim
from covarisk.core.abandonment import is_overdue
from covarisk.core.arrays import Array
from covarisk.core.seeds import stream
from covarisk.smoothers import SMOOTHERS
from covarisk.smoothers.base import Smoother, Surface
from covarisk.smoothers.compact import Compact
from covarisk.smoothers.spline import Spline
from covarisk.smoothers.tuning import tune
from covarisk.surfaces.script_sheet import Frame, ScriptSheet, inputs_of
from covarisk.surfaces.settings import Pricing, TrainSettings
from covarisk.surfaces.sheet import REPLICATES
from covarisk.training.fits.allocation import Allocation, allocate
from covarisk.training.fits.labels import Labeller, known_values
from covarisk.training.fits.script_design import ScriptPlan, drawn
from covarisk.training.fits.script_sample import ScriptSample

_FIRST = Allocation(2048, 1024)  # of all replicates together
_MOST_DOUBLINGS, _MOST_PATHS = 2, 2**16
_MOST_WORK = 5e10  # instructions, at a few billion a second
_DRAWING = 6  # instructions that each price costs a path
# Standard errors, as shares of the loss's deviation: of today's value, of the mean over a tail, and in one
# scenario. A CoVaR is about two deviations, and the last mostly averages out of it.
_WANTED_TODAY, _WANTED_MEAN, _WANTED_SCATTER = 0.002, 0.0035, 0.012
_TODAY_SETS, _TODAY_PATHS = 16, 8192  # of a trial, whose scatter says how many more are needed
_PROBE = 4096  # scenarios
_WIDTH, _STEPS = 20, 60  # of the network: narrower ones often miss the jump of an event just past the horizon
_RIVALS = "linear", "krr", "kernel"
_CURVE = Spline(intervals=64)  # being local, it follows a value that is next to nothing near the spot
_CLEAR_WIN = 0.5  # of the network's held-out error: a kernel is ten times slower to read, and ripples


@dataclass(frozen=True)
class ScriptJob:
    plan: ScriptPlan
    budget: Allocation | None  # the user's
    pricing: Pricing
    smoother: str
    hyperparameters: str  # as JSON
    tuning_seconds: float | None
    seed: int

    @classmethod
    def of(cls, plan: ScriptPlan, settings: TrainSettings) -> "ScriptJob":
        budget = allocate(settings, _FIRST, _FIRST.points) if settings.sets_a_budget else None
        fixed = json.dumps(settings.hyperparameters, sort_keys=True)
        return cls(
            plan,
            budget,
            settings.pricing,
            settings.smoother,
            fixed,
            settings.tuning_seconds,
            settings.seed or 0,
        )

    @property
    def symbols(self) -> tuple[str, ...]:
        return self.plan.symbols

    @property
    def _claim(self) -> ScriptClaim:
        assert isinstance(self.plan.claim, ScriptClaim)
        return self.plan.claim

    @property
    def _affordable(self) -> float:
        """Payoffs."""
        return _MOST_WORK / (self._claim.work + _DRAWING * self.plan.dynamics.steps(self._claim.times))

    def run(self, labeller: Labeller) -> ScriptSheet:
        """Draws are keyed by contract and group, so `labeller` goes unused."""
        plan = self.plan
        frame = Frame.of(self._claim, inputs_of(plan.holding.valuation_today.legs[0]))
        sheet = ScriptSheet(plan.signature, 0, plan.close, self._claim.life, np.zeros(REPLICATES), frame, ())
        if plan.holding.has_time_value_on(plan.end):
            sheet = self._with_horizon(sheet)
        return replace(sheet, today=self._today(float(self._losses(sheet).mean(0).std())))

    def _key(self, *purpose: str | int) -> int:
        return stream(self.seed, self.plan.holding.key, *purpose)

    def _today(self, deviation: float) -> Array:
        """Every loss carries this value's error."""
        leg, paths = self.plan.holding.valuation_today.legs[0], _TODAY_PATHS * _TODAY_SETS
        if (exact := known_values(leg, self.pricing)) is not None:
            return np.full(REPLICATES, np.ravel(exact)[0])
        if self.budget:
            paths = min(paths, self.budget.payoffs // 2)
        else:
            labeller = Labeller(self._key("trial"), "labels", self.symbols)
            error = labeller.leg_replicates(leg, _TODAY_PATHS, _TODAY_SETS).std(ddof=1) / math.sqrt(
                _TODAY_SETS
            )
            most = min(self._affordable / 8, _FIRST.points * _MOST_PATHS / 32)
            paths = _raised(paths, error, _WANTED_TODAY * deviation, most)
        labeller = Labeller(self._key("today"), "labels", self.symbols)
        return labeller.leg_replicates(leg, max(paths // REPLICATES, 1), REPLICATES)[:, 0]

    def _with_horizon(self, sheet: ScriptSheet) -> ScriptSheet:
        points, paths = self.budget or _FIRST
        samples = self._samples(points, paths, 0)
        sheet = self._fitted(sheet, samples)
        if self.budget:
            return sheet
        errors = [sample.error_of(sheet, replicate) for replicate, sample in enumerate(samples)]
        error, deviation = math.hypot(*errors) / REPLICATES, self._losses(sheet).mean(0).std()
        more = _raised(paths, error, _WANTED_MEAN * deviation, min(self._affordable / points, _MOST_PATHS))
        if more > paths and sheet.payoffs:
            samples, paths = self._samples(points, more, 1), more
            sheet = self._fitted(sheet, samples)
        for doubling in range(_MOST_DOUBLINGS):
            losses = self._losses(sheet)
            scatter = math.sqrt(losses.var(0, ddof=1).mean() / REPLICATES)
            if scatter <= _WANTED_SCATTER * losses.mean(0).std() or 2 * sheet.payoffs > self._affordable:
                break
            samples = [
                *map(ScriptSample.joined, samples, self._samples(points << doubling, paths, 2 + doubling))
            ]
            sheet = self._fitted(sheet, samples)
        return sheet

    def _losses(self, sheet: ScriptSheet) -> Array:
        """[replicates, n] in ordinary scenarios and the contract's currency, but for today's value."""
        valuation, cash = drawn(self.plan, _PROBE, 1, self._key("probe"), widened=False)
        later = sum(leg.scale * sheet.values(leg, replicates=True)[1:] for leg in valuation.legs)
        fx = self.plan.holding.at_close.view.fx(self.plan.holding.currency)
        return np.broadcast_to(-(later + cash) / fx, (REPLICATES, _PROBE))

    def _samples(self, points: int, paths: int, stage: int) -> list[ScriptSample]:
        is_overdue(math.inf)  # stops here if its request has ended
        count = max(points // REPLICATES, 2)
        return [
            ScriptSample.of(self.plan, count, paths, self._key(stage, replicate), self.pricing)
            for replicate in range(REPLICATES)
        ]

    def _fitted(self, sheet: ScriptSheet, samples: list[ScriptSample]) -> ScriptSheet:
        """Each candidate is fitted to the first replicate's points, and tried at the second's."""
        frame = Frame.of(self._claim, np.hstack([sample.inputs for sample in samples]))
        features = [frame.features(self._claim, sample.inputs) for sample in samples]

        def fit(smoother: Smoother, replicate: int) -> Surface:
            sample = samples[replicate]
            return smoother.fit(features[replicate], sample.labels, self._key("fit", replicate), sample.trust)

        def error(candidate: int) -> float:
            misses = samples[1].trust * (firsts[candidate].predict(features[1]) - samples[1].labels)
            return float(np.linalg.norm(misses)) * (1 if candidate else _CLEAR_WIN)

        candidates = self._candidates(features[0], samples[0].labels)
        firsts = [fit(smoother, 0) for smoother in candidates]
        best = min(range(len(candidates)), key=error)
        surfaces = firsts[best], *(fit(candidates[best], replicate) for replicate in range(1, REPLICATES))
        return replace(
            sheet, payoffs=sum(sample.payoffs for sample in samples), frame=frame, surfaces=surfaces
        )

    def _candidates(self, features: Array, labels: Array) -> list[Smoother]:
        if (fixed := json.loads(self.hyperparameters)) or self.smoother != "auto":
            seed, seconds = self._key("tuning"), self.tuning_seconds
            return [tune(self.smoother, features, labels, seed=seed, fixed=fixed, seconds=seconds).smoother]
        width = min(Compact.candidates(*features.shape)[0]["width"], _WIDTH)
        rivals = (SMOOTHERS[name] for name in _RIVALS)
        return [
            Compact(width=width, steps=_STEPS, rough=True),
            *(kind.parse(kind.candidates(*features.shape)[0]) for kind in rivals),
            *([_CURVE] if features.shape[1] <= 2 and len(labels) >= _FIRST.points / REPLICATES else []),
        ]


def _raised(paths: int, error: float, wanted: float, most: float) -> int:
    """Doubled until `error` would fall to what is wanted, if it went as their root."""
    while error > wanted and 2 * paths <= most:
        paths, error = 2 * paths, error / math.sqrt(2)
    return paths
