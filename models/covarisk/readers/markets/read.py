"""A market from JSON, or from a table of underlyings and a table of correlations."""

import datetime as dt
from collections.abc import Iterable
from typing import Any, NamedTuple

from covarisk.core.errors import InputError
from covarisk.market.market import Market
from covarisk.readers.markets.rows import MarketTables
from covarisk.readers.tables.json_files import is_json, json_market
from covarisk.readers.tables.outcomes import RowReport, settled
from covarisk.readers.tables.source import File, ReadOptions, as_saved, opened_all, option
from covarisk.readers.tables.table import tables


class MarketScan(NamedTuple):
    market: Market | None  # None if refused rows block it
    rows: list[RowReport]
    notes: list[str]


def read_market(files: Iterable[File], options: ReadOptions, **stated: Any) -> tuple[Market, list[str]]:
    """The market and the notes on it. `stated` are the keywords of `scan_market`."""
    scan = scan_market(files, options, **stated)
    notes = settled(scan.rows, options)
    assert scan.market is not None  # or `settled` has raised
    return scan.market, [*scan.notes, *notes]


def scan_market(
    files: Iterable[File],
    options: ReadOptions,
    *,
    as_of: dt.date | None = None,
    rate: float | None = None,
    base: str | None = None,
    repair: bool = False,
) -> MarketScan:
    """The tables may be files, sheets, or one below the other. Refused rows are only listed."""
    sources = list(opened_all(map(as_saved, files)))
    stated = {
        name: value
        for name, value in (("as_of", as_of), ("rate", rate), ("currency", base))
        if value is not None
    }
    if len(sources) == 1 and is_json(sources[0]):
        market = json_market(sources[0], options, stated, repair=repair)
        _check_stated(market, stated, sources[0].name)
        return MarketScan(market, [], repairs_of(market) if repair else [])
    scan = MarketTables()
    for source in sources:
        for table in tables(source, options):
            scan.read(table)
    names = ", ".join(source.name for source in sources)
    refused = any(report.status == "refused" for report in scan.reports)
    if refused and not options.skip_unknown:
        return MarketScan(None, scan.reports, scan.notes)
    try:
        market = Market.parse(scan.market(stated, repair))
    except InputError as error:
        hint = str(error).replace('Add "repair": true', f"Set {option('repair')}")
        hint = hint.replace('add "repair": true to the surface', f"set {option('repair')}")
        raise InputError(f"{names}: {hint}") from None
    _check_stated(market, stated, names)
    repaired = repairs_of(market) if repair else []
    return MarketScan(market, scan.reports, [*scan.notes, *repaired])


def repairs_of(market: Market) -> list[str]:
    """What `repair` did to its correlation and to its surfaces."""
    surfaces = {symbol: market.asset(symbol).surface for symbol in market.spots()}
    return market.dependence.warnings + [
        f"{symbol}: {note}."
        for symbol, surface in surfaces.items()
        if surface and surface.repair
        for note in surface.smile(market.as_of).notes
    ]


def _check_stated(market: Market, stated: dict[str, Any], files: str) -> None:
    for name, value in stated.items():
        if getattr(market, name) != value:
            given = option("base" if name == "currency" else name)
            raise InputError(f"{files}: its {name} is {getattr(market, name)}, but {given} is {value}")
