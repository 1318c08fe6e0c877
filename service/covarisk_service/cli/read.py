"""`covarisk read` and `covarisk calibrate`"""

import csv
import math
import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Option, Typer

from covarisk_service.cli import file_options as flag
from covarisk_service.cli.options import given_flags
from covarisk_service.cli.output import print_json, print_notes

app = Typer(help="Show how a file is read.", no_args_is_help=True)

PriceFiles = Annotated[list[Path], Argument(help="Price histories, or folders of them.")]


@app.command()
def positions(
    file: Annotated[Path, Argument(help="A broker's export, a table or JSON.")],
    date_order: flag.DateOrder = None,
    decimal: flag.Decimal = None,
    sheet: flag.Sheet = None,
    currency: flag.Currency = None,
    skip_unknown: flag.SkipUnknown = False,
) -> None:
    """Print a file of positions as portfolio JSON."""
    from covarisk import read_positions

    holdings = read_positions(
        file,
        date_order=date_order,
        decimal=decimal,
        sheet=sheet,
        currency=currency,
        skip_unknown=skip_unknown,
    )
    print_notes(holdings.notes)
    print_json(holdings.portfolio.to_json())


@app.command()
def prices(
    files: PriceFiles,
    plain: Annotated[bool, Option("--plain", help="Print closes as quoted, not adjusted ones.")] = False,
    date_order: flag.DateOrder = None,
    decimal: flag.Decimal = None,
    sheet: flag.Sheet = None,
    symbol: flag.Symbol = None,
    skip_unknown: flag.SkipUnknown = False,
) -> None:
    """Print price histories as one CSV, oldest row first."""
    from covarisk import read_prices
    from covarisk.core.csv_text import safe_cell

    history = read_prices(
        files, date_order=date_order, decimal=decimal, sheet=sheet, symbol=symbol, skip_unknown=skip_unknown
    )
    print_notes(history.warnings)
    if not plain and (abs(history.adjusted - history.plain) > 0).any():
        print_notes(["These are the adjusted closes; --plain prints the quoted ones."])
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(["date", *map(safe_cell, history.symbols)])
    for day, closes in zip(
        history.dates, (history.plain if plain else history.adjusted).tolist(), strict=True
    ):
        writer.writerow([day, *("" if math.isnan(close) else f"{close:.12g}" for close in closes)])


@app.command()
def market(
    files: Annotated[list[Path], Argument(help="JSON, or tables of underlyings and of correlations.")],
    as_of: flag.AsOf = None,
    rate: flag.Rate = None,
    repair: flag.Repair = False,
    date_order: flag.DateOrder = None,
    decimal: flag.Decimal = None,
    skip_unknown: flag.SkipUnknown = False,
) -> None:
    """Print a market's files as market JSON."""
    from covarisk.readers.markets import read_market
    from covarisk_service.cli.files import MarketFlags

    options = flag.read_options(date_order=date_order, decimal=decimal, skip_unknown=skip_unknown)
    stated = MarketFlags.parse({"as_of": as_of, "rate": rate})
    close, notes = read_market(files, options, as_of=stated.as_of, rate=stated.rate, repair=repair)
    print_notes(notes)
    print_json(close.to_json())


def calibrate(
    files: PriceFiles,
    as_of: flag.AsOf = None,
    rate: flag.Rate = None,
    decay: flag.Decay = None,
    implied_vols: flag.ImpliedVols = None,
    date_order: flag.DateOrder = None,
    decimal: flag.Decimal = None,
    sheet: flag.Sheet = None,
    symbol: flag.Symbol = None,
    skip_unknown: flag.SkipUnknown = False,
) -> None:
    """Print market JSON estimated from price histories."""
    from covarisk_service.cli.files import MarketFlags, estimate_market, load_history

    options = flag.read_options(
        date_order=date_order, decimal=decimal, sheet=sheet, symbol=symbol, skip_unknown=skip_unknown
    )
    stated = MarketFlags.parse(given_flags(as_of=as_of, rate=rate, decay=decay))
    history = load_history(files, options)
    close, notes = estimate_market(history, implied_vols, stated, options)
    print_notes([*history.warnings, *notes])
    print_json(close.to_json())
