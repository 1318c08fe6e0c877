"""The books that `benchmarks.backtests` rolls through real histories.

A case is a history, books, their pairs, the backtest's further settings, and implied vols.
"""

import datetime as dt
from dataclasses import replace
from functools import cache
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from covarisk import Portfolio, read_curves, read_fx, read_prices
from covarisk.readers.prices.read import accepted, scan_prices
from covarisk.readers.tables.source import ReadOptions

EACH, NAMES, NOTIONAL, SEED = 8, 20, 1e5, 2027
IMPLIED = {"VIX.csv": "SPX", "VXAPL_History.csv": "AAPL", "VXAZN_History.csv": "AMZN"}


def book(*positions):
    return Portfolio.parse({"positions": positions})


def shares(history, symbols, signs=None):
    spots = history.select(symbols).plain[-1]
    sizes = NOTIONAL * np.array(signs or 1) / spots
    return book(
        *(
            {"type": "stock", "underlying": name, "quantity": size}
            for name, size in zip(symbols, sizes, strict=True)
        )
    )


@cache
def stock_history(data):
    return read_prices(data / "us-stocks.csv.gz")


def stock_books(data):
    """The symbols of eight single names, eight long books and eight long/short ones."""
    history, generator = stock_history(data), np.random.default_rng(SEED)
    whole = [symbol for symbol, closes in history.by_symbol(history.symbols) if not np.isnan(closes).any()]
    singles = [[str(symbol)] for symbol in generator.choice(whole, EACH, replace=False)]
    return singles + [generator.choice(whole, NAMES, replace=False).tolist() for _ in range(2 * EACH)]


def stocks(data):
    """Each book is given the next, and the one in its place in the next kind."""
    history, chosen, signs = stock_history(data), stock_books(data), [1, -1] * (NAMES // 2)
    books = [
        shares(history, symbols, signs if place >= 2 * EACH else None) for place, symbols in enumerate(chosen)
    ]
    pairs = [(place, (place + step) % len(books)) for step in (1, EACH) for place in range(len(books))]
    return history, books, pairs, {}, None


def financials(data):
    """Each firm that lived, given the index and given the next firm."""
    history = read_prices(data / "us-financials.csv.gz")
    firms = [symbol for symbol in history.symbols if symbol not in {"SP500", *history.failures()}]
    books, count = [shares(history, [symbol]) for symbol in (*firms, "SP500")], len(firms)
    pairs = [(place, count) for place in range(count)] + [
        (place, (place + 1) % count) for place in range(count)
    ]
    return history, books, pairs, {}, None


def price_history(data, symbol):
    if symbol != "SPX":
        return stock_history(data).select([symbol])
    bundled = Path(find_spec("skfolio").origin).parent / "datasets" / "data" / "sp500_index.csv.gz"
    return replace(read_prices(bundled), symbols=(symbol,))


def implied_history(data, name, symbol):
    options = ReadOptions(symbol=symbol)
    return replace(accepted(scan_prices(data / name, options, vols=True), options), symbols=(symbol,))


def straddle(data, symbol, among_all=False):
    """Short, at the money, for 30 days. The history is its own alone, or every stock's."""
    name = next(name for name, own in IMPLIED.items() if own == symbol)
    history, implied = price_history(data, symbol), implied_history(data, name, symbol)
    history = history.until(implied.dates[-1])
    spot, expiry = history.plain[-1, 0], history.dates[-1] + dt.timedelta(30)
    terms = {
        "type": "european",
        "underlying": symbol,
        "strike": spot,
        "expiry": expiry,
        "quantity": -NOTIONAL / spot,
    }
    options = book(*(terms | {"option": side} for side in ("call", "put")))
    start, given = max(dt.date(2005, 1, 1), implied.dates[0] + dt.timedelta(365)), shares(history, [symbol])
    history = stock_history(data).until(history.dates[-1]) if among_all else history
    return history, [options, given], [(0, 1)], {"start": start}, implied


def curve_trades(data):
    """A steepener of two against ten years, neutral to a parallel move; and the ten-year note alone."""
    history = read_curves(data / "treasury-par-yields.csv", base="USD")

    def note(years, face):
        maturity = history.dates[-1] + dt.timedelta(round(365.25 * years) + 45)
        return {"type": "bond", "currency": "USD", "coupon": 0.01, "maturity": maturity, "quantity": face}

    books = [book(note(2, 4.2e6), note(10, -1e6)), book(note(10, 1e6))]
    return history, books, [(0, 1), (1, 0)], {"base": "USD"}, None


def currency_books(data):
    """A carry trade, and cash in four currencies, in dollars."""
    history = read_fx(data / "eurofxref-hist.zip").until(dt.date(2023, 12, 31))
    history = history.select(f"fx:EUR/{code}" for code in ("USD", "JPY", "GBP", "CHF", "AUD", "NZD", "CAD"))

    def cash(**amounts):
        return book(*({"type": "cash", "currency": code, "quantity": size} for code, size in amounts.items()))

    books = [cash(AUD=1.5e6, NZD=1.6e6, JPY=-1.4e8, CHF=-8.4e5), cash(EUR=9e5, GBP=8e5, JPY=1.4e8, CAD=1.3e6)]
    return history, books, [(0, 1), (1, 0)], {"base": "USD"}, None
