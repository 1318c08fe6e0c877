"""`covarisk client report`, and the other commands on closes."""

from typing import Annotated

from typer import Option

from covarisk_service.cli.flag_groups import with_flag_groups
from covarisk_service.cli.options import AsOf, Server, given_flags
from covarisk_service.cli.output import print_warnings
from covarisk_service.cli.report import ReportFlags, SheetOutput, show_notices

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
