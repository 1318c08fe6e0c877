"""`covarisk stress` and `covarisk greeks`, from files."""

from pathlib import Path
from typing import Annotated

from typer import Option

from covarisk_service.cli.flags import files as flag
from covarisk_service.cli.flags.groups import with_flag_groups
from covarisk_service.cli.flags.stress import Move, Valuing
from covarisk_service.cli.stress_output import Output

_Book = Annotated[Path, Option(help="The book.")]


@with_flag_groups
def stress(
    portfolio: _Book,
    move: Move,
    source: flag.MarketSource,
    reading: flag.PositionAndPriceReading,
    valuing: Valuing,
    output: Output,
    scenario_file: Annotated[Path | None, Option(help="A table of returns: each row is a move.")] = None,
    marks: flag.Marks = True,
) -> None:
    """What a book loses if the market moves at once. --start and --end are read from --prices."""
    import covarisk
    from covarisk.readers.markets.scenarios import read_scenarios
    from covarisk_service.cli.files import load_inputs

    test, options = covarisk.Stress.parse(move.fields()), reading.options()
    scenarios = read_scenarios(scenario_file, 1, options) if scenario_file else None
    named = [*test.spot_shocks, *test.vol_shocks, *(scenarios.returns if scenarios else ())]
    named += [test.grid.symbol] if test.grid else []
    inputs = load_inputs([portfolio], source, options, marks=marks, besides=named)
    answer = covarisk.stress(
        inputs.market,
        inputs.books[portfolio].portfolio,
        test,
        history=inputs.history,
        implied=inputs.implied,
        scenarios=scenarios,
        closes=inputs.closes,
        **valuing.fields(),
    )
    output.show("stress", answer.to_json() | {"notes": inputs.notes})


@with_flag_groups
def greeks(
    portfolio: _Book,
    source: flag.MarketSource,
    reading: flag.PositionAndPriceReading,
    valuing: Valuing,
    output: Output,
    marks: flag.Marks = True,
) -> None:
    """Delta, gamma, vega and theta of a book and its positions, in money."""
    import covarisk
    from covarisk_service.cli.files import load_inputs

    inputs = load_inputs([portfolio], source, reading.options(), marks=marks)
    book = inputs.books[portfolio].portfolio
    answer = covarisk.greeks(inputs.market, book, closes=inputs.closes, **valuing.fields())
    output.show("greeks", answer.to_json() | {"notes": inputs.notes})
