"""Histories of yields and credit spreads: the US Treasury's, FRED's, or a plain table."""

import datetime as dt
import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from covarisk.core.errors import listed
from covarisk.market.curves import YIELD_RANGE
from covarisk.market.factors import Factor
from covarisk.market.history import PAR, PriceHistory
from covarisk.readers.prices.read import PriceScan, accepted, gathered
from covarisk.readers.rates.names import CODES, YieldName, yield_name
from covarisk.readers.rates.options import RateOptions
from covarisk.readers.rates.table import RateTable, rate_tables
from covarisk.readers.tables.source import File, opened_all, option

_WANTED = "tenors or spreads, such as 10 Yr, DGS10, rate:USD:10 or spread:BBB"
_SCALES = {"decimal": 1, "percent": 100, "bp": 10_000}
_TREASURY_HEADING = re.compile(r"\d+(\.5)? (Mo|Month|Yr)|BC_\d+(MONTH|YEAR)", re.IGNORECASE)
# Only their capitals tell the Treasury's real yields from its nominal ones.
_REAL_HEADINGS = {"5 YR", "7 YR", "10 YR", "20 YR", "30 YR"}
_NOT_NOMINAL = re.compile(r"\bREAL\b|\bTIPS\b|INFLATION|FORWARD|DISCOUNT")
# A typical day's move is 1 to 10 basis points. These lie between its sizes as a decimal and in percent.
_LARGEST_DECIMAL_MOVE, _SMALLEST_PERCENT_MOVE = 0.002, 0.004
_FEWEST_MOVES = 4
_LOWEST_LONG_TREASURY = 0.15  # percent: five years and longer never paid less, nor more as a decimal


def read_curves(files: File | Iterable[File], **options: Any) -> PriceHistory:
    """Read yields and credit spreads, as decimals, for `calibrate`. Its `warnings` say what was assumed.

    Beside those of `read_prices`, the options are `base`, `yield_unit` and `yield_type`.
    """
    chosen = RateOptions.parse(options)
    return accepted(scan_curves(files, chosen), chosen)


def scan_curves(files: File | Iterable[File], options: RateOptions) -> PriceScan:
    readers = [
        table for source in opened_all(files) for table in rate_tables(source, options, yield_name, _WANTED)
    ]
    for reader in readers:
        _as_decimals_by_symbol(reader, options)
    return gathered(readers)


def _as_decimals_by_symbol(reader: RateTable, options: RateOptions) -> None:
    names = {label: name for label in reader.closes if (name := yield_name(label))}
    tenors = {label: name for label, name in names.items() if not name.spread}
    if tenors and (other := _NOT_NOMINAL.search(reader.title.replace("_", " "))):
        raise reader.table.source.error(
            f"its name or title says {other[0].lower()!r}; only nominal par and zero yields are modelled"
        )
    if tenors and all(map(_TREASURY_HEADING.fullmatch, tenors)) and not _titled_currencies(reader) - {"USD"}:
        names |= {label: _as_treasury(reader, name, options) for label, name in tenors.items()}
    closes = {}
    for label, name in names.items():
        kin = [other for other in names if bool(names[other].spread) == bool(name.spread)]
        unit = "percent" if label in reader.in_percent else _unit(reader, name, kin, options)
        symbol = f"spread:{name.spread}" if name.spread else _rate_symbol(reader, name, options)
        if symbol in closes:
            raise reader.table.source.error(f"there are two columns for {symbol}")
        values = {day: round(value / _SCALES[unit], 14) for day, (value, _) in reader.closes[label].items()}
        _check_range(reader, label, values, unit)
        closes[symbol] = {day: (value, value) for day, value in values.items()}
    reader.closes, reader.notes = closes, list(dict.fromkeys(reader.notes))


def _as_treasury(reader: RateTable, name: YieldName, options: RateOptions) -> YieldName:
    if set(reader.closes) <= _REAL_HEADINGS:
        raise reader.table.source.error("these are the Treasury's real yields, which are not modelled")
    reader.notes.append("read as the US Treasury's yields, after its headings")
    is_par = options.yield_type != "zero" and not re.search("ZERO|SPOT", reader.title)
    return name._replace(currency="USD", is_par=is_par, unit=None if options.yield_unit else "percent")


def _titled_currencies(reader: RateTable) -> set[str]:
    parts = set(re.findall("[A-Z]+", reader.title))
    return parts & CODES | ({"USD"} if parts & {"US", "UST"} else set())


def _rate_symbol(reader: RateTable, name: YieldName, options: RateOptions) -> str:
    currency, is_par = name.currency, name.is_par
    if not currency:
        titled = _titled_currencies(reader)
        if not (currency := titled.pop() if len(titled) == 1 else None if titled else options.base):
            raise reader.table.source.error(
                f"it names no currency: head the columns like EUR 10Y, or set {option('base')}"
            )
        reader.notes.append(f"its yields are taken to be those of {currency}; a heading like EUR 10Y says so")
    if is_par is None:
        is_par = (
            options.yield_type == "par" if options.yield_type else not re.search("ZERO|SPOT", reader.title)
        )
        if not options.yield_type:
            kind = "par yields" if is_par else "continuously compounded zero rates"
            reader.notes.append(f"its yields are taken to be {kind}; {option('yield_type')} says otherwise")
    if not 0 < name.tenor <= 100:
        raise reader.table.source.error(f"a tenor of {name.tenor:g} years is not between 0 and 100")
    symbol = Factor("rate", currency, name.tenor).id
    return symbol.replace("rate:", PAR) if is_par else symbol


def _unit(reader: RateTable, name: YieldName, kin: list[str], options: RateOptions) -> str:
    """The one that is stated, if the figures bear it out; or else the one that they show."""
    series = [np.array([pair[0] for _, pair in sorted(reader.closes[label].items())]) for label in kin]
    moves = np.abs(np.concatenate([np.diff(values) for values in series]))
    move = np.median(moves[moves > 0]) if np.count_nonzero(moves) >= _FEWEST_MOVES else np.nan
    values = np.concatenate(series)
    is_large = not YIELD_RANGE[0] <= np.median(values) <= YIELD_RANGE[1]
    is_small = np.abs(values).max() < _LOWEST_LONG_TREASURY and not move >= _LARGEST_DECIMAL_MOVE
    shown = None
    if is_large or move > _SMALLEST_PERCENT_MOVE:
        shown = "percent"
    elif move < _LARGEST_DECIMAL_MOVE:
        shown = "decimal"
    if options.yield_unit and name.unit != "bp":
        return options.yield_unit
    if name.unit == "decimal" and shown == "percent" and not is_large:
        raise reader.table.source.error(
            f"its figures move by {move:g} a day, as they would in percent, but such headings take decimals; "
            f"set {option('yield_unit')}"
        )
    if name.unit == "percent" and is_small and (shown == "decimal" or name.tenor >= 5):
        raise reader.table.source.error(
            f"its figures, such as {values[-1]:g}, look like decimals, but such headings are in percent; "
            f"set {option('yield_unit')}"
        )
    if name.unit:
        return name.unit
    if not shown or (name.spread and np.median(values) > 100 * _LOWEST_LONG_TREASURY):
        raise reader.table.source.error(
            f"the unit of {listed(kin)} is not clear from figures such as {values[-1]:g}; "
            f"set {option('yield_unit')} to percent or decimal, or add (bp) to a heading"
        )
    reader.notes.append(f"{listed(kin)} are read as {'percentages' if shown == 'percent' else 'decimals'}")
    return shown


def _check_range(reader: RateTable, label: str, values: dict[dt.date, float], unit: str) -> None:
    for day, value in values.items():
        if not YIELD_RANGE[0] <= value <= YIELD_RANGE[1]:
            advice = f"; if the figures are in percent, set {option('yield_unit')}" * (unit == "decimal")
            raise reader.table.source.error(
                f"{label} is {value * _SCALES[unit]:g} on {day}, which is {value:.0%} a year{advice}"
            )
