"""`covarisk run`"""

from pathlib import Path
from typing import Annotated

from typer import Option

from covarisk_service.cli.flags import common as options
from covarisk_service.cli.flags import files as flag
from covarisk_service.cli.flags.groups import with_flag_groups
from covarisk_service.cli.flags.runs import Estimating, Method, Training
from covarisk_service.cli.output import (
    covar_facts,
    print_facts,
    print_json,
    print_marks,
    print_warnings,
    progress_bar,
)


@with_flag_groups
def run(
    portfolio: Annotated[Path, Option(help="Book B, whose CoVaR is wanted.")],
    given: Annotated[Path, Option(help="Book A, which is at its VaR.")],
    market_source: flag.MarketSource,
    reading: flag.PositionAndPriceReading,
    training: Training,
    estimating: Estimating,
    method: Method = "decoupled",
    marks: flag.Marks = True,
    as_json: options.AsJson = False,
    seed: options.Seed = None,
) -> None:
    """Train and estimate CoVaR from files, with no server."""
    from covarisk import InputError
    from covarisk.core.seeds import fresh_seed
    from covarisk.workflow.one_call import METHODS, answer_from
    from covarisk_service.cli.files import load_inputs

    if method not in METHODS:
        raise InputError(f"--method: choose decoupled, nested or coupled, not {method!r}")
    if seed is None:
        seed = fresh_seed()  # one for both stages, so that the printed one repeats the run
    settings, query = training.settings(seed), estimating.query(seed)
    if query.trading_days and training.horizon_days:
        raise InputError("give --horizon-days or --trading-days, not both")
    inputs = load_inputs([portfolio, given], market_source, reading.options(), marks=marks)
    answer = answer_from(inputs, (portfolio, given), settings, query, method, stage=progress_bar)

    print_warnings(answer.warnings)
    checks = {name: [check.model_dump() for check in marked] for name, marked in answer.marks.items()}
    if as_json:
        print_json(
            {"run_id": None, "version": None, "given_version": None} | answer.to_json() | {"marks": checks}
        )
    else:
        for name, marked in checks.items():
            print(name)
            print_marks(marked)
        print_facts(covar_facts(answer.to_json()))
