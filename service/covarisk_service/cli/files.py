"""The files that commands are given. `covarisk.workflow` reads them."""

from collections.abc import Sequence
from pathlib import Path

from covarisk.readers.tables.source import ReadOptions
from covarisk.workflow import inputs
from covarisk_service.cli.flags.files import MarketSource
from covarisk_service.cli.output import print_notes


def load_inputs(
    book_paths: Sequence[Path],
    source: MarketSource,
    options: ReadOptions,
    *,
    marks: bool,
    besides: Sequence[str] = (),
) -> inputs.Inputs[Path]:
    """Prints what was assumed."""
    found = inputs.load_inputs(
        {path: path for path in book_paths}, source, options, marks=marks, besides=besides
    )
    print_notes(found.notes)
    return found
