"""The record of every answer."""

import datetime as dt
from collections import defaultdict
from typing import Any

from pydantic import ConfigDict, Field
from sqlalchemy import ColumnElement, Connection, Select, exists, insert, select
from sqlalchemy.exc import IntegrityError

from covarisk import StateError
from covarisk.core.fields import Day, Frozen, if_any
from covarisk.core.notices import notices_of
from covarisk_service.actions.answers.resolving import NO_MODEL, NOT_A_BOOK, Resolved
from covarisk_service.actions.callers import Caller
from covarisk_service.actions.context import Service
from covarisk_service.actions.fields import Authored, Name, Page, View
from covarisk_service.actions.inputs.markets import require_kept
from covarisk_service.actions.limits.verdicts import Verdict, record_verdicts
from covarisk_service.build import code_version
from covarisk_service.errors import NotFoundError
from covarisk_service.storage.tables import run_books, runs


class RunBook(View):
    portfolio: str
    revision: int = Field(description="0 for a group or an exposure")
    version: int = Field(description="0 where no model was used")


class RunInputs(View):
    as_of: dt.date
    market_revision: int
    closes: str = Field(description="The digest of the past closes that were used")
    books: list[RunBook] = Field(description="As the question names them, and then the books of its groups")
    question: dict[str, Any]
    members: dict[str, list[tuple[str, int, int]]] | None = if_any("Of each group: id, revision and version")
    earlier: dict[str, Any] | None = if_any("The same, of the close that it was compared with")


class Run(Authored):
    """The answer's own fields, as they were given, stand beside these."""

    model_config = ConfigDict(extra="allow")

    run_id: str
    kind: str
    code_version: str
    inputs: RunInputs


class RunFilter(Page):
    kind: Name | None = None
    portfolio: Name | None = Field(None, description="The first book of the question")
    given: Name | None = Field(None, description="The second")
    as_of: Day | None = None


def store_run(
    service: Service,
    caller: Caller,
    kind: str,
    question: Frozen,
    resolved: Resolved,
    answer: dict[str, Any],
    verdicts: list[Verdict],
) -> None:
    run_id, closes = answer["run_id"], [resolved, *filter(None, [resolved.earlier])]
    leaves = dict.fromkeys(ref for close in closes for ref in close.leaves() if ref not in resolved.books)
    row = {
        "id": run_id,
        "kind": kind,
        "as_of": resolved.market.as_of,
        "market_revision": resolved.market.revision,
        "closes": resolved.known.snapshot.digest,
        "question": question.to_json(),
        "answer": answer,
        "code_version": code_version(),
        "created_by": caller.name,
        "is_of_close": resolved.is_of_close,
        "more_inputs": resolved.more_inputs(),
    }
    books = [
        {"run_id": run_id, "place": place, **ref._asdict(), "version": ref.version or None}
        for place, ref in enumerate([*resolved.books, *leaves])
    ]
    try:
        with service.database.write() as connection:
            for close in closes:
                close.known.snapshot.keep(connection)
            connection.execute(insert(runs), row)
            for close in closes:
                require_kept(connection, close.market)  # the row now holds it against pruning
            connection.execute(insert(run_books), books)
            record_verdicts(connection, verdicts)
    except IntegrityError:
        raise StateError("a version was pruned while it was answering: ask again") from None


def get_run(service: Service, caller: Caller, run_id: str) -> Run:
    with service.database.read() as connection:
        found = _fetch(connection, select(runs).filter_by(id=run_id))
    if not found:
        raise NotFoundError(f"there is no run {run_id}")
    caller.require("reader", *(book.portfolio for book in found[0].inputs.books if book.revision))
    return found[0]


def list_runs(service: Service, caller: Caller, wanted: RunFilter) -> list[Run]:
    """Newest first; only runs whose every book the caller may see."""
    query = select(runs).filter_by(**wanted.model_dump(include={"kind", "as_of"}, exclude_none=True))
    query = query.where(is_visible(caller))
    for place, name in enumerate([wanted.portfolio, wanted.given]):
        if name:
            query = query.where(has_book(run_books.c.place == place, run_books.c.portfolio == name))
    query = query.order_by(runs.c.created_at.desc(), runs.c.id).limit(wanted.limit).offset(wanted.offset)
    with service.database.read() as connection:
        return _fetch(connection, query)


def has_book(*conditions: ColumnElement[bool]) -> ColumnElement[bool]:
    return exists().where(run_books.c.run_id == runs.c.id, *conditions)


def is_visible(caller: Caller) -> ColumnElement[bool]:
    """Whether the caller may see every stored book of a run."""
    return ~has_book(run_books.c.revision != NOT_A_BOOK, ~caller.sees(run_books.c.portfolio))


def _fetch(connection: Connection, query: Select[Any]) -> list[Run]:
    rows = connection.execute(query).all()
    books = defaultdict(list)
    used = select(run_books).where(run_books.c.run_id.in_([row.id for row in rows]))
    for book in connection.execute(used.order_by(run_books.c.place)):
        books[book.run_id].append(book._asdict() | {"version": book.version or NO_MODEL})
    return [
        Run(
            **{"notices": [one.to_json() for one in notices_of(row.answer["warnings"])]} | row.answer,
            kind=row.kind,
            code_version=row.code_version,
            created_at=row.created_at,
            created_by=row.created_by,
            inputs=RunInputs.model_validate(
                row._asdict() | (row.more_inputs or {}) | {"books": books[row.id]}
            ),
        )
        for row in rows
    ]
