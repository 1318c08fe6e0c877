"""The change in CoVaR between two closes, split among its causes."""

import datetime as dt
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from pydantic import Field

from covarisk.analytics.answers import RunDetails
from covarisk.analytics.covar import PairStatistic, conditioning_warnings, covar_of
from covarisk.analytics.details import budget_warnings, run_details
from covarisk.analytics.explain.between import Between
from covarisk.analytics.explain.parts import ALWAYS, EARLIER, IF_CHANGED, LATER, Both, Mix, mix_of
from covarisk.books.book import Book, one_horizon
from covarisk.core.arrays import Array
from covarisk.core.errors import InputError, StateError
from covarisk.core.fields import if_any
from covarisk.core.threads import serial_blas
from covarisk.engine.clock import Clock
from covarisk.engine.query import Query
from covarisk.engine.rounds import FEWEST_FOR_A_SCATTER, pooled, run_rounds, whole_run
from covarisk.engine.run import Outcome
from covarisk.engine.scenario_choice import ScenarioSource, at_asked_horizon, check_question
from covarisk.engine.shared import SharedScenarios
from covarisk.engine.steering import common_proposals
from covarisk.estimators.sample import Estimates
from covarisk.estimators.shapley import Coalition, every_coalition, outer_coalitions, shapley_values
from covarisk.estimators.shares import adding_up
from covarisk.estimators.window import Quantile

OTHER = "other"  # the part for a change with no cause in the inputs, such as a model that was trained again

# Of work on all mixes. It is judged by the books' size, not by the budget, so that an answer replays.
_MOST_SECONDS_FOR_EVERY_MIX = 15.0
_MOST_ROUNDS_OF_MIXES = 8  # common scenarios make differences precise; later rounds serve the two closes

_Round = Mapping[Mix, Outcome]


class ExplainAnswer(RunDetails):
    since: dt.date = Field(description="The earlier close")
    before: float
    after: float
    change: float
    parts: dict[str, float] = Field(description="Each cause's Shapley value. They add up to the change")
    before_standard_error: float
    after_standard_error: float
    standard_errors: dict[str, float] | None = if_any("Of the parts, from drawing. Few scenarios give none")


def explain(
    before: tuple[Book, Book],
    after: tuple[Book, Book],
    query: Query | None = None,
    *,
    source: ScenarioSource = None,
    earlier_source: ScenarioSource = None,
    started: float | None = None,
) -> ExplainAnswer:
    """Why CoVaR moved. `before` and `after` are each the portfolio and the given book, prepared at a close.

    `source` serves both closes unless there is an `earlier_source`. `tolerance` applies to both CoVaRs.
    """
    clock = Clock(query or Query(), started)
    with serial_blas():
        books = _checked(Both(before[::-1], after[::-1]), clock)
        between = Between(books, Both(earlier_source or source, source), clock)
        causes = [part for part in (*ALWAYS, *IF_CHANGED) if part in between.changed]
        coalitions = every_coalition(causes)
        if len(coalitions) * between.seconds_a_mix > _MOST_SECONDS_FOR_EVERY_MIX:
            coalitions = outer_coalitions(causes)
        mixes = {chosen: mix_of(chosen, frozenset(causes)) for chosen in coalitions}
        runs = _Runs(between.scenarios(list(dict.fromkeys([LATER, *mixes.values()]))), clock)
        rounds, stopped_by = run_rounds(runs.shared[LATER], clock, runs.play, runs.imprecision)

    old, new = (runs.covar(mix, rounds) for mix in (EARLIER, LATER))
    change = new.value - old.value
    parts, errors = _parts(causes, mixes, runs, rounds[:_MOST_ROUNDS_OF_MIXES], change)
    warnings = between.warnings + _warnings(runs, causes, is_exact=len(coalitions) == 2 ** len(causes))
    then, now = (runs.details(mix, rounds) for mix in (EARLIER, LATER))
    warnings += [*now["warnings"], *then["warnings"]]
    warnings += budget_warnings(clock.query, now["scenarios"], stopped_by)
    refitted = sum(book.refitted for pair in books for book in dict.fromkeys(pair))
    return ExplainAnswer(
        **now | {"stopped_by": stopped_by, "refitted": refitted, "warnings": list(dict.fromkeys(warnings))},
        since=then["as_of"],
        before=old.value,
        after=new.value,
        change=change,
        parts=parts,
        before_standard_error=math.sqrt(old.variance),
        after_standard_error=math.sqrt(new.variance),
        standard_errors=errors,
    )


def _checked(books: Both[Sequence[Book]], clock: Clock) -> Both[Sequence[Book]]:
    """At the horizon that was asked for."""
    for pair in books:
        check_question(pair, clock)
    old, new = (pair[0].ledger.market for pair in books)
    if old.as_of > new.as_of:
        raise InputError(f"since: the close of {old.as_of} is later than that of {new.as_of}")
    if old.base != new.base:
        raise StateError(
            f"the base currency was {old.base or 'unnamed'} on {old.as_of} and is {new.base or 'unnamed'} "
            f"on {new.as_of}, so the two figures cannot be compared"
        )
    if not (clock.query.horizon_days or clock.query.trading_days):
        one_horizon([*books.earlier, *books.later])
    return Both(*(at_asked_horizon(pair, clock) for pair in books))


class _Runs:
    """Each mix's CoVaR, round by round."""

    def __init__(self, shared: Mapping[Mix, SharedScenarios], clock: Clock) -> None:
        self.shared, self._clock, query = shared, clock, clock.query
        for of_mix in shared.values():
            of_mix.condition_on(of_mix.books[:1], [query.alpha], clock.deadline)
        self._proposals = dict(zip(shared, common_proposals(list(shared.values()), clock), strict=True))
        self._statistics = {mix: PairStatistic(of_mix, query, 1.0) for mix, of_mix in shared.items()}

    def play(self, number: int, clock: Clock) -> _Round:
        mixes = self.shared if number < _MOST_ROUNDS_OF_MIXES else (EARLIER, LATER)
        return {
            mix: whole_run(
                self.shared[mix], self._proposals[mix], self._statistics[mix], clock, mix in (EARLIER, LATER)
            )
            for mix in mixes
        }

    def imprecision(self, rounds: Sequence[_Round]) -> float:
        ends = {mix: self._pooled(mix, rounds) for mix in (EARLIER, LATER)}
        return max(
            self._statistics[mix].imprecision(run.readings, run.scenarios) for mix, run in ends.items()
        )

    def covar(self, mix: Mix, rounds: Sequence[_Round]) -> Quantile:
        run = self._pooled(mix, rounds)
        if not math.isfinite(sum(found := covar_of(run.readings[0], run.scenarios, self._clock.query))):
            raise self._clock.refuse(2 * run.scenarios)
        return found

    def details(self, mix: Mix, rounds: Sequence[_Round]) -> dict[str, Any]:
        run, shared = self._pooled(mix, rounds), self.shared[mix]
        return run_details(shared, run, self._clock, conditioning_warnings(shared, 0, run.readings[0]))

    def _pooled(self, mix: Mix, rounds: Sequence[_Round]) -> Outcome:
        return pooled(self.shared[mix], [outcomes[mix] for outcomes in rounds])


def _parts(
    causes: Sequence[str],
    mixes: Mapping[Coalition, Mix],
    runs: _Runs,
    rounds: Sequence[_Round],
    change: float,
) -> tuple[dict[str, float], dict[str, float] | None]:
    """With their standard errors. `change` is from all rounds, and they are made to add up to it."""
    parts = dict.fromkeys(ALWAYS, 0.0)
    if not causes:
        return parts | ({OTHER: change} if change else {}), None if change else parts

    def values_in(some: Sequence[_Round]) -> Array:
        return shapley_values(causes, {chosen: runs.covar(mix, some).value for chosen, mix in mixes.items()})

    has_errors = len(rounds) >= FEWEST_FOR_A_SCATTER
    variances = np.zeros(len(causes))
    if has_errors:
        variances = np.var([values_in([outcomes]) for outcomes in rounds], 0, ddof=1) / len(rounds)
    values = adding_up(Estimates(values_in(rounds), variances), change).values
    largest = np.abs(values).argmax()  # takes what rounding leaves
    values[largest] = change - math.fsum(np.delete(values, largest))
    errors = parts | dict(zip(causes, np.sqrt(variances).tolist(), strict=True))
    return parts | dict(zip(causes, values.tolist(), strict=True)), errors if has_errors else None


def _warnings(runs: _Runs, causes: Sequence[str], *, is_exact: bool) -> list[str]:
    warnings, (old, new) = [], (runs.shared[mix].model.name for mix in (EARLIER, LATER))
    if old != new:
        warnings.append(
            f"The earlier close has {old} scenarios and the later {new} ones. The part scenario_model is the "
            "effect of that; name one scenario_model to leave it out."
        )
    if not is_exact:
        warnings.append(
            f"It would take too long to try all {2 ** len(causes)} mixes of the parts, so each is taken "
            "first and last. That gives Shapley's values but for what three or more parts do together."
        )
    return warnings
