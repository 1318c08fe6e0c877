"""Turning plans into fitted sheets, on threads or on a cluster."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Protocol

from covarisk.core.parallel import in_parallel
from covarisk.surfaces.settings import TrainSettings
from covarisk.surfaces.sheet import Sheet, SheetPlan
from covarisk.training.fits.grid import grid_jobs
from covarisk.training.fits.labels import Labeller
from covarisk.training.fits.multi_design import MultiPlan
from covarisk.training.fits.multi_job import multi_jobs
from covarisk.training.fits.script_design import ScriptPlan
from covarisk.training.fits.script_job import ScriptJob


class SheetJob(Protocol):
    """Hashable, and the whole cause of its sheet: equal jobs give equal sheets anywhere."""

    @property
    def symbols(self) -> tuple[str, ...]: ...

    @property
    def seed(self) -> int: ...

    def run(self, labeller: Labeller) -> Sheet: ...


def jobs_for(plans: Sequence[SheetPlan], settings: TrainSettings) -> Sequence[SheetJob]:
    """One job for each of a contract's plans, in order."""
    if not plans:
        return []
    if scripted := [plan for plan in plans if isinstance(plan, ScriptPlan)]:
        return [ScriptJob.of(plan, settings) for plan in scripted]
    if multi_name := [plan for plan in plans if isinstance(plan, MultiPlan)]:
        return multi_jobs(multi_name, settings)
    return grid_jobs(plans, settings.pricing, settings.inner_paths, settings.seed or 0)


def run_jobs(jobs: Sequence[SheetJob], payoffs: int | None = None) -> Iterator[tuple[SheetJob, Sheet]]:
    """Each distinct job with its sheet, as they finish. `payoffs` is a job's budget, if it has one."""
    ordered = sorted(dict.fromkeys(jobs), key=lambda job: job.symbols)
    return zip(ordered, in_parallel(_run_together, ordered, payoffs), strict=True)


def _run_together(jobs: Sequence[SheetJob]) -> list[Sheet]:
    sheets: list[Sheet] = []
    for (symbols, seed), group in itertools.groupby(jobs, lambda job: (job.symbols, job.seed)):
        labeller = Labeller(seed, "labels", symbols)
        sheets += [job.run(labeller) for job in group]
    return sheets
