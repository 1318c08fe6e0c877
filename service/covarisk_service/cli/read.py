"""`covarisk read`"""

import csv
import math
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option, Typer

from covarisk_service.cli.flags import files as flag
from covarisk_service.cli.flags.common import AsJson
from covarisk_service.cli.flags.groups import with_flag_groups
from covarisk_service.cli.output import print_chain_fits, print_json, print_notes

if TYPE_CHECKING:
    from covarisk import PriceHistory

app = Typer(help="Show how a file is read.", no_args_is_help=True)


@app.command()
@with_flag_groups
def positions(
    file: Annotated[Path, Argument(help="A broker's export, OFX, a table or JSON.")],
    reading: flag.PositionReading,
) -> None:
    """Print a file of positions as portfolio JSON."""
    from covarisk import read_positions

    position_file = read_positions(file, **vars(reading))
    print_notes(position_file.notes)
    print_json(position_file.portfolio.to_json())


@app.command()
@with_flag_groups
def prices(
    files: flag.PriceFiles,
    reading: flag.PriceReading,
    plain: Annotated[bool, Option("--plain", help="Print closes as quoted, not adjusted ones.")] = False,
) -> None:
    """Print price histories as one CSV, oldest row first."""
    from covarisk import read_prices

    history = read_prices(files, **vars(reading))
    print_notes(history.warnings)
    if not plain and (abs(history.adjusted - history.plain) > 0).any():
        print_notes(["These are the adjusted closes; --plain prints the quoted ones."])
    _print_history(history, plain=plain)


@app.command()
@with_flag_groups
def curves(
    files: flag.RateHistories, reading: flag.PriceReading, units: flag.CurveReading, base: flag.Base = None
) -> None:
    """Print histories of yields and credit spreads as one CSV of decimals."""
    from covarisk import read_curves

    history = read_curves(files, **vars(reading), **vars(units), base=base)
    print_notes(history.warnings)
    _print_history(history)


@app.command()
@with_flag_groups
def fx(
    files: flag.RateHistories, reading: flag.PriceReading, quoting: flag.FxReading, base: flag.Base = None
) -> None:
    """Print histories of exchange rates as one CSV: fx:EUR/USD is a euro's price in dollars."""
    from covarisk import read_fx

    history = read_fx(files, **vars(reading), **vars(quoting), base=base)
    print_notes(history.warnings)
    _print_history(history)


def _print_history(history: "PriceHistory", *, plain: bool = True) -> None:
    from covarisk.core.csv_text import safe_cell

    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(["date", *map(safe_cell, history.symbols)])
    table = history.plain if plain else history.adjusted
    for day, closes in zip(history.dates, table.tolist(), strict=True):
        writer.writerow([day, *("" if math.isnan(close) else f"{close:.12g}" for close in closes)])


@app.command(cls=flag.SeveralFiles)
@with_flag_groups
def chains(
    files: flag.ChainPaths,
    reading: flag.PriceReading,
    fitting: flag.ChainFitting,
    market: Annotated[list[Path] | None, Option(help="The market to fit them in, if any.")] = None,
    as_of: flag.AsOf = None,
    rate: flag.Rate = None,
    quotes: flag.EachQuote = False,
    as_json: AsJson = False,
) -> None:
    """Print how well surfaces fit option chains. `calibrate --chains` prints the market."""
    from covarisk.core.csv_text import csv_text
    from covarisk.implied.report import report_table
    from covarisk.readers.markets.read import read_market
    from covarisk.workflow.chains import load_chains, with_chains
    from covarisk.workflow.inputs import MarketFlags

    stated, options = MarketFlags.parse({"as_of": as_of, "rate": rate}), reading.options()
    source = flag.ChainFiles(**vars(fitting), chains=files)
    close, notes = (
        read_market(market, options, as_of=stated.as_of, rate=stated.rate) if market else (None, [])
    )
    fit = with_chains(close, notes, load_chains(source, options, stated.as_of), source, stated.rate)
    reports = [(one if quotes else one.without_quotes()).model_dump(mode="json") for one in fit.reports]
    print_notes(fit.notes)
    if as_json:
        print_json({"chains": reports, "notes": fit.notes})
    elif quotes:
        print(csv_text(report_table(reports)), end="")
    else:
        print_chain_fits(reports)


@app.command(cls=flag.SeveralFiles)
@with_flag_groups
def market(
    files: flag.MarketFiles,
    reading: flag.PriceReading,
    quoted: flag.ChainFiles,
    as_of: flag.AsOf = None,
    rate: flag.Rate = None,
    base: flag.Base = None,
    repair: flag.Repair = False,
) -> None:
    """Print a market's files as market JSON."""
    from covarisk.readers.markets.read import read_market
    from covarisk.workflow.chains import load_chains, with_chains
    from covarisk.workflow.inputs import MarketFlags

    stated = MarketFlags.parse({"as_of": as_of, "rate": rate, "base": base})
    close, notes = read_market(
        files, reading.options(), as_of=stated.as_of, rate=stated.rate, base=stated.base, repair=repair
    )
    close, _, notes = with_chains(close, notes, load_chains(quoted, reading.options(), stated.as_of), quoted)
    print_notes(notes)
    print_json(close.to_json())
