"""`covarisk client limits`, `groups`, `webhooks` and `alerts`."""

import os
from typing import Annotated

from typer import Argument, Option, Typer

from covarisk_service.cli.flags.common import given_flags
from covarisk_service.cli.flags.groups import with_flag_groups
from covarisk_service.cli.remote.replies import Remote, path_of
from covarisk_service.cli.report import print_limits

limits = Typer(help="Limits, and the verdict on each.", no_args_is_help=True)
groups = Typer(help="Groups of books.", no_args_is_help=True)
webhooks = Typer(help="Where alerts are sent.", no_args_is_help=True)


@limits.command("set")
@with_flag_groups
def set_limit(
    name: str,
    portfolio: Annotated[str, Option(help="A book or a group.")],
    measure: Annotated[str, Option(help="var, es, covar, delta_covar, covar_tail, coes or mes.")],
    amount: Annotated[float, Option(help="A larger figure is a breach.")],
    remote: Remote,
    given: Annotated[str | None, Option(help="For every measure but var and es.")] = None,
    alpha: float | None = None,
    beta: float | None = None,
    scenario_model: str | None = None,
    scenario_set: str | None = None,
    horizon_days: int | None = None,
    trading_days: int | None = None,
) -> None:
    """Set a limit, or replace it."""
    terms = given_flags(
        portfolio=portfolio, measure=measure, amount=amount, given=given, alpha=alpha, beta=beta
    )
    terms |= given_flags(scenario_model=scenario_model, scenario_set=scenario_set)
    terms |= given_flags(horizon_days=horizon_days, trading_days=trading_days)
    remote.report(remote.call("PUT", path_of("limits", name), json=terms), f"The limit {name} is set.")


@limits.command("list")
@with_flag_groups
def list_limits(remote: Remote) -> None:
    """List the limits with their verdicts. Nothing is computed."""
    reply = remote.call("GET", "/limits")
    if remote.as_json or remote.as_csv:
        remote.show("/limits", reply, "")
    else:
        print_limits(reply["limits"])


@groups.command("set")
@with_flag_groups
def set_group(
    name: str, members: Annotated[list[str], Argument(help="Books or groups.")], remote: Remote
) -> None:
    """Set a group, or replace it."""
    remote.report(
        remote.call("PUT", path_of("groups", name), json={"members": members}), f"The group {name} is set."
    )


@groups.command("list")
@with_flag_groups
def list_groups(remote: Remote) -> None:
    """List the groups."""
    remote.show("/groups", remote.call("GET", "/groups"), "id members")


@webhooks.command("set")
@with_flag_groups
def set_webhook(
    name: str,
    address: str,
    remote: Remote,
    event: Annotated[list[str] | None, Option(help="Only this kind of alert; may be repeated.")] = None,
) -> None:
    """Set a webhook. Its secret is COVARISK_WEBHOOK_SECRET, or else one that is made and printed once."""
    terms = given_flags(
        url=address, events=event or None, secret=os.environ.get("COVARISK_WEBHOOK_SECRET") or None
    )
    reply = remote.call("PUT", path_of("webhooks", name), json=terms)
    remote.report(reply, reply.get("secret") or f"The webhook {name} is set.")


@webhooks.command("list")
@with_flag_groups
def list_webhooks(remote: Remote) -> None:
    """List the webhooks."""
    remote.show("/webhooks", remote.call("GET", "/webhooks"), "id host events")


@webhooks.command("test")
@with_flag_groups
def try_webhook(name: str, remote: Remote) -> None:
    """Queue a test alert."""
    remote.report(
        remote.call("POST", path_of("webhooks", name, "test")), "A test alert is queued for a worker."
    )


@with_flag_groups
def alerts(remote: Remote) -> None:
    """List the alerts, newest first."""
    reply = remote.call("GET", "/alerts")
    for alert in () if remote.as_json or remote.as_csv else reply["alerts"]:
        alert["waiting_for"] = [one["webhook"] for one in alert["deliveries"] if not one["delivered"]]
    remote.show("/alerts", reply, "timestamp type waiting_for message")


def _add_delete(app: Typer, kind: str) -> None:
    @app.command(help=f"Delete a {kind}.")
    @with_flag_groups
    def delete(name: str, remote: Remote) -> None:
        remote.report(remote.call("DELETE", path_of(f"{kind}s", name)), f"The {kind} {name} is deleted.")


for _app, _kind in (limits, "limit"), (groups, "group"), (webhooks, "webhook"):
    _add_delete(_app, _kind)
