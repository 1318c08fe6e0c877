"""The record of who changed what."""

from typing import Any

from pydantic_core import to_jsonable_python
from sqlalchemy import Connection, func, insert, select

from covarisk_service.actions.callers import Caller
from covarisk_service.actions.context import Service
from covarisk_service.actions.fields import Authored, Name, Page
from covarisk_service.storage.tables import changes


class Change(Authored):
    id: int
    action: str
    portfolio: str | None
    detail: dict[str, Any]


class ChangeFilter(Page):
    portfolio: Name | None = None


def record_change(
    connection: Connection, who: str, action: str, portfolio: str | None = None, **detail: Any
) -> None:
    """Call it in the transaction that makes the change."""
    row = {"created_by": who, "action": action, "portfolio": portfolio, "detail": to_jsonable_python(detail)}
    connection.execute(insert(changes), row)


def list_changes(service: Service, caller: Caller, wanted: ChangeFilter) -> list[Change]:
    caller.require("admin")
    query = select(changes).where(caller.sees(changes.c.portfolio)).order_by(changes.c.id.desc())
    if wanted.portfolio:
        query = query.where(changes.c.portfolio == wanted.portfolio)
    with service.database.read() as connection:
        rows = connection.execute(query.limit(wanted.limit).offset(wanted.offset))
        return [Change.model_validate(row) for row in rows]


def latest_change(service: Service) -> int | None:
    with service.database.read() as connection:
        latest: int | None = connection.scalar(select(func.max(changes.c.id)))
        return latest
