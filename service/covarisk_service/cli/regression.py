"""`covarisk regression-covar`"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from covarisk_service.cli.flags import files as flag
from covarisk_service.cli.flags.common import AsCsv, AsJson, Seed, given_flags
from covarisk_service.cli.flags.groups import with_flag_groups
from covarisk_service.cli.output import print_json, print_notes, print_table, print_warnings

if TYPE_CHECKING:
    import pandas as pd

    from covarisk.readers.tables.source import ReadOptions

_HEADINGS = {"var": "VaR", "covar": "CoVaR", "delta_covar": "ΔCoVaR"}


@with_flag_groups
def regression_covar(
    system: Annotated[str, Option(help="The symbol whose CoVaR is wanted, given each of the others.")],
    reading: flag.PriceReading,
    prices: Annotated[list[Path] | None, Option(help="Price histories.")] = None,
    weekly: Annotated[bool, Option("--weekly", help="Take returns between weeks' last closes.")] = False,
    returns: Annotated[Path | None, Option(help="Returns by date, in place of --prices.")] = None,
    states: Annotated[Path | None, Option(help="State variables by date; they are lagged here.")] = None,
    alpha: Annotated[float | None, Option(help="The level of each symbol; default 0.95.")] = None,
    beta: Annotated[float | None, Option(help="The level of the system; default 0.95.")] = None,
    resamples: Annotated[int | None, Option(help="For the standard errors; default 200.")] = None,
    seed: Seed = None,
    as_json: AsJson = False,
    as_csv: AsCsv = False,
) -> None:
    """Adrian and Brunnermeier's CoVaR, by quantile regressions on returns."""
    import covarisk
    from covarisk.core.csv_text import csv_text
    from covarisk.readers.prices.read import read_history
    from covarisk.research.returns import returns_of

    options = reading.options()
    if prices and not returns:
        history = read_history(prices, options)
        print_notes(history.warnings)
        table = returns_of(history, weekly=weekly)
    elif returns and not (prices or weekly):
        table = _frame(returns, options)
    else:
        raise covarisk.InputError("give either --prices, perhaps with --weekly, or --returns")
    system = (
        system
        if system in table
        else {name.casefold(): name for name in table}.get(system.casefold(), system)
    )
    terms = given_flags(alpha=alpha, beta=beta, resamples=resamples, seed=seed)
    found = covarisk.regression_covar(table, system, states=states and _frame(states, options), **terms)
    rows = found.astype(object).where(found.notna(), None).reset_index().to_dict("records")
    print_warnings(found.attrs["warnings"])
    if as_json:
        print_json({"system": system, "symbols": rows, "warnings": found.attrs["warnings"]})
    elif as_csv:
        print(csv_text(rows), end="")
    else:
        cells = [
            [
                row["symbol"],
                *(_shown(row[name], row.get(f"{name}_standard_error")) for name in _HEADINGS),
                f"{row['observations']:,}",
            ]
            for row in rows
        ]
        print_table(("Symbol", *_HEADINGS.values(), "Returns"), cells)


def _frame(path: Path, options: "ReadOptions") -> "pd.DataFrame":
    import pandas as pd

    from covarisk.readers.prices.series import read_series

    series = read_series(path, options)
    print_notes(series.notes)
    return pd.DataFrame(list(series.rows.values()), pd.DatetimeIndex(list(series.rows)), series.names)


def _shown(value: float | None, error: float | None) -> str:
    if value is None:
        return ""
    return f"{value:.4f}" if error is None else f"{value:.4f} ± {error:.4f}"
