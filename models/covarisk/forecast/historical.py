"""Filtered historical scenarios: past days' moves, each divided by the volatility expected for that day."""

import datetime as dt
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from covarisk.core.arrays import Array
from covarisk.core.errors import InputError, listed
from covarisk.forecast.calibration import WINDOW
from covarisk.forecast.days import LONGEST_GAP_DAYS, ROUNDING
from covarisk.forecast.factor_history import of_factors
from covarisk.forecast.past import past_of
from covarisk.market.factors import Factor, parsed
from covarisk.market.history import PriceHistory, kind_of
from covarisk.market.market import Market
from covarisk.scenarios.bootstrap import WEIGHT_DECAY, Bootstrap
from covarisk.scenarios.horizon import Horizon

FEWEST_DAYS = 20  # the filter starts from their mean square
_LOWEST_VARIANCE = 0.04  # of the mean so far, so that the move after a stale run is not blown up
_WINDOW_SPAN = dt.timedelta(WINDOW * 3 // 2)  # with weekends and holidays


class FilteredDays(NamedTuple):
    dates: Array  # datetime64[D]
    eves: Array  # the close before each
    symbols: Sequence[str]
    returns: Array  # [dates, symbols]: in logs, but the differences of rates and spreads
    residuals: Array  # beyond the first FEWEST_DAYS, none depends on a later close
    notes: Sequence[str] = ()
    made_up: Array | None = None  # [dates, symbols]: where a proxy stands in

    def scenarios(
        self, first: dt.date | None, last: dt.date, horizon: Horizon, key: int, needed: int = 0
    ) -> Bootstrap:
        """Draws from the days from `first` to `last`. Their mean gives way to the market's drift.

        With no `first`, it takes the days that a calibration would, as co-movement changes over the years;
        more only if one step must give `needed` distinct scenarios.
        """
        kept = np.flatnonzero(
            (self.dates >= np.datetime64(first or dt.date.min)) & (self.dates <= np.datetime64(last))
        )
        if not first:
            kept = kept[-max(WINDOW, needed if len(horizon.days) == 1 else 0) :]
        if (count := len(kept)) < FEWEST_DAYS:
            raise InputError(
                f"the history has {count} days {f'from {first} ' if first else ''}up to {last} on which all "
                f"of {listed(self.symbols)} have a return; historical scenarios need {FEWEST_DAYS}"
            )
        model = Bootstrap(self.symbols, self.residuals[kept], key, horizon, notes=self.notes)
        if self.made_up is not None:
            model.made_up = dict(
                zip(map(parsed, self.symbols), self.made_up[kept].mean(0).tolist(), strict=True)
            )
        return model


def days_of_drivers(
    history: PriceHistory, market: Market, drivers: Sequence[Factor], first: dt.date | None, last: dt.date
) -> FilteredDays:
    """Up to the market's close, in its base currency and at its tenors. Notes cover `first` to `last`."""
    notes: list[str] = []
    since = first or last - _WINDOW_SPAN
    past, symbols = past_of(history, market), [factor.id for factor in drivers]
    rates = [factor for factor in drivers if kind_of(factor.id) != "closes"]
    quoted = of_factors(history.until(market.as_of), market.currency, rates, since, notes)
    if absent := [name for name in symbols if name not in quoted.symbols and kind_of(name) != "closes"]:
        raise InputError(
            f"historical scenarios need a history of {listed(absent)}: give yields and spreads (--curves) "
            "and exchange rates (--fx) with the prices, or choose another scenario_model"
        )
    pegged = [factor.id for factor in drivers if not market.scenario_vol(factor)]
    notes += past.notes
    days, priced = past.days, [symbol for symbol in symbols if kind_of(symbol) == "closes"]
    used = days.part(slice(np.searchsorted(days.dates, np.datetime64(since)), None))
    if not np.isnan(used.columns(priced)).any() or not set(priced) & set(days.ids):
        return filtered_days(past.history, symbols, pegged)._replace(notes=notes)
    _, returns, made_up = past.moves(drivers)
    return _standardised(days.dates, days.eves, symbols, returns, pegged)._replace(
        notes=notes, made_up=made_up
    )


def filtered_days(
    history: PriceHistory, symbols: Sequence[str], pegged: Collection[str] = ()
) -> FilteredDays:
    """The days on which every symbol has a return. Over one's holiday, all move from the close before it."""
    history = history.select(symbols)
    shared = ~np.isnan(history.adjusted).any(1)
    dates = np.array(history.dates, "datetime64[D]")[shared]
    daily = np.diff(dates).astype(int) <= LONGEST_GAP_DAYS
    eves, dates = dates[:-1][daily], dates[1:][daily]
    returns = np.diff(history.additive()[shared], axis=0)[daily]
    returns[np.abs(returns) < ROUNDING] = 0
    return _standardised(dates, eves, symbols, returns, pegged)


def _standardised(
    dates: Array, eves: Array, symbols: Sequence[str], returns: Array, pegged: Collection[str]
) -> FilteredDays:
    if len(dates) < FEWEST_DAYS:
        return FilteredDays(dates, eves, symbols, returns, returns)  # too few for `scenarios`, which says so
    squares = returns**2
    if flat := [
        name for name, moves in zip(symbols, squares.sum(0), strict=True) if not (moves or name in pegged)
    ]:
        raise InputError(f"{listed(flat)} never moves in the history")
    variances, variance = np.empty_like(squares), squares[:FEWEST_DAYS].mean(0)
    for day, news in enumerate((1 - WEIGHT_DECAY) * squares):
        variances[day] = variance
        variance = WEIGHT_DECAY * variance + news
    so_far = np.cumsum(squares, 0) / np.maximum(np.cumsum(squares > 0, 0), 1)
    variances = np.maximum(variances, _LOWEST_VARIANCE * so_far)
    return FilteredDays(dates, eves, symbols, returns, returns / np.sqrt(np.maximum(variances, 1e-300)))
