"""`covarisk client losses`"""

from typing import Annotated

from typer import Argument, Option

from covarisk_service.cli.flag_groups import with_flag_groups
from covarisk_service.cli.options import AsJson, AsOf, Fields, Seed, Server, given_flags, set_fields
from covarisk_service.cli.output import print_json, print_warnings


@with_flag_groups
def losses(
    portfolios: Annotated[list[str], Argument(help="The books' ids.")],
    server: Server,
    scenarios: Annotated[int | None, Option(help="How many; default 10,000.")] = None,
    as_json: AsJson = False,
    as_of: AsOf = None,
    scenario_model: str | None = None,
    horizon_days: int | None = None,
    trading_days: int | None = None,
    seed: Seed = None,
    fields: Fields = None,
) -> None:
    """Print the books' losses in shared scenarios, with their weights, as CSV."""
    from covarisk.core.csv_text import csv_text
    from covarisk_service.api.csv_losses import loss_rows

    question = given_flags(scenarios=scenarios, as_of=as_of, seed=seed, scenario_model=scenario_model)
    question |= given_flags(horizon_days=horizon_days, trading_days=trading_days) | set_fields(fields)
    with server.connect() as client:
        answer = client.call("GET", "/losses", params=question | {"portfolios": ",".join(portfolios)})
    print_warnings(answer["warnings"])
    if as_json:
        print_json(answer)
    else:
        print(csv_text(loss_rows(answer)), end="")
