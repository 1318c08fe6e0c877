"""Daily closes, yields and exchange rates on one list of dates."""

import datetime as dt
from bisect import bisect_right
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, TypeAlias

import numpy as np

from covarisk.core.arrays import Array
from covarisk.core.dates import after
from covarisk.core.errors import InputError, listed
from covarisk.market.closes import Closes, Splits
from covarisk.market.factors import FX

PAR = "par:"  # starts the symbol of a par yield
VOL = "vol:"  # and of an implied volatility, where it stands beside prices
FAILED = 1e-6  # of the close before: a price of 0 is kept as this, so that it has a logarithm

SeriesKind: TypeAlias = Literal["closes", "curves", "fx", "vols"]


def kind_of(symbol: str) -> SeriesKind:
    """Credit spreads go with the curves: both move by difference, and may be 0 or less."""
    if symbol.startswith((PAR, "rate:", "spread:")):
        return "curves"
    return "fx" if symbol.startswith(FX) else "vols" if symbol.startswith(VOL) else "closes"


@dataclass(frozen=True, eq=False)
class PriceHistory:
    """Arrays are [dates, symbols], oldest first, with NaN where a symbol has no close.

    `adjusted` is corrected for splits and dividends and gives returns; `plain` is as quoted and gives spots
    and fixings. Where a source has only one kind, both hold it. `warnings` come from reading the files.

    Besides an underlying, a symbol may be a zero rate (`rate:USD:10`), a par yield (`par:USD:10`) or a credit
    spread (`spread:BBB`), all decimals, or an exchange rate: `fx:EUR/USD` is a euro's price in dollars, and
    `fx:EUR` its price in the base currency.
    """

    dates: tuple[dt.date, ...]
    symbols: tuple[str, ...]
    adjusted: Array
    plain: Array
    warnings: tuple[str, ...] = ()
    currencies: Mapping[str, str] = field(default_factory=dict)  # by symbol, where the files state them
    splits: Splits = field(default_factory=dict)  # those that the files list; `plain` jumps at them
    # Up to these dates, by symbol, `plain` may be adjusted for dividends: its file had no other close.
    unsure_until: Mapping[str, dt.date] = field(default_factory=dict)

    def __post_init__(self) -> None:
        shape = (len(self.dates), len(self.symbols))
        if self.adjusted.shape != shape or self.plain.shape != shape:
            raise InputError(f"closes must be {shape[0]} dates by {shape[1]} symbols")

    def until(self, day: dt.date, last: int | None = None) -> "PriceHistory":
        """Without anything after `day`; with `last`, at most that many dates. The arrays are views."""
        end = bisect_right(self.dates, day)
        rows = slice(max(end - last, 0) if last else 0, end)
        return replace(self, dates=self.dates[rows], adjusted=self.adjusted[rows], plain=self.plain[rows])

    def select(self, symbols: Iterable[str]) -> "PriceHistory":
        """These symbols in this order, on the dates when one of them has a close."""
        wanted = tuple(symbols)
        place = {symbol: column for column, symbol in enumerate(self.symbols)}
        if absent := [symbol for symbol in wanted if symbol not in place]:
            raise InputError(f"no price history for {listed(absent)}")
        columns = [place[symbol] for symbol in wanted]
        rows = np.flatnonzero(~np.isnan(self.adjusted[:, columns]).all(1))
        cells = np.ix_(rows, np.array(columns, int))
        dates = tuple(self.dates[row] for row in rows)
        return replace(
            self, dates=dates, symbols=wanted, adjusted=self.adjusted[cells], plain=self.plain[cells]
        )

    def with_implied(self, implied: "PriceHistory | None") -> "PriceHistory":
        """With a history of implied volatilities too, as one source for filtered and replayed scenarios."""
        if not implied or not implied.symbols:
            return self
        symbols = tuple(VOL + symbol for symbol in implied.symbols)
        return PriceHistory.joined(
            [self, PriceHistory(implied.dates, symbols, implied.adjusted, implied.plain)]
        )

    def by_symbol(self, symbols: Iterable[str]) -> Iterator[tuple[str, Array]]:
        """Each one's adjusted closes."""
        places = {symbol: place for place, symbol in enumerate(self.symbols)}
        return ((symbol, self.adjusted[:, places[symbol]]) for symbol in symbols)

    def failures(self) -> dict[str, dt.date]:
        """The underlyings whose price fell to 0, and when."""
        if not self.dates:
            return {}
        found, lowest, highest = {}, np.fmin.reduce(self.adjusted), np.fmax.reduce(self.adjusted)
        fallen = [
            symbol for symbol, far in zip(self.symbols, lowest < 2 * FAILED * highest, strict=True) if far
        ]
        for symbol, column in self.by_symbol(name for name in fallen if kind_of(name) == "closes"):
            rows = np.flatnonzero(~np.isnan(column))
            if len(falls := np.flatnonzero(column[rows[1:]] < 2 * FAILED * column[rows[:-1]])):
                found[symbol] = self.dates[rows[falls[0] + 1]]
        return found

    def symbols_of(self, *kinds: SeriesKind) -> list[str]:
        return [symbol for symbol in self.symbols if kind_of(symbol) in kinds]

    def additive(self) -> Array:
        """What a move is the difference of: a price's log, and a yield or a spread itself."""
        by_ratio = np.array([kind_of(symbol) != "curves" for symbol in self.symbols], bool)
        levels: Array = np.log(self.adjusted, out=self.adjusted.astype(float), where=by_ratio)
        return levels

    def log_returns(self) -> Array:
        """[dates − 1, symbols]: from each date to the next, NaN where either close is missing."""
        return np.diff(self.additive(), axis=0)

    def closes(self) -> Closes:
        """The plain closes, as contracts look them up."""
        prices = {
            symbol: {day: close for day, close in zip(self.dates, column, strict=True) if close > 0}
            for symbol, column in zip(self.symbols, self.plain.T.tolist(), strict=True)
            if kind_of(symbol) in ("closes", "fx")
        }
        last = max(self.dates[-1:], default=dt.date.min)
        splits = {
            symbol: so_far
            for symbol in prices.keys() & self.splits.keys()
            if (so_far := {day: ratio for day, ratio in self.splits[symbol].items() if day <= last})
        }
        unsure = {
            symbol: self.unsure_until[symbol]
            for symbol in self.symbols_of("closes")
            if symbol in self.unsure_until
        }
        return Closes.model_construct(
            prices=prices, splits=dict(sorted(splits.items())), unsure_until=unsure or None
        )

    @staticmethod
    def joined(histories: Sequence["PriceHistory"]) -> "PriceHistory":
        """All of them on one list of dates, symbols sorted. Where two have the same close, the later wins.

        Each download is adjusted up to its own day, so earlier adjusted closes are rescaled to meet the
        later ones on their first shared date. Otherwise the seam would show as a return.
        """
        dates = sorted({day for history in histories for day in history.dates})
        symbols = sorted({symbol for history in histories for symbol in history.symbols})
        row_of = {day: row for row, day in enumerate(dates)}
        column_of = {symbol: column for column, symbol in enumerate(symbols)}
        adjusted, plain = np.full((2, len(dates), len(symbols)), np.nan)
        splits: Splits = {}
        unsure_until: dict[str, dt.date] = {}
        for history in histories:  # a store has one for each day, so work for each symbol must stay light
            rows = np.array([row_of[day] for day in history.dates], int)
            columns = np.array([column_of[symbol] for symbol in history.symbols], int)
            cells, has = np.ix_(rows, columns), ~np.isnan(history.adjusted)
            shared = has & ~np.isnan(adjusted[cells])
            # One close that differs is a correction, not a new basis.
            for source in np.flatnonzero(shared.sum(0) > 1):
                if kind_of(history.symbols[source]) == "closes":
                    both = shared[:, source]
                    _meet(adjusted[:, columns[source]], rows[both], history.adjusted[both, source])
            for old, new in (adjusted, history.adjusted), (plain, history.plain):
                old[cells] = np.where(has, new, old[cells])
            for symbol in filter(history.splits.__contains__, history.symbols):
                splits[symbol] = splits.get(symbol, {}) | history.splits[symbol]
            unsure_until |= _unsure_after(history, unsure_until)
        warnings = tuple(warning for history in histories for warning in history.warnings)
        currencies = {symbol: code for history in histories for symbol, code in history.currencies.items()}
        return PriceHistory(
            tuple(dates), tuple(symbols), adjusted, plain, warnings, currencies, splits, unsure_until
        )


def _unsure_after(history: PriceHistory, so_far: Mapping[str, dt.date]) -> dict[str, dt.date]:
    """The changes to `unsure_until` when `history` is laid over closes that were unsure `so_far`."""
    changes = {}
    for symbol, column in zip(history.symbols, history.adjusted.T, strict=True):
        unsure = so_far.get(symbol, dt.date.min)
        if symbol in history.unsure_until:
            changes[symbol] = max(unsure, history.unsure_until[symbol])
        elif history.dates and history.dates[0] <= unsure:
            rows = np.flatnonzero(~np.isnan(column))
            if len(rows) and (first := history.dates[rows[0]]) <= unsure <= history.dates[rows[-1]]:
                changes[symbol] = after(first, -1)
    return changes


def _meet(adjusted: Array, rows: Array, new: Array) -> None:
    """Rescale the old `adjusted` closes on either side of two or more shared `rows`, in place."""
    ratios = new / adjusted[rows]
    for side, (edge, inner) in (slice(rows[0]), ratios[:2]), (slice(rows[-1] + 1, None), ratios[:-3:-1]):
        if abs(edge / inner - 1) < 1e-3:
            adjusted[side] *= edge
