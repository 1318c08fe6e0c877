"""Work through joblib, on threads or on a cluster, with its results as they come."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from typing import Any, TypeVar

import joblib

from covarisk.core.abandonment import in_this_context
from covarisk.core.threads import serial_blas, thread_count

_Result = TypeVar("_Result")
_TASKS_A_THREAD = 16
# A task that has started cannot be cancelled, so none is given more than this.
_MOST_ITEMS_A_TASK, _MOST_PAYOFFS_A_TASK = 16, 10**7


class _ReaderStoppedError(Exception):
    """Thrown into joblib's generator, which then cancels its tasks."""


def results_of(pool: joblib.Parallel, tasks: Iterable[Any]) -> Iterator[Any]:
    """From a pool that returns a generator. A reader who stops early cancels the rest, with no warning."""
    results = pool(tasks)
    try:
        for result in results:  # noqa: UP028  (`yield from` would close joblib's generator, which warns)
            yield result
    except GeneratorExit:
        with suppress(_ReaderStoppedError):
            results.throw(_ReaderStoppedError())
        raise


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
