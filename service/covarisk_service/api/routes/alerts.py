from typing import Annotated

from fastapi import Query

from covarisk_service.actions.alerts import webhooks
from covarisk_service.actions.fields import Name, Page, View
from covarisk_service.api.routing import CurrentCaller, CurrentService, api_router

router = api_router("alerts")


class WebhookList(View):
    webhooks: list[webhooks.Webhook]


class AlertList(View):
    alerts: list[webhooks.Alert]


class Queued(View):
    alert: str


@router.put("/webhooks/{id}")
def put_webhook(
    service: CurrentService, caller: CurrentCaller, id: Name, terms: webhooks.WebhookTerms
) -> webhooks.Webhook:
    """Send later alerts to this address. A worker sends them, and tries again until each arrives."""
    return webhooks.put_webhook(service, caller, id, terms)


@router.get("/webhooks")
def list_webhooks(service: CurrentService, caller: CurrentCaller) -> WebhookList:
    return WebhookList(webhooks=webhooks.list_webhooks(service, caller))


@router.delete("/webhooks/{id}", status_code=204)
def delete_webhook(service: CurrentService, caller: CurrentCaller, id: Name) -> None:
    webhooks.delete_webhook(service, caller, id)


@router.post("/webhooks/{id}/test", status_code=202)
def try_webhook(service: CurrentService, caller: CurrentCaller, id: Name) -> Queued:
    """Queue a test alert for it."""
    return Queued(alert=webhooks.try_webhook(service, caller, id))


@router.get("/alerts")
def list_alerts(service: CurrentService, caller: CurrentCaller, page: Annotated[Page, Query()]) -> AlertList:
    """Newest first, with each one's deliveries."""
    return AlertList(alerts=webhooks.list_alerts(service, caller, page))
