"""Histories of exchange rates: the ECB's, FRED's, or a plain table. Each is kept as a currency pair."""

import re
import statistics
from collections.abc import Iterable
from typing import Any

from covarisk.core.errors import InputError, listed
from covarisk.market.factors import FX
from covarisk.market.history import PriceHistory
from covarisk.readers.prices.read import PriceScan, accepted, gathered
from covarisk.readers.rates.names import FxName, fx_name
from covarisk.readers.rates.options import RateOptions
from covarisk.readers.rates.table import RateTable, rate_tables
from covarisk.readers.tables.source import File, opened_all, option

_WANTED = "currencies, such as EURUSD, DEXUSEU or JPY"
_ECB_START = ["USD", "JPY", "BGN"]
# Units for one dollar, to within a factor of about 2 since 1999: enough to see that a pair is upside down.
_ROUGH_RATES = dict.fromkeys(("USD", "EUR", "GBP", "CHF", "CAD", "AUD", "NZD", "SGD"), 1) | {
    **dict.fromkeys(("CNY", "CNH", "DKK", "HKD", "NOK", "SEK"), 8),
    **dict.fromkeys(("CZK", "MXN", "THB", "TWD", "ZAR"), 20),
    **dict.fromkeys(("INR", "ISK", "JPY", "PHP"), 90),
    **{"HUF": 280, "KRW": 1200, "IDR": 12_000},
}
_CLEARLY_APART = 6


def read_fx(files: File | Iterable[File], **options: Any) -> PriceHistory:
    """Read exchange rates for `calibrate`, to cross to any base. `fx:EUR/USD` is a euro in dollars.

    Beside those of `read_prices`, the options are `fx_per`, `fx_in` and `base`.
    """
    chosen = RateOptions.parse(options)
    return accepted(scan_fx(files, chosen), chosen)


def scan_fx(files: File | Iterable[File], options: RateOptions) -> PriceScan:
    if options.fx_per and options.fx_in:
        raise InputError(f"set {option('fx_per')} or {option('fx_in')}, and not both")
    readers = [
        table for source in opened_all(files) for table in rate_tables(source, options, fx_name, _WANTED)
    ]
    for reader in readers:
        _by_pair(reader, options)
    return gathered(readers)


def _by_pair(reader: RateTable, options: RateOptions) -> None:
    closes, error = {}, reader.table.source.error
    for label, by_day in reader.closes.items():
        name = fx_name(label)
        assert name
        currency, counter = _pair(reader, label, name, options)
        rates = [rate for rate, _ in by_day.values()]
        if currency == counter:
            if set(rates) != {1}:
                raise error(
                    f"{label} is read as {currency} in {counter}, which must be 1 and not {rates[0]:g}"
                )
            continue
        if min(rates) <= 0 or label in reader.in_percent:
            raise error(
                f"{label} has {min(rates):g} on {min(by_day, key=by_day.__getitem__)}: that is no rate"
            )
        if {currency, counter} <= _ROUGH_RATES.keys():
            usual, rate = _ROUGH_RATES[counter] / _ROUGH_RATES[currency], statistics.median(rates)
            if max(rate / usual, usual / rate) > _CLEARLY_APART:
                raise error(
                    f"{label} is read as {rate:g} {counter} for one {currency}, but that is nearer "
                    f"{float(f'{usual:.1g}'):g}: it is upside down, or for 100 units. The other way round is "
                    f"headed {counter}{currency}"
                )
        if (symbol := f"{FX}{currency}/{counter}") in closes:
            raise error(f"there are two columns for {currency}/{counter}")
        closes[symbol] = by_day
    reader.closes, reader.notes = closes, list(dict.fromkeys(reader.notes))


def _pair(reader: RateTable, label: str, name: FxName, options: RateOptions) -> tuple[str, str]:
    """A currency, and the one that it is priced in."""
    if name.counter:
        if not re.match("DEX|FX:", label.upper()):
            rate = reader.closes[label][max(reader.closes[label])][0]
            reader.notes.append(f"{label} is read as {name.counter} for one {name.currency}, lately {rate:g}")
        return name.currency, name.counter
    if not name.is_bare:
        if not (counter := options.fx_in or options.base):
            raise reader.table.source.error(f"{label} is in the base currency: set {option('base')}")
        return name.currency, counter
    headings = [series.symbol for series in reader.layout.series]
    if re.search(r"EUROFXREF|(?<![A-Z])ECB(?![A-Z])", reader.title) or headings[:3] == _ECB_START:
        reader.notes.append("read as the ECB's rates: units of each currency for one euro")
        return "EUR", name.currency
    if options.fx_per:
        return options.fx_per, name.currency
    if options.fx_in:
        return name.currency, options.fx_in
    raise reader.table.source.error(
        f"it does not say which way {listed(list(reader.closes))} are quoted. For units of each for one "
        f"euro, set {option('fx_per')} to EUR; for the price of each in dollars, set {option('fx_in')} to "
        "USD; or head the columns with pairs, such as EURUSD"
    )
