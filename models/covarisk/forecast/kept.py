"""What a new calibration keeps of the market before it: all that users set, and histories do not say."""

import datetime as dt
from collections.abc import Mapping
from typing import Any

from covarisk.core.errors import listed
from covarisk.forecast.calibration import DEFAULT_RATE, CalibrationTerms
from covarisk.forecast.corrections import renamed
from covarisk.market.assets import VOL_LAW, Asset
from covarisk.market.closes import MOVED_EX_DATE, Splits, split_ratio
from covarisk.market.factors import FX, vol_of
from covarisk.market.history import PriceHistory
from covarisk.market.market import Market
from covarisk.market.provenance import Provenance

_Dated = Mapping[str, Mapping[dt.date, float]]
_NEVER_ESTIMATED = "dividend_yield", "drift", "calendar"
_LATE_SPLIT = 31  # days after its date, on which the next market may declare it


def with_earlier_terms(
    terms: CalibrationTerms, earlier: Market, history: PriceHistory, declared: Splits
) -> tuple[CalibrationTerms, list[str]]:
    """`declared` has the splits of all earlier markets. What `terms` states wins."""
    record = earlier.calibration or Provenance(vols={})
    renames = {old: new for old, new in (record.renames or {}).items() if old in history.symbols}
    renames |= terms.renames or {}
    priced = set(renamed(history, Provenance(vols={}, renames=renames)).symbols_of("closes"))
    known = {symbol: asset for symbol, asset in earlier.underlyings.items() if symbol in priced}
    splits = _joined(record.splits or declared, _not_in(declared, record.splits or {}), terms.splits or {})
    announced = {symbol: asset.dividends or {} for symbol, asset in known.items()}
    past = {
        symbol: {day: cash for day, cash in by_day.items() if day <= earlier.as_of}
        for symbol, by_day in (record.dividends or {}).items()
    }
    day = terms.as_of or history.dates[-1]
    coming = _in_new_shares(announced, splits, earlier.as_of, day)
    found: dict[str, Any] = {
        "renames": renames,
        "proxies": {symbol: like for symbol, like in (record.proxies or {}).items() if like in priced},
        "splits": splits,
        "dividends": _not_in(_joined(past, coming), terms.dividends or {}, MOVED_EX_DATE),
        "events": {symbol: asset.events for symbol, asset in known.items() if asset.events is not None},
        "currencies": {
            symbol: earlier.currency_of(symbol)
            for symbol in (known.keys() - history.currencies.keys() if earlier.currency else ())
        },
    }
    kept: dict[str, Any] = {}
    for name, by_symbol in found.items():
        stated, old = (
            getattr(terms, name) or {},
            {symbol: by_symbol[symbol] for symbol in by_symbol.keys() & priced},
        )
        if (both := _joined(old, stated) if name in ("splits", "dividends") else old | stated) != stated:
            kept[name] = dict(sorted(both.items()))
    if futures := {name for name, asset in known.items() if asset.kind == "future"} - set(
        terms.futures or ()
    ):
        kept["futures"] = tuple(sorted({*futures, *(terms.futures or ())}))
    if earlier.currency and not terms.base:
        kept["base"] = earlier.currency
    if terms.rate is None and earlier.rate != (record.rate if earlier.calibration else DEFAULT_RATE):
        kept["rate"] = earlier.rate
    notes = [f"Taken from the market of {earlier.as_of}: {listed(sorted(kept), len(kept))}."] if kept else []
    return terms.model_copy(update=kept), notes


def with_earlier_fields(market: Market, earlier: Market, last_close: dt.date) -> tuple[Market, list[str]]:
    """With the fields of its assets that a user set. It declares every split since `last_close`."""
    record = market.calibration or Provenance(vols={})
    old_names = {new: old for old, new in record.latest_names().items()}
    parts: dict[str, Any] = {"underlyings": dict(market.underlyings), "fx": market.fx and dict(market.fx)}
    kept: dict[str, list[str]] = {}
    for symbol in market.spots():
        before = symbol if earlier.has_asset(symbol) else old_names.get(symbol, symbol)
        if not earlier.has_asset(before):
            continue
        has_history = vol_of(symbol).id in record.vols
        if fields := _set_by_hand(earlier, before, has_history):
            part, key = ("underlyings", symbol) if symbol in market.underlyings else ("fx", symbol[len(FX) :])
            parts[part][key] = _edited(market.asset(symbol), fields)
            for field in fields:
                kept.setdefault(field, []).append(symbol)
    splits = record.splits or {}
    missed = {
        symbol: ratio
        for symbol in splits
        if symbol in market.underlyings
        and (ratio := split_ratio(splits, symbol, last_close, market.as_of)) != 1
    }
    notes = [f"Kept as it was set: {field} of {listed(symbols)}." for field, symbols in kept.items()]
    changes = {name: part for name, part in (parts | {"splits": missed}).items() if part}
    return market.model_copy(update=changes), notes


def undeclared(splits: Splits, declared: Splits, first: dt.date, last: dt.date) -> list[str]:
    """The splits of (first, last] that no market declares, as they became known too late."""
    return [
        f"{symbol} on {day}"
        for symbol, by_day in _not_in(splits, declared).items()
        for day in by_day
        if first < day <= last
    ]


def _set_by_hand(market: Market, symbol: str, has_history: bool) -> dict[str, Any]:
    """A history of implied vols replaces what a hand-written market said, but not an edit of an estimate."""
    asset, record = market.asset(symbol), market.calibration
    usual = type(asset).model_construct(spot=asset.spot)
    fields = {
        name: getattr(asset, name)
        for name in _NEVER_ESTIMATED
        if getattr(asset, name, None) != getattr(usual, name, None)
    }
    estimated = (record.vol_laws or {}).get(symbol) if record else None if has_history else usual.vol_law
    pairs = zip(VOL_LAW, asset.vol_law, estimated or asset.vol_law, strict=True)
    return fields | {name: value for name, value, estimate in pairs if value != estimate}


def _edited(asset: Asset, fields: dict[str, Any]) -> Asset:
    if getattr(asset, "kind", None) == "future":
        fields.pop("dividend_yield", None)
    return asset.model_copy(update=fields)


def _joined(*tables: _Dated) -> dict[str, dict[dt.date, float]]:
    joined: dict[str, dict[dt.date, float]] = {}
    for table in tables:
        for symbol, by_day in table.items():
            if by_day:
                joined[symbol] = joined.get(symbol, {}) | dict(by_day)
    return joined


def _not_in(table: _Dated, other: _Dated, days: int = _LATE_SPLIT) -> _Dated:
    """Without the entries that lie within so many days of one in `other`."""
    return {
        symbol: {
            day: size
            for day, size in by_day.items()
            if all(abs((day - near).days) > days for near in other.get(symbol, ()))
        }
        for symbol, by_day in table.items()
    }


def _in_new_shares(dividends: _Dated, splits: _Dated, start: dt.date, end: dt.date) -> _Dated:
    """Those still to come are paid on more shares after a split in (start, end]."""
    return {
        symbol: {
            day: cash / split_ratio(splits, symbol, start, min(day, end)) for day, cash in by_day.items()
        }
        for symbol, by_day in dividends.items()
    }
