"""The error that comes from a finite source of scenarios, and that drawing more cannot lift."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from covarisk.core.arrays import Array
from covarisk.estimators.readings import Readings

_LEAST_SHARE = 0.25  # of the scatter: a smaller remainder is lost in the noise of the subtraction


def source_variance(scatter: Array, drawing: Array) -> Array:
    """The variance that a finite source causes: a figure's whole scatter, less what drawing adds to it."""
    variance: Array = np.maximum(scatter - drawing, _LEAST_SHARE * scatter)
    return variance


class LawRuns(NamedTuple):
    """Small runs, each under the law of a random part of the past days."""

    readings: Sequence[Readings]
    scenarios: int  # in each
    share: float  # of the past days that each had

    def errors(self, figure: Callable[[Readings, int], Sequence[Array | float]]) -> Array:
        """`figure` gives values and their variances, from readings and their count of scenarios."""
        values, variances = np.moveaxis(
            np.array([figure(run, self.scenarios) for run in self.readings]), 1, 0
        )
        errors: Array = np.sqrt(self.share * source_variance(values.var(0, ddof=1), variances.mean(0)))
        return errors


def law_error(
    runs: LawRuns | None, figure: Callable[[Readings, int], Sequence[Array | float]]
) -> float | None:
    """Of a figure that is one number."""
    return error if runs and math.isfinite(error := float(runs.errors(figure))) else None


def law_errors(
    runs: LawRuns | None, figures: Callable[[Readings, int], Mapping[str, Any]], names: Collection[str]
) -> dict[str, float | None]:
    """Of several, by name."""

    def named(readings: Readings, count: int) -> Sequence[Array]:
        found = figures(readings, count)
        return list(np.transpose([found[name] for name in names]))

    errors = runs.errors(named).tolist() if runs else [math.nan] * len(names)
    return {name: error if math.isfinite(error) else None for name, error in zip(names, errors, strict=True)}
