"""Fitting sheets during a request, against a deadline."""

import math
import time
from collections.abc import Sequence
from concurrent.futures import wait
from typing import Any

from covarisk.core.abandonment import AbandonablePool
from covarisk.core.errors import StateError, listed
from covarisk.core.threads import serial_blas, thread_count
from covarisk.positions.holding import Holding
from covarisk.surfaces.fitted import FittedHolding
from covarisk.surfaces.model import Model
from covarisk.surfaces.sheet import Sheet
from covarisk.training.fits.jobs import SheetJob, jobs_for
from covarisk.training.fits.labels import Labeller
from covarisk.training.plan import plan_sheets

_MOST_CACHED = 20_000  # sheets for one model: some tens of megabytes


def refit_holdings(
    model: Model, holdings: Sequence[Holding], deadline: float
) -> tuple[list[FittedHolding], int]:
    """The holdings on sheets of their own, and how many contracts were not yet in the cache."""
    if not holdings:
        return [], 0
    settings = model.settings.for_refits()
    plans = [plan_sheets(holding, settings.horizon_days) for holding in holdings]
    jobs = [jobs_for(wanted, settings) for wanted in plans]
    uncached = {
        holding.key
        for holding, its_jobs in zip(holdings, jobs, strict=True)
        if any(job not in model.refits for job in its_jobs)
    }
    sheets = _sheets_of([job for its_jobs in jobs for job in its_jobs], model.refits, deadline)
    if sheets is None:
        raise StateError(
            f"{len(uncached)} contracts are new or outside the model's cover, "
            "and cannot be fitted within the budget: "
            f"{listed(holding.label for holding in holdings if holding.key in uncached)}. "
            "Ask again with a larger budget_seconds (finished fits are kept), or train the portfolio again"
        )
    fitted = []
    for holding, its_plans, its_jobs in zip(holdings, plans, jobs, strict=True):
        pairs = list(zip(its_plans, its_jobs, strict=True))
        today, horizon = (
            {plan.signature: sheets[job] for plan, job in pairs if plan.for_today == side}
            for side in (True, False)
        )
        fitted.append(FittedHolding(holding, today, horizon))
    return fitted, len(uncached)


def _sheets_of(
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
