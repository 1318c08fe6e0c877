"""Turning plans into fitted sheets, on threads or on a cluster."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, Protocol, TypeVar

import joblib

from covarisk.core.abandonment import in_this_context
from covarisk.core.parallel import results_of
from covarisk.core.threads import serial_blas, thread_count
from covarisk.surfaces.settings import TrainSettings
from covarisk.surfaces.sheet import Sheet, SheetPlan
from covarisk.training.fits.grid import grid_jobs
from covarisk.training.fits.labels import Labeller
from covarisk.training.fits.multi_design import MultiPlan
from covarisk.training.fits.multi_job import multi_jobs
from covarisk.training.fits.script_design import ScriptPlan
from covarisk.training.fits.script_job import ScriptJob

_Result = TypeVar("_Result")
_TASKS_A_THREAD = 16
# A task that has started cannot be cancelled, so none is given more than this.
_MOST_ITEMS_A_TASK, _MOST_PAYOFFS_A_TASK = 16, 10**7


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


def in_parallel(
    work: Callable[[Any], list[_Result]], items: Sequence[Any], payoffs: int | None = None
) -> Iterator[_Result]:
    """`work` over slices of `items`, in order, through joblib's active backend.

    `payoffs` is how many an item may simulate. Where it is large, each item is a task of its own.
    """
    even = math.ceil(len(items) / (_TASKS_A_THREAD * thread_count()))
    size = max(min(even, _MOST_ITEMS_A_TASK, _MOST_PAYOFFS_A_TASK // (payoffs or 1)), 1)
    backend = joblib.parallel.get_active_backend(prefer="threads")[0]
    is_local = isinstance(backend, joblib.parallel.ThreadingBackend)
    run = in_this_context(_serially) if is_local else _serially
    # Tuples, because joblib scatters bare arrays and Dask cannot recover those from a dead worker.
    tasks = [
        joblib.delayed(run)(work, tuple(items[first : first + size])) for first in range(0, len(items), size)
    ]
    # A lone task runs on this thread: joblib looks for a pool's results only every 10 ms.
    threads = thread_count() if len(tasks) > 1 else 1
    workers = threads if is_local else -1
    with joblib.Parallel(workers, prefer="threads", return_as="generator", batch_size=1) as pool:
        for results in results_of(pool, tasks):
            yield from results


def _serially(work: Callable[[Any], list[_Result]], items: Sequence[Any]) -> list[_Result]:
    with serial_blas():
        return work(items)
