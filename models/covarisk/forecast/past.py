"""A market's past: its history, corrected, as each day's moves of its factors."""

import datetime as dt
import threading
from collections.abc import Sequence
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from covarisk.core.arrays import Array
from covarisk.core.lazy import lazy
from covarisk.forecast.corrections import corrected, renamed
from covarisk.forecast.days import Days, days_of
from covarisk.forecast.factor_history import of_factors
from covarisk.forecast.holes import filled, filled_vols
from covarisk.forecast.moments import family_of
from covarisk.market.factors import Factor, price_of
from covarisk.market.history import PriceHistory
from covarisk.market.market import Market
from covarisk.market.provenance import Corrections

STOCKS = ""  # the family of every underlying
_NOTED_SPAN = dt.timedelta(1500)  # notes on missing tenors cover the days that a calibration reads
_MOST_KEPT = 4  # markets for one history


class Moves(NamedTuple):
    """Of some factors, with no holes left."""

    factors: Sequence[Factor]
    table: Array  # [dates, factors]
    made_up: Array  # where `table` had a hole


class Past:
    def __init__(self, history: PriceHistory, market: Market, known: dt.date | None = None) -> None:
        """Lags between time zones are judged on the days up to `known`, by default the market's close."""
        self.market, self.notes = market, list[str]()
        self.memo: dict[object, Any] = {}  # the scenario models made of it
        terms = market.calibration or Corrections()
        history = renamed(history.until(market.as_of), terms)
        if quoted := history.symbols_of("curves", "fx"):
            others = [
                factor
                for factor in market.drivers()
                if factor.name not in market.underlyings or factor.kind != "price"
            ]
            rates = of_factors(
                history.select(quoted), market.currency, others, market.as_of - _NOTED_SPAN, []
            )
            history = PriceHistory.joined([history.select(history.symbols_of("closes", "vols")), rates])
        self.history = corrected(history, terms, known or market.as_of, self.notes)

    @lazy
    def days(self) -> Days:
        return days_of(self.history)

    def moves(self, factors: Sequence[Factor], rows: slice = slice(None)) -> Moves:
        """An implied volatility's price must be among the factors."""
        days = self.days.part(rows)
        drivers = [factor for factor in factors if factor.kind != "vol"]
        vols = [factor for factor in factors if factor.kind == "vol"]
        table, holes = filled(days, self.market, drivers)
        places = {factor: place for place, factor in enumerate(drivers)}
        prices = table[:, [places[price_of(vol.name)] for vol in vols]]
        of_vols, vol_holes = filled_vols(days, self.market, vols, prices)
        return Moves([*drivers, *vols], np.hstack([table, of_vols]), np.hstack([holes, vol_holes]))

    def members(self, family: str) -> set[str]:
        """Those whose mean is the family's common move. Futures only follow that of stocks."""
        if family != STOCKS:
            return {symbol for symbol in self.history.symbols if family_of(symbol) == family}
        terms, underlyings = self.market.calibration or Corrections(), self.market.underlyings
        symbols = set(self.history.symbols_of("closes")).difference(terms.renames or ())
        return (
            symbols - {symbol for symbol, asset in underlyings.items() if asset.kind == "future"} or symbols
        )

    def common_move(self, family: str) -> Array:
        if family not in self.memo:
            self.memo[family] = self.days.common_move(self.members(family))
        move: Array = self.memo[family]
        return move


_kept: WeakKeyDictionary[PriceHistory, list[Past]] = WeakKeyDictionary()
_keeping = threading.Lock()


def past_of(history: PriceHistory, market: Market) -> Past:
    """The same one for later requests, as long as the history lives."""
    with _keeping:
        known = _kept.setdefault(history, [])
        found = next((past for past in known if past.market is market or past.market == market), None)
    if not found:
        found = Past(history, market)
        known[:] = [found, *known[: _MOST_KEPT - 1]]
    return found
