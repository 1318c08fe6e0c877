"""Runs on uploaded rows: every row is valued, and none is drawn.

A pass values each row once. Where the rows leave something open, every pass draws that afresh.
"""

import time
from collections.abc import Sequence
from dataclasses import replace
from typing import cast

import numpy as np

from covarisk.core.arrays import Array
from covarisk.core.errors import DeadlineError
from covarisk.core.seeds import stream
from covarisk.engine.chunks import Chunks, workers
from covarisk.engine.clock import Clock
from covarisk.engine.run import Outcome, Statistic
from covarisk.engine.shared import SharedScenarios
from covarisk.estimators.proposal import Proposal
from covarisk.estimators.readings import Readings
from covarisk.estimators.sample import BLOCK, Estimates, Sample
from covarisk.estimators.source_error import source_variance
from covarisk.scenarios.uploaded import UploadedRows

# Beyond the usual passes, drawing adds a few percent at most to the error of the rows themselves.
_FEWEST_PASSES, _USUAL_PASSES, _MOST_PASSES = 4, 32, 256
_USUAL_SCENARIOS, _MOST_SCENARIOS = 2**17, 2**19  # all are held at once
_FEWEST_BLOCKS, _RESAMPLES = 15, 100  # fewer blocks give too rough an error, so the rows are resampled
# These are read from all passes at once. The rest come from windows, which need independent scenarios,
# so they are read pass by pass and averaged.
_POOLED = ("given_var", "median", "var", "es", "covar_tail", "coes", "mes")


def run_rows(
    shared: SharedScenarios, upload: UploadedRows, statistic: Statistic, clock: Clock, spare: float
) -> Outcome:
    """`spare` is the CPU time, in seconds, that the caller needs after the run."""
    wanted = _passes_wanted(upload.rows, clock.query.scenarios) if shared.index.has_more_than_ends else 1
    passes: list[Sample] = []
    measured: list[Readings] = []
    extrapolated, stop_at = 0, clock.deadline - spare * clock.slowdown()
    with workers() as pool:
        while len(passes) < wanted:
            chunks = Chunks(shared, Proposal(), stream(clock.seed, f"pass {len(passes)}"))
            parts = list(chunks.up_to(pool, upload.rows, lambda: stop_at))  # noqa: B023
            if chunks.count < upload.rows:
                break
            passes.append(Sample.joined(parts))
            extrapolated, began = extrapolated + chunks.extrapolated, time.monotonic()
            measured.append(statistic.measure(passes[-1]))
            stop_at -= time.monotonic() - began  # pooling measures the pass again
            clock.tell(len(passes) / wanted)
    if len(passes) < min(wanted, _FEWEST_PASSES):
        raise DeadlineError(f"the {upload.rows} rows cannot be valued in the time left; raise budget_seconds")
    readings = _combined(statistic, passes, Readings.stacked(measured), upload.inflation)
    stopped_early = len(passes) < wanted
    return Outcome(
        readings, len(passes) * upload.rows, extrapolated, "budget" if stopped_early else "scenarios"
    )


def scenarios_held(shared: SharedScenarios) -> int:
    """At once, by a run on uploaded rows with no count of its own."""
    rows = cast(UploadedRows, shared.model).rows
    return rows * (_passes_wanted(rows, None) if shared.index.has_more_than_ends else 1)


def _passes_wanted(rows: int, scenarios: int | None) -> int:
    passes = scenarios // rows if scenarios else min(_USUAL_SCENARIOS // rows, _USUAL_PASSES)
    return max(min(passes, _MOST_SCENARIOS // rows, _MOST_PASSES), _FEWEST_PASSES)


def _combined(
    statistic: Statistic, passes: Sequence[Sample], by_pass: Readings, inflation: float
) -> Readings:
    """One pass's variance is the rows' luck plus the drawing's. More passes shrink only the second."""
    count = len(passes)
    mean = by_pass.averaged(np.full(count, 1 / count))
    pooled = statistic.measure(Sample.joined(list(passes))) if count > 1 else mean
    scatters = {name: variances.mean(0) for name, (_, variances) in by_pass.figures.items()}
    if len(passes[0]) < _FEWEST_BLOCKS * BLOCK:
        scatters = _resampled_variances(statistic, passes)
    figures = {}
    for name, (values, _) in by_pass.figures.items():
        drawing = (values - values[0]).var(0, ddof=min(count - 1, 1))
        figures[name] = Estimates(
            (pooled if name in _POOLED else mean).figures[name].values,
            inflation * source_variance(scatters[name], drawing) + drawing / count,
        )
    return replace(mean, figures=figures)


def _resampled_variances(statistic: Statistic, passes: Sequence[Sample]) -> dict[str, Array]:
    """Of one pass's figures, by Efron's bootstrap."""
    rows, resamples = len(passes[0]), []
    for number, picks in enumerate(np.random.default_rng(0).integers(rows, size=(_RESAMPLES, rows))):
        sample = passes[number % len(passes)]
        resamples.append(statistic.measure(Sample(sample.losses[:, picks], sample.weights)))
    figures = Readings.stacked(resamples).figures
    return {name: (values - values[0]).var(0, ddof=1) for name, (values, _) in figures.items()}
