"""Fitting single-name sheets by any smoother: m scattered design points, each with l paths of its own."""

import time
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from typing import Any

import numpy as np

from covarisk.core.arrays import Array
from covarisk.core.seeds import stream
from covarisk.dynamics.base import Conditions
from covarisk.dynamics.correlated import Correlated
from covarisk.smoothers import SMOOTHERS, eligible
from covarisk.smoothers.base import Smoother
from covarisk.smoothers.mlp import Mlp
from covarisk.smoothers.spline import Spline
from covarisk.smoothers.tuning import tune
from covarisk.surfaces.scattered_sheet import Chart, ScatteredSheet, size_at
from covarisk.surfaces.settings import Pricing, TrainSettings
from covarisk.surfaces.sheet import SheetPlan
from covarisk.training.fits.allocation import FEWEST_POINTS, Allocation, allocate
from covarisk.training.fits.jobs import SheetJob, jobs_for
from covarisk.training.fits.labels import Labeller, pointwise

_DEFAULT_POINTS, _MOST_POINTS = 1024, 2048
_ANCHORS = 4  # of a sheet's design points: a pair past each end, for the payoff's asymptotes
_ANCHOR_GAP = 0.5  # in log price, within a pair
_PATH_DIVISOR = 16  # of a claim's usual paths: no two points share theirs, so the smoother averages the noise


def wants_scattered(settings: TrainSettings) -> bool:
    """Whether the settings ask for more than the default spline on a grid."""
    return settings.shapes_the_fit or settings.smoother not in ("auto", "spline")


@dataclass(frozen=True)
class ScatteredJob:
    plan: SheetPlan
    chart: Chart
    allocation: Allocation
    pricing: Pricing
    seed: int
    smoother: Smoother = field(default_factory=Spline)  # until tuning has chosen

    @property
    def symbols(self) -> tuple[str, ...]:
        return self.plan.symbols

    @property
    def family(self) -> tuple[Any, ...]:
        """Equal for sheets so alike that one search serves them all."""
        claim = self.plan.claim
        variety = [value for value in vars(claim).values() if isinstance(value, bool)]
        return (
            type(claim).__name__,
            type(self.plan.dynamics).__name__,
            self.chart.axes,
            self.allocation,
            *variety,
        )

    def labelled(self) -> tuple[Array, Array, tuple[float, float], int]:
        """Points in the chart's cube, their labels, the slopes past its ends, and the payoffs used.

        An underlying's sheets share their draws, so today's errors largely cancel the horizon's.
        """
        key, chart = stream(self.seed, "scattered", *self.symbols), self.chart
        cube = _even_points(max(self.allocation.points - _ANCHORS, FEWEST_POINTS), len(chart.axes))
        cube = (cube + np.random.default_rng(key).random(cube.shape[1])) % 1
        x, conditions = chart.from_cube(cube)
        labels, payoffs = self._labels(x, conditions, key)
        middle = np.full((2, cube.shape[1]), 0.5)
        middle[:, 0] = 0, 1
        ends, conditions = chart.from_cube(middle)
        further = ends + np.array([-_ANCHOR_GAP, _ANCHOR_GAP])
        (near, spent), (far, _) = (self._labels(at, conditions, key) for at in (ends, further))
        below, above = (far - near) / (np.exp(further) - np.exp(ends))
        return cube, labels / size_at(x), (float(below), float(above)), payoffs + 2 * spent

    def run(self, labeller: Labeller) -> ScatteredSheet:
        cube, labels, slopes, payoffs = self.labelled()
        surface = self.smoother.fit(cube, labels, stream(self.seed, "fit", *self.symbols))
        return ScatteredSheet(self.plan.signature, payoffs, self.chart, slopes, surface)

    def _labels(self, x: Array, conditions: Conditions, key: int) -> tuple[Array, int]:
        claim, dynamics, paths = self.plan.claim, self.plan.dynamics, self.allocation.paths
        if self.pricing == "auto" and (exact := claim.formula(x[:, None], dynamics, conditions)) is not None:
            return exact[:, 0], 0
        return pointwise(claim, dynamics, x, conditions, paths, key), len(x) * paths


def tuned_jobs(
    contracts: Sequence[Sequence[SheetPlan]], settings: TrainSettings, tell: Callable[[float], None]
) -> tuple[list[Sequence[SheetJob]], list[dict[str, Any]]]:
    """A job for each plan of each contract, and the record of each family's search."""
    drafts = [
        _drafts(plans, settings) if plans and not isinstance(plans[0].dynamics, Correlated) else []
        for plans in contracts
    ]
    families: dict[tuple[Any, ...], list[ScatteredJob]] = defaultdict(list)
    for job in dict.fromkeys(job for drafted in drafts for job in drafted):
        families[job.family].append(job)
    kinds = eligible(settings.smoother, settings.hyperparameters)
    # The MLP is too slow to try for every family, unless it alone was asked for.
    names = [name for name, kind in SMOOTHERS.items() if kind in kinds and kind is not Mlp] or ["mlp"]
    winners, records, started = {}, [], time.monotonic()
    for done, (family, members) in enumerate(families.items()):
        typical = sorted(members, key=lambda job: job.plan.high.total_vol)[len(members) // 2]
        cube, labels = typical.labelled()[:2]
        seconds = settings.tuning_seconds
        tuning = tune(
            names,
            cube,
            labels,
            seed=typical.seed,
            fixed=settings.hyperparameters,
            seconds=seconds and (started + seconds - time.monotonic()) / (len(families) - done),
            progress=partial(lambda done, share: tell((done + share) / len(families)), done),
        )
        winners[family] = tuning.smoother
        surfaces = (
            f"{len(members)} like the {family[0]} on {typical.symbols[0]}, in {cube.shape[1]} dimensions"
        )
        records.append({"surfaces": surfaces} | typical.allocation.described() | tuning.to_json())
    jobs = [
        [replace(job, smoother=winners[job.family]) for job in drafted] or jobs_for(plans, settings)
        for drafted, plans in zip(drafts, contracts, strict=True)
    ]
    return jobs, records


def _drafts(plans: Sequence[SheetPlan], settings: TrainSettings) -> list[ScatteredJob]:
    """One contract's horizon sheets share its m points, and today's get as many again."""
    sheets = max(sum(plan.for_today == side for plan in plans) for side in (True, False))
    paths = max(plan.claim.default_paths(plan.dynamics) for plan in plans) // _PATH_DIVISOR
    points, paths = allocate(settings, Allocation(sheets * _DEFAULT_POINTS, paths), sheets * _MOST_POINTS)
    later = {type(plan.claim): plan for plan in plans if not plan.for_today}
    return [
        ScatteredJob(
            replace(plan, x_range=(None, None)),  # a chart spans every price
            _chart(plan, later.get(type(plan.claim), plan)),
            Allocation(points // sheets, paths),
            settings.pricing,
            settings.seed or 0,
        )
        for plan in plans
    ]


def _chart(plan: SheetPlan, focus: SheetPlan) -> Chart:
    """The plan's chart, with most room where the scenarios of `focus` fall."""
    claim, total_vols = plan.claim, (plan.low.total_vol, plan.high.total_vol)
    first, last = claim.knots(plan.dynamics, total_vols, 1.0)[[0, -1]].tolist()
    unit = (focus.low.total_vol * focus.high.total_vol) ** 0.5 if claim.scales_with_vol else 1.0
    low, high = np.clip(np.divide(focus.x_range, unit), first, last).tolist()
    width = max((high - low) / 4, (last - first) / 30)
    return Chart(plan.low, plan.high, claim.scales_with_vol, (first, last), (low + high) / 2, width)


@lru_cache(16)
def _even_points(count: int, dimensions: int) -> Array:
    from scipy.stats import qmc  # slow to import

    points: Array = qmc.Sobol(dimensions, rng=0).random_base2((count - 1).bit_length())[:count]
    return points
