"""Reading portfolios and their revisions. `booking` stores them."""

import datetime as dt
import json
from typing import Any

from pydantic import Field
from sqlalchemy import Connection, Row, select

from covarisk import Portfolio
from covarisk_service.actions.callers import Caller
from covarisk_service.actions.context import Service
from covarisk_service.actions.fields import Authored, View
from covarisk_service.errors import NotFoundError
from covarisk_service.storage.tables import book_entries, portfolios
from covarisk_service.storage.tables import portfolio_revisions as revisions

PARSED_BYTES_PER_CHARACTER = 10


class PortfolioSummary(Authored):
    id: str
    revision: int
    positions: int
    live_version: int | None
    pinned: bool
    as_of: dt.date | None = Field(None, description="The close of its positions")
    is_dated: bool = Field(False, description="If not, as_of is the latest close when they were stored")
    renamed_to: str | None = None


class LeftOutRow(View):
    file: str
    row: int
    status: str
    text: str
    detail: str


_OF_REVISION = revisions.c.revision, revisions.c.positions, revisions.c.created_at, revisions.c.created_by
_SUMMARIES = (
    select(
        *(portfolios.c[name] for name in ("id", "live_version", "pinned", "renamed_to")),
        *_OF_REVISION,
        book_entries.c.stated_on.label("as_of"),
        book_entries.c.is_dated,
    )
    .join_from(portfolios, revisions)
    .join(book_entries)
)


def summary_of(connection: Connection, name: str, revision: int) -> PortfolioSummary:
    query = _SUMMARIES.where(portfolios.c.id == name, revisions.c.revision == revision)
    if (row := connection.execute(query).first()) is None:
        raise NotFoundError(f"the portfolio {name} has no revision {revision}")
    return PortfolioSummary.model_validate(row)


def list_portfolios(service: Service, caller: Caller, *, withdrawn: bool = False) -> list[PortfolioSummary]:
    """Each one's current revision."""
    query = _SUMMARIES.where(revisions.c.revision == portfolios.c.revision, caller.sees(portfolios.c.id))
    with service.database.read() as connection:
        rows = connection.execute(query.where(portfolios.c.withdrawn == withdrawn).order_by(portfolios.c.id))
        return [PortfolioSummary.model_validate(row) for row in rows]


def list_revisions(service: Service, caller: Caller, name: str) -> list[PortfolioSummary]:
    """Newest first."""
    caller.require("reader", name)
    with service.database.read() as connection:
        find_portfolio(connection, name, or_withdrawn=True)
        query = _SUMMARIES.where(portfolios.c.id == name).order_by(revisions.c.revision.desc())
        return [PortfolioSummary.model_validate(row) for row in connection.execute(query)]


def portfolio_text(service: Service, caller: Caller, name: str, revision: int | None) -> tuple[int, str]:
    """A revision's number and its JSON as it was sent; the current one unless another is named."""
    caller.require("reader", name)
    with service.database.read() as connection:
        revision = revision or find_portfolio(connection, name).revision
        body = connection.scalar(select(revisions.c.body).filter_by(portfolio=name, revision=revision))
    if body is None:
        raise NotFoundError(f"the portfolio {name} has no revision {revision}")
    return revision, body


def find_portfolio(
    connection: Connection, name: str, *, for_update: bool = False, or_withdrawn: bool = False
) -> Row[Any]:
    query = select(portfolios).filter_by(id=name)
    row = connection.execute(query.with_for_update(key_share=True) if for_update else query).first()
    if row is None:
        raise NotFoundError(f"no portfolio is named {name}")
    if row.withdrawn and not or_withdrawn:
        fate = f"was renamed to {row.renamed_to}" if row.renamed_to else "is withdrawn; it can be restored"
        raise NotFoundError(f"the portfolio {name} {fate}")
    return row


def latest_names(connection: Connection) -> dict[str, str]:
    """What each renamed book is called now."""
    renamed = select(portfolios.c.id, portfolios.c.renamed_to).where(portfolios.c.renamed_to.is_not(None))
    return {row.id: row.renamed_to for row in connection.execute(renamed)}


def every_name(connection: Connection, name: str) -> list[str]:
    """A book's name, and those that it had before."""
    return [name, *connection.scalars(select(portfolios.c.id).filter_by(renamed_to=name))]


def left_out_rows(connection: Connection, name: str, revision: int) -> list[LeftOutRow]:
    rows = connection.scalar(select(book_entries.c.left_out).filter_by(portfolio=name, revision=revision))
    return list(map(LeftOutRow.model_validate, rows))


def load_portfolio(service: Service, name: str, revision: int) -> Portfolio:
    """A revision, with booking dates."""

    def load() -> tuple[Portfolio, int]:
        with service.database.read() as connection:
            query = select(revisions.c.stamped).filter_by(portfolio=name, revision=revision)
            text = connection.execute(query).scalar_one()
        return Portfolio.parse(json.loads(text)), len(text) * PARSED_BYTES_PER_CHARACTER

    return service.cache.get(("portfolio", name, revision), load)
