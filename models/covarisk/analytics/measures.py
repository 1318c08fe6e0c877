"""The eight measures of a pair of books, from one joint run."""

import math
from typing import overload

import numpy as np

from covarisk.analytics.answers import Figure, RunDetails
from covarisk.analytics.book_measures import BookMeasuresAnswer, book_measures
from covarisk.analytics.conditioning import (
    MEDIAN,
    Conditioning,
    conditioning_interest,
    covar_and_delta,
    deviation,
    flat_warnings,
    relative_error,
    settled_losses,
)
from covarisk.analytics.covar import sampling_freedom
from covarisk.analytics.details import run_details
from covarisk.analytics.members import MEMBERS, Members, MemberShares
from covarisk.analytics.model_error import Probe, Variance, interval
from covarisk.analytics.plot import LossPlot, conditional_law, loss_plot, plain_losses
from covarisk.books.book import Book
from covarisk.core.arrays import Array
from covarisk.core.errors import InputError
from covarisk.core.fields import if_any
from covarisk.core.threads import serial_blas
from covarisk.engine.chunks import Chunks
from covarisk.engine.clock import Clock
from covarisk.engine.query import Query
from covarisk.engine.resampled import run_books, source_freedom
from covarisk.engine.scenario_choice import ScenarioSource, shared_scenarios
from covarisk.engine.shared import SharedScenarios
from covarisk.estimators.flatness import doubt_if_flat
from covarisk.estimators.proposal import learn
from covarisk.estimators.quantiles import upper_quantiles
from covarisk.estimators.readings import Readings
from covarisk.estimators.sample import RoundedLosses, Sample
from covarisk.estimators.source_error import law_errors
from covarisk.estimators.tails import Tail, shortfall
from covarisk.estimators.window import Quantile, Ranked

_DIRECT = ("given_var", "var", "es", "covar_tail", "coes", "mes")  # the measures that need no window
_COST = 4.0  # of measuring all eight, against one CoVaR
_SPARE_SECONDS = 0.008  # of CPU after the run, to find the model error and answer
# What a scenario is worth to the proposal, against one in CoVaR's window: in B's own tail, in A's tail, and
# among B's worst within A's. The last are rare, so theirs is divided by their share.
_IN_OWN_TAIL, _IN_GIVEN_TAIL, _IN_BOTH_TAILS = 0.01, 0.1, 0.3


class MeasuresAnswer(RunDetails):
    given_var: Figure
    var: Figure
    es: Figure
    covar: Figure
    delta_covar: Figure
    covar_tail: Figure
    coes: Figure
    mes: Figure
    interval: tuple[float, float]  # of covar: 95%, covering its sampling and model errors
    model_error: float  # of covar
    plot: LossPlot | None = None
    members: list[MemberShares] | None = if_any(MEMBERS)


@overload
def measures(
    portfolio: Book,
    given: Book,
    query: Query | None = None,
    *,
    source: ScenarioSource = None,
    plot: bool = False,
    started: float | None = None,
) -> MeasuresAnswer: ...
@overload
def measures(
    portfolio: Book,
    given: None = None,
    query: Query | None = None,
    *,
    source: ScenarioSource = None,
    plot: bool = False,
    started: float | None = None,
) -> BookMeasuresAnswer: ...
def measures(
    portfolio: Book,
    given: Book | None = None,
    query: Query | None = None,
    *,
    source: ScenarioSource = None,
    plot: bool = False,
    started: float | None = None,
) -> MeasuresAnswer | BookMeasuresAnswer:
    """VaR, expected shortfall and, with `given`, the conditional measures. `tolerance` must hold for all."""
    if given is None:
        if plot:
            raise InputError("plot shows a pair's losses, so it needs a given book")
        return book_measures(portfolio, query or Query(), source, started)
    clock = Clock(query or Query(), started)
    with serial_blas():
        return _measures(shared_scenarios([given, portfolio], clock, source), clock, plot)


def _measures(shared: SharedScenarios, clock: Clock, plot: bool) -> MeasuresAnswer:
    query = clock.query
    shared.condition_on(shared.books[:1], [query.alpha, MEDIAN], clock.deadline)
    members = Members(shared, query)
    statistic = MeasuresStatistic(shared, query, plot, members)
    proposal = learn(shared, clock.seed, 0, statistic.interest, (1, query.beta))
    clock.keep_time()
    probe = Probe(shared, Chunks(shared, proposal, clock.seed))
    points = plain_losses(shared, clock.seed) if plot else None
    outcome = run_books(members.shared, proposal, statistic, clock, spare=_SPARE_SECONDS)
    if statistic.imprecision(outcome.readings, outcome.scenarios) == math.inf:
        raise clock.refuse(2 * outcome.scenarios)

    readings, figures = outcome.readings, statistic.figures(outcome.readings, outcome.scenarios)
    covar, freedom = figures["covar"], sampling_freedom(outcome.scenarios, query, source_freedom(shared))
    surfaces = probe.model_variance(
        0, 1, figures["given_var"].value, covar.value, readings.fact("flat_doubt")
    )
    of_law = law_errors(outcome.law_runs, statistic.figures, figures)
    return MeasuresAnswer(
        **{
            name: Figure(value=value, standard_error=math.sqrt(variance), law_error=of_law[name])
            for name, (value, variance) in figures.items()
        },
        interval=interval(covar.value, [Variance(covar.variance, freedom), surfaces]),
        model_error=math.sqrt(surfaces.value),
        plot=None if points is None else loss_plot(points, readings.facts["conditional_law"]),
        members=members.rows(readings, outcome.scenarios),
        **run_details(shared, outcome, clock, measures_warnings(readings) + members.warnings),
    )


def measures_warnings(readings: Readings) -> list[str]:
    warnings = flat_warnings("the given book", readings)
    if readings.fact("riskless") == 1:
        warnings.append("The given book has no risk, so the conditional measures are the portfolio's own.")
    elif readings.fact("atom"):
        warnings.append(
            "The given book loses its VaR, to within rounding, in a whole range of scenarios; all count."
        )
    return warnings


class MeasuresStatistic:
    """Book 0 is the given one."""

    def __init__(
        self, shared: RoundedLosses, query: Query, plot: bool = False, members: Members | None = None
    ) -> None:
        self._shared, self._query, self._plot = shared, query, plot
        self._members, self.cost = members, _COST + (members.cost if members else 0)

    def interest(self, pilot: Sample) -> Array:
        """The windows, A's tail, the worst of B within it, and B's own tail."""
        (a, b), weights, alpha, beta = pilot.losses, pilot.weights, self._query.alpha, self._query.beta

        def worst(losses: Array, among: Array, share: float) -> Array:
            edge = upper_quantiles(losses[among], weights[among], share * weights[among].sum(keepdims=True))
            beyond: Array = among & (losses >= edge)
            return beyond

        everywhere = np.ones(len(a), bool)
        tail = worst(a, everywhere, 1 - alpha)
        interest: Array = conditioning_interest(pilot, 0, alpha) + _IN_OWN_TAIL * worst(
            b, everywhere, 1 - beta
        )
        interest += _IN_GIVEN_TAIL * tail + _IN_BOTH_TAILS / (1 - beta) * worst(b, tail, 2 * (1 - beta))
        return interest

    def measure(self, sample: Sample) -> Readings:
        a, b = settled_losses(self._shared, sample.of_first(2))
        weights, beta = sample.weights, self._query.beta
        given, portfolio = Conditioning(a, weights, self._query), Ranked(b, weights, beta)
        tail, noise = Tail(given.at_var, given.windows[0] if given.windows else None), self._shared.noise(0)
        covar_tail, coes = tail.quantile_and_shortfall(b, beta)
        readings = given.readings(b, noise)
        if self._members:
            readings |= self._members.measure(portfolio, sample)
        return readings | Readings.of(
            {
                "var": portfolio.quantile(),
                "es": shortfall(portfolio),
                "covar_tail": covar_tail,
                "coes": coes,
                "mes": tail.mean(b),
            },
            deviation=deviation(b, weights),
            flat_doubt=doubt_if_flat(given.at_var, given.windows, b, noise),
            conditional_law=conditional_law(given, b) if self._plot else np.empty(0),
        )

    def figures(self, readings: Readings, count: int) -> dict[str, Quantile]:
        """The eight measures, by name."""
        figures = {name: readings.figure(name) for name in _DIRECT}
        by_width = readings.figures["by_width"], readings.figures["median_by_width"]
        both = covar_and_delta(*by_width, readings.fact("calm") == 1, count, self._query)
        figures["covar"], figures["delta_covar"] = (Quantile(*np.ravel(figure).tolist()) for figure in both)
        if readings.fact("riskless") == 1:
            figures["covar"] = figures["covar_tail"] = figures["var"]
        return figures

    def imprecision(self, readings: Readings, count: int) -> float:
        figures, scale = self.figures(readings, count), readings.fact("deviation")
        scales = {
            "given_var": readings.fact("given_deviation"),
            "delta_covar": max(abs(figures["covar"].value), scale),
        }
        return max(relative_error(figure, scales.get(name, scale)) for name, figure in figures.items())
