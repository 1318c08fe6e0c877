"""Events, such as earnings, that options' own vols imply and the market does not list."""

import datetime as dt
import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from covarisk.core.dates import after, weekdays, years
from covarisk.instruments.options.american import American
from covarisk.instruments.options.european import European
from covarisk.instruments.portfolio import Portfolio
from covarisk.market.assets import Events
from covarisk.market.market import Market

# Implied over scenario volatility. At the money, a risk premium seldom takes it past 1.5.
ORDINARY_RATIO, _USUAL_RATIO = 1.8, 1.2
_HUMP = 1.3  # over both the scenarios' vol and the forward vol after it: an index's inversion is seldom more
_MOST_DAYS = 45  # a later expiry's excess may as well be a lasting premium
_NEAR_THE_MONEY = 1.0  # total vols: further out, skew raises a vol as a jump would


class _Quote(NamedTuple):
    expiry: dt.date
    life: float
    vol: float


def implied_events(market: Market, portfolio: Portfolio) -> dict[str, Events]:
    """Only in a calibrated market: a hand-written one says what its scenarios are."""
    if not market.calibration:
        return {}
    vols: dict[str, dict[dt.date, list[float]]] = defaultdict(lambda: defaultdict(list))
    for option in portfolio.positions:
        if (
            isinstance(option, European | American)
            and option.own_vol
            and option.quantity
            and option.last_day > market.as_of
        ):
            underlying = market.underlyings.get(option.symbols[0])
            if underlying and underlying.events is None and not underlying.heston:
                distance = abs(math.log(option.strike / underlying.spot))
                if distance <= _NEAR_THE_MONEY * option.own_vol * math.sqrt(
                    years(market.as_of, option.last_day)
                ):
                    vols[option.symbols[0]][option.last_day].append(option.own_vol)
    found = {}
    for symbol, by_expiry in vols.items():
        quotes = [
            _Quote(day, years(market.as_of, day), float(np.median(by_expiry[day])))
            for day in sorted(by_expiry)
        ]
        if event := _first_event(market.as_of, quotes, market.underlyings[symbol].scenario_vol):
            found[symbol] = event
    return found


def largest_events(by_book: Iterable[Mapping[str, Events]]) -> dict[str, Events]:
    """For each symbol, the largest that any book's options imply."""
    pairs = (pair for events in by_book for pair in events.items())
    return dict(sorted(pairs, key=lambda pair: sum(pair[1].values())))


def _first_event(today: dt.date, quotes: list[_Quote], scenario_vol: float) -> Events:
    """On the earliest day that the quotes allow, since a later one would hide it from short horizons."""
    for place, (expiry, life, vol) in enumerate(quotes):
        if (expiry - today).days > _MOST_DAYS:
            break
        ordinary, least = _USUAL_RATIO * scenario_vol, ORDINARY_RATIO * scenario_vol
        if (last := quotes[-1]).expiry > expiry:
            forward = math.sqrt(max(last.vol**2 * last.life - vol**2 * life, 0) / (last.life - life))
            ordinary = max(forward, scenario_vol)
            least = _HUMP * ordinary
        if vol > least:
            since = quotes[place - 1].expiry if place else today
            day = min(weekdays(since, after(since, 3))[0], expiry)
            return {day: round(min(math.sqrt((vol**2 - ordinary**2) * life), 1.0), 4)}
    return {}
