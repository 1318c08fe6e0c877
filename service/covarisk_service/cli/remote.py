"""`covarisk client`: commands for a running server."""

from typing import Annotated
from urllib.parse import quote

from typer import Argument, Option, Typer

from covarisk_service.cli import file_options as flag
from covarisk_service.cli import remote_closes, remote_stress, upload
from covarisk_service.cli.flag_groups import with_flag_groups
from covarisk_service.cli.options import AsJson, AsOf, DryRun, Fields, Seed, Server, given_flags, set_fields
from covarisk_service.cli.output import (
    covar_facts,
    in_currency,
    print_facts,
    print_json,
    print_notes,
    print_table,
    print_warnings,
    progress_bar,
)

app = Typer(help="Work with a running server. A token is taken from COVARISK_TOKEN.", no_args_is_help=True)
app.add_typer(upload.app, name="upload")
app.add_typer(remote_stress.stored_tests, name="stress-tests")
app.command()(remote_stress.stress)
app.command()(remote_stress.greeks)
app.command()(remote_closes.report)


@app.command(cls=flag.SeveralFiles)
@with_flag_groups
def calibrate(
    server: Server,
    actions: flag.ActionFiles,
    listings: flag.Listings,
    quoted: flag.ChainFiles,
    reading: flag.Reading,
    base: flag.Base = None,
    dry_run: DryRun = False,
    as_of: flag.AsOf = None,
    rate: flag.Rate = None,
    decay: flag.Decay = None,
    symbol: Annotated[list[str] | None, Option(help="Only this underlying; may be repeated.")] = None,
) -> None:
    """Estimate a market from the stored histories, store it and print it."""
    from covarisk import InputError
    from covarisk.forecast.calibration import RATE_IS_ASSUMED
    from covarisk_service.actions.inputs.calibrate import CalibrateRequest
    from covarisk_service.cli.files import load_actions

    if (quoted.chains and dry_run) or (quoted.heston and not quoted.chains):
        raise InputError("here --heston needs --chains, and those need a stored market, so no --dry-run")
    flags = given_flags(as_of=as_of, rate=rate, decay=decay, symbols=symbol or None, dry_run=dry_run)
    terms, unused = load_actions(actions, reading.options(), symbol or None)
    flags |= given_flags(base=base, **terms, **actions.named(), **listings.terms())
    body = CalibrateRequest.parse(flags).to_json()
    with server.connect() as client:
        reply = client.call("POST", "/markets/calibrate", json=body)
    print_notes([*reply["notes"], *unused])
    if quoted.chains:
        reply = upload.Upload(server.url).post(
            "/chains/upload",
            quoted.chains,
            reading,
            as_of=reply["market"]["as_of"],
            exercise=quoted.exercise,
            implied_rates=quoted.implied_rates or RATE_IS_ASSUMED in reply["notes"],
            heston=quoted.heston,
        )
    print_json(reply["market"])


@app.command()
@with_flag_groups
def train(
    portfolios: Annotated[list[str], Argument(help="The portfolios' ids.")],
    server: Server,
    wait: Annotated[bool, Option(help="Wait for the jobs to end.")] = True,
    as_of: AsOf = None,
    horizon_days: int | None = None,
    seed: Seed = None,
    fields: Fields = None,
) -> None:
    """Train books, and wait. A version that fails validation makes the command fail."""
    from covarisk import StateError

    body = given_flags(as_of=as_of, horizon_days=horizon_days, seed=seed) | set_fields(fields)
    failures = []
    with server.connect() as client:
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
@with_flag_groups
def covar(
    portfolio: Annotated[str, Option(help="Book B, whose CoVaR is wanted.")],
    given: Annotated[str, Option(help="Book A, which is at its VaR.")],
    server: Server,
    as_json: AsJson = False,
    alpha: float | None = None,
    beta: float | None = None,
    as_of: AsOf = None,
    budget_seconds: float | None = None,
    scenario_model: str | None = None,
    horizon_days: int | None = None,
    trading_days: int | None = None,
    seed: Seed = None,
    fields: Fields = None,
) -> None:
    """Ask for CoVaR."""
    question = given_flags(alpha=alpha, beta=beta, as_of=as_of, budget_seconds=budget_seconds, seed=seed)
    question |= given_flags(
        scenario_model=scenario_model, horizon_days=horizon_days, trading_days=trading_days
    )
    question |= set_fields(fields) | {"portfolio": portfolio, "given": given}
    with server.connect() as client:
        answer = client.call("GET", "/covar", params=question)
    print_warnings(answer["warnings"])
    if as_json:
        print_json(answer)
    else:
        print_facts(covar_facts(answer) | {"Run": answer["run_id"]})


@app.command()
@with_flag_groups
def measures(
    portfolio: Annotated[str, Option(help="The book whose measures are wanted.")],
    server: Server,
    given: Annotated[str | None, Option(help="Adds the measures that are conditional on this book.")] = None,
    as_json: AsJson = False,
    alpha: float | None = None,
    beta: Annotated[float | None, Option(help="The level of VaR and expected shortfall.")] = None,
    as_of: AsOf = None,
    budget_seconds: float | None = None,
    scenario_model: str | None = None,
    horizon_days: int | None = None,
    trading_days: int | None = None,
    seed: Seed = None,
    fields: Fields = None,
) -> None:
    """Ask for VaR and expected shortfall, or with --given for all eight measures."""
    from covarisk_service.api.csv_tables import TABLES

    question = given_flags(alpha=alpha, beta=beta, as_of=as_of, budget_seconds=budget_seconds, seed=seed)
    question |= given_flags(
        scenario_model=scenario_model, horizon_days=horizon_days, trading_days=trading_days
    )
    question |= set_fields(fields) | given_flags(portfolio=portfolio, given=given)
    with server.connect() as client:
        answer = client.call("GET", "/measures", params=question)
    print_warnings(answer["warnings"])
    if as_json:
        print_json(answer)
        return
    rows = [
        (
            row["measure"],
            f"{row['value']:,.2f}",
            *(f"{row[error]:,.2f}" for error in ("standard_error", "law_error") if error in row),
        )
        for row in TABLES["/measures"](answer)
    ]
    headings = "Measure", f"Value{in_currency(answer)}", "Standard error", "Law error"
    print_table(headings[: max(map(len, rows))], rows, text_columns=1)
    print_facts({"Scenario model": answer["scenario_model"], "Run": answer["run_id"]})


@app.command()
@with_flag_groups
def versions(
    server: Server,
    portfolio: Annotated[str | None, Argument(help="Only this portfolio's.")] = None,
    as_json: AsJson = False,
) -> None:
    """List model versions, newest first."""
    with server.connect() as client:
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
