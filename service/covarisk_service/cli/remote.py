"""`covarisk client`: commands for a running server."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any
from urllib.parse import quote

from typer import Argument, Option, Typer

from covarisk_service.cli import file_options as flag
from covarisk_service.cli.options import AsJson, given_flags
from covarisk_service.cli.output import (
    covar_facts,
    print_facts,
    print_json,
    print_marks,
    print_notes,
    print_table,
    print_warnings,
    progress_bar,
)

if TYPE_CHECKING:
    from covarisk_service.cli.client import Client

app = Typer(help="Work with a running server. A token is taken from COVARISK_TOKEN.", no_args_is_help=True)
upload = Typer(help="Store files on the server.", no_args_is_help=True)
app.add_typer(upload, name="upload")

_LOCAL = "http://127.0.0.1:8000"
Url = Annotated[str, Option(envvar="COVARISK_URL", help="The server.")]
DryRun = Annotated[bool, Option("--dry-run", help="Store nothing; show what would be stored.")]
Fields = Annotated[
    list[str] | None, Option("--set", help="Any other field of the route, as NAME=VALUE; may be repeated.")
]
Book = Annotated[str, Argument(help="The portfolio's id.")]


@upload.command("portfolio")
def upload_portfolio(
    portfolio: Book,
    file: Path,
    url: Url = _LOCAL,
    dry_run: DryRun = False,
    as_json: AsJson = False,
    marks: flag.Marks = True,
    date_order: flag.DateOrder = None,
    decimal: flag.Decimal = None,
    sheet: flag.Sheet = None,
    currency: flag.Currency = None,
    skip_unknown: flag.SkipUnknown = False,
) -> None:
    """Store a book. Upload the market first, so that the file's marks can imply vols."""
    options = given_flags(date_order=date_order, decimal=decimal, sheet=sheet, currency=currency)
    options |= {"dry_run": dry_run, "marks": marks, "skip_unknown": skip_unknown}
    _upload(url, f"/portfolios/{quote(portfolio, safe='')}/upload", [file], options, as_json)


@upload.command("prices")
def upload_prices(
    files: Annotated[list[Path], Argument(help="Price histories, or folders of them.")],
    url: Url = _LOCAL,
    dry_run: DryRun = False,
    as_json: AsJson = False,
    implied_vols: Annotated[bool, Option("--implied-vols", help="They hold implied vols.")] = False,
    replace: Annotated[bool, Option("--replace", help="Drop what is stored for these symbols.")] = False,
    date_order: flag.DateOrder = None,
    decimal: flag.Decimal = None,
    sheet: flag.Sheet = None,
    symbol: flag.Symbol = None,
    skip_unknown: flag.SkipUnknown = False,
) -> None:
    """Add price histories to the stored ones."""
    options = given_flags(date_order=date_order, decimal=decimal, sheet=sheet, symbol=symbol)
    options |= {"dry_run": dry_run, "replace": replace, "skip_unknown": skip_unknown}
    _upload(
        url,
        "/prices/upload",
        files,
        options | {"kind": "implied_vols" if implied_vols else "closes"},
        as_json,
    )


@upload.command("market")
def upload_market(
    files: Annotated[list[Path], Argument(help="JSON, or tables of underlyings and of correlations.")],
    url: Url = _LOCAL,
    dry_run: DryRun = False,
    as_json: AsJson = False,
    as_of: flag.AsOf = None,
    rate: flag.Rate = None,
    repair: flag.Repair = False,
    date_order: flag.DateOrder = None,
    decimal: flag.Decimal = None,
    skip_unknown: flag.SkipUnknown = False,
) -> None:
    """Store a market."""
    options = given_flags(as_of=as_of, rate=rate, date_order=date_order, decimal=decimal)
    options |= {"dry_run": dry_run, "repair": repair, "skip_unknown": skip_unknown}
    _upload(url, "/markets/upload", files, options, as_json)


@app.command()
def calibrate(
    url: Url = _LOCAL,
    dry_run: DryRun = False,
    as_of: flag.AsOf = None,
    rate: flag.Rate = None,
    decay: flag.Decay = None,
    symbol: Annotated[list[str] | None, Option(help="Only this one; may be repeated.")] = None,
) -> None:
    """Estimate a market from the stored prices, store it and print it."""
    from covarisk_service.actions.calibrate import CalibrateRequest

    flags = given_flags(as_of=as_of, rate=rate, decay=decay, symbols=symbol or None, dry_run=dry_run)
    body = CalibrateRequest.parse(flags).to_json()
    with _connect(url) as client:
        reply = client.call("POST", "/markets/calibrate", json=body)
    print_notes(reply["notes"])
    print_json(reply["market"])


@app.command()
def train(
    portfolios: Annotated[list[str], Argument(help="The portfolios' ids.")],
    url: Url = _LOCAL,
    wait: Annotated[bool, Option(help="Wait for the jobs to end.")] = True,
    as_of: Annotated[str | None, Option(help="The market's date; by default the latest.")] = None,
    horizon_days: int | None = None,
    seed: int | None = None,
    fields: Fields = None,
) -> None:
    """Train books, and wait. A version that fails validation makes the command fail."""
    from covarisk import StateError

    body = given_flags(as_of=as_of, horizon_days=horizon_days, seed=seed) | _fields(fields)
    failures = []
    with _connect(url) as client:
        jobs = {name: client.call("POST", "/train", json=body | {"portfolio": name}) for name in portfolios}
        for name, job in jobs.items():
            if not wait:
                print(f"{name}: job {job['job_id']}")
                continue
            with progress_bar(f"Training {name}") as progress:
                number = client.wait_for(job["job_id"], progress)["version"]
            version = client.call("GET", f"/models/{quote(name, safe='')}/{number}")
            print(f"{name}: version {number}, {'live' if version['live'] else 'not live'}")
            if not version["passed"]:
                failures.append(f"{name} failed validation: {version['reason']}")
    if failures:
        raise StateError("; ".join(failures))


@app.command()
def covar(
    portfolio: Annotated[str, Option(help="Book B, whose CoVaR is wanted.")],
    given: Annotated[str, Option(help="Book A, which is at its VaR.")],
    url: Url = _LOCAL,
    as_json: AsJson = False,
    alpha: float | None = None,
    beta: float | None = None,
    as_of: Annotated[str | None, Option(help="The market's date; by default the latest.")] = None,
    budget_seconds: float | None = None,
    seed: int | None = None,
    fields: Fields = None,
) -> None:
    """Ask for CoVaR."""
    question = given_flags(alpha=alpha, beta=beta, as_of=as_of, budget_seconds=budget_seconds, seed=seed)
    question |= _fields(fields) | {"portfolio": portfolio, "given": given}
    with _connect(url) as client:
        answer = client.call("GET", "/covar", params=question)
    print_warnings(answer["warnings"])
    if as_json:
        print_json(answer)
    else:
        print_facts(covar_facts(answer) | {"Run": answer["run_id"]})


@app.command()
def report(
    as_of: Annotated[str | None, Option(help="The market's date; by default the latest.")] = None,
    url: Url = _LOCAL,
    as_json: AsJson = False,
    as_csv: Annotated[bool, Option("--csv", help="Print CSV.")] = False,
    budget_seconds: Annotated[float | None, Option(help="For each run; 20 by default.")] = None,
    fresh: Annotated[bool, Option("--fresh", help="Simulate again, and reuse no stored run.")] = False,
) -> None:
    """The 4:15 report: values, VaR, the CoVaR matrix and the limits at a close."""
    from covarisk.core.csv_text import csv_text
    from covarisk_service.api.csv_tables import report_rows
    from covarisk_service.cli.report import print_report, report_warnings

    wanted = given_flags(as_of=as_of, budget_seconds=budget_seconds, fresh=fresh)
    with _connect(url) as client:
        reply = client.call("GET", "/report", params=wanted)
    print_warnings(report_warnings(reply))
    if as_json:
        print_json(reply)
    elif as_csv:
        print(csv_text(report_rows(reply)), end="")
    else:
        print_report(reply)


@app.command()
def versions(
    portfolio: Annotated[str | None, Argument(help="Only this portfolio's.")] = None,
    url: Url = _LOCAL,
    as_json: AsJson = False,
) -> None:
    """List model versions, newest first."""
    with _connect(url) as client:
        reply = client.call("GET", "/models", params=given_flags(portfolio=portfolio))
    if as_json:
        print_json(reply)
        return
    rows = [
        (
            one["portfolio"],
            str(one["version"]),
            "live" if one["live"] else "",
            one["as_of"],
            f"{one['horizon_days']} days",
            "passed" if one["passed"] else f"failed: {one['reason']}",
        )
        for one in reply["models"]
    ]
    print_table(("Portfolio", "Version", "Live", "Market", "Horizon", "Validation"), rows, text_columns=6)


def _connect(url: str) -> "Client":
    import httpx

    from covarisk import InputError
    from covarisk_service.cli.client import Client

    try:
        client = Client(url if "://" in url else f"http://{url}")
    except httpx.InvalidURL as error:
        raise InputError(f"--url is no URL: {error}") from None
    if token := os.environ.get("COVARISK_TOKEN", "").strip():
        if not (token.isascii() and token.isprintable()):
            raise InputError("COVARISK_TOKEN has characters that no token has")
        client.headers["Authorization"] = f"Bearer {token}"
    return client


def _fields(pairs: list[str] | None) -> dict[str, Any]:
    """A value that starts with a brace is JSON; the server reads numbers from text."""
    from covarisk import InputError
    from covarisk_service.cli.options import json_flag

    fields = {}
    for pair in pairs or ():
        name, equals, text = pair.partition("=")
        if not equals:
            raise InputError(f"--set takes NAME=VALUE, not {pair!r}")
        fields[name.replace("-", "_")] = json_flag("set", text) if text.startswith("{") else text
    return fields


def _upload(url: str, route: str, paths: Sequence[Path], options: dict[str, Any], as_json: bool) -> None:
    from covarisk import InputError
    from covarisk.readers.source import opened, unfolded

    files = [("file", (Path(source.name).name, source.data)) for source in map(opened, unfolded(paths))]
    with _connect(url) as client:
        reply = client.call("POST", route, params=options, files=files)
    print_notes(reply["notes"])
    if as_json:
        print_json(reply)
    else:
        if options["dry_run"] and reply["rows"]:
            names = ("file", "row", "status", "text", "detail")
            rows = [[str(row[name]) for name in names] for row in reply["rows"]]
            print_table([name.title() for name in names], rows, text_columns=5)
        print_marks(reply.get("marks", []))
        outcome = (
            "Nothing was stored" if reply["revision"] is None else f"Stored revision {reply['revision']}"
        )
        print(
            f"{outcome}. Rows: {reply['read']} read, {reply['skipped']} skipped, {reply['refused']} refused."
        )
    if reply["blocked"]:
        raise InputError("the refused rows block the upload; correct them, or add --skip-unknown")
