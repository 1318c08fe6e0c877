"""`covarisk run`"""

from pathlib import Path
from typing import Annotated

from typer import Option

from covarisk_service.cli import file_options as flag
from covarisk_service.cli import options
from covarisk_service.cli.options import estimating_flag, given_flags, json_flag, training_flag
from covarisk_service.cli.output import (
    covar_facts,
    print_facts,
    print_json,
    print_marks,
    print_warnings,
    progress_bar,
)


def run(
    portfolio: Annotated[Path, Option(help="Book B, whose CoVaR is wanted.")],
    given: Annotated[Path, Option(help="Book A, which is at its VaR.")],
    market: flag.Market = None,
    prices: flag.Prices = None,
    implied_vols: flag.ImpliedVols = None,
    as_of: flag.AsOf = None,
    rate: flag.Rate = None,
    decay: flag.Decay = None,
    repair: flag.Repair = False,
    marks: flag.Marks = True,
    date_order: flag.DateOrder = None,
    decimal: flag.Decimal = None,
    sheet: flag.Sheet = None,
    currency: flag.Currency = None,
    skip_unknown: flag.SkipUnknown = False,
    as_json: options.AsJson = False,
    seed: options.Seed = None,
    pricing: options.Pricing = None,
    inner_paths: options.InnerPaths = None,
    horizon_days: Annotated[int | None, training_flag("Calendar days; default 14.")] = None,
    design_points: Annotated[int | None, training_flag("m: outer points for each contract.")] = None,
    paths_per_point: Annotated[int | None, training_flag("l: inner paths at each.")] = None,
    smoother: Annotated[str | None, training_flag("auto, spline, linear, kernel, krr or mlp.")] = None,
    layout: Annotated[str | None, training_flag("per_contract or joint.")] = None,
    hyperparameters: Annotated[str | None, training_flag("JSON; these are not tuned.")] = None,
    tuning_seconds: Annotated[float | None, training_flag("The time limit for tuning.")] = None,
    cover: Annotated[str | None, training_flag("JSON, as in POST /train; default this close only.")] = None,
    max_error: Annotated[float | None, training_flag("The validation gate; default 0.05.")] = None,
    method: Annotated[
        str, estimating_flag("decoupled, or one of the paper's baselines: nested or coupled.")
    ] = "decoupled",
    alpha: Annotated[float | None, estimating_flag("The level of --given; default 0.95.")] = None,
    beta: Annotated[float | None, estimating_flag("The level of --portfolio; default 0.95.")] = None,
    budget_seconds: Annotated[float | None, estimating_flag("After training; default 60.")] = None,
    tolerance: Annotated[float | None, estimating_flag("Relative standard error; default 0.001.")] = None,
    scenarios: Annotated[int | None, estimating_flag("A fixed count, in place of --tolerance.")] = None,
    estimator: Annotated[str | None, estimating_flag("auto or batching.")] = None,
    batches: Annotated[int | None, estimating_flag("For batching.")] = None,
    batch_size: Annotated[int | None, estimating_flag("For batching.")] = None,
    scenario_model: Annotated[str | None, estimating_flag("gaussian, student_t or historical.")] = None,
    stress_start: Annotated[str | None, estimating_flag("For historical: the first day to draw.")] = None,
    stress_end: Annotated[str | None, estimating_flag("For historical: the last day to draw.")] = None,
    dof: Annotated[float | None, estimating_flag("For student_t; default 5.")] = None,
) -> None:
    """Train and estimate CoVaR from files, with no server."""
    import covarisk
    from covarisk.core.seeds import fresh_seed
    from covarisk.readers.marks import beside_marks
    from covarisk.risk import warm_up
    from covarisk.surrogate.settings import THIS_CLOSE
    from covarisk.training import check_trainable
    from covarisk_service.cli.files import MarketFlags, load_inputs

    seed = (
        fresh_seed() if seed is None else seed
    )  # one for both stages, so that the printed one repeats the run
    settings = covarisk.TrainSettings.parse(
        given_flags(
            horizon_days=horizon_days,
            pricing=pricing,
            inner_paths=inner_paths,
            design_points=design_points,
            paths_per_point=paths_per_point,
            smoother=smoother,
            layout=layout,
            hyperparameters=json_flag("hyperparameters", hyperparameters),
            tuning_seconds=tuning_seconds,
            cover=THIS_CLOSE if cover is None else json_flag("cover", cover),
            max_error=max_error,
            seed=seed,
        )
    )
    query = covarisk.Query.parse(
        given_flags(
            alpha=alpha,
            beta=beta,
            budget_seconds=budget_seconds,
            tolerance=tolerance,
            scenarios=scenarios,
            estimator=estimator,
            batches=batches,
            batch_size=batch_size,
            scenario_model=scenario_model,
            stress_start=stress_start,
            stress_end=stress_end,
            dof=dof,
            seed=seed,
        )
    )
    inputs = load_inputs(
        [portfolio, given],
        market,
        prices,
        implied_vols,
        MarketFlags.parse(given_flags(as_of=as_of, rate=rate, decay=decay, repair=repair)),
        flag.read_options(
            date_order=date_order, decimal=decimal, sheet=sheet, currency=currency, skip_unknown=skip_unknown
        ),
        marks=marks,
    )
    close, closes = inputs.market, inputs.closes
    source = inputs.history if query.scenario_model == "historical" else None
    if query.scenario_model == "historical" and source is None:
        raise covarisk.InputError("--scenario-model historical needs price histories: give --prices")
    portfolios = {path: holdings.portfolio for path, holdings in inputs.books.items()}
    for path, positions in portfolios.items():
        try:
            check_trainable(close, positions, settings, closes)
        except covarisk.InputError as error:
            raise covarisk.InputError(f"{path}: {error}") from None

    if method == "decoupled":
        books = {}
        for path, positions in portfolios.items():
            with progress_bar(f"Training {path.name}") as progress:
                model = covarisk.train(close, positions, settings, closes=closes, progress=progress)
                books[path] = covarisk.prepare(model, closes=closes)
        with progress_bar("Estimating") as progress:
            warm_up()  # compiling must not eat the budget
            answer = covarisk.covar(books[portfolio], books[given], query, source=source, progress=progress)
    elif method in ("nested", "coupled"):
        with progress_bar("Simulating") as progress:
            pair = portfolios[portfolio], portfolios[given]
            answer = covarisk.naive_covar(
                method, close, *pair, settings, query, closes=closes, progress=progress
            )
    else:
        raise covarisk.InputError(f"--method: choose decoupled, nested or coupled, not {method!r}")

    print_warnings(answer.warnings)
    checks = {
        str(path): [check.model_dump() for check in beside_marks(holdings, close)]
        for path, holdings in inputs.books.items()
        if holdings.marks
    }
    if as_json:
        files = {"notes": inputs.notes, "marks": checks}
        print_json({"run_id": None, "version": None, "given_version": None} | answer.to_json() | files)
    else:
        for name, marked in checks.items():
            print(name)
            print_marks(marked)
        print_facts(covar_facts(answer.to_json()))
