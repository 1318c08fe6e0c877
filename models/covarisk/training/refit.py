"""Fitting sheets during a request, against a deadline."""

import math
import time
from collections.abc import Sequence
from concurrent.futures import wait
from typing import Any

from covarisk.core.abandonment import AbandonablePool
from covarisk.core.threads import serial_blas, thread_count
from covarisk.surfaces.sheet import Sheet
from covarisk.training.fits.jobs import SheetJob
from covarisk.training.fits.labels import Labeller

_MOST_CACHED = 20_000  # sheets for one model: some tens of megabytes


def refit_sheets(
    jobs: Sequence[SheetJob], cache: dict[Any, Sheet], deadline: float = math.inf
) -> dict[SheetJob, Sheet] | None:
    """Each job's sheet, or None at the deadline. A fit under way then still ends, and is cached."""
    sheets = {job: sheet for job in jobs if (sheet := cache.get(job))}
    if len(cache) > _MOST_CACHED + len(sheets):
        cache.clear()
        cache.update(sheets)

    def fit(job: SheetJob) -> None:
        with serial_blas():
            sheets[job] = cache[job] = job.run(Labeller(job.seed, "labels", job.symbols))

    pool = AbandonablePool(thread_count())
    try:
        futures = [pool.submit(fit, job) for job in dict.fromkeys(jobs) if job not in sheets]
        done, unfinished = wait(
            futures, None if math.isinf(deadline) else max(deadline - time.monotonic(), 0)
        )
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
    for future in done:
        future.result()
    return None if unfinished or (futures and time.monotonic() > deadline) else sheets
