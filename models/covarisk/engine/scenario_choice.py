"""The horizon and the scenario model that a query asks for."""

import datetime as dt
from collections.abc import Sequence
from typing import TypeAlias

from covarisk.books.book import Book, one_horizon, one_market
from covarisk.core.errors import InputError
from covarisk.core.seeds import stream
from covarisk.engine.aiming import aimed
from covarisk.engine.clock import Clock
from covarisk.engine.query import Query
from covarisk.engine.run import require_enough
from covarisk.engine.shared import SharedScenarios
from covarisk.estimators.batching import fewest_for
from covarisk.estimators.sample import scenarios_needed
from covarisk.forecast.historical import days_of_drivers
from covarisk.forecast.law import filtered_model, why_not_filtered
from covarisk.forecast.past import past_of
from covarisk.forecast.replay import replayed
from covarisk.market.history import PriceHistory
from covarisk.market.market import Market
from covarisk.scenarios.horizon import Horizon
from covarisk.scenarios.index import Needs, drivers_of, shocked_vols_of
from covarisk.scenarios.models import Gaussian, ScenarioModel, StudentT
from covarisk.scenarios.uploaded import ScenarioSet
from covarisk.training.prepare import at_horizon

# A history for filtered, historical and replayed scenarios, or a set for uploaded ones.
ScenarioSource: TypeAlias = PriceHistory | ScenarioSet | None

_INSTEAD = "Gaussian scenarios are used, whose 99% VaR real markets breach twice as often as it claims: {}."


def horizon_of(query: Query, market: Market, trained_days: int) -> Horizon:
    if query.trading_days:
        return Horizon.of_trading_days(market, query.trading_days)
    return Horizon.of_calendar_days(market.as_of, query.horizon_days or trained_days)


def at_asked_horizon(books: Sequence[Book], clock: Clock) -> Sequence[Book]:
    query = clock.query
    if not (query.horizon_days or query.trading_days):
        one_horizon(books)
        return books
    days = horizon_of(query, books[0].ledger.market, 0).calendar_days
    moved = {id(book): at_horizon(book, days, clock.deadline) for book in dict.fromkeys(books)}
    return [moved[id(book)] for book in books]


def shared_scenarios(books: Sequence[Book], clock: Clock, source: ScenarioSource) -> SharedScenarios:
    """For the answers that go beyond `covar`, once the query is known to suit them."""
    check_question(books, clock)
    return scenarios_for(books, clock, source)


def check_question(books: Sequence[Book], clock: Clock) -> None:
    if clock.query.estimator != "auto":
        raise InputError(f"estimator: {clock.query.estimator} gives covar alone; use auto")
    one_market(books)
    require_enough(clock.query)
    clock.keep_time()


def scenarios_for(books: Sequence[Book], clock: Clock, source: ScenarioSource) -> SharedScenarios:
    books = at_asked_horizon(books, clock)
    model = scenario_model(books, clock, source)
    clock.keep_time()
    return aimed(SharedScenarios(books, model))


def scenario_model(books: Sequence[Book], clock: Clock, source: ScenarioSource) -> ScenarioModel:
    market, needs = books[0].ledger.market, {need for book in books for need in book.needs}
    return model_for(market, needs, horizon_of(clock.query, market, books[0].horizon_days), clock, source)


def model_for(
    market: Market, needs: Needs, horizon: Horizon, clock: Clock, source: ScenarioSource
) -> ScenarioModel:
    query = clock.query
    name, stretch = query.scenario_model, horizon.stretch if query.trading_days else 1.0
    _check_source(name, source)
    if name == "student_t":
        return StudentT(query.dof, stretch)
    if name == "gaussian" or not (drivers := drivers_of(needs)):
        return Gaussian(stretch)
    needed = scenarios_needed(query.alpha, query.beta) if query.alpha else fewest_for(query.beta)
    if isinstance(source, ScenarioSet):
        upload = source.scenarios(market, drivers, horizon.calendar_days, needed)
        _require_distinct(upload.rows, needed, query, "upload more")
        return upload
    if name == "auto" and not market.calibration:
        why = "the market was not calibrated; ask for scenario_model=filtered to use the history"
        return Gaussian(stretch, (_INSTEAD.format(why),) if source else ())
    if source is None:
        return Gaussian(
            stretch, (_INSTEAD.format("the history behind this calibrated market is not at hand"),)
        )
    past, factors = past_of(source, market), [*drivers, *shocked_vols_of(needs, market)]
    span = query.stress_start, min(query.stress_end or market.as_of, market.as_of)
    if name == "replay":
        replay = replayed(past, factors, (span[0] or dt.date.min, span[1]), horizon, needed)
        if query.alpha:
            _require_distinct(len(replay.periods), needed, query, "use a longer span or historical scenarios")
        return replay
    if name == "historical":
        past_days = days_of_drivers(source, market, drivers, *span)
        days = past_days.scenarios(*span, horizon, stream(clock.seed, "resamples"), needed)
        days.stretch = stretch
        _require_distinct(days.rows**days.steps, needed, query, "use a longer history or horizon")
        return days
    if objection := why_not_filtered(past, drivers, must_be_recent=name == "auto"):
        if name == "filtered":
            raise InputError(f"scenario_model filtered: {objection}")
        return Gaussian(stretch, (_INSTEAD.format(objection),))
    return filtered_model(past, factors, horizon)


def _check_source(name: str, source: ScenarioSource) -> None:
    if name in ("gaussian", "student_t", "auto"):
        if isinstance(source, ScenarioSet) or (source is not None and name != "auto"):
            raise InputError(
                f"scenario_model {name} takes no source: ask for filtered, historical or uploaded"
            )
    elif not isinstance(source, ScenarioSet if name == "uploaded" else PriceHistory):
        wanted = "a set of scenarios" if name == "uploaded" else "a price history"
        raise InputError(f"scenario_model {name} needs {wanted} as its source")


def _require_distinct(count: int, needed: int, query: Query, remedy: str) -> None:
    if count >= needed:
        return
    alone = (
        f". A book's var and es alone need only {fewest_for(query.beta)}: ask for measures with no "
        "given book (GET /measures?portfolio=..., or measures(portfolio, None, query)). "
        "From the returns alone, regression_covar estimates CoVaR with far fewer"
    )
    raise InputError(
        f"there are only {count} distinct {query.scenario_model} scenarios, and {query.levels} need "
        f"{needed}: {remedy}, or lower the levels{alone if query.alpha else ''}"
    )
