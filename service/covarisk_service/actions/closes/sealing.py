"""Sealing a close. Everything is computed first, and one transaction then makes the whole record."""

import datetime as dt
import json
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Annotated, Any

from pydantic import AfterValidator, Field
from sqlalchemy import delete, func, insert, select
from sqlalchemy.exc import IntegrityError

from covarisk import StateError
from covarisk.core.csv_text import csv_text
from covarisk.core.dates import after
from covarisk.core.fields import Number
from covarisk_service.actions.callers import Caller
from covarisk_service.actions.changes import record_change
from covarisk_service.actions.closes.report import Reporter, ReportRequest
from covarisk_service.actions.closes.sheet import (
    NEXT_DAY_LEVEL,
    Report,
    ReportBook,
    ReportGroup,
    ReportSettings,
    Seal,
)
from covarisk_service.actions.closes.sheet_rows import report_rows
from covarisk_service.actions.closes.statements import statements_of
from covarisk_service.actions.context import Service
from covarisk_service.actions.inputs.markets import find_market
from covarisk_service.actions.limits.verdicts import record_verdicts
from covarisk_service.storage.database import lock
from covarisk_service.storage.tables import forecasts, statement_runs, statements


def _said(text: str) -> str:
    if not (words := " ".join(text.split())) or not words.isprintable():
        raise ValueError("say why the close is restated, in printable text")
    return words


Reason = Annotated[str, Field(max_length=2000), AfterValidator(_said)]


class SealRequest(ReportSettings):
    """A restatement keeps the settings of the statement before it, but for those that it gives."""

    reason: Reason | None = Field(None, description="Needed once the close is sealed: it makes a restatement")
    budget_seconds: Annotated[Number, Field(gt=0, le=600)] = Field(20.0, description="For each run")
    whole: bool = Field(False, description="Seal nothing unless every book and limit has its figures")


@dataclass(frozen=True)
class FromFiles:
    """What `covarisk close` adds to the record."""

    digest: str | None = None
    warnings: Sequence[str] = ()
    notes: Sequence[str] = ()


def seal_close(
    service: Service,
    caller: Caller,
    as_of: dt.date,
    request: SealRequest,
    deadline: float,
    files: FromFiles = FromFiles(),
) -> Report:
    caller.require_all_books("trainer")
    with service.database.read() as connection:
        earlier = statements_of(connection, as_of)
        last = connection.scalar(select(func.max(statements.c.series)).filter_by(as_of=as_of)) or 0
    if earlier and not request.reason:
        raise StateError(f"the close of {as_of} is sealed: give a reason, to add a restatement beside it")
    settings = earlier[0].settings.model_dump() if earlier else {}
    if request.horizon_days or request.trading_days:
        settings |= {"horizon_days": None, "trading_days": None}
    asked = settings | request.stated() | {"as_of": as_of, "budget_seconds": request.budget_seconds}
    reporter = Reporter(service, caller, ReportRequest.parse(asked), deadline, to_seal=True)
    reporter.runs.notices.add(files.warnings)
    report = reporter.report()
    _require_figures(report, whole=request.whole)
    seal = Seal(
        restatement=len(earlier),
        reason=request.reason,
        created_at=dt.datetime.now(dt.UTC),
        created_by=caller.name,
    )
    report = report.model_copy(update={"sealed": seal, "notes": list(files.notes)})
    try:
        _store(service, reporter, report, seal, last if earlier else last + 1, files.digest)
    except IntegrityError:
        raise StateError(f"the close of {as_of} was sealed or pruned by someone else meanwhile") from None
    return report


def _require_figures(report: Report, *, whole: bool) -> None:
    rows: list[ReportBook | ReportGroup] = [*report.books, *report.groups]
    missing = [f"{row.portfolio} has no figures: {row.problem}" for row in rows if row.var is None]
    has_any = len(missing) < len(rows)
    missing += [
        f"the limit {one.id} is not measured: {one.note}" for one in report.limits if one.used is None
    ]
    if not has_any or (whole and missing):
        raise StateError(
            f"the close of {report.as_of} is not sealed, as {'; '.join(missing) or 'it has no book'}"
        )


def _store(
    service: Service, reporter: Reporter, report: Report, seal: Seal, series: int, files_digest: str | None
) -> None:
    text, key = (
        report.model_dump_json(),
        {"as_of": report.as_of, "series": series, "restatement": seal.restatement},
    )
    row = key | {
        "market_revision": report.market_revision,
        "reason": seal.reason,
        "breaches": sum(bool(limit.breached) for limit in report.limits),
        "files_digest": files_digest,
        "created_by": seal.created_by,
        "settings": report.settings.to_json(),
        "sheet": zlib.compress(text.encode()),
        "csv": zlib.compress(csv_text(report_rows(json.loads(text))).encode()),
    }
    with service.database.write() as connection:
        lock(connection, "markets")
        if find_market(connection, report.as_of).revision != report.market_revision:
            raise StateError(f"the market of {report.as_of} changed while it was being sealed: seal it again")
        connection.execute(insert(statements), row)
        runs = [key | {"place": place, "run_id": run} for place, run in enumerate(reporter.runs.ids)]
        connection.execute(insert(statement_runs), runs)
        if not seal.restatement:
            connection.execute(delete(forecasts).filter_by(as_of=report.as_of))  # of a withdrawn market
            connection.execute(insert(forecasts), list(_forecasts(report)))
        record_verdicts(connection, reporter.verdicts(report), sealed=True)
        record_change(connection, seal.created_by, "seal", None, **key, reason=seal.reason)


def _forecasts(report: Report) -> Iterator[dict[str, Any]]:
    revisions = {book.portfolio: book.revision for book in report.books}
    in_matrix = {name: matrix.run_id for matrix in report.matrices for name in matrix.portfolios}
    rows: list[ReportBook | ReportGroup] = [*report.books, *report.groups]
    for row in rows:
        names = row.books if isinstance(row, ReportGroup) else [row.portfolio]
        own = {
            "portfolio": row.portfolio,
            "as_of": report.as_of,
            "books": {name: revisions[name] for name in names},
        }
        if row.var is not None and row.horizon_days:
            figure = {
                "level": report.settings.beta,
                "var": row.var,
                "run_id": row.run_id or in_matrix[row.portfolio],
            }
            yield own | figure | {"horizon": "sheet", "horizon_end": after(report.as_of, row.horizon_days)}
        if day := row.next_day:
            figure = {"level": NEXT_DAY_LEVEL, "var": day.var, "run_id": day.run_id}
            yield own | figure | {"horizon": "next_day", "horizon_end": after(report.as_of, day.horizon_days)}
