"""Files of option quotes, gathered into a chain for each underlying."""

import datetime as dt
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from statistics import median
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import BeforeValidator, Field

from covarisk.core.errors import InputError, listed
from covarisk.core.fields import Day, lower_case
from covarisk.market.chain import Chain, Exercise, Quotes, last_session
from covarisk.readers.chains.columns import columns_under
from covarisk.readers.chains.rows import Quoted, RowReader
from covarisk.readers.chains.times import stated_in
from covarisk.readers.tables.option_symbols import listed_option
from covarisk.readers.tables.outcomes import AmbiguousError, RowReport, UnreadableError, settled
from covarisk.readers.tables.source import File, ReadOptions, opened_all, option
from covarisk.readers.tables.spelling import is_number
from covarisk.readers.tables.symbols import ticker
from covarisk.readers.tables.table import Table, tables

MOST_QUOTES = 100_000  # of one underlying; the S&P 500 has about a quarter of that


class ChainOptions(ReadOptions):
    as_of: Day | None = Field(None, description="The close of the quotes, if the files give none or several")
    exercise: Annotated[Exercise, BeforeValidator(lower_case)] | None = Field(
        None, description="Of the quoted options; else as the files or the prices show, with indices European"
    )


class ChainScan(NamedTuple):
    chains: list[Chain]
    rows: list[RowReport]  # only those that were not read
    rows_read: int


def read_chains(files: File | Iterable[File], **options: Any) -> list[Chain]:
    """Cboe's downloads, yfinance's tables or plain ones. The keywords are the fields of `ChainOptions`."""
    chosen = ChainOptions.parse(options)
    scan = scan_chains(files, chosen)
    notes = settled(scan.rows, chosen)
    return [replace(chain, notes=(*notes, *chain.notes)) for chain in scan.chains]


def scan_chains(files: File | Iterable[File], options: ChainOptions) -> ChainScan:
    """Refused rows are only listed."""
    reports: list[RowReport] = []
    by_symbol: dict[str | None, list[Quoted]] = defaultdict(list)
    rows_read = 0
    for source in opened_all(files):
        before = rows_read, len(reports)
        for table in tables(source, options):
            for quotes in _rows(table, reports):
                rows_read += 1
                for quote in quotes:
                    by_symbol[quote.symbol or (options.symbol and ticker(options.symbol))].append(quote)
        if rows_read == before[0] and all(report.status != "refused" for report in reports[before[1] :]):
            raise source.error(
                "no option quotes were found. A chain needs the columns expiry, strike, "
                "option (call or put), bid and ask, or options' symbols with bids and asks"
            )
    chains = [_chain(symbol, quotes, options) for symbol, quotes in by_symbol.items()]
    return ChainScan(chains, reports, rows_read)


def _rows(table: Table, reports: list[RowReport]) -> Iterator[list[Quoted]]:
    reader, stated = None, dict[str, Any]()
    for row in table.rows:
        try:
            has_figures = any(map(is_number, row.filled))
            if not has_figures and (columns := columns_under(row)):
                reader, stated = RowReader(columns, table.spelling, stated), {}
            elif not (reader and has_figures) and (more := stated_in(row, table.spelling)):
                stated |= more
            elif reader is None or not (has_figures or any(map(listed_option, row.filled))):
                reports.append(table.report(row, "skipped", "text"))
            elif re.fullmatch("(grand )?totals?:?|sum", row.filled[0], re.IGNORECASE):
                reports.append(table.report(row, "skipped", "totals"))
            else:
                yield list(reader.options(row))
        except UnreadableError as error:
            reports.append(table.report(row, "refused", str(error)))
        except AmbiguousError as error:
            raise table.source.error(str(error), row.number) from None


def _chain(symbol: str | None, quotes: list[Quoted], options: ChainOptions) -> Chain:
    name, notes = f"the chain of {symbol}" if symbol else "the chain", []
    days = sorted({quote.as_of for quote in quotes if quote.as_of})
    as_of = options.as_of or (days[-1] if days else None)
    if as_of and days and as_of not in days and (as_of := last_session(as_of)) not in days:
        raise InputError(f"{name} is of {listed(map(str, days))}, not of {options.as_of}")
    if len(days) > 1:
        notes.append(f"Of the {len(days)} dates in {name}, {as_of} is used; {option('as_of')} picks another.")
    quotes = [quote for quote in quotes if quote.as_of in (None, as_of)]
    if len(quotes) > MOST_QUOTES:
        raise InputError(f"{name} is past the limit of {MOST_QUOTES:,} quotes")
    quotes.sort(key=lambda quote: (quote.expiry, quote.strike, quote.sign, quote.root or ""))
    last_trade = max((quote.traded for quote in quotes if quote.traded), default=None)
    spots = [quote.spot for quote in quotes if quote.spot]
    return Chain(
        symbol,
        _as_arrays(quotes, symbol, last_trade),
        as_of,
        last_trade,
        median(spots) if spots else None,
        _only(name, {quote.currency for quote in quotes}),
        options.exercise or _only(name, {quote.exercise for quote in quotes}),
        tuple(notes),
    )


def _only(name: str, values: set[Any]) -> Any:
    if len(stated := sorted(values - {None})) > 1:
        raise InputError(f"{name} has both {stated[0]} and {stated[1]} options: give only one kind")
    return stated[0] if stated else None


def _as_arrays(quotes: list[Quoted], symbol: str | None, today: dt.date | None) -> Quotes:
    # Where an index has two series on one date, the one with its own name settles in the morning.
    at_the_close = {
        quote.expiry for quote in quotes if quote.root not in (None, symbol) and quote.exercise and quote.bid
    }
    last_places = {quote.contract: place for place, quote in enumerate(quotes)}

    def reason(place: int, quote: Quoted) -> str:
        tests = {
            "adjusted": quote.is_adjusted,
            "repeated": last_places[quote.contract] != place,
            "empty": not quote.ask,
            "no bid": not quote.bid,
            "crossed": quote.bid > quote.ask,
            "stale": quote.is_last_price and quote.traded not in (None, today),
            "morning settlement": quote.root == symbol and quote.expiry in at_the_close,
        }
        return next((name for name, applies in tests.items() if applies), "")

    expiries = np.array([quote.expiry for quote in quotes], "datetime64[D]")
    numbers = np.array([(quote.strike, quote.sign, quote.bid, quote.ask) for quote in quotes]).T
    return Quotes._make(
        [expiries, *numbers, np.array([reason(*numbered) for numbered in enumerate(quotes)], object)]
    )
