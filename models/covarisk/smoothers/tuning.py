"""Choosing a smoother and its hyperparameters by cross-validation, inside a time limit."""

import math
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import chain, zip_longest
from typing import Any

import numpy as np
from joblib import Parallel, delayed
from pydantic import JsonValue

from covarisk.core.arrays import Array
from covarisk.core.errors import InputError
from covarisk.core.fields import Frozen
from covarisk.core.parallel import results_of
from covarisk.core.seeds import stream
from covarisk.core.threads import serial_blas, thread_count
from covarisk.smoothers import SMOOTHERS, eligible
from covarisk.smoothers.base import Smoother

_FOLDS = 5
_ENOUGH_HELD_OUT = 600  # folds are scored until this many points have been held out
_MOST_POINTS = 12_000  # the search sees a sample of larger data


class Trial(Frozen):
    smoother: dict[str, JsonValue]  # its kind and hyperparameters
    error: float  # root mean square on held-out labels, their noise included
    seconds: float


class Tuning(Frozen):
    """The record of one search."""

    winner: dict[str, JsonValue]
    error: float
    trials: tuple[Trial, ...]
    untried: int  # candidates that the time limit left out
    seconds: float

    @property
    def smoother(self) -> Smoother:
        """The winner. A penalty that the user left open is chosen again by each fit, for its own data."""
        return SMOOTHERS[str(self.winner["kind"])].parse(self.winner)


def tune(
    names: str | Sequence[str],
    x: Array,
    y: Array,
    *,
    seed: int,
    fixed: Mapping[str, Any] | None = None,
    seconds: float | None = None,
    progress: Callable[[float], None] | None = None,
) -> Tuning:
    """Search the named kinds, or all of them for `auto`, for the best fit of labels y [m] at x [m, d].

    No trial starts that is expected to end after `seconds`, except the first. A search that the limit does
    not cut short has the same winner for the same seed, on any number of threads or workers.
    """
    smoothers = candidates([names] if isinstance(names, str) else names, fixed or {}, *x[:_MOST_POINTS].shape)
    return best_of(smoothers, x, y, seed=seed, seconds=seconds, progress=progress)[1]


def best_of(
    smoothers: Sequence[Smoother],
    x: Array,
    y: Array,
    *,
    seed: int,
    held_out: int = _ENOUGH_HELD_OUT,
    seconds: float | None = None,
    progress: Callable[[float], None] | None = None,
) -> tuple[Smoother, Tuning]:
    """The same search, among these."""
    started = time.monotonic()
    if len(y) < 4:
        raise InputError(f"tuning needs at least 4 design points, not {len(y)}")
    rows = np.random.default_rng(stream(seed, "folds")).permutation(len(y))[:_MOST_POINTS]
    data = x[rows], y[rows]  # in a tuple, since Dask cannot recover a bare array from a dead worker
    trials: list[Trial] = []

    def in_time() -> Iterator[Smoother]:
        for index, smoother in enumerate(smoothers):
            longest = max((t.seconds for t in trials if t.smoother["kind"] == smoother.kind), default=0.0)
            if index == 0 or seconds is None or time.monotonic() - started + longest < seconds:
                yield smoother

    ran: list[Smoother] = []
    parallel = Parallel(
        thread_count(), prefer="threads", return_as="generator", batch_size=1, pre_dispatch="n_jobs"
    )
    tasks = (delayed(_try)(smoother, data, seed, held_out) for smoother in in_time())
    with serial_blas():
        for smoother, trial in results_of(parallel, tasks):
            ran.append(smoother)
            trials.append(trial)
            if progress:
                progress(len(trials) / len(smoothers))
    best = int(np.argmin([trial.error for trial in trials]))
    return ran[best], Tuning(
        winner=ran[best].to_json(),
        error=trials[best].error,
        trials=tuple(trials),
        untried=len(smoothers) - len(trials),
        seconds=time.monotonic() - started,
    )


def candidates(
    names: Sequence[str], fixed: Mapping[str, Any], points: int, dimensions: int
) -> list[Smoother]:
    """The kinds take turns, so that a short time limit still tries each."""
    kinds = [kind for name in names for kind in eligible(name, fixed)]
    by_kind = [
        [kind.parse({**choice, **fixed}) for choice in kind.candidates(points, dimensions)] for kind in kinds
    ]
    return list(dict.fromkeys(filter(None, chain.from_iterable(zip_longest(*by_kind)))))


def _try(smoother: Smoother, data: tuple[Array, Array], seed: int, held_out: int) -> tuple[Smoother, Trial]:
    started, (x, y) = time.monotonic(), data
    fold, misses = np.arange(len(y)) % _FOLDS, []
    for index in range(min(_FOLDS, len(y), math.ceil(_FOLDS * held_out / len(y)))):
        held = fold == index
        surface = smoother.fit(x[~held], y[~held], seed)
        misses.append(surface.predict(x[held]) - y[held])
    error = float(np.sqrt(np.mean(np.concatenate(misses) ** 2)))
    seconds = time.monotonic() - started
    return smoother, Trial(smoother=surface.smoother.to_json(), error=error, seconds=seconds)
