"""Turning plans into fitted sheets, on threads or on a cluster."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, Protocol, TypeVar

import joblib

from covarisk.core.threads import serial_blas, thread_count
from covarisk.surrogate.settings import TrainSettings
from covarisk.surrogate.sheet import Sheet, SheetPlan
from covarisk.training.grid import grid_jobs
from covarisk.training.labels import Labeller
from covarisk.training.multi_design import MultiPlan
from covarisk.training.multi_job import multi_jobs

_Result = TypeVar("_Result")
_MOST_JOBS_A_TASK = 16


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
    if multi_name := [plan for plan in plans if isinstance(plan, MultiPlan)]:
        return multi_jobs(multi_name, settings)
    return grid_jobs(plans, settings.pricing, settings.inner_paths, settings.seed or 0)


def run_jobs(jobs: Sequence[SheetJob]) -> Iterator[tuple[SheetJob, Sheet]]:
    """Each distinct job with its sheet, as they finish."""
    ordered = sorted(dict.fromkeys(jobs), key=lambda job: job.symbols)
    return zip(ordered, in_parallel(_run_together, ordered), strict=True)


def _run_together(jobs: Sequence[SheetJob]) -> list[Sheet]:
    sheets: list[Sheet] = []
    for (symbols, seed), group in itertools.groupby(jobs, lambda job: (job.symbols, job.seed)):
        labeller = Labeller(seed, "labels", symbols)
        sheets += [job.run(labeller) for job in group]
    return sheets


def in_parallel(work: Callable[[Any], list[_Result]], items: Sequence[Any]) -> Iterator[_Result]:
    """`work` over slices of `items`, in order, through joblib's active backend."""
    size = min(max(math.ceil(len(items) / (16 * thread_count())), 1), _MOST_JOBS_A_TASK)
    # Tuples, because joblib scatters bare arrays and Dask cannot recover those from a dead worker.
    tasks = [
        joblib.delayed(_serially)(work, tuple(items[first : first + size]))
        for first in range(0, len(items), size)
    ]
    threaded = type(joblib.parallel.get_active_backend(prefer="threads")[0]).__name__ == "ThreadingBackend"
    with joblib.Parallel(
        thread_count() if threaded else -1, prefer="threads", return_as="generator", batch_size=1
    ) as pool:
        for results in pool(tasks):
            yield from results


def _serially(work: Callable[[Any], list[_Result]], items: Sequence[Any]) -> list[_Result]:
    with serial_blas():
        return work(items)
