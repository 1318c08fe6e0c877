"""Reading a close's report: as it was sealed or restated, or else as a draft."""

import datetime as dt
import json
import zlib
from typing import Annotated, NamedTuple

from pydantic import Field
from sqlalchemy import ColumnElement, Connection, select

from covarisk import InputError
from covarisk.core.csv_text import csv_text
from covarisk_service.actions.callers import Caller
from covarisk_service.actions.closes.report import REPORT_SECONDS, Reporter, ReportRequest
from covarisk_service.actions.closes.series import WITH_MARKETS, sealed_series
from covarisk_service.actions.closes.sheet import ReportSettings, Seal, seen_by
from covarisk_service.actions.closes.sheet_rows import report_rows
from covarisk_service.actions.context import Service
from covarisk_service.actions.fields import Ordinal
from covarisk_service.actions.inputs.markets import find_market
from covarisk_service.actions.limits.verdicts import record_verdicts
from covarisk_service.errors import NotFoundError
from covarisk_service.json_text import encode_json
from covarisk_service.storage.tables import market_entries, statements

SECONDS_TO_REPLY = 5.0
_DRAFT_OF_SEALED = "This is a draft, and not the sheet that was sealed for this close."


class SheetRequest(ReportRequest):
    restatement: Annotated[int, Field(ge=0, le=2**31 - 1)] | None = Field(
        None, description="Of a sealed close; 0, the first sheet, if left out"
    )
    series: Ordinal | None = Field(
        None, description="To read a sheet whose market was withdrawn and replaced"
    )
    with_csv: bool = Field(False, description="Add the same sheet's CSV, as `csv`")
    draft: bool = Field(False, description="Compute it from what is stored now, even if the close is sealed")


class Statement(Seal):
    as_of: dt.date
    series: int
    market_revision: int
    breaches: int | None = Field(description="Null for a token that has only some books")
    settings: ReportSettings
    withdrawn: bool = Field(description="Whether its market is")
    files_digest: str | None = Field(description="Of the folder, if `covarisk close` sealed it")


class Sheet(NamedTuple):
    json: str
    csv: str | None = None  # where it is stored
    restatements: int | None = None  # how many a sealed close has

    def with_csv(self) -> str:
        data = json.loads(self.json)
        return encode_json(data | {"csv": self.csv or csv_text(report_rows(data))})


def statements_of(connection: Connection, as_of: dt.date, series: int | None = None) -> list[Statement]:
    """The latest first; none if the close is not sealed."""
    return _found(
        connection,
        statements.c.as_of == as_of,
        statements.c.series == (series or sealed_series(connection, as_of)),
    )


def _found(connection: Connection, *wanted: ColumnElement[bool]) -> list[Statement]:
    columns = (column for column in statements.c if column.name in Statement.model_fields)
    query = select(*columns, market_entries.c.withdrawn).select_from(WITH_MARKETS).where(*wanted)
    rows = connection.execute(query.order_by(*(column.desc() for column in statements.primary_key)))
    return list(map(Statement.model_validate, rows))


def list_statements(service: Service, caller: Caller, as_of: dt.date | None = None) -> list[Statement]:
    """Without a date, those of withdrawn markets are left out."""
    with service.database.read() as connection:
        found = _found(connection, statements.c.as_of == as_of if as_of else ~market_entries.c.withdrawn)
    if as_of and not found:
        raise NotFoundError(f"the close of {as_of} is not sealed")
    hidden = {} if caller.books is None else {"breaches": None, "reason": None}
    return [one.model_copy(update=hidden) for one in found]


def sealed_sheet(service: Service, caller: Caller, request: SheetRequest) -> Sheet | None:
    """None if the close is not sealed, or the request wants a draft or other settings."""
    if request.draft and request.restatement is not None:
        raise InputError("draft does not go with restatement")
    with service.database.read() as connection:
        as_of = request.as_of or find_market(connection, None).as_of
        known = {one.restatement: one for one in statements_of(connection, as_of, request.series)}
        if (statement := known.get(request.restatement or 0)) is None and (
            request.series or request.restatement is not None
        ):
            raise NotFoundError(f"the close of {as_of} has no statement {request.restatement or 0}")
        if statement is None or request.draft:
            return None
        if any(getattr(statement.settings, name) != value for name, value in request.stated().items()):
            if request.restatement is not None:
                raise InputError("a statement keeps the settings that it was sealed with")
            return None
        stored = select(statements.c.sheet, statements.c.csv).filter_by(
            as_of=as_of, series=statement.series, restatement=statement.restatement
        )
        text, table = (zlib.decompress(body).decode() for body in connection.execute(stored).one())
    if caller.books is None:
        return Sheet(text, table, len(known) - 1)
    return Sheet(encode_json(seen_by(caller, json.loads(text))), None, len(known) - 1)


def draft_sheet(service: Service, caller: Caller, request: SheetRequest, started: float) -> Sheet:
    """It gives each limit its verdict, but for one that is sealed on the same positions."""
    reporter = Reporter(service, caller, request, started + REPORT_SECONDS - SECONDS_TO_REPLY)
    with service.database.read() as connection:
        if statements_of(connection, reporter.standing.resolver.market.as_of):
            reporter.runs.notices.add([_DRAFT_OF_SEALED])
    report = reporter.report()
    if verdicts := reporter.verdicts(report):
        with service.database.write() as connection:
            record_verdicts(connection, verdicts)
    return Sheet(report.model_dump_json())
