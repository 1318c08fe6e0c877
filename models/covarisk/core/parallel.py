"""Reading results from joblib as they come."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Any

import joblib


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
