"""Fitting the sheets of a contract on several names."""

import json
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from covarisk.claims.base import Leg
from covarisk.claims.legs import design_of, leg_formula
from covarisk.claims.several_names.multi_name import MultiNameClaim, side_by_side
from covarisk.core.arrays import Array
from covarisk.core.dates import DAYS_A_YEAR
from covarisk.core.seeds import stream
from covarisk.dynamics.correlated import Correlated
from covarisk.dynamics.draws import Draws
from covarisk.smoothers.base import Smoother, Surface
from covarisk.smoothers.compact import Compact
from covarisk.smoothers.linear import Linear
from covarisk.smoothers.tuning import tune
from covarisk.surfaces.multi_sheet import MultiSheet, coordinates_of
from covarisk.surfaces.settings import TrainSettings
from covarisk.training.fits.allocation import FEWEST_POINTS, Allocation, allocate
from covarisk.training.fits.labels import Labeller
from covarisk.training.fits.multi_design import MultiPlan, Region

_CHECK_GROUPS, _CHECK_POINTS = 8, 8
_MOST_CHECK_PATHS = 8192  # their noise is taken out of the misfit, and more would barely move it
_MOST_STEPS_AT_ONCE = 2**20  # path steps in memory: about 8 MB an array
_FEWEST_PATHS = 256  # fewer would leave a call's overhead as its main cost
_ROUNDING = 1e-6  # a feature's range below this is no signal


class _Effort(NamedTuple):
    points: int
    groups: int
    path_steps: int  # over all groups: this sets the time
    most_paths: int  # past this, the smoother's error is larger than the labels'
    descent_steps: int  # of the smoother's fit
    width: int  # the smoother's, at most
    far_share: float = 0.3  # of the groups, with a correlation far from today's


# One close is fitted inside a request. A cover adds dates, volatilities and correlations, and has the night.
_BY_MOMENTS = _Effort(3072, 48, 2**24, 4096, 24, 24), _Effort(8192, 128, 2**26, 8192, 48, 24)
# An outline leaves so little to learn that a narrow smoother will do, and the labels' noise sets its error.
_OUTLINED = _Effort(2048, 48, 2**24, 4096, 16, 6), _Effort(6144, 128, 2**25, 4096, 21, 9, 0.15)
# One name needs fewer points, and its loss can vary too little to hide any error.
_ONE_NAME = _Effort(1024, 32, 2**23, 8192, 24, 8), _Effort(3072, 64, 2**24, 16384, 28, 10)
# The outline knows no smile, and Heston's paths gain little from even points.
_HESTON = _Effort(3072, 48, 2**24, 4096, 30, 10), _Effort(8192, 128, 2**26, 8192, 36, 14)
_MOST_ONE_DATE_PATHS = 2048  # quasi-random paths converge sooner in few dimensions
_MANY_FEATURES = 14  # below this a descent step is cheap enough to take twice as many
_HESTON_GROUPS = 4  # times the groups, at the same cost: a group has one variance for each Heston name
_MINOR_DIVISOR = 4  # a minor claim is a small part of its contract's value
_TODAY_DIVISOR = 4  # today's points lie much closer together than the horizon's
_BUDGETED_GROUPS = 512  # few paths a group would leave too few distinct ones
_CHECK_DIVISOR = 6  # of Γ: two checks, today's points (a half) and validation then fit in as much again
_POINTS_A_ROOT = 4  # m = 4√Γ, so that points and paths grow together


@dataclass(frozen=True)
class MultiJob:
    """One sheet for all the plans of one claim. Today's value and the horizon's share it and its draws.

    Points come in groups. Each group has its own draws, date and correlation, so label noise averages out.
    """

    plans: tuple[MultiPlan, ...]
    points: int  # at the horizon
    today_points: int
    paths: int  # for each point
    groups: int
    by_formula: bool  # where the claim has one
    check_payoffs: int  # the most for each of two checks
    smoother: str
    hyperparameters: str  # as JSON
    tuning_seconds: float | None
    seed: int

    @property
    def symbols(self) -> tuple[str, ...]:
        return self.plans[0].symbols

    @property
    def _region(self) -> Region:
        return self.plans[0].region

    @property
    def _outlined(self) -> bool:
        return _claim(self.plans[0]).has_outline

    def run(self, labeller: Labeller) -> MultiSheet:
        """Draws are keyed by contract and group, so `labeller` goes unused."""
        parts = []
        for key, legs in self._design(
            "design", self.groups, _effort(self.plans[0]).far_share, self.points, self.today_points
        ):
            for leg, means in zip(legs, self._labels(legs, self.paths, key), strict=True):
                features, baseline, unit = coordinates_of(leg, self._outlined)
                parts.append((side_by_side(leg.x), features, (means - baseline) / unit))
        x, features, labels = map(np.concatenate, zip(*parts, strict=True))
        features = features.astype(float)
        features = np.where(np.ptp(features, axis=0) > _ROUNDING, features, features[0])
        bounds = np.array([[plan.low, plan.high] for plan in self.plans])
        # Each yield may fall by the cover's reach, even where another is at zero, as they do in the design.
        for bound, plan in zip(bounds, self.plans, strict=True):
            bound[0, 1:] -= self._region.cover.yield_reach * _dynamics(plan).days / DAYS_A_YEAR
        middles = np.array([np.mean(plan.x_range, 0) for plan in self.plans])
        sheet = MultiSheet(
            signature=self.plans[0].signature,
            payoffs=0 if self._is_exact else self.paths * (self.points or self.today_points),
            lives=tuple(sorted({_dynamics(plan).days for plan in self.plans})),
            correlation=self._region.correlation,
            correlation_box=self._region.correlation_box,
            conditions_box=np.array([bounds.min((0, 1)), bounds.max((0, 1))]),
            x_box=_box(np.concatenate([x, middles])),
            feature_box=_box(features),
            surface=self._surface(features, labels),
            outlined=self._outlined,
        )
        if not self.check_payoffs:
            return sheet
        far_misfit = 0.0 if self._region.is_one_close else self._misfit(sheet, 1.0)
        return replace(sheet, misfit=self._misfit(sheet, 0.0), far_misfit=far_misfit)

    def _design(
        self, purpose: str, groups: int, far_share: float, *counts: int
    ) -> Iterator[tuple[int, list[Leg]]]:
        """Each group's stream and legs: `counts` points in all at the horizon, and today."""
        region = self._region
        keys = [stream(self.seed, purpose, region.holding.key, group) for group in range(groups)]
        # Drawing a lone group would cost an outlined claim more than labelling it.
        for batch in np.array_split(np.arange(groups), 1 if self._outlined else groups):
            random = np.random.default_rng(keys[batch[0]])
            correlations = np.array(
                [region.drawn_correlation(random, random.random() < far_share) for _ in batch]
            )
            legs: dict[int, list[Leg]] = {group: [] for group in batch}
            for for_today, count in zip((False, True), counts, strict=True):
                plans = [plan for plan in self.plans if plan.for_today == for_today]
                sizes = count // groups + (batch < count % groups)
                for place, plan in enumerate(plans):
                    if (on_date := (batch % len(plans) == place) & (sizes > 0)).any():
                        drawn = region.drawn_legs(plan, correlations[on_date], sizes[on_date], random)
                        for group, leg in zip(batch[on_date], drawn, strict=True):
                            legs[group].append(leg)
            yield from ((keys[group], of_group) for group, of_group in legs.items())

    @cached_property
    def _is_exact(self) -> bool:
        """Whether labels come from a formula, which the claim must have on each of its dates."""
        legs = (Leg(plan.claim, plan.dynamics, plan.low, plan.x_range[0], 1.0) for plan in self.plans)
        return self.by_formula and all(leg_formula(leg) is not None for leg in legs)

    def _labels(self, legs: Sequence[Leg], paths: int, key: int) -> list[Any]:
        return list(map(leg_formula, legs)) if self._is_exact else _simulated(legs, paths, key)

    def _surface(self, features: Array, labels: Array) -> Surface:
        fixed, seed = json.loads(self.hyperparameters), stream(self.seed, "smoother")
        smoother: Smoother
        if not np.ptp(features, axis=0).any():  # one point, labelled many times: the fit is their mean
            smoother = Linear(degree=1)
        elif self.smoother == "auto" and not fixed:
            effort = _effort(self.plans[0])
            width = min(Compact.candidates(*features.shape)[0]["width"], effort.width)
            steps = effort.descent_steps * (2 if features.shape[1] < _MANY_FEATURES else 1)
            smoother = Compact(width=width, steps=steps, rough=self._outlined and not self._is_exact)
        else:
            smoother = tune(
                self.smoother, features, labels, seed=seed, fixed=fixed, seconds=self.tuning_seconds
            ).smoother
        return smoother.fit(features, labels, seed)

    def _misfit(self, sheet: MultiSheet, far_share: float) -> float:
        """The error at fresh points. Two independent labels at each let their own noise be taken out."""
        count = _CHECK_GROUPS * _CHECK_POINTS
        # Drawing paths is the main cost, so the checks together draw no more than the design did.
        drawn = self.groups * self.paths // (2 * _CHECK_GROUPS * (1 if self._region.is_one_close else 2))
        paths, misses = max(min(self.check_payoffs // (2 * count), drawn, _MOST_CHECK_PATHS), 1), []
        counts = count, 0 if self.points else count
        for key, (leg,) in self._design("check", _CHECK_GROUPS, far_share, *counts):
            misses.append(
                sheet.values(leg) - [self._labels([leg], paths, stream(key, half))[0] for half in (0, 1)]
            )
        products = np.concatenate(misses, axis=1).prod(0)
        return math.sqrt(max(products.mean(), 0) + products.std() / math.sqrt(len(products)))


def multi_jobs(plans: Sequence[MultiPlan], settings: TrainSettings) -> list[MultiJob]:
    """One job for each plan; plans of one claim get the same."""
    by_claim: dict[str, list[MultiPlan]] = {}
    for plan in plans:
        by_claim.setdefault(plan.signature, []).append(plan)
    sharers = [len({plan.signature for plan in plans if plan.for_today == side}) for side in (False, True)]
    jobs = {name: _job(tuple(of_claim), settings, *sharers) for name, of_claim in by_claim.items()}
    return [jobs[plan.signature] for plan in plans]


def _default_design(plan: MultiPlan) -> tuple[Allocation, int]:
    """The points and paths of a sheet when the user sets no budget, and the groups that they come in."""
    claim, dynamics = _claim(plan), _dynamics(plan)
    points, groups, steps, most_paths, *_ = _effort(plan)
    if len(claim.times) == 1:
        most_paths = _MOST_ONE_DATE_PATHS
    affordable = steps // dynamics.steps(claim.times) // groups
    paths = 2 ** int(math.log2(np.clip(affordable, _FEWEST_PATHS, most_paths)))
    if not dynamics.lognormals.all():
        groups, paths = _HESTON_GROUPS * groups, paths // _HESTON_GROUPS
    if claim.minor:
        points, groups = points // _MINOR_DIVISOR, groups // _MINOR_DIVISOR
    return Allocation(points, paths), groups


def _job(
    plans: tuple[MultiPlan, ...], settings: TrainSettings, horizon_sheets: int, today_sheets: int
) -> MultiJob:
    """The contract's horizon sheets share Γ. Today's points and the checks take less than as much again."""
    claim = _claim(plans[0])
    serves_today = any(plan.for_today for plan in plans)
    serves_horizon = not all(plan.for_today for plan in plans)
    (points, paths), groups = _default_design(plans[0])
    budgeted = settings.sets_a_budget
    if budgeted:
        points, paths = allocate(settings, Allocation(points, paths), _most_points(settings, points))
        groups = _BUDGETED_GROUPS
        later, now = points // max(horizon_sheets, 1), points // (2 * max(today_sheets, 1))
    else:
        later, now = points, points // _TODAY_DIVISOR if serves_horizon else points
    later = max(later, FEWEST_POINTS) if serves_horizon else 0
    now = max(now, FEWEST_POINTS) if serves_today else 0
    if plans[0].region.is_one_close and not serves_horizon and not budgeted:  # every point is the same
        now, paths = groups, 2 * paths
    return MultiJob(
        plans=plans,
        points=later,
        today_points=now,
        paths=paths,
        groups=min(groups, max(later, now)),
        by_formula=settings.pricing == "auto" and not budgeted,
        check_payoffs=0 if claim.minor else (later or now) * paths // (_CHECK_DIVISOR if budgeted else 1),
        smoother=settings.smoother,
        hyperparameters=json.dumps(settings.hyperparameters, sort_keys=True),
        tuning_seconds=settings.tuning_seconds,
        seed=settings.seed or 0,
    )


def _most_points(settings: TrainSettings, usual: int) -> int:
    """A point's paths are even among themselves, so l is worth raising along with m."""
    return min(int(_POINTS_A_ROOT * math.sqrt(settings.inner_paths or 0)), usual)


def _claim(plan: MultiPlan) -> MultiNameClaim:
    assert isinstance(plan.claim, MultiNameClaim)
    return plan.claim


def _effort(plan: MultiPlan) -> _Effort:
    outlined = _OUTLINED if len(plan.symbols) > 1 else _ONE_NAME
    if not _dynamics(plan).lognormals.all():
        outlined = _HESTON
    one_close, cover = outlined if _claim(plan).has_outline else _BY_MOMENTS
    return one_close if plan.region.is_one_close else cover


def _dynamics(plan: MultiPlan) -> Correlated:
    assert isinstance(plan.dynamics, Correlated)
    return plan.dynamics


def _simulated(legs: Sequence[Leg], paths: int, key: int) -> list[Array]:
    """Each leg's mean payoffs, all from the same draws."""
    steps = max(leg.dynamics.steps(leg.claim.times) for leg in legs)
    parts = math.ceil(paths / max(_MOST_STEPS_AT_ONCE // steps, _FEWEST_PATHS))
    totals = [np.zeros(np.size(leg.x[0])) for leg in legs]
    for part in range(parts):
        draws = Draws(stream(key, part), paths // parts)
        for total, leg in zip(totals, legs, strict=True):
            x, conditions = design_of(leg)
            total += leg.claim.simulate(x, leg.dynamics, conditions, draws).ravel() / parts
    return totals


def _box(points: Array) -> Array:
    return np.array([points.min(0), points.max(0)])
