"""`covarisk backtest`"""

from pathlib import Path
from typing import Annotated

from typer import Option

from covarisk_service.cli.flags import files as flag
from covarisk_service.cli.flags.common import Seed, given_flags
from covarisk_service.cli.flags.groups import with_flag_groups
from covarisk_service.cli.output import print_notes, print_table, progress_bar


@with_flag_groups
def backtest(
    portfolio: Annotated[Path, Option(help="The book whose loss is forecast.")],
    given: Annotated[Path, Option(help="The book that is in distress.")],
    rates: flag.RateFiles,
    reading: flag.PositionAndPriceReading,
    prices: Annotated[list[Path] | None, Option(help="Price histories.")] = None,
    implied_vols: Annotated[list[Path] | None, Option(help="Histories of implied vols.")] = None,
    start: Annotated[str | None, Option(help="The first day to forecast; default a year in.")] = None,
    end: Annotated[str | None, Option(help="The last day to forecast.")] = None,
    as_of: Annotated[
        str | None, Option(help="The close at which the books' terms hold; default the last.")
    ] = None,
    models: Annotated[str | None, Option(help="Default gaussian,student_t,historical,filtered.")] = None,
    trading_days: Annotated[int | None, Option(help="Of each period; default 1.")] = None,
    level: Annotated[float | None, Option(help="Of each book's VaR; default 0.99.")] = None,
    alpha: Annotated[
        float | None, Option(help="The given book's level in the joint test; default 0.95.")
    ] = None,
    beta: Annotated[
        float | None, Option(help="The portfolio's level in the joint test; default 0.95.")
    ] = None,
    dof: Annotated[float | None, Option(help="For student_t; default 5.")] = None,
    rate: Annotated[float | None, Option(help="The interest rate; default 0.04.")] = None,
    scenarios: Annotated[int | None, Option(help="For each day and model; default 8192.")] = None,
    seed: Seed = None,
    csv: Annotated[Path | None, Option(help="Write the tests, for the span and by year, here.")] = None,
    daily_csv: Annotated[Path | None, Option(help="Write each day's losses and forecasts here.")] = None,
    html: Annotated[Path | None, Option(help="Write a report with plots here.")] = None,
) -> None:
    """Test VaR, ES and covar_tail against a price history, calibrating only on each day's past."""
    from covarisk import InputError
    from covarisk.backtest import rolling
    from covarisk.backtest.scores import CAVEATS, WHOLE, daily_rows, scores
    from covarisk.core.csv_text import csv_text
    from covarisk.workflow.backtesting import backtest_inputs
    from covarisk.workflow.inputs import load_histories, load_history
    from covarisk_service.cli.backtest_report import HEADINGS, cells, html_report

    chosen = models and [name.strip() for name in models.split(",")]
    settings = rolling.BacktestSettings.parse(
        given_flags(start=start, end=end, as_of=as_of, models=chosen, level=level, alpha=alpha, beta=beta)
        | given_flags(
            dof=dof, rate=rate, scenarios=scenarios, seed=seed, base=rates.base, trading_days=trading_days
        )
    )
    histories = (path for paths in (prices, implied_vols, rates.curves, rates.fx) for path in paths or ())
    taken = {path.resolve() for path in (portfolio, given, *histories)}
    for path in filter(None, (csv, daily_csv, html)):  # found out now, and not after the long run
        if path.is_dir() or not path.parent.is_dir() or path.resolve() in taken:
            raise InputError(f"{path} cannot be written: name a file of its own in an existing folder")
        taken.add(path.resolve())
    options = reading.options()
    if not (history := load_histories(prices, rates, options)):
        raise InputError("give histories with --prices, --curves or --fx")
    implied = load_history(implied_vols, options, vols=True) if implied_vols else None
    inputs = backtest_inputs({portfolio: portfolio, given: given}, history, settings, options)
    print_notes(inputs.notes)
    with progress_bar("Backtesting") as progress:
        result = inputs.rolled(implied, progress)

    names = [portfolio.stem, given.stem] if portfolio.stem != given.stem else ["portfolio", "given"]
    table = scores(result, names)
    print_notes(result.notes)
    periods = "days" if settings.trading_days == 1 else f"periods of {settings.trading_days} days"
    print(
        f"{len(result.dates):,} {periods} from {result.dates[0]} to {result.dates[-1]}. "
        f"VaR at {settings.level:g}; joint tests at alpha {settings.alpha:g} and beta {settings.beta:g}.\n"
    )
    print_table(HEADINGS, [cells(score) for score in table if score.period == WHOLE], text_columns=3)
    print("", *CAVEATS, sep="\n")
    if csv:
        csv.write_text(csv_text(score._asdict() for score in table), "utf-8", newline="")
    if daily_csv:
        daily_csv.write_text(csv_text(daily_rows(result)), "utf-8", newline="")
    if html:
        html.write_text(html_report(result, names, table), "utf-8")
