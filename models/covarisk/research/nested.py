"""The decoupled method on any simulator: fit both losses once, then ask of them in many scenarios."""

import math
import time
from collections.abc import Callable, Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from covarisk.analytics.answers import Figure
from covarisk.analytics.covar import (
    PairStatistic,
    batched,
    covar_of,
    estimator_warnings,
    given_warnings,
    sampling_freedom,
)
from covarisk.analytics.details import budget_warnings
from covarisk.analytics.measures import MeasuresStatistic, measures_warnings
from covarisk.analytics.model_error import Variance, interval
from covarisk.analytics.plot import PLOTTED_SCENARIOS, loss_plot
from covarisk.core.arrays import Array
from covarisk.core.errors import InputError, listed
from covarisk.core.fields import Frozen, Seed
from covarisk.core.seeds import fresh_seed, stream
from covarisk.core.threads import serial_blas
from covarisk.engine.chunks import Chunks
from covarisk.engine.clock import Clock
from covarisk.engine.query import Query
from covarisk.engine.run import Outcome, Statistic, require_enough, run
from covarisk.estimators.proposal import Proposal, learn, near_quantile
from covarisk.estimators.readings import Readings
from covarisk.estimators.sample import Estimates, Sample, scenarios_needed
from covarisk.estimators.window import Quantile
from covarisk.research.answers import NestedCovar, NestedMeasures
from covarisk.research.baselines import baseline
from covarisk.research.choice import check_smoother, learner_for, predicted
from covarisk.research.design import design_of
from covarisk.research.fit_error import FitError, Misses, fit_error
from covarisk.research.scores import Scores
from covarisk.research.simulator import Inner, Outer, Simulator
from covarisk.research.surfaces import Surfaces
from covarisk.surfaces.settings import MOST_INNER_PATHS

_FEWEST_PATHS = 1000  # a hundred design points: fewer cannot check a fit
_MOST_DIMENSIONS = 5000  # the estimator's pilot then takes 0.4 GB
_PROBE = 2**15  # scenarios in which the fits are compared: enough that little but the fits' difference shows
_MOST_PROBED, _MOST_PROBED_FLOATS = 2**19, 3 * 10**7  # at far levels; all are held at once
_OF_MARKETS = ("scenario_model", "horizon_days", "trading_days", "dof", "stress_start", "stress_end")
_CHECKED_LEVEL = 0.995  # the aimed design reaches about this far
_NOTABLE_SHARE = 1e-3  # of the scenarios, beyond the design
_NOTABLE_ERROR = 0.03  # of the figure, or of B's deviation if that is larger


class _Terms(Frozen):
    dimensions: Annotated[int, Field(ge=1, le=_MOST_DIMENSIONS)]
    inner_paths: Annotated[int, Field(ge=_FEWEST_PATHS, le=MOST_INNER_PATHS)]
    seed: Seed


def nested(
    outer: Outer,
    inner: Inner,
    *,
    dimensions: int,
    inner_paths: int = 100_000,
    smoother: str | Mapping[str, Any] | Any = "auto",
    seed: int | None = None,
) -> "NestedFit":
    """Fits your own simulator, with at most `inner_paths` draws of `inner` in all.

    `outer(normals [n, dimensions])` gives risk factors [n, k]. `inner(factors, rng)` gives one draw [n, 2]
    of the losses of A, the given book, and of B. A scenario's true loss is the mean of such draws. Rows must
    be independent, with all their randomness from `normals` and `rng`. Both are called from several threads.

    `smoother` is `auto`, one of `linear`, `kernel`, `krr`, `spline` and `mlp`, a mapping with such a `kind`
    and hyperparameters to hold fixed, or any scikit-learn regressor.
    """
    seed = fresh_seed() if seed is None else seed
    terms = _Terms.parse({"dimensions": dimensions, "inner_paths": inner_paths, "seed": seed})
    check_smoother(smoother)
    with serial_blas():
        return NestedFit(Simulator(outer, inner, terms.dimensions), smoother, terms.inner_paths, terms.seed)


class NestedFit:
    """Made by `covarisk.nested`. Only `naive_covar` calls `inner` again.

    `smoothers` and `tuning` are for A and B: what was fitted, and the record of each search.
    """

    def __init__(self, simulator: Simulator, smoother: Any, inner_paths: int, seed: int) -> None:
        self._smoother, self.inner_paths, self.seed = smoother, inner_paths, seed
        design = design_of(simulator, inner_paths, seed)
        (self.design_points, self._factor_count), self.paths_per_point = design.points.shape, design.paths
        learners = [learner_for(smoother, design.points, losses, seed) for losses in design.labels.losses]
        self.smoothers = [learner.described() for learner in learners]
        self.tuning = [learner.tuning for learner in learners]
        self.warnings = [warning for learner in learners for warning in learner.warnings(self._factor_count)]
        self._surfaces = Surfaces(simulator, design, learners, seed)
        plain = simulator.plain(_PROBE, np.random.default_rng(stream(seed, "plain")), self._factor_count)
        self._plain = predicted(self._surfaces.fitted, plain)
        self._misses = Misses(self._surfaces, Scores(self._plain))

    def __repr__(self) -> str:
        kinds = " and ".join(str(smoother["kind"]) for smoother in self.smoothers)
        design = f"{self.design_points} points × {self.paths_per_point} paths"
        return f"NestedFit({design}, {kinds}, seed {self.seed})"

    def predict(self, factors: Array) -> Array:
        """The fitted losses [n, 2] of A and B at risk factors [n, k]."""
        points, factor_count = np.asarray(factors, float), self._factor_count
        if points.ndim != 2 or points.shape[1] != factor_count:
            raise InputError(f"factors have shape {points.shape}, and (n, {factor_count}) is needed")
        return predicted(self._surfaces.fitted, points).T

    def covar(self, query: Query | None = None) -> NestedCovar:
        """The β-quantile of B's loss where A's equals its α-quantile."""
        clock, surfaces = self._clock(query), self._surfaces
        query = clock.query

        def figures(readings: Readings, count: int) -> dict[str, Quantile]:
            return {"covar": covar_of(readings[0], count, query)}

        with serial_blas():
            if query.estimator == "auto":
                require_enough(query)
            statistic = PairStatistic(surfaces, query, Proposal.worth)
            proposal = learn(
                surfaces, clock.seed, 0, lambda sample: near_quantile(sample, 0, query.alpha), (1, query.beta)
            )
            error = self._error(proposal, statistic, figures, clock)
            is_batched = query.estimator == "batching"
            outcome = batched(surfaces, clock) if is_batched else run(surfaces, proposal, statistic, clock)
        readings, covar = outcome.readings[0], figures(outcome.readings, outcome.scenarios)["covar"]
        given_var = readings.figure("given_var")
        warnings = given_warnings(readings, bool(readings.fact("flat_doubt"))) + estimator_warnings(query)
        return NestedCovar(
            covar=covar.value,
            standard_error=math.sqrt(covar.variance),
            given_var=given_var.value,
            given_var_standard_error=math.sqrt(given_var.variance),
            **self._details(covar, error["covar"], readings.fact("flat_doubt"), outcome, clock, warnings),
        )

    def measures(self, query: Query | None = None, *, plot: bool = False) -> NestedMeasures:
        """The eight measures of `covarisk.measures`, each with its entry in `model_errors`."""
        clock, surfaces = self._clock(query), self._surfaces
        query = clock.query
        if query.estimator != "auto":
            raise InputError(f"estimator: {query.estimator} gives covar alone; use auto")
        require_enough(query)
        with serial_blas():
            statistic = MeasuresStatistic(surfaces, query, plot)
            proposal = learn(surfaces, clock.seed, 0, statistic.interest, (1, query.beta))
            errors = self._error(proposal, statistic, statistic.figures, clock)
            outcome = run(surfaces, proposal, statistic, clock)
        readings, figures = outcome.readings, statistic.figures(outcome.readings, outcome.scenarios)
        if statistic.imprecision(readings, outcome.scenarios) == math.inf:
            raise clock.refuse(2 * outcome.scenarios)
        doubt, warnings = readings.fact("flat_doubt"), measures_warnings(readings)
        details = self._details(figures["covar"], errors["covar"], doubt, outcome, clock, warnings)
        return NestedMeasures(
            **{
                name: Figure(value=value, standard_error=math.sqrt(variance))
                for name, (value, variance) in figures.items()
            },
            model_errors={name: math.sqrt(error.variance.value) for name, error in errors.items()}
            | {"covar": details["model_error"]},
            plot=loss_plot(self._plain[:, :PLOTTED_SCENARIOS], readings.facts["conditional_law"])
            if plot
            else None,
            **details,
        )

    def naive_covar(self, method: str, query: Query | None = None) -> NestedCovar:
        """CoVaR by plain `nested` simulation or `coupled` smoothing, from `inner_paths` fresh draws.

        As in `covarisk.naive_covar`, there is no deadline, and `model_error` is that of one scenario's loss.
        """
        clock, simulator = self._clock(query), self._surfaces.simulator
        with serial_blas():
            figures = baseline(
                method,
                simulator,
                self._factor_count,
                self._smoother,
                self.inner_paths,
                clock.query,
                clock.seed,
            )
        return NestedCovar(
            **figures, scenario_model="simulator", seed=clock.seed, elapsed_seconds=clock.elapsed
        )

    def _clock(self, query: Query | None) -> Clock:
        """A query with no seed takes the fit's."""
        usual = Query()
        if not isinstance(query := query or usual, Query):
            raise InputError(f"query must be a Query, such as Query(alpha=0.99), and got {query!r:.60}")
        if unused := [name for name in _OF_MARKETS if getattr(query, name) != getattr(usual, name)]:
            raise InputError(f"{listed(unused)}: outer alone sets the scenarios and their horizon")
        seed = self.seed if query.seed is None else query.seed
        return Clock(query.model_copy(update={"seed": seed}), time.monotonic())

    def _error(
        self,
        proposal: Proposal,
        statistic: Statistic,
        figures: Callable[[Readings, int], dict[str, Quantile]],
        clock: Clock,
    ) -> dict[str, FitError]:
        """Before the run, which takes whatever time is left."""
        surfaces, needed = self._surfaces, scenarios_needed(clock.query.alpha, clock.query.beta)
        count = min(max(_PROBE, 2 * needed), _MOST_PROBED, _MOST_PROBED_FLOATS // self._factor_count)
        chunks, factors, weights = Chunks(surfaces, proposal, stream(clock.seed, "probe")), [], []
        for chunk in range(math.ceil(count / surfaces.chunk_size)):
            clock.keep_time()
            latent, its_weights, _ = chunks.latent(chunk)
            factors.append(surfaces.factors(latent))
            weights.append(its_weights)

        def measured(sample: Sample) -> dict[str, float]:
            clock.keep_time()
            found = figures(_widest_only(statistic.measure(sample)), len(sample))
            return {name: figure.value for name, figure in found.items()}

        scenarios = np.concatenate(factors), np.concatenate(weights)
        return fit_error(surfaces, self._misses, *scenarios, measured, clock.seed)

    def _details(
        self, covar: Quantile, error: FitError, doubt: float, outcome: Outcome, clock: Clock, notes: list[str]
    ) -> dict[str, Any]:
        """The fields that both answers share. `doubt` is what a flat given book leaves open."""
        query, parts = clock.query, [error.variance, Variance(doubt**2)]
        if not math.isfinite(covar.value + covar.variance + error.variance.value):
            raise clock.refuse(2 * outcome.scenarios)
        sampling = Variance(covar.variance, sampling_freedom(outcome.scenarios, query))
        model_error = math.sqrt(sum(part.value for part in parts))
        warnings = [*self.warnings, *notes, *budget_warnings(query, outcome.scenarios, outcome.stopped_by)]
        if model_error > _NOTABLE_ERROR * max(abs(covar.value), self._plain[1].std()):
            remedy = "try another smoother, or factors that follow the losses more closely"
            cause = f"the smoother's bias: {remedy}" if error.is_mostly_bias else "noise: raise inner_paths"
            warnings.append(
                f"The model error of covar is large, and so is itself rough. It is mostly {cause}."
            )
        if max(query.alpha, query.beta) > _CHECKED_LEVEL:
            warnings.append(
                f"Few design points lie beyond the level {_CHECKED_LEVEL:g}, so model_error may miss the "
                "smoother's bias there."
            )
        if outcome.extrapolated > _NOTABLE_SHARE * outcome.scenarios:
            warnings.append(
                f"{outcome.extrapolated} of {outcome.scenarios} scenarios lay far beyond the design points, "
                "where model_error cannot see the smoother's bias."
            )
        return {
            "interval": interval(covar.value, [sampling, *parts]),
            "model_error": model_error,
            "alpha": query.alpha,
            "beta": query.beta,
            "scenario_model": "simulator",
            "scenarios": outcome.scenarios,
            "seed": clock.seed,
            "elapsed_seconds": clock.elapsed,
            "stopped_by": outcome.stopped_by,
            "refitted": 0,
            "extrapolated": outcome.extrapolated,
            "warnings": list(dict.fromkeys(warnings)),
        }


def _widest_only(readings: Readings) -> Readings:
    """A change of window between two samples would pass for a change in the figure."""
    by_width = {
        name: Estimates(values[..., :1], variances[..., :1])
        for name, (values, variances) in readings.figures.items()
        if name.endswith("by_width")
    }
    return readings | Readings(by_width, {})
