"""Taking declared splits and dividends out of a history's returns."""

import datetime as dt
from bisect import bisect_left
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from covarisk.core.errors import InputError, listed
from covarisk.market.closes import shows_split
from covarisk.market.history import PriceHistory

_Events = Mapping[str, Mapping[dt.date, float]]
_SAME_RETURN = 1e-5  # closes are rounded, so a return and its adjusted twin differ a little anyway


def adjusted_for(
    history: PriceHistory, splits: _Events, dividends: _Events, notes: list[str]
) -> PriceHistory:
    """None is applied twice: a split only where the closes jump by it, and a dividend only where the
    adjusted closes move just as the plain ones do."""
    if not splits and not dividends:
        return history
    adjusted = history.adjusted.copy()
    done: dict[str, list[str]] = {"splits": [], "dividends": []}
    for column, symbol in enumerate(history.symbols):
        rows = np.flatnonzero(~np.isnan(adjusted[:, column]))
        dates = [history.dates[row] for row in rows] if symbol in splits or symbol in dividends else []
        for kind, events in ("dividends", dividends), ("splits", splits):
            for day, size in events.get(symbol, {}).items():
                if not 0 < (place := bisect_left(dates, day)) < len(dates):
                    continue
                around = rows[place - 1 : place + 1]
                before, after = history.adjusted[around, column]
                eve, close = history.plain[around, column]
                if kind == "splits" and shows_split(before, after, size):
                    scale = 1 / size
                elif kind == "dividends" and abs(after / before - close / eve) < _SAME_RETURN:
                    if size >= eve:
                        raise InputError(
                            f"{symbol}: the dividend of {size:g} on {day} is not below its close of {eve:g}"
                        )
                    scale = close / (close + size)
                else:
                    continue
                adjusted[: rows[place], column] *= scale
                done[kind].append(f"{symbol} on {day}")
    if done["splits"]:
        notes.append(f"Returns are corrected for the splits of {listed(done['splits'])}.")
    if done["dividends"]:
        notes.append(
            f"The dividends of {listed(done['dividends'])} are added to the returns, as the closes are taken "
            "not to be adjusted for them."
        )
    return replace(history, adjusted=adjusted)
