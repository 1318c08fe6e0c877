"""Raising an alert, in the transaction that makes its cause known."""

import datetime as dt
from typing import Any, Literal

from pydantic_core import to_json
from sqlalchemy import Connection, insert, select

from covarisk_service.actions.limits.terms import Limit
from covarisk_service.storage.artifacts import checksum
from covarisk_service.storage.database import insert_if_absent
from covarisk_service.storage.tables import alerts, deliveries, webhooks

Event = Literal["limit.breached", "training.failed", "close.failed", "close.missed"]


def raise_alert(
    connection: Connection,
    event: Event | Literal["test"],
    cause: object,
    text: str,
    data: dict[str, Any],
    only: str | None = None,
) -> str:
    """One `cause` gives one alert, however often it is raised. `only` names the one webhook that gets it."""
    name = checksum(to_json([event, cause]))[:32]
    body = {"id": name, "type": event, "timestamp": dt.datetime.now(dt.UTC), "message": text, "data": data}
    if insert_if_absent(connection, alerts, id=name, event=event, body=to_json(body).decode()):
        hooks = select(webhooks.c.id, webhooks.c.events).with_for_update(read=True, key_share=True)
        for hook in connection.execute(hooks).all():
            if hook.id == only or event in hook.events:
                connection.execute(insert(deliveries), {"alert": name, "webhook": hook.id})
    return name


def alert_of_breach(connection: Connection, limit: Limit) -> None:
    cause = limit.id, limit.as_of, limit.terms().to_json()
    raise_alert(connection, "limit.breached", cause, limit.breach_warning(), limit.model_dump(mode="json"))


def alert_of_training(connection: Connection, job_id: str, portfolio: str, reason: str) -> None:
    data = {"job_id": job_id, "portfolio": portfolio, "reason": reason}
    raise_alert(connection, "training.failed", job_id, f"The training of {portfolio} failed: {reason}", data)
