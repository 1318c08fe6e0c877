"""VaR and expected shortfall of one book, with no other to condition on."""

import datetime as dt
import math

from covarisk.analytics.answers import Figure, RunDetails
from covarisk.analytics.conditioning import deviation, relative_error, settled_losses
from covarisk.analytics.details import run_details
from covarisk.analytics.members import MEMBERS, Members, MemberShares
from covarisk.analytics.worst_periods import Period, worst_periods
from covarisk.books.book import Book
from covarisk.core.arrays import Array
from covarisk.core.dates import after
from covarisk.core.errors import DeadlineError
from covarisk.core.fields import if_any
from covarisk.core.threads import serial_blas
from covarisk.engine.clock import Clock
from covarisk.engine.query import Query
from covarisk.engine.resampled import run_books
from covarisk.engine.run import Outcome
from covarisk.engine.scenario_choice import ScenarioSource, shared_scenarios
from covarisk.engine.shared import SharedScenarios
from covarisk.estimators.proposal import learn, near_quantile
from covarisk.estimators.quantiles import upper_quantiles
from covarisk.estimators.readings import Readings
from covarisk.estimators.sample import Sample
from covarisk.estimators.source_error import law_errors
from covarisk.estimators.tails import shortfall
from covarisk.estimators.window import Quantile, Ranked
from covarisk.scenarios.bootstrap import Bootstrap
from covarisk.scenarios.models import ScenarioModel
from covarisk.scenarios.replay import Replay
from covarisk.scenarios.uploaded import UploadedRows

_THIN_TAIL = 10  # rows beyond the VaR: with 2.5, two standard errors cover es four times in five


class BookMeasuresAnswer(RunDetails):
    """Both figures are at `beta`."""

    var: Figure
    es: Figure
    stressed_var: Figure | None = if_any("Under replay: of the year that was worst for the book")
    stressed_es: Figure | None = if_any()
    stressed_span: tuple[dt.date, dt.date] | None = if_any("That year's first and last close")
    worst: Period | None = if_any("Under replay: the period in which the book loses most")
    members: list[MemberShares] | None = if_any(MEMBERS)


def book_measures(
    book: Book, query: Query, source: ScenarioSource, started: float | None
) -> BookMeasuresAnswer:
    clock = Clock(query.unconditional(), started)
    with serial_blas():
        shared = shared_scenarios([book], clock, source)
        members = Members(shared, clock.query)
        outcome = _run(members, clock, law_error=True)
    warnings = _thin_tail_warnings(shared.model, query.beta) + members.warnings
    figures = _figures(outcome.readings)
    if query.alpha not in (query.beta, Query().alpha):
        warnings.append(f"With no given book alpha is not used: var and es are at beta, {query.beta:g}.")
    of_law = law_errors(outcome.law_runs, lambda readings, _: _figures(readings), figures)
    answer = BookMeasuresAnswer(
        **{
            name: Figure(value=value, standard_error=math.sqrt(variance), law_error=of_law[name])
            for name, (value, variance) in figures.items()
        },
        members=members.rows(outcome.readings, outcome.scenarios),
        **run_details(shared, outcome, clock, warnings) | {"alpha": query.alpha},
    )
    if not isinstance(shared.model, Replay):
        return answer
    worst, year = worst_periods(shared, shared.model, query.beta, clock.seed)
    stressed = answer
    if year != (shared.model.periods[0, 0].item(), shared.model.periods[-1, 1].item()):
        within = {"stress_start": after(year[0], 1), "stress_end": year[1], "seed": clock.seed}
        stressed = book_measures(book, query.model_copy(update=within), source, clock.started)
    of_stress = {
        "stressed_var": stressed.var,
        "stressed_es": stressed.es,
        "stressed_span": year,
        "worst": worst,
    }
    return answer.model_copy(update=of_stress | {"elapsed_seconds": clock.elapsed})


def member_shares(shared: SharedScenarios, clock: Clock, count: int) -> tuple[list[MemberShares], list[str]]:
    """Those of the last book, from exactly `count` scenarios, with any warnings."""
    query = clock.query.unconditional().model_copy(update={"scenarios": count, "seed": clock.seed})
    if not (members := Members(shared, query)).names:
        return [], members.warnings
    outcome = _run(members, Clock(query, clock.started), law_error=False)
    if outcome.stopped_by == "budget":
        raise DeadlineError("the budget ran out before the members' shares were found; raise budget_seconds")
    return members.rows(outcome.readings, outcome.scenarios) or [], []


def _run(members: Members, clock: Clock, *, law_error: bool) -> Outcome:
    shared, statistic = members.shared, _BookStatistic(members, clock.query.beta)
    proposal = learn(shared, clock.seed, len(shared.books) - 1, statistic.interest)
    outcome = run_books(shared, proposal, statistic, clock, law_error=law_error)
    if statistic.imprecision(outcome.readings, outcome.scenarios) == math.inf:
        raise clock.refuse(2 * outcome.scenarios)
    return outcome


def _figures(readings: Readings) -> dict[str, Quantile]:
    return {name: readings.figure(name) for name in ("var", "es")}


def _thin_tail_warnings(model: ScenarioModel, level: float) -> list[str]:
    if not (isinstance(model, UploadedRows) or (isinstance(model, Bootstrap) and model.steps == 1)):
        return []
    rows = len(model.periods) if isinstance(model, Replay) else model.rows
    if (beyond := round(rows * (1 - level), 6)) >= _THIN_TAIL:
        return []
    return [
        f"The tail holds only {beyond:g} of the {rows} rows or days, so es may miss rarer losses, "
        "and its standard error is often too small."
    ]


class _BookStatistic:
    """Of the last book."""

    def __init__(self, members: Members, level: float) -> None:
        self._members, self._row, self._level = members, len(members.shared.books) - 1, level
        self.cost = 1.0 + members.cost

    def interest(self, pilot: Sample) -> Array:
        """The scenarios near the VaR, and all beyond it."""
        losses, weights = pilot.losses[self._row], pilot.weights
        var = upper_quantiles(losses, weights, (1 - self._level) * weights.sum(keepdims=True))
        interest: Array = near_quantile(pilot, self._row, self._level) + (losses >= var)
        return interest

    def measure(self, sample: Sample) -> Readings:
        losses = settled_losses(self._members.shared, sample.of_first(self._row + 1))[-1]
        ranked = Ranked(losses, sample.weights, self._level)
        figures = {"var": ranked.quantile(), "es": shortfall(ranked)}
        return Readings.of(figures, deviation=deviation(losses, sample.weights)) | self._members.measure(
            ranked, sample
        )

    def imprecision(self, readings: Readings, count: int) -> float:
        scale = readings.fact("deviation")
        return max(relative_error(figure, scale) for figure in _figures(readings).values())
