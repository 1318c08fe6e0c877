"""The limits of a report, each measured on its own terms, whatever the report's are."""

from collections.abc import Mapping
from typing import Any

from sqlalchemy import select

from covarisk import CovariskError, StateError
from covarisk_service.actions.answers.books import USUAL_HORIZON_DAYS
from covarisk_service.actions.answers.kinds.measures import MeasuresQuestion
from covarisk_service.actions.answers.runs import has_book
from covarisk_service.actions.closes.report_runs import ReportRuns, reading_key
from covarisk_service.actions.closes.sheet import ReportLimit
from covarisk_service.actions.closes.standing import Standing
from covarisk_service.actions.context import Service
from covarisk_service.actions.inputs.scenario_sets import list_scenario_sets
from covarisk_service.actions.limits.terms import Limit, Reading, currency_objection
from covarisk_service.storage.tables import run_books, runs


def measured_limits(
    service: Service,
    standing: Standing,
    report_runs: ReportRuns,
    rows: Mapping[str, dict[str, Any]],
    tolerance: float,
) -> list[ReportLimit]:
    """The most used first. `rows` has each book's and group's figures, and the horizon of its model."""
    found = []
    for limit in standing.limits:
        names = [name for name in limit.books() if name in rows]
        try:
            reading, run_id, note = _reading(service, report_runs, limit, rows, tolerance)
        except CovariskError as error:
            found.append(ReportLimit(**dict(limit.measured(None, None, None)), note=str(error)))
            report_runs.notices.add([f"The limit {limit.id} is not measured: {error}."], names, joint=True)
            continue
        own = limit.measured(reading, standing.resolver.market.as_of, run_id)
        found.append(ReportLimit(**dict(own), note=note))
        report_runs.notices.add([own.breach_warning()] if own.breached else [], names, joint=True)
    return sorted(found, key=lambda limit: (limit.used is None, -(limit.used or 0)))


def _reading(
    service: Service,
    report_runs: ReportRuns,
    limit: Limit,
    rows: Mapping[str, dict[str, Any]],
    tolerance: float,
) -> tuple[Reading, str, str | None]:
    """From a run that the report has already, if one has the figure. With the run's id, and any note."""
    own = [rows[name] for name in limit.books() if name in rows]
    for row in own:
        if row.get("value") is None:
            raise StateError(f"{row['portfolio']} has no figures")
        if objection := currency_objection(limit.currency, row["currency"]):
            raise StateError(objection)
    model, scenario_set, note = limit.scenario_model or "auto", limit.scenario_set, None
    if model == "uploaded" and not scenario_set:
        scenario_set = _last_set(service, limit)
        note = f"on the scenario set {scenario_set}, as it names none"
    trained = [days for row in own for days in row["trained_days"]]
    days = None if limit.trading_days else limit.horizon_days or next(iter(trained), USUAL_HORIZON_DAYS)
    if (
        key := reading_key(limit.subject(), model, scenario_set, days, limit.trading_days)
    ) not in report_runs.readings:
        question = limit.model_dump(include={"portfolio", "given", "alpha", "beta", "trading_days"})
        question |= {"scenario_model": model, "scenario_set": scenario_set, "tolerance": tolerance}
        question |= {} if set(trained) == {days} else {"horizon_days": days}
        report_runs.ask(MeasuresQuestion.parse(question | ({} if limit.given else {"alpha": limit.beta})))
    return *report_runs.readings[key], note


def _last_set(service: Service, limit: Limit) -> str:
    """The one that its book was last asked about on, or else the only one."""
    name = runs.c.question["scenario_set"].as_string()
    asked = select(name).where(
        name.is_not(None), runs.c.kind != "stress", has_book(run_books.c.portfolio == limit.portfolio)
    )
    with service.database.read() as connection:
        last: str | None = connection.scalar(asked.order_by(runs.c.created_at.desc()).limit(1))
    if last:
        return last
    if len(stored := list_scenario_sets(service)) != 1:
        raise StateError("it is on uploaded scenarios, and names no scenario_set")
    return stored[0].id
