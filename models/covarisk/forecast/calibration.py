"""A market estimated from past closes, yields and exchange rates. Nothing after `as_of` is looked at."""

import datetime as dt
from collections.abc import Collection, Mapping, Sequence
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import Field

from covarisk.core.errors import InputError, listed
from covarisk.core.fields import (
    HIGHEST_VOL,
    Currency,
    Day,
    Number,
    Rate,
    Symbol,
    decimal_between,
)
from covarisk.forecast.corrections import corrected, renamed
from covarisk.forecast.factor_history import as_factors, at_tenors, tenors_of
from covarisk.forecast.implied_vols import add_implied, add_typical
from covarisk.forecast.levels import is_turmoil, largest_jump, latest
from covarisk.forecast.loadings import factor_form
from covarisk.forecast.moments import correlation, volatilities
from covarisk.forecast.proxies import OLDEST_SPOT_DAYS, needing_proxies, with_proxies
from covarisk.market.curves import HIGHEST_NORMAL_VOL, Curve
from covarisk.market.dependence import MOST_UNDERLYINGS
from covarisk.market.factors import FX, parsed, vol_of
from covarisk.market.history import PriceHistory, kind_of
from covarisk.market.market import Market
from covarisk.market.provenance import Corrections, Provenance
from covarisk.scenarios.bootstrap import VOL_DECAY

DEFAULT_RATE = 0.04
RATE_IS_ASSUMED = f"The rate is assumed to be {DEFAULT_RATE:g}; set it with the option rate (--rate)."
WINDOW = 1000  # dates; older ones would weigh under 1% even at the slow decay
MOST_DENSE_UNDERLYINGS = 300  # more get the factor form: their matrix would pass a megabyte

_LEAST_PRICE = 1e-9  # that a market takes, for a name that has failed
_FLAT_RATE_TENOR = 1.0  # years: where the base curve gives `rate`, near the life of a typical option


class CalibrationTerms(Corrections):
    """What histories do not say."""

    as_of: Day | None = Field(None, description="The last date of the closes if left out")
    rate: Rate | None = Field(
        None, description=f"For currencies with no curve; else from the base curve, or {DEFAULT_RATE}"
    )
    decay: Number = Field(VOL_DECAY, description="Of the volatilities' weights, for each close: 0.5 to 1")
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
    decay: float = VOL_DECAY,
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
    base = base_of(history, terms, notes)
    past = _live_factors(history, day, base, notes)
    past, proxied = _mended(_still_listed(past, day, held, notes), day, terms, notes)
    market: dict[str, Any] = {"as_of": day, "currency": base} | _levels_and_vols(
        past, day, terms.decay, proxied, notes
    )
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


def base_of(history: PriceHistory, terms: CalibrationTerms, notes: list[str]) -> str | None:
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


def _live_factors(history: PriceHistory, day: dt.date, base: str | None, notes: list[str]) -> PriceHistory:
    """The window of every factor that is still quoted. Tenors and currencies come and go."""
    if not history.symbols_of("curves", "fx"):
        return history.until(day, WINDOW)
    whole = as_factors(history.until(day, 2 * WINDOW), base, notes)  # room for the other calendars' dates
    if history.symbols_of("fx") and not whole.symbols_of("fx"):
        pairs = listed(symbol.removeprefix(FX) for symbol in history.symbols_of("fx"))
        raise InputError(f"the exchange rates are {pairs}, and none is to the base, {base}")
    recent = whole.plain[[(day - date).days <= OLDEST_SPOT_DAYS for date in whole.dates]]
    quoted = dict(zip(whole.symbols, np.isfinite(recent).sum(0) > 0, strict=True))
    parts = [whole.select(whole.symbols_of("closes"))]
    for currency, tenors in tenors_of(whole).items():
        curve = whole.select(tenor.id for tenor in tenors)
        if any(quoted[tenor.id] for tenor in tenors):
            live = [tenor for tenor, rate in zip(tenors, curve.plain[-1], strict=True) if not np.isnan(rate)]
            parts.append(at_tenors(curve, live))
            if lost := [tenor.id for tenor in tenors if quoted[tenor.id] and tenor not in live]:
                notes.append(f"Left out of the curve, with no quote on {curve.dates[-1]}: {listed(lost)}.")
        else:
            end = f"end on {curve.dates[-1]}, too long before" if curve.dates else "start after"
            raise InputError(f"the yields of {currency} {end} {day}: bring other data, or set another as_of")
    others = [symbol for symbol in whole.symbols if symbol.startswith((FX, "spread:"))]
    if gone := [symbol for symbol in others if not quoted[symbol]]:
        notes.append(f"Left out, with no quote in the week up to {day}: {listed(gone, 12)}.")
    parts.append(whole.select(symbol for symbol in others if quoted[symbol]))
    past = PriceHistory.joined([part.until(day, WINDOW) for part in parts])
    if not past.symbols:
        raise InputError(f"the histories have no quote in the week up to {day}")
    return past.select(symbol for part in parts for symbol in part.symbols)


def _still_listed(past: PriceHistory, day: dt.date, held: Collection[str], notes: list[str]) -> PriceHistory:
    """Without the underlyings that have stopped and that nobody holds, provided that some other is left."""
    symbols, gone, failures = past.symbols_of("closes"), {}, past.failures()
    for symbol, column in past.by_symbol(symbols):
        if not len(rows := np.flatnonzero(~np.isnan(column))):
            gone[symbol] = f"it has no close in the {WINDOW} dates up to then"
        elif symbol in failures and symbol not in held:
            gone[symbol] = f"its price fell to 0 on {failures[symbol]}"
        elif (day - (end := past.dates[rows[-1]])).days > OLDEST_SPOT_DAYS and symbol not in held:
            gone[symbol] = f"its last close is of {end}"
    if len(gone) in (0, len(symbols)):
        return past
    reasons = listed((f"{symbol} ({reason})" for symbol, reason in gone.items()), 12)
    notes.append(f"Left out of the market of {day}, so no book can hold them: {reasons}.")
    return past.select(symbol for symbol in past.symbols if symbol not in gone)


def _mended(
    past: PriceHistory, day: dt.date, terms: CalibrationTerms, notes: list[str]
) -> tuple[PriceHistory, dict[str, str]]:
    """With what is said of each underlying that rests on a proxy."""
    failures, past = past.failures(), corrected(past, terms, day, notes)
    reasons = needing_proxies(past, day, terms.proxies or {})
    reasons |= {symbol: f"its price fell to 0 on {failures[symbol]}" for symbol in failures}
    if not reasons or len(reasons) == len(past.symbols_of("closes")):
        return past, {}
    past, proxied = with_proxies(past, reasons, terms.proxies or {})
    told = listed((f"{symbol} ({reason})" for symbol, reason in proxied.items()), 12)
    notes.append(f"These take their last price, and their risk rests on a proxy: {told}.")
    return past, proxied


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


def _levels_and_vols(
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
            jump = largest_jump(own := past.select([symbol]), vol)
            if kind_of(symbol) != "closes" or not is_turmoil(own):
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
