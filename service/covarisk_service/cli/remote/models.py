"""`covarisk client calibrate`, `train` and `versions`: making a market and models from what is stored."""

from typing import Annotated

from typer import Argument, Option

from covarisk_service.cli.flags import files as flag
from covarisk_service.cli.flags.common import (
    AsJson,
    AsOf,
    DryRun,
    Fields,
    Seed,
    Server,
    given_flags,
    set_fields,
)
from covarisk_service.cli.flags.groups import with_flag_groups
from covarisk_service.cli.output import (
    print_json,
    print_notes,
    print_table,
    print_warnings,
    progress_bar,
)
from covarisk_service.cli.remote import upload
from covarisk_service.cli.remote.replies import path_of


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
    keep: Annotated[bool, Option(help="Keep what was set in the market before, such as its rate.")] = True,
) -> None:
    """Estimate a market from the stored histories, store it and print it."""
    from covarisk import InputError
    from covarisk.forecast.calibration import RATE_IS_ASSUMED
    from covarisk.workflow.inputs import action_terms, load_actions
    from covarisk_service.actions.inputs.calibrate import CalibrateRequest

    if (quoted.chains and dry_run) or (quoted.heston and not quoted.chains):
        raise InputError("here --heston needs --chains, and those need a stored market, so no --dry-run")
    flags = given_flags(
        as_of=as_of, rate=rate, decay=decay, symbols=symbol or None, dry_run=dry_run, keep=keep
    )
    found = load_actions(actions.dividends, actions.splits, reading.options())
    terms, unused = action_terms(found, symbol or None)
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


@with_flag_groups
def train(
    portfolios: Annotated[list[str], Argument(help="The portfolios' ids.")],
    server: Server,
    wait: Annotated[bool, Option(help="Wait for the jobs to end.")] = True,
    promote: Annotated[bool, Option(help="Let the versions go live.")] = True,
    as_of: AsOf = None,
    horizon_days: int | None = None,
    seed: Seed = None,
    fields: Fields = None,
) -> None:
    """Train books, and wait. A version that fails validation makes the command fail."""
    from covarisk import StateError

    body = given_flags(as_of=as_of, horizon_days=horizon_days, seed=seed, promote=promote) | set_fields(
        fields
    )
    failures = []
    with server.connect() as client:
        jobs = {name: client.call("POST", "/train", json=body | {"portfolio": name}) for name in portfolios}
        for name, job in jobs.items():
            print_warnings(job["warnings"])
            if not wait:
                print(f"{name}: job {job['job_id']}")
                continue
            with progress_bar(f"Training {name}") as progress:
                number = client.wait_for(job["job_id"], progress)["version"]
            version = client.call("GET", path_of("models", name, str(number)))
            print(f"{name}: version {number}, {'live' if version['live'] else 'not live'}")
            if not version["passed"]:
                failures.append(f"{name} failed validation: {version['reason']}")
    if failures:
        raise StateError("; ".join(failures))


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
