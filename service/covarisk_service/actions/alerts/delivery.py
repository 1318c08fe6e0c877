"""Sending alerts, signed as Standard Webhooks lays down.

A row is marked only after its receiver has answered, so each alert arrives at least once.
"""

import base64
import hmac
import logging
import time
from typing import Any

import httpx
from sqlalchemy import Row, select, update

from covarisk_service.actions.alerts.webhooks import signing_key
from covarisk_service.actions.context import Service
from covarisk_service.storage.clock import Now
from covarisk_service.storage.tables import alerts, deliveries, webhooks

_log = logging.getLogger(__name__)
_PATIENCE = 10.0  # seconds, for each step of a request
_LONGEST_DELAY = 3600  # seconds between attempts, which never stop
_LOOPBACK = "127.0.0.1", "localhost", "::1"  # which no proxy could reach


def send_due_alerts(service: Service) -> None:
    """Oldest first. A webhook that fails is left alone until the next call, so it holds up no other."""
    due = select(deliveries, alerts.c.body, webhooks.c.url, webhooks.c.secret).join_from(deliveries, alerts)
    due = due.join(webhooks).where(deliveries.c.due_at <= Now()).order_by(alerts.c.created_at)
    with service.database.read() as connection:
        rows = connection.execute(due).all()
    failed = set()
    for row in rows:
        if row.webhook not in failed and not _attempt(service, row):
            failed.add(row.webhook)


def _attempt(service: Service, row: Row[Any]) -> bool:
    """The next one is set first, so that a sender that dies here loses nothing."""
    own = update(deliveries).filter_by(alert=row.alert, webhook=row.webhook)
    unclaimed = own.filter_by(attempts=row.attempts).where(deliveries.c.due_at.is_not(None))
    with service.database.write() as connection:
        lease = Now() + service.settings.lease_seconds
        if not connection.execute(unclaimed.values(attempts=row.attempts + 1, due_at=lease)).rowcount:
            return True  # another sender has it
    error = _post(row)
    delay = min(2 ** min(row.attempts, _LONGEST_DELAY.bit_length()), _LONGEST_DELAY)
    with service.database.write() as connection:
        waiting = own.where(deliveries.c.due_at.is_not(None))
        connection.execute(waiting.values(error=error, due_at=Now() + delay if error else None))
    if error:
        _log.warning("an alert did not reach the webhook %s: %s", row.webhook, error)
    return not error


def _post(row: Row[Any]) -> str | None:
    """Why it failed, if it did. Redirects are not followed, and the reply's body is not read."""
    now = str(int(time.time()))
    signature = hmac.digest(signing_key(row.secret), f"{row.alert}.{now}.{row.body}".encode(), "sha256")
    headers = {
        "content-type": "application/json",
        "webhook-id": row.alert,
        "webhook-timestamp": now,
        "webhook-signature": f"v1,{base64.b64encode(signature).decode()}",
    }
    options: dict[str, Any] = {"timeout": _PATIENCE, "trust_env": httpx.URL(row.url).host not in _LOOPBACK}
    try:
        with httpx.stream("POST", row.url, content=row.body.encode(), headers=headers, **options) as reply:
            return None if reply.is_success else f"it answered {reply.status_code}"
    except (httpx.HTTPError, UnicodeError) as error:  # the second is of a host name that cannot be looked up
        return type(error).__name__
