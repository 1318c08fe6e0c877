"""A limit has one verdict: from its own scenario model and horizon, on the positions held at the close.

Any other answer with its figure shows how much of it that would use, and changes nothing.
"""

import datetime as dt
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from sqlalchemy import Connection, select, update

from covarisk import Query
from covarisk.positions.currencies import USUAL_CURRENCY
from covarisk_service.actions.alerts.raising import alert_of_breach
from covarisk_service.actions.inputs.markets import latest_market
from covarisk_service.actions.limits.terms import VERDICT, Limit, LimitUse, Reading, currency_objection
from covarisk_service.storage.tables import limits

_USUAL = Query()
_VARIANTS = "dof", "stress_start", "stress_end", "estimator"


class Verdict(NamedTuple):
    limit: Limit  # with the new use
    inputs: str  # a digest of the market and the positions


class Asked(NamedTuple):
    """How an answer was reached."""

    query: Query
    scenario_set: str | None
    default_models: tuple[str, ...]  # those that give the default scenarios on this market
    is_actual: bool  # about the positions of the close, with no change to them or to their models

    def is_on_terms_of(self, limit: Limit, answer: Mapping[str, Any]) -> bool:
        query = self.query
        days = answer["horizon_days"] if query.horizon_days or limit.horizon_days else None
        return (
            self.is_actual
            and bool(limit.scenario_model or query.scenario_model in self.default_models)
            and limit.scenario_set in (None, self.scenario_set)
            and (limit.horizon_days, limit.trading_days) == (days, query.trading_days)
            and all(getattr(query, name) == getattr(_USUAL, name) for name in _VARIANTS)
        )


class Uses(NamedTuple):
    uses: list[LimitUse]
    on_own_terms: list[Limit]
    warnings: list[str]


def limit_uses(
    connection: Connection,
    readings: Iterable[Reading],
    answer: Mapping[str, Any],
    asked: Asked,
    run_id: str,
) -> Uses:
    """Of the limits that an answer's figures bear on."""
    by_subject = {reading.subject(): reading for reading in readings}
    books, currency = {reading.portfolio for reading in by_subject.values()}, answer.get("currency")
    found, breaches = Uses([], [], []), []
    for row in connection.execute(select(limits).where(limits.c.portfolio.in_(books)).order_by(limits.c.id)):
        named = "scenario_model", "horizon_days", "trading_days"
        suits = all(getattr(row, name) in (None, answer.get(name)) for name in named)
        if not suits or not (reading := by_subject.get((limit := Limit.of(row)).subject())):
            continue
        if objection := currency_objection(row.currency, currency):
            found.warnings.append(f"The limit {row.id} is not measured: {objection}.")
            continue
        if not row.currency and currency not in (None, USUAL_CURRENCY):
            found.warnings.append(f"The limit {row.id} names no currency, and is taken to be in {currency}.")
        measured = limit.measured(reading, dt.date.fromisoformat(answer["as_of"]), run_id)
        if is_own := asked.is_on_terms_of(limit, answer):
            found.on_own_terms.append(measured)
        elif limit.breached and limit.as_of == measured.as_of and not measured.breached:
            found.warnings.append(f"The limit {row.id} stays breached, as this answer is not on its terms.")
        shown = measured.model_copy(update={"currency": row.currency or currency})
        found.uses.append(LimitUse.model_validate(dict(shown) | {"on_own_terms": is_own}))
        breaches += [shown.breach_warning()] if shown.breached else []
    found.warnings.extend(breaches)
    return found


def record_verdicts(connection: Connection, verdicts: Iterable[Verdict], *, sealed: bool = False) -> None:
    """A later close's verdict stays. So does a sealed one, until the market or the positions change."""
    for new, inputs in sorted(verdicts, key=lambda verdict: verdict.limit.id):
        row = connection.execute(select(limits).filter_by(id=new.id).with_for_update()).first()
        if sealed and new.breached:
            alert_of_breach(connection, new)
        if not (row and new.as_of and new.measures_as(Limit.of(row))):
            continue
        if (row.as_of or new.as_of) > new.as_of or (row.sealed_inputs == inputs and not sealed):
            continue
        figures = new.model_dump(include=set(VERDICT))
        connection.execute(
            update(limits).filter_by(id=new.id).values(sealed_inputs=inputs if sealed else None, **figures)
        )
        alert_if_breached_now(connection, Limit.of(row._asdict() | figures))


def alert_if_breached_now(connection: Connection, limit: Limit) -> None:
    if limit.breached and (latest := latest_market(connection)) and latest.as_of == limit.as_of:
        alert_of_breach(connection, limit)


def forget_verdicts(connection: Connection, as_of: dt.date) -> None:
    """Those of a close that is withdrawn."""
    blank = dict.fromkeys((*VERDICT, "sealed_inputs"))
    connection.execute(update(limits).filter_by(as_of=as_of).values(blank))
