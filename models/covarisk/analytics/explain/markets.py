"""Markets between two closes: each takes some parts from the later, and the rest from the earlier."""

import datetime as dt
import math
from collections.abc import Collection, Iterator, Mapping
from typing import Any, TypeVar

import numpy as np

from covarisk.analytics.explain.aligned import completed, in_shares
from covarisk.analytics.explain.parts import (
    CARRY,
    CORRELATION,
    CREDIT,
    FX,
    PRICES,
    RATES,
    TIME,
    VOLATILITY,
    Both,
    Mix,
)
from covarisk.core.dates import days_in
from covarisk.market.assets import Asset
from covarisk.market.closes import Closes, split_ratio
from covarisk.market.curves import Curve
from covarisk.market.factors import Factor
from covarisk.market.market import Market

_FIELDS = {
    VOLATILITY: ("vol", "heston", "real_vol", "vol_of_vol", "vol_decay", "surface"),
    CORRELATION: ("spot_vol_correlation",),
    CARRY: ("drift", "dividend_yield"),
}
_DIARIES = {VOLATILITY: "events", CARRY: "dividends"}  # by date: a later market may drop those that passed
_SAME = 1e-9  # relative: what restating a number for a split leaves

_SomeAsset = TypeVar("_SomeAsset", bound=Asset)


class MixedMarkets:
    """Both markets, and `closes`, are in the same names. The markets are in the later shares."""

    def __init__(self, markets: Both[Market], closes: Closes, felt: Collection[Factor]) -> None:
        earlier, later = markets
        self.dates = Both(earlier.as_of, later.as_of)
        self._felt, known = sorted(felt), Both(set(earlier.drivers()), set(later.drivers()))
        self._symbols = [factor.name for factor in self._felt if factor.kind == "price"]
        # A contract that is moved to the other date or curve may reach any tenor.
        self._currencies = {factor.name for factor in felt if factor.kind == "rate"}
        drivers = [
            factor
            for factor in sorted(known.earlier | known.later)
            if factor in felt or (factor.kind == "rate" and factor.name in self._currencies)
        ]
        self._shared_ids = [
            factor.id for factor in drivers if factor in known.earlier and factor in known.later
        ]
        self.in_one_only = [
            factor.id for factor in drivers if factor in felt and factor.id not in self._shared_ids
        ]
        self.whole = Both(completed(earlier, later, drivers), completed(later, earlier, drivers))
        self._past = {
            symbol: {
                day: close / split_ratio(closes.splits, symbol, day, later.as_of)
                for day, close in closes.prices.get(symbol, {}).items()
            }
            for symbol in self._symbols
        }

    def changed(self, with_a_past: Collection[str]) -> set[str]:
        """The parts that differ where a book feels them. Contracts watch the symbols `with_a_past`."""
        parts = {part for symbol in self._symbols for part in self._changes_of(symbol, symbol in with_a_past)}
        if self.dates.earlier != self.dates.later:
            parts.add(TIME)
        for currency in self._currencies:
            old, new = (_curve(market, currency) for market in self.whole)
            parts |= {RATES} if (old.tenors, old.rates) != (new.tenors, new.rates) else set()
            parts |= {VOLATILITY} if old.tenors == new.tenors and old.vols != new.vols else set()
        for factor in (factor for factor in self._felt if factor.kind == "spread"):
            for part, read in (CREDIT, Market.level), (VOLATILITY, Market.scenario_vol):
                parts |= {part} if len({read(market, factor) for market in self.whole}) > 1 else set()
        then, now = (market.dependence.among(self._shared_ids) for market in self.whole)
        return parts if np.allclose(then, now, 0, _SAME) else parts | {CORRELATION}

    def market(self, mix: Mix, shares: Mapping[str, float] | None = None) -> Market:
        """Cut to what the books feel. Prices are for so many `shares` of the later close, by default one."""
        base, rates, shares = self.whole.at(mix, TIME), self.whole.at(mix, RATES), shares or {}
        vols = self.whole.at(mix, VOLATILITY)
        underlyings = {
            symbol: in_shares(self._asset(underlying, symbol, mix), shares.get(symbol, 1.0))
            for symbol in self._symbols
            if (underlying := base.underlyings.get(symbol))
        }
        fx = {
            currency: self._asset(rate, symbol, mix) if (symbol := f"fx:{currency}") in self._past else rate
            for currency, rate in (base.fx or {}).items()
        }
        curves = {
            currency: curve.model_copy(update={"vols": other.vols}) if other.tenors == curve.tenors else curve
            for currency, curve in (rates.curves or {}).items()
            for other in [_curve(vols, currency)]
        }
        spreads = {
            name: spread.model_copy(update={"vol": (vols.spreads or {}).get(name, spread).vol})
            for name, spread in (self.whole.at(mix, CREDIT).spreads or {}).items()
        }
        parts = {"fx": fx or None, "curves": curves or None, "spreads": spreads or None, "splits": None}
        correlation = self.whole.at(mix, CORRELATION).correlation
        return base.model_copy(
            update=parts | {"underlyings": underlyings, "rate": rates.rate, "correlation": correlation}
        )

    def closes(self, mix: Mix, symbols: Collection[str], shares: Mapping[str, float]) -> Closes:
        """With no splits. Prices that do not move stand still from the earlier close on."""
        prices, (since, _), today = {}, self.dates, self.dates.at(mix, TIME)
        for symbol in symbols:
            known, last = self._past[symbol], self.whole.earlier.asset(symbol).spot
            path = {day: close for day, close in known.items() if day < since} | {since: last}
            for day in days_in(since, today):
                last = path[day] = known.get(day, last) if self._price_part(symbol) in mix else last
            prices[symbol] = {day: close * shares.get(symbol, 1.0) for day, close in path.items()}
        return Closes.model_construct(prices=prices, splits={})

    def _price_part(self, symbol: str) -> str:
        return PRICES if symbol in self.whole.later.underlyings else FX

    def _both(self, symbol: str) -> Both[Asset]:
        return Both(*(market.asset(symbol) for market in self.whole))

    def _drop(self, symbol: str) -> float:
        """The dividends between the closes, by which time lowers a price; 0 if it has not moved at all."""
        old, new = self._both(symbol)
        if math.isclose(old.spot, new.spot, rel_tol=_SAME):
            return 0.0
        return sum((new.dividends_in(*self.dates) | old.dividends_in(*self.dates)).values())

    def _changes_of(self, symbol: str, is_watched: bool) -> Iterator[str]:
        (old, new), (since, today) = self._both(symbol), self.dates
        on_the_way = [
            close for day, close in self._past[symbol].items() if is_watched and since < day < today
        ]
        if not math.isclose(old.spot - self._drop(symbol), new.spot, rel_tol=_SAME) or any(
            not min(old.spot, new.spot) * (1 - _SAME) <= close <= max(old.spot, new.spot) * (1 + _SAME)
            for close in on_the_way
        ):
            yield self._price_part(symbol)
        for part, fields in _FIELDS.items():
            if any(_stated(old, field, since) != _stated(new, field, today) for field in fields):
                yield part
        for part, field in _DIARIES.items():
            then, now = (_to_come(asset, field, today) for asset in (old, new))
            if then.keys() != now.keys() or not all(
                math.isclose(then[day], now[day], rel_tol=_SAME) for day in now
            ):
                yield part

    def _asset(self, base: _SomeAsset, symbol: str, mix: Mix) -> _SomeAsset:
        both, (_, today), price_part = self._both(symbol), self.dates, self._price_part(symbol)
        spot = both.at(mix, price_part).spot + self._drop(symbol) * ((price_part in mix) - (TIME in mix))
        terms: dict[str, Any] = {"spot": spot}
        for part, fields in _FIELDS.items():
            terms |= {field: value for field, value in both.at(mix, part) if field in fields}
        for part, field in _DIARIES.items():
            passed = {
                day: size for day, size in (vars(both.earlier).get(field) or {}).items() if day <= today
            }
            if part in mix and passed:
                terms[field] = passed | _to_come(both.later, field, today)
            elif field in vars(base):
                terms[field] = vars(both.at(mix, part))[field]
        if (surface := terms["surface"]) and surface.expiries[-1] <= self.dates.at(mix, TIME):
            terms["surface"] = base.surface
        return base.model_copy(update=terms)


def _stated(asset: Asset, field: str, as_of: dt.date) -> object:
    """A vol that was read off the surface moves with the date, and is no news."""
    is_read_off = field == "vol" and asset.surface and asset.vol == asset.surface.usual_vol(as_of)
    return None if is_read_off else vars(asset).get(field)


def _to_come(asset: Asset, diary: str, today: dt.date) -> dict[dt.date, float]:
    return {day: size for day, size in (vars(asset).get(diary) or {}).items() if day > today}


def _curve(market: Market, currency: str) -> Curve:
    """With no tenors if it is the flat rate."""
    return (market.curves or {}).get(currency) or Curve.model_construct(tenors=(), rates=(market.rate,))
