"""`covarisk price`"""

from pathlib import Path
from typing import Annotated

from typer import Option

from covarisk_service.cli import options
from covarisk_service.cli.output import amount, print_json, print_table, print_warnings, progress_bar


def price(
    market: options.MarketFile,
    portfolio: Annotated[Path, Option(help="The book to value.")],
    pricing: options.Pricing = None,
    inner_paths: options.InnerPaths = None,
    seed: options.Seed = None,
    as_json: options.AsJson = False,
) -> None:
    """Value each position of a book at today's close."""
    import covarisk
    from covarisk_service.cli.files import load_market, load_portfolio

    flags = covarisk.TrainSettings.parse(
        options.given_flags(pricing=pricing, inner_paths=inner_paths, seed=seed)
    )
    close, book = load_market(market), load_portfolio(portfolio)
    with progress_bar("Pricing") as progress:
        prices = covarisk.price(
            close, book, pricing=flags.pricing, inner_paths=inner_paths, seed=seed, progress=progress
        )
    print_warnings(prices.warnings)
    if as_json:
        print_json(prices.to_json())
        return
    rows = [
        (
            one.id,
            one.summary,
            f"{one.quantity:,.10g}",
            *map(amount, (one.unit_value, one.standard_error, one.value)),
        )
        for one in prices.positions
    ]
    total = ("Total", "", "", "", amount(prices.standard_error), amount(prices.value))
    print_table(("Id", "Contract", "Quantity", "Unit value", "Standard error", "Value"), [*rows, total], 2)
