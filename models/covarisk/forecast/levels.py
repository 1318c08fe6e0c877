"""A history's last levels and volatilities, and what is wrong with them."""

import datetime as dt
from collections.abc import Collection
from typing import Any

import numpy as np

from covarisk.core.arrays import Array
from covarisk.core.errors import InputError, listed
from covarisk.core.fields import HIGHEST_VOL
from covarisk.forecast.moments import FEWEST_RETURNS, WEEKDAYS_A_YEAR, volatilities
from covarisk.forecast.proxies import FEW_CLOSES, OLDEST_SPOT_DAYS
from covarisk.market.curves import HIGHEST_NORMAL_VOL
from covarisk.market.factors import FX, parsed
from covarisk.market.history import PriceHistory, kind_of
from covarisk.scenarios.bootstrap import WEIGHT_DECAY

_LEAST_PRICE = 1e-9  # that a market takes, for a name that has failed
_CHANGE_OF_UNIT = 50  # pence for pounds is 100; Lehman's worst day was 17
_WILD_VOL = 1.0  # of the days around a jump, above which the jump is one of many
_SPLIT_RATIOS = 3, 4, 5, 6, 7, 8, 10, 12, 15, 20, 25, 30, 40, 50
_DEVIATIONS_FROM_A_SPLIT = 3  # room for the day's own move


def levels_and_vols(
    past: PriceHistory, day: dt.date, decay: float, proxied: Collection[str], notes: list[str]
) -> dict[str, Any]:
    """The market's `underlyings`, `fx`, `curves` and `spreads`."""
    parts: dict[str, dict[str, Any]] = {"underlyings": {}, "fx": {}, "curves": {}, "spreads": {}}
    levels = [
        max(level, _LEAST_PRICE) if kind_of(symbol) == "closes" else level
        for symbol, level in zip(past.symbols, latest(past, day, "close", notes, proxied), strict=True)
    ]
    for symbol, level, vol in zip(past.symbols, levels, volatilities(past, decay), strict=True):
        kind, name, tenor = parsed(symbol)
        if vol > (HIGHEST_NORMAL_VOL if kind_of(symbol) == "curves" else HIGHEST_VOL):
            series = past.select([symbol])
            jump = largest_jump(series, vol)
            if kind_of(symbol) != "closes" or not _is_turmoil(series):
                raise InputError(jump)
            notes.append(
                f"{jump}. It is taken as real. Its `vol` is held at {HIGHEST_VOL:.0%}, which understates its "
                "options' prices and its Gaussian scenarios."
            )
            vol = HIGHEST_VOL
        if kind == "rate":
            curve = parts["curves"].setdefault(name, {"tenors": [], "rates": [], "vols": []})
            for column, value in ("tenors", tenor), ("rates", round(level, 10)), ("vols", vol):
                curve[column].append(value)
        elif kind == "spread":
            parts["spreads"][name] = {"level": level, "vol": vol}
        elif kind_of(symbol) == "fx":
            parts["fx"][symbol.removeprefix(FX)] = {"spot": level, "vol": vol}
        else:
            parts["underlyings"][symbol] = {"spot": level, "vol": vol}
    if sum(map(bool, [parts["underlyings"], parts["fx"], *parts["curves"], parts["spreads"]])) > 1:
        notes.append(
            "Prices, yields and exchange rates of one date are taken as simultaneous. Where they are fixed "
            "hours apart, as the ECB's rates and New York's closes are, their correlation is understated."
        )
    return {name: part for name, part in parts.items() if part or name == "underlyings"}


def latest(
    past: PriceHistory, day: dt.date, what: str, notes: list[str], excused: Collection[str] = ()
) -> list[float]:
    """Each symbol's last plain value, once it is clear that it is recent and has enough before it."""
    has = ~np.isnan(past.plain)
    counts = {
        name: count
        for name, count in zip(past.symbols, has.sum(0).tolist(), strict=True)
        if name not in excused
    }
    if short := [f"{symbol} ({count})" for symbol, count in counts.items() if count <= FEWEST_RETURNS]:
        raise InputError(f"too few {what}s up to {day} for {listed(short)}: {FEWEST_RETURNS + 1} are needed")
    if few := [f"{symbol} ({count})" for symbol, count in counts.items() if count <= FEW_CLOSES]:
        notes.append(f"Few {what}s for {listed(few)}: the estimates are rough. A year or more is better.")
    rows = len(has) - 1 - has[::-1].argmax(0)
    ends = {
        symbol: past.dates[row]
        for symbol, row in zip(past.symbols, rows, strict=True)
        if symbol not in excused
    }
    if old := [f"{symbol} ({end})" for symbol, end in ends.items() if (day - end).days > OLDEST_SPOT_DAYS]:
        raise InputError(
            f"the last {what} of {listed(old)} is more than {OLDEST_SPOT_DAYS} days before {day}: "
            "bring newer data, or set an earlier as_of"
        )
    if carried := [f"{symbol} ({end})" for symbol, end in ends.items() if end < day]:
        notes.append(f"No {what} on {day} for {listed(carried)}: the last one is used.")
    return list(past.plain[rows, np.arange(len(rows))].tolist())


def largest_jump(series: PriceHistory, vol: float) -> str:
    """Why one symbol's volatility is past what a market takes."""
    at = int(np.abs(_weighted_moves(series)).argmax())
    before, after = series.adjusted[at : at + 2, 0]
    return (
        f"{series.symbols[0]} jumps from {before:g} to {after:g} on {series.dates[at + 1]}, and its "
        f"volatility comes out at {vol:.0%}. If that is a split, a change of unit or a wrong figure, correct "
        "the history, or else leave the symbol out"
    )


def _is_turmoil(series: PriceHistory) -> bool:
    """Whether a stock's largest jump may be real: among wild days, or a lone fall that fits no split."""
    moves, weighted = series.log_returns()[:, 0], _weighted_moves(series)
    largest, second, *others = np.argsort(-np.abs(weighted))
    if abs(moves[largest]) > np.log(_CHANGE_OF_UNIT):
        return False
    daily = float(np.sqrt((1 - WEIGHT_DECAY) * np.sum(weighted[others] ** 2)))
    if daily * WEEKDAYS_A_YEAR**0.5 > _WILD_VOL:
        return True
    is_undone = moves[second] > -moves[largest] / 2
    from_a_split = np.abs(moves[largest] + np.log(_SPLIT_RATIOS)).min()
    return bool(moves[largest] < 0 and not is_undone and from_a_split > _DEVIATIONS_FROM_A_SPLIT * daily)


def _weighted_moves(series: PriceHistory) -> Array:
    moves = series.log_returns()[:, 0]
    weighted: Array = moves * np.sqrt(WEIGHT_DECAY) ** np.arange(len(moves))[::-1]
    return weighted
