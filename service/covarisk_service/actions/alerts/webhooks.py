"""Where alerts go, and what became of them. Only an admin of every book may set or read these."""

import base64
import binascii
import datetime as dt
import json
import secrets
import uuid
from collections import defaultdict
from typing import Annotated, Any, get_args

import httpx
from pydantic import AfterValidator, Field
from sqlalchemy import Connection, Row, delete, insert, select, update

from covarisk.core.fields import Frozen, if_any
from covarisk_service.actions.alerts.raising import Event, raise_alert
from covarisk_service.actions.callers import Caller
from covarisk_service.actions.changes import record_change
from covarisk_service.actions.context import Service
from covarisk_service.actions.fields import Authored, Page, View
from covarisk_service.errors import NotFoundError
from covarisk_service.storage.clock import Now
from covarisk_service.storage.database import lock
from covarisk_service.storage.tables import alerts, deliveries, webhooks

_ENCODED = "whsec_"  # Standard Webhooks' prefix of a key in base 64
_KEY_BYTES = 32


def signing_key(secret: str) -> bytes:
    if not secret.startswith(_ENCODED):
        return secret.encode()
    return base64.b64decode(secret.removeprefix(_ENCODED), validate=True)


def _usable_secret(secret: str) -> str:
    try:
        signing_key(secret)
    except (binascii.Error, ValueError):
        raise ValueError(f"a secret is text, or {_ENCODED} and then base 64") from None
    return secret


def _web_address(url: str) -> str:
    try:
        parsed = httpx.URL(url)
        if parsed.scheme in ("http", "https") and parsed.host:
            return url
    except (httpx.InvalidURL, ValueError):
        pass
    raise ValueError("expected an address that starts with https:// or http://")


class WebhookTerms(Frozen):
    url: Annotated[str, Field(max_length=2000), AfterValidator(_web_address)]
    secret: (
        Annotated[
            str, Field(min_length=16, max_length=200, pattern=r"^[ -~]+$"), AfterValidator(_usable_secret)
        ]
        | None
    ) = Field(None, description="Signs each alert. If left out it stays, or one is made and shown once")
    events: Annotated[list[Event], Field(min_length=1)] = Field(default_factory=lambda: list(get_args(Event)))


class Webhook(Authored):
    id: str
    host: str = Field(description="The rest of an address is often a secret too")
    events: list[Event]
    secret: str | None = if_any("Only when it has just been made")


class Delivery(View):
    webhook: str
    delivered: bool
    attempts: int
    error: str | None = Field(description="Of the last attempt")


class Alert(View):
    id: str
    type: str
    timestamp: dt.datetime
    message: str
    data: dict[str, Any]
    deliveries: list[Delivery]


def put_webhook(service: Service, caller: Caller, name: str, terms: WebhookTerms) -> Webhook:
    """Alerts that are still waiting go to the new address at once."""
    caller.require_all_books("admin")
    row, made = terms.model_dump(exclude_none=True), None
    with service.database.write() as connection:
        lock(connection, "webhooks")
        if not connection.execute(update(webhooks).filter_by(id=name).values(row)).rowcount:
            made = (
                None
                if terms.secret
                else _ENCODED + base64.b64encode(secrets.token_bytes(_KEY_BYTES)).decode()
            )
            connection.execute(
                insert(webhooks), {"id": name, "secret": made, "created_by": caller.name} | row
            )
        waiting = update(deliveries).filter_by(webhook=name).where(deliveries.c.due_at.is_not(None))
        connection.execute(waiting.values(due_at=Now()))
        hook = _shown(_find(connection, name))
        record_change(connection, caller.name, "put_webhook", id=name, host=hook.host, events=hook.events)
    return hook.model_copy(update={"secret": made})


def delete_webhook(service: Service, caller: Caller, name: str) -> None:
    """Alerts that are waiting for it are not sent."""
    caller.require_all_books("admin")
    with service.database.write() as connection:
        _find(connection, name)
        connection.execute(delete(webhooks).filter_by(id=name))
        record_change(connection, caller.name, "delete_webhook", id=name)


def try_webhook(service: Service, caller: Caller, name: str) -> str:
    """Queues an alert of the type `test` for it alone, and gives the alert's id."""
    caller.require_all_books("admin")
    with service.database.write() as connection:
        _find(connection, name)
        return raise_alert(connection, "test", uuid.uuid4().hex, "This is a test.", {}, only=name)


def list_webhooks(service: Service, caller: Caller) -> list[Webhook]:
    caller.require_all_books("admin")
    with service.database.read() as connection:
        return list(map(_shown, connection.execute(select(webhooks).order_by(webhooks.c.id))))


def list_alerts(service: Service, caller: Caller, page: Page) -> list[Alert]:
    """Newest first."""
    caller.require_all_books("admin")
    newest = select(alerts).order_by(alerts.c.created_at.desc(), alerts.c.id)
    sent = defaultdict(list)
    with service.database.read() as connection:
        rows = connection.execute(newest.limit(page.limit).offset(page.offset)).all()
        for one in connection.execute(
            select(deliveries).where(deliveries.c.alert.in_([row.id for row in rows]))
        ):
            sent[one.alert].append(Delivery(**one._asdict(), delivered=one.due_at is None))
    return [Alert(**json.loads(row.body), deliveries=sent[row.id]) for row in rows]


def _find(connection: Connection, name: str) -> Row[Any]:
    if row := connection.execute(select(webhooks).filter_by(id=name)).first():
        return row
    raise NotFoundError(f"there is no webhook {name}")


def _shown(row: Row[Any]) -> Webhook:
    return Webhook.model_validate(
        row._asdict() | {"host": httpx.URL(row.url).netloc.decode(), "secret": None}
    )
