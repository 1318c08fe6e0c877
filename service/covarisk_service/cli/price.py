"""`covarisk price`"""

from pathlib import Path
from typing import Annotated

from typer import Option

from covarisk_service.cli.flags import common as options
from covarisk_service.cli.flags import files as flag
from covarisk_service.cli.flags.common import given_flags
from covarisk_service.cli.flags.groups import with_flag_groups
from covarisk_service.cli.output import amount, print_json, print_table, print_warnings, progress_bar


@with_flag_groups
def price(
    portfolio: Annotated[Path, Option(help="The book to value.")],
    source: flag.MarketSource,
    reading: flag.PositionAndPriceReading,
    marks: flag.Marks = True,
    pricing: options.Pricing = None,
    inner_paths: options.InnerPaths = None,
    seed: options.Seed = None,
    as_json: options.AsJson = False,
) -> None:
    """Value each position of a book at today's close, beside its mark if the file has one."""
    import covarisk
    from covarisk.readers.positions.at_market.marks import foreign_mark_currencies
    from covarisk_service.cli.files import load_inputs

    flags = covarisk.TrainSettings.parse(given_flags(pricing=pricing, inner_paths=inner_paths, seed=seed))
    inputs = load_inputs([portfolio], source, reading.options(), marks=marks)
    book = inputs.books[portfolio]
    with progress_bar("Pricing") as progress:
        valued = covarisk.price(
            inputs.market,
            book.portfolio,
            pricing=flags.pricing,
            inner_paths=inner_paths,
            seed=seed,
            closes=inputs.closes,
            progress=progress,
        )
    print_warnings(valued.warnings)
    vols = [position.own_vol for position in book.portfolio.positions]
    base = valued.currency
    currencies = foreign_mark_currencies(book, inputs.market)
    if as_json:
        result = valued.to_json()
        for place, mark in book.marks.items():
            result["positions"][place] |= given_flags(
                mark=mark, vol=vols[place], mark_currency=currencies.get(place)
            )
        print_json(result | {"notes": inputs.notes})
        return
    headers = ["Id", "Contract", "Quantity", "Unit value", "Standard error", "Value"]
    rows = [
        [
            one.id,
            one.summary,
            f"{one.quantity:,.10g}",
            *map(amount, (one.unit_value, one.standard_error, one.value)),
        ]
        for one in valued.positions
    ]
    rows.append(["Total", valued.currency or "", "", "", amount(valued.standard_error), amount(valued.value)])
    if currencies and base:
        headers = [f"{name} ({base})" if name == "Value" else name for name in headers]
        for place, row in enumerate(rows[:-1]):
            row[3] += f" {base}/100" if place in book.in_hundredths else f" {base}"
    if book.marks:
        headers[3:3] = ["Vol", "Mark"]
        for place, (row, vol) in enumerate(zip(rows, [*vols, None], strict=True)):
            shown = amount(book.marks[place]) if place in book.marks else ""
            row[3:3] = [
                f"{vol:.1%}" if vol else "",
                f"{shown} {currencies[place]}" if place in currencies else shown,
            ]
    print_table(headers, rows, 2)
