"""A pair's CoVaR at past closes, from the stored runs."""

import datetime as dt
from typing import Any

from pydantic import Field
from sqlalchemy import ColumnElement, Connection, Row, and_, func, or_, select

from covarisk import Query
from covarisk.core.fields import Frozen
from covarisk.engine.query import Level
from covarisk_service.actions.answers.run_kinds import RUN_KINDS
from covarisk_service.actions.answers.runs import has_book, is_visible
from covarisk_service.actions.callers import Caller
from covarisk_service.actions.context import Service
from covarisk_service.actions.fields import Name, Ordinal, View
from covarisk_service.actions.inputs.books.groups import Tree
from covarisk_service.actions.inputs.books.portfolios import every_name
from covarisk_service.actions.limits.terms import Reading
from covarisk_service.storage.tables import market_entries, run_books, runs, statement_runs

_MOST_CLOSES = 250
_DEFAULTS = "gaussian", "filtered"


class HistoryRequest(Frozen):
    portfolio: Name
    given: Name
    alpha: Level = Query().alpha
    beta: Level = Query().beta
    horizon_days: Ordinal = 14
    trading_days: Ordinal | None = Field(None, description="In place of horizon_days")
    scenario_model: Name = Query().scenario_model
    dof: float = Field(Query().dof, allow_inf_nan=False)
    scenario_set: Name | None = None


class PastFigure(View):
    as_of: dt.date
    covar: float
    standard_error: float | None
    currency: str | None
    run_id: str
    sealed: bool = False


def covar_history(service: Service, caller: Caller, wanted: HistoryRequest) -> list[PastFigure]:
    """Oldest first: a close's figure as it was first sealed, or else the last on the positions held then."""
    with service.database.read() as connection:
        caller.require("reader", *Tree(connection).leaves(wanted.portfolio, wanted.given))
        names = [every_name(connection, name) for name in (wanted.portfolio, wanted.given)]
        rows = _rows(connection, and_(is_visible(caller), _about(wanted, names)), wanted.scenario_model)
    subjects = {
        Reading("covar", b, a, wanted.alpha, wanted.beta).subject() for b in names[0] for a in names[1]
    }
    return [
        PastFigure(
            as_of=row.as_of,
            covar=one.value,
            standard_error=one.standard_error,
            currency=row.answer.get("currency"),
            run_id=row.id,
            sealed=row.restatement is not None,
        )
        for row in reversed(rows)
        for one in RUN_KINDS[row.kind].parse(row.question).readings(row.answer)
        if one.subject() in subjects
    ]


def _rows(connection: Connection, wanted: ColumnElement[bool], model: str) -> list[Row[Any]]:
    """Newest first, one for each close."""
    entries, sealed, used = market_entries.c, statement_runs.c, runs.c.answer["scenario_model"].as_string()
    source = runs.join(
        market_entries, and_(entries.as_of == runs.c.as_of, entries.revision == runs.c.market_revision)
    ).outerjoin(statement_runs)
    order = (
        sealed.restatement.is_(None),
        sealed.series.desc(),
        sealed.restatement,
        sealed.place,
        runs.c.created_at.desc(),
    )
    if model == "auto":  # the latest default, as a series must not mix models
        latest = select(used).select_from(source).where(wanted, ~entries.withdrawn, used.in_(_DEFAULTS))
        model = connection.scalar(latest.order_by(runs.c.as_of.desc(), *order).limit(1)) or _DEFAULTS[0]
    rank = func.row_number().over(partition_by=runs.c.as_of, order_by=order).label("rank")
    found = select(runs.c.id, sealed.restatement, rank).select_from(source)
    ranked = found.where(wanted, ~entries.withdrawn, used == model).subquery()
    query = select(runs, ranked.c.restatement).join(
        ranked, and_(ranked.c.id == runs.c.id, ranked.c.rank == 1)
    )
    return list(connection.execute(query.order_by(runs.c.as_of.desc()).limit(_MOST_CLOSES)))


def _about(wanted: HistoryRequest, names: list[list[str]]) -> ColumnElement[bool]:
    asked, is_named = runs.c.question, [run_books.c.portfolio.in_(aliases) for aliases in names]
    in_order = (has_book(name, run_books.c.place == place) for place, name in enumerate(is_named))
    # A group's members follow the books of a matrix, and have no cell in it.
    in_matrix = (
        has_book(name, run_books.c.place < func.json_array_length(runs.c.answer["portfolios"]))
        for name in is_named
    )
    horizon = "trading_days" if wanted.trading_days else "horizon_days"
    return and_(
        or_(
            and_(runs.c.kind.in_(["covar", "measures"]), asked["given"].as_string().is_not(None), *in_order),
            and_(runs.c.kind == "matrix", *in_matrix),
        ),
        runs.c.is_of_close,
        runs.c.answer[horizon].as_integer() == getattr(wanted, horizon),
        *(asked[name].as_float() == getattr(wanted, name) for name in ("alpha", "beta", "dof")),
        asked["scenario_set"].as_string() == wanted.scenario_set,
        *(asked[name].as_string().is_(None) for name in ("version", "given_version")),
        *(asked[name].as_string().is_(None) for name in ("stress_start", "stress_end")),
    )
