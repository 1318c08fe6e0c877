"""A market estimated from past closes, yields and exchange rates. Nothing after `as_of` is looked at."""

import datetime as dt
from collections.abc import Collection, Mapping, Sequence
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import Field

from covarisk.core.errors import InputError, listed
from covarisk.core.fields import (
    Currency,
    Day,
    Number,
    Rate,
    Symbol,
    decimal_between,
)
from covarisk.forecast.corrections import renamed
from covarisk.forecast.implied_vols import add_implied, add_typical
from covarisk.forecast.levels import levels_and_vols
from covarisk.forecast.loadings import factor_form
from covarisk.forecast.moments import correlation
from covarisk.forecast.usable_past import usable_past
from covarisk.market.curves import Curve
from covarisk.market.dependence import MOST_UNDERLYINGS
from covarisk.market.factors import vol_of
from covarisk.market.history import PriceHistory
from covarisk.market.market import Market
from covarisk.market.provenance import Corrections, Provenance
from covarisk.scenarios.bootstrap import WEIGHT_DECAY

DEFAULT_RATE = 0.04
RATE_IS_ASSUMED = f"The rate is assumed to be {DEFAULT_RATE:g}; set it with the option rate (--rate)."
WINDOW = 1000  # dates; older ones would weigh under 1% even at the slow decay
MOST_DENSE_UNDERLYINGS = 300  # more get the factor form: their matrix would pass a megabyte

_FLAT_RATE_TENOR = 1.0  # years: where the base curve gives `rate`, near the life of a typical option


class CalibrationTerms(Corrections):
    """What histories do not say."""

    as_of: Day | None = Field(None, description="The last date of the closes if left out")
    rate: Rate | None = Field(
        None, description=f"For currencies with no curve; else from the base curve, or {DEFAULT_RATE}"
    )
    decay: Number = Field(WEIGHT_DECAY, description="Of the volatilities' weights, for each close: 0.5 to 1")
    base: Currency | None = Field(None, description="The currency of values and losses")
    currencies: dict[Symbol, Currency] | None = Field(None, description="Of the symbols not in the base")
    futures: Annotated[tuple[Symbol, ...], Field(max_length=MOST_UNDERLYINGS)] | None = Field(
        None, description="The symbols whose closes are futures prices"
    )
    events: dict[Symbol, dict[Day, Annotated[Number, decimal_between(0, 1)]]] | None = Field(
        None, description="Such as earnings: by symbol and date, the deviation of that day's log move"
    )


class Calibration(NamedTuple):
    market: Market
    notes: list[str]  # what was assumed, and what deserves a look


def calibrate(
    history: PriceHistory,
    *,
    as_of: dt.date | None = None,
    rate: float | None = None,
    implied: PriceHistory | None = None,
    decay: float = WEIGHT_DECAY,
    curves: PriceHistory | None = None,
    fx: PriceHistory | None = None,
    base: str | None = None,
    currencies: Mapping[str, str] | None = None,
    futures: Collection[str] | None = None,
    dividends: Mapping[str, Mapping[dt.date, float]] | None = None,
    splits: Mapping[str, Mapping[dt.date, float]] | None = None,
    events: Mapping[str, Mapping[dt.date, float]] | None = None,
    renames: Mapping[str, str] | None = None,
    proxies: Mapping[str, str] | None = None,
    held: Collection[str] = (),
) -> Market:
    """Levels, exponentially weighted volatilities and a shrunk correlation at `as_of` (the last close).

    `implied` holds implied volatilities, as decimals. Its symbols take `vol`, `vol_of_vol` and
    `spot_vol_correlation` from it, and keep the realised volatility as `real_vol`.

    `curves` and `fx` come from `read_curves` and `read_fx`, unless `history` holds them already. Underlyings
    are in `base`, but for those in `currencies`, and `futures` names those that are futures prices.
    `dividends` and `splits` are by symbol and date: past ones correct the returns, and dividends to come go
    into the market. `events` are by symbol and date too. `renames` gives each old symbol's new one.

    An underlying with few closes moves like its entry in `proxies`, or else like the others. One that is no
    longer quoted is left out, unless it is `held`.
    """
    if others := [other for other in (curves, fx) if other]:
        history = PriceHistory.joined([history, *others])
    terms = {"as_of": as_of, "rate": rate, "decay": decay, "base": base, "currencies": currencies}
    actions = {"futures": futures or None, "dividends": dividends, "splits": splits}
    names = {"events": events, "renames": renames, "proxies": proxies}
    return calibration(history, CalibrationTerms.parse(terms | actions | names), implied, held=held).market


def calibration(
    history: PriceHistory,
    terms: CalibrationTerms | None = None,
    implied: PriceHistory | None = None,
    *,
    held: Collection[str] = (),
) -> Calibration:
    """`calibrate`, with its notes."""
    terms = terms or CalibrationTerms()
    if not history.dates or not history.symbols:
        raise InputError("the price history is empty")
    if not 0.5 <= terms.decay <= 1:
        raise InputError(f"decay: {terms.decay:g} is outside 0.5 to 1")
    day = terms.as_of or last_close(history)
    notes = [
        f"Market of {day} estimated from closes: volatilities are realised (decay {terms.decay:g}); "
        "drifts and dividend yields are 0."
    ]
    history = renamed(history, terms)
    _check_named(history, terms)
    terms = _under_both_names(terms)
    base = _base_of(history, terms, notes)
    past, proxied = usable_past(history, day, WINDOW, base, terms, held, notes)
    market: dict[str, Any] = {"as_of": day, "currency": base}
    market |= levels_and_vols(past, day, terms.decay, proxied, notes)
    market["rate"] = _flat_rate(market, terms.rate, notes)
    market["correlation"] = (
        factor_form(past, notes)
        if len(market["underlyings"]) > MOST_DENSE_UNDERLYINGS
        else {"symbols": past.symbols, "matrix": correlation(past, notes).tolist()}
    )
    _add_currencies(market, {**(history.currencies if base else {}), **(terms.currencies or {})}, notes)
    _add_carry(market, terms, notes)
    underlyings = market["underlyings"]
    with_history = add_implied(underlyings, past, implied.until(day, WINDOW), day, notes) if implied else []
    add_typical(market, past, notes)
    found = Market.parse(market)
    return Calibration(
        found.model_copy(update={"calibration": _provenance(found, terms, with_history, proxied)}), notes
    )


def last_close(history: PriceHistory) -> dt.date:
    """Of the underlyings if there are any: downloads of rates often run on past them."""
    symbols = history.symbols_of("closes")
    return (history.select(symbols) if 0 < len(symbols) < len(history.symbols) else history).dates[-1]


def _base_of(history: PriceHistory, terms: CalibrationTerms, notes: list[str]) -> str | None:
    """The base that was given, or else the only currency that can be meant."""
    if terms.base:
        return terms.base
    curves = {symbol.split(":")[1] for symbol in history.symbols_of("curves") if symbol.count(":") == 2}
    stated = {*(terms.currencies or {}).values()}
    in_files = {history.currencies[symbol] for symbol in history.symbols if symbol in history.currencies}
    named, has_fx = sorted(curves | stated | in_files), bool(history.symbols_of("fx"))
    if len(named) > 1 or (has_fx and not curves):
        found = f"are in {listed(named)}" if len(named) > 1 else "have exchange rates"
        raise InputError(f"the histories {found}: name the base currency with the option base (--base)")
    if not (curves or stated):
        return None
    notes.append(f"The base currency is taken to be {named[0]}; set it with the option base (--base).")
    return named[0]


def _check_named(history: PriceHistory, terms: CalibrationTerms) -> None:
    for name in "currencies", "futures", "dividends", "splits", "events", "renames", "proxies":
        named = {
            *(getattr(terms, name) or ()),
            *((terms.proxies or {}).values() if name == "proxies" else ()),
        }
        if unknown := sorted(named - set(history.symbols_of("closes"))):
            raise InputError(f"{name} names {listed(unknown)}, for which there is no price history")


def _under_both_names(terms: CalibrationTerms) -> CalibrationTerms:
    """A renamed underlying is in the market twice, and what is said of one name holds for the other."""
    names, shared = terms.latest_names(), dict[str, Any]()
    if not names:
        return terms
    for field in "dividends", "splits", "events", "currencies":
        latest: dict[str, Any] = {}
        for symbol, value in (getattr(terms, field) or {}).items():
            name = names.get(symbol, symbol)
            latest[name] = latest.get(name, {}) | value if isinstance(value, dict) else value
        if latest:
            shared[field] = latest | {old: latest[new] for old, new in names.items() if new in latest}
    if futures := {names.get(symbol, symbol) for symbol in terms.futures or ()}:
        shared["futures"] = tuple(sorted(futures | {old for old, new in names.items() if new in futures}))
    return terms.model_copy(update=shared)


def _provenance(
    market: Market, terms: CalibrationTerms, implied: Sequence[str], proxied: dict[str, str]
) -> Provenance:
    factors = [*market.drivers(), *map(vol_of, implied)]
    return Provenance.model_construct(
        **{name: getattr(terms, name) for name in Corrections.model_fields},
        vols={factor.id: market.scenario_vol(factor) for factor in factors},
        proxied=proxied or None,
        rate=market.rate if terms.rate is None else None,
        vol_laws={symbol: market.asset(symbol).vol_law for symbol in market.spots()},
    )


def _flat_rate(market: dict[str, Any], stated: float | None, notes: list[str]) -> float:
    base, curves = market["currency"], market.get("curves", {})
    if stated is not None:
        rate = stated
    elif base in curves:
        curve = Curve.parse(curves[base])
        rate = round(float(np.interp(_FLAT_RATE_TENOR, curve.tenors, curve.rates)), 6)
    else:
        rate = DEFAULT_RATE
        notes.append(RATE_IS_ASSUMED)
    currencies = [base, *market.get("fx", ())] if base else []
    if flat := [currency for currency in currencies if currency not in curves]:
        source = f" ({base}'s for one year)" if stated is None and base in curves else ""
        notes.append(
            f"There is no curve for {listed(flat)}: the flat rate of {rate:g}{source} is used, with no "
            "interest rate risk. Give a history of yields (--curves)."
        )
    return rate


def _add_currencies(market: dict[str, Any], currencies: Mapping[str, str], notes: list[str]) -> None:
    base, underlyings = market["currency"], market["underlyings"]
    foreign = {symbol: code for symbol, code in currencies.items() if symbol in underlyings and code != base}
    for symbol, currency in foreign.items():
        if currency not in market.get("fx", ()):
            raise InputError(
                f"{symbol} is in {currency}, which has no exchange rate to {base} in the week up to "
                f"{market['as_of']}: give a history of it (--fx)"
            )
        underlyings[symbol]["currency"] = currency
    if "fx" in market and (unstated := [symbol for symbol in underlyings if symbol not in currencies]):
        notes.append(f"The closes of {listed(unstated)} are taken to be in {base}.")
    if len({currencies.get(symbol, base) for symbol in underlyings}) > 1:
        notes.append(
            f"{listed(foreign)} may close hours apart from the other underlyings. Unless a lag shows in the "
            "data, closes of one date are taken as simultaneous, which understates the correlation between "
            "distant time zones."
        )


def _add_carry(market: dict[str, Any], terms: CalibrationTerms, notes: list[str]) -> None:
    """Futures, the dividends and events to come, and the splits of this close."""
    day, underlyings = market["as_of"], market["underlyings"]
    for symbol in underlyings.keys() & set(terms.futures or ()):
        underlyings[symbol]["kind"] = "future"
    for symbol, by_day in (terms.dividends or {}).items():
        if symbol in underlyings and (coming := {date: cash for date, cash in by_day.items() if date > day}):
            underlyings[symbol]["dividends"] = coming
    for symbol, by_day in (terms.events or {}).items():
        if symbol in underlyings:  # with none to come, it still says that none is to be inferred
            underlyings[symbol]["events"] = {date: size for date, size in by_day.items() if date > day}
    if terms.dividends:
        notes.append(
            f"Only the dividends that were given for dates after {day} are priced; none is forecast."
        )
    splits = (terms.splits or {}).items()
    if today := {symbol: by_day[day] for symbol, by_day in splits if day in by_day and symbol in underlyings}:
        market["splits"] = today
