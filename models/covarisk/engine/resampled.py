"""Runs under any scenario model, with errors that count the luck of a finite source."""

import math
from dataclasses import replace

import numpy as np

from covarisk.core.errors import InputError
from covarisk.engine.clock import Clock
from covarisk.engine.enumerated import run_rows
from covarisk.engine.law_error import law_runs
from covarisk.engine.run import Outcome, Statistic, require_enough, run
from covarisk.engine.shared import SharedScenarios
from covarisk.estimators.readings import Readings
from covarisk.estimators.sample import BLOCK, Estimates, Sample, Sampler
from covarisk.estimators.source_error import source_variance
from covarisk.scenarios.bootstrap import RESAMPLES, Bootstrap
from covarisk.scenarios.uploaded import UploadedRows

_FEWEST = 2 * RESAMPLES * BLOCK
_NEGLIGIBLE = 0.17  # drawing error over total error: beyond this, more scenarios cannot gain even 2%


def run_books(
    shared: SharedScenarios,
    proposal: Sampler,
    statistic: Statistic,
    clock: Clock,
    spare: float = 0.0,
    *,
    law_error: bool = True,
) -> Outcome:
    """`run`, for any scenario model."""
    if isinstance(shared.model, UploadedRows):
        return run_rows(shared, shared.model, statistic, clock, spare)
    if not isinstance(shared.model, Bootstrap):
        under_other_laws = law_runs(shared, proposal, statistic, clock) if law_error else None
        return replace(run(shared, proposal, statistic, clock, spare), law_runs=under_other_laws)
    query, needed = clock.query, max(2 * require_enough(clock.query), _FEWEST)
    if query.scenarios and query.scenarios < needed:
        raise InputError(
            f"scenarios: {query.scenarios} are too few to find the error of {query.scenario_model} scenarios "
            f"at these levels; at least {needed} are needed"
        )
    outcome = run(shared, proposal, _Resampled(statistic, query.tolerance), clock, spare)
    if outcome.scenarios < needed and outcome.stopped_by == "budget":
        raise clock.refuse(needed)
    outcome = replace(outcome, readings=_folded(outcome.readings))
    imprecision = statistic.imprecision(outcome.readings, outcome.scenarios)
    if outcome.stopped_by == "tolerance" and imprecision > query.tolerance:
        return replace(outcome, stopped_by="scenarios")  # the source has no more to give
    return outcome


def source_freedom(shared: SharedScenarios) -> float:
    """The degrees of freedom of the source's variance."""
    if isinstance(shared.model, UploadedRows):
        return max(shared.model.rows / BLOCK - 1, RESAMPLES - 1)
    return RESAMPLES - 1 if isinstance(shared.model, Bootstrap) else math.inf


class _Resampled:
    """The statistic on the whole sample, then on each resample's blocks."""

    def __init__(self, statistic: Statistic, tolerance: float) -> None:
        self._statistic, self._tolerance, self.cost = statistic, tolerance, 5 * statistic.cost

    def measure(self, sample: Sample) -> Readings:
        whole = self._statistic.measure(sample)
        if len(sample) < _FEWEST:
            unknown = {
                name: Estimates(*np.full_like(figure, np.nan)) for name, figure in whole.figures.items()
            }
            return Readings.stacked([whole, *[replace(whole, figures=unknown)] * RESAMPLES])
        resample = np.arange(len(sample)) // BLOCK % RESAMPLES
        members = np.split(np.argsort(resample, kind="stable"), np.cumsum(np.bincount(resample))[:-1])
        parts = [Sample(sample.losses[:, rows], sample.weights[rows]) for rows in members]
        return Readings.stacked([whole, *map(self._statistic.measure, parts)])

    def imprecision(self, readings: Readings, count: int) -> float:
        folded = _folded(readings)
        total = self._statistic.imprecision(folded, count)
        if not 0 < total < math.inf:
            return total
        drawing = {
            name: Estimates(
                values, np.where(np.isnan(variances), np.nan, readings.figures[name].variances[0])
            )
            for name, (values, variances) in folded.figures.items()
        }
        share = self._statistic.imprecision(replace(folded, figures=drawing), count) / total
        return min(total, self._tolerance * share / _NEGLIGIBLE)


def _folded(readings: Readings) -> Readings:
    """The whole sample's readings, with the source's variance added to each figure's."""
    figures = {}
    for name, (values, variances) in readings.figures.items():
        scatter = (values[1:] - values[1]).var(0, ddof=1)
        figures[name] = Estimates(values[0], variances[0] + source_variance(scatter, variances[1:].mean(0)))
    return replace(readings[0], figures=figures)
