"""`covarisk client report`, and the other commands on closes."""

from typing import Annotated

from typer import Argument, Exit, Option

from covarisk_service.cli.flags.common import AsOf, Fields, Server, given_flags, set_fields
from covarisk_service.cli.flags.groups import with_flag_groups
from covarisk_service.cli.output import print_facts, print_warnings
from covarisk_service.cli.remote.replies import Remote, path_of
from covarisk_service.cli.report import BREACH, Reason, ReportFlags, SheetOutput, show_notices

_RunBudget = Annotated[float | None, Option(help="For each run; 20 by default.")]


@with_flag_groups
def report(
    server: Server,
    settings: ReportFlags,
    output: SheetOutput,
    as_of: AsOf = None,
    budget_seconds: _RunBudget = None,
    fresh: Annotated[bool, Option("--fresh", help="Simulate again, and reuse no stored run.")] = False,
    draft: Annotated[bool, Option("--draft", help="From what is stored now, even if it is sealed.")] = False,
    restatement: Annotated[int | None, Option(help="Of a sealed close; by default its first sheet.")] = None,
) -> None:
    """The 4:15 report: values, VaR, ES, stress losses, the CoVaR matrix and the limits at a close."""
    wanted = given_flags(as_of=as_of, budget_seconds=budget_seconds, restatement=restatement)
    wanted |= settings.fields() | {"fresh": fresh, "draft": draft}
    with server.connect() as client:
        reply = client.call("GET", "/report", params=wanted)
        sealed = client.call("GET", f"/closes/{reply['as_of']}")["closes"][0] if reply["sealed"] else None
        if output.as_csv and sealed:  # as it was stored, whatever this release would write
            show_notices(reply)
            stored = {"as_of": reply["as_of"], "restatement": reply["sealed"]["restatement"], "format": "csv"}
            print(client.get("/report", params=stored).raise_for_status().text, end="")
        else:
            output.show(reply)
    if sealed and sealed["restatement"] > reply["sealed"]["restatement"]:
        print_warnings([f"This close has been restated since: see --restatement {sealed['restatement']}."])


@with_flag_groups
def seal(
    as_of: Annotated[str, Argument(help="The close's date.")],
    server: Server,
    settings: ReportFlags,
    output: SheetOutput,
    reason: Reason = None,
    budget_seconds: _RunBudget = None,
) -> None:
    """Compute and seal a stored close. Exits with 3 if a limit is breached."""
    body = settings.fields() | given_flags(reason=reason, budget_seconds=budget_seconds)
    with server.connect() as client:
        if output.show(client.call("POST", path_of("closes", as_of), json=body)):
            raise Exit(BREACH)


@with_flag_groups
def closes(remote: Remote) -> None:
    """List the sealed closes and their restatements."""
    remote.show(
        "/closes", remote.call("GET", "/closes"), "as_of restatement breaches created_at created_by reason"
    )


@with_flag_groups
def history(
    portfolio: Annotated[str, Option()],
    given: Annotated[str, Option()],
    remote: Remote,
    fields: Fields = None,
) -> None:
    """A pair's CoVaR at past closes."""
    reply = remote.call(
        "GET", "/history", params={"portfolio": portfolio, "given": given} | set_fields(fields)
    )
    remote.show("/history", reply, "as_of sealed run_id covar standard_error")


@with_flag_groups
def track_record(
    portfolio: Annotated[str, Option(help="A book or a group.")],
    remote: Remote,
    horizon: Annotated[str | None, Option(help="next_day, or sheet for the report's own VaR.")] = None,
    closes: Annotated[int | None, Option(help="The latest so many; 250 by default.")] = None,
) -> None:
    """Sealed VaRs against the losses that followed, with traffic lights."""
    reply = remote.call(
        "GET", "/track-record", params=given_flags(portfolio=portfolio, horizon=horizon, closes=closes)
    )
    remote.show(
        "/track-record", reply, "as_of until level var loss breached actual_loss actual_breached note"
    )
    if not (remote.as_json or remote.as_csv):
        said = "{traffic_light}: {breaches} breaches in {days}, where {expected:.2g} are expected"
        scores = {"Frozen positions": reply["frozen"], "Actual P&L": reply["actual"]}
        print_facts(
            {name: said.format(**score) if score["days"] else "no figures" for name, score in scores.items()}
        )


@with_flag_groups
def runs(remote: Remote, fields: Fields = None) -> None:
    """List the stored runs, newest first."""
    remote.show(
        "/runs",
        remote.call("GET", "/runs", params=set_fields(fields)),
        "run_id kind books as_of created_at created_by",
    )


@with_flag_groups
def replay(run_id: str, remote: Remote) -> None:
    """Compute a stored run again. Exits with 1 if a figure differs."""
    reply = remote.call("POST", path_of("runs", run_id, "replay"))
    remote.report(reply, "Every figure is the same." if reply["identical"] else "The figures differ.")
    if not reply["identical"]:
        raise Exit(1)
