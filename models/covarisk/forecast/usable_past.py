"""The part of a history that a calibration reads: recent, still quoted, corrected and filled by proxies."""

import datetime as dt
from collections.abc import Collection

import numpy as np

from covarisk.core.arrays import Array
from covarisk.core.errors import InputError, listed
from covarisk.forecast.corrections import corrected
from covarisk.forecast.factor_history import as_factors, at_tenors, tenors_of
from covarisk.forecast.proxies import OLDEST_SPOT_DAYS, needing_proxies, with_proxies
from covarisk.market.factors import FX
from covarisk.market.history import PriceHistory
from covarisk.market.provenance import Corrections

# Gross returns stay near 1, and each change takes back half of the last: a correlation of −0.5. So do those
# of a price that is pegged at 1, but it moves less.
_NEAR_ONE, _REVERSAL, _MORE_THAN_A_PEG, _FEWEST_TO_TELL = 0.02, -0.3, 0.003, 30


def usable_past(
    history: PriceHistory,
    day: dt.date,
    window: int,
    base: str | None,
    terms: Corrections,
    held: Collection[str],
    notes: list[str],
) -> tuple[PriceHistory, dict[str, str]]:
    """The last `window` dates up to `day`, and what is said of each underlying that rests on a proxy."""
    past = _live_factors(history, day, window, base, notes)
    _require_prices(past)
    return _mended(_still_listed(past, day, window, held, notes), day, terms, notes)


def _live_factors(
    history: PriceHistory, day: dt.date, window: int, base: str | None, notes: list[str]
) -> PriceHistory:
    """The window of every factor that is still quoted. Tenors and currencies come and go."""
    if not history.symbols_of("curves", "fx"):
        return history.until(day, window)
    whole = as_factors(history.until(day, 2 * window), base, notes)  # room for the other calendars' dates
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
    past = PriceHistory.joined([part.until(day, window) for part in parts])
    if not past.symbols:
        raise InputError(f"the histories have no quote in the week up to {day}")
    return past.select(symbol for part in parts for symbol in part.symbols)


def _require_prices(past: PriceHistory) -> None:
    symbols = past.symbols_of("closes")
    gross = [symbol for symbol, column in past.by_symbol(symbols) if _are_gross_returns(column[column > 0])]
    if 2 * len(gross) > len(symbols):
        raise InputError(
            f"the values of {listed(gross)} scatter about 1, so they look like gross returns, and prices are "
            "needed here. Their running product would do"
        )


def _are_gross_returns(values: Array) -> bool:
    if len(values) < _FEWEST_TO_TELL or abs(values.mean() - 1) > _NEAR_ONE:
        return False
    changes = np.diff(values)
    return bool(
        changes.std() > _MORE_THAN_A_PEG and changes[1:] @ changes[:-1] < _REVERSAL * changes @ changes
    )


def _still_listed(
    past: PriceHistory, day: dt.date, window: int, held: Collection[str], notes: list[str]
) -> PriceHistory:
    """Without the underlyings that have stopped and that nobody holds, provided that some other is left."""
    symbols, gone, failures = past.symbols_of("closes"), {}, past.failures()
    for symbol, column in past.by_symbol(symbols):
        if not len(rows := np.flatnonzero(~np.isnan(column))):
            gone[symbol] = f"it has no close in the {window} dates up to then"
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
    past: PriceHistory, day: dt.date, terms: Corrections, notes: list[str]
) -> tuple[PriceHistory, dict[str, str]]:
    failures, past = past.failures(), corrected(past, terms, day, notes)
    reasons = needing_proxies(past, day, terms.proxies or {})
    reasons |= {symbol: f"its price fell to 0 on {failures[symbol]}" for symbol in failures}
    if not reasons or len(reasons) == len(past.symbols_of("closes")):
        return past, {}
    past, proxied = with_proxies(past, reasons, terms.proxies or {})
    told = listed((f"{symbol} ({reason})" for symbol, reason in proxied.items()), 12)
    notes.append(f"These take their last price, and their risk rests on a proxy: {told}.")
    return past, proxied
