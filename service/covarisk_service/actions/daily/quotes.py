"""The market data in a close's files, and the market that is made from them."""

import datetime as dt
from collections.abc import Collection
from dataclasses import dataclass, field

import numpy as np
from sqlalchemy import select

from covarisk import Chain, InputError, Market, PriceHistory, read_chains
from covarisk.core.errors import listed
from covarisk.forecast.calibration import RATE_IS_ASSUMED, last_close
from covarisk.forecast.kept import undeclared
from covarisk.readers.markets.read import read_market
from covarisk.readers.prices.read import accepted, read_history, scan_prices
from covarisk.workflow.inputs import Actions, action_terms, load_actions, with_rates
from covarisk_service.actions.callers import Caller
from covarisk_service.actions.context import Service
from covarisk_service.actions.daily.folder import Folder
from covarisk_service.actions.daily.plan import Plan
from covarisk_service.actions.inputs.calibrate import LATE_SPLITS, CalibrateRequest, estimate_market
from covarisk_service.actions.inputs.chains import with_chains
from covarisk_service.actions.inputs.corrections import news_in, with_corrections_kept
from covarisk_service.actions.inputs.histories import (
    HistoryKind,
    add_history,
    after_upload,
    stored_history,
    uploads_of,
)
from covarisk_service.actions.inputs.market_arrival import put_market
from covarisk_service.actions.inputs.markets import declared_splits, latest_market, load_market, market_days
from covarisk_service.actions.inputs.smiles import keep_quotes
from covarisk_service.storage.tables import market_entries


@dataclass
class Quotes:
    histories: dict[HistoryKind, PriceHistory] = field(default_factory=dict)
    actions: Actions = field(default_factory=dict)
    market: Market | None = None  # one that is stated, and not estimated
    chains: list[Chain] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @property
    def days(self) -> tuple[dt.date, ...]:
        """Those of its closes, oldest first."""
        if self.market:
            return (self.market.as_of,)
        history = self.histories.get("closes")
        return history.until(last_close(history)).dates if history else ()


def read_quotes(folder: Folder, plan: Plan, as_of: dt.date | None) -> Quotes:
    files, options, quotes = folder.files, plan.reading.plain(), Quotes()
    rates = plan.reading.model_copy(update={"base": plan.reading.base or plan.market.base})
    prices = None
    if files["prices"] and files["market"]:
        prices = read_history(files["prices"], options)
    elif files["prices"]:  # the estimate checks the stored history, of which these are pieces
        prices = accepted(scan_prices(files["prices"], options), options)
    if closes := with_rates(prices, files["curves"], files["fx"], rates):
        quotes.histories["closes"] = closes
    if files["implied_vols"]:
        quotes.histories["implied_vols"] = read_history(files["implied_vols"], options, vols=True)
    quotes.notes += [warning for history in quotes.histories.values() for warning in history.warnings]
    quotes.actions = load_actions(files["dividends"], files["splits"], options)
    for symbol, by_day in (closes.splits if closes else {}).items():
        quotes.actions["splits"][symbol] = by_day | quotes.actions["splits"].get(symbol, {})
    if files["market"]:
        if files["dividends"] or files["splits"]:
            raise InputError(
                "a stated market has its own dividends and splits, so the folder cannot have files of them"
            )
        quotes.market, notes = read_market(
            files["market"], options, as_of=as_of, rate=plan.market.rate, base=plan.market.base
        )
        quotes.notes += notes
    if files["chains"]:
        day = as_of or next(reversed(quotes.days), None)
        quotes.chains = read_chains(
            files["chains"], **dict(options), as_of=day, exercise=plan.reading.exercise
        )
    return quotes


def keep_corrections(service: Service, quotes: Quotes) -> None:
    """A folder's older files are read again at each close, with whatever was wrong in them."""
    with service.database.read() as connection:
        for kind, history in quotes.histories.items():
            stored = stored_history(service, connection, kind=kind).history
            quotes.histories[kind], kept = with_corrections_kept(
                history, stored, uploads_of(connection, kind)
            )
            quotes.warnings += kept


def news(service: Service, quotes: Quotes, as_of: dt.date) -> dict[HistoryKind, PriceHistory]:
    """What the store lacks of them, up to that close."""
    found = {}
    for kind, history in quotes.histories.items():
        with service.database.read() as connection:
            stored = stored_history(service, connection, kind=kind).history
        if new := news_in(history.until(as_of), stored):
            after_upload(stored, new, replace=False)  # raises if the two cannot be joined
            found[kind] = new
    return found


def changes_market(service: Service, quotes: Quotes, as_of: dt.date) -> list[str]:
    """What they would change of a close that is stored."""
    with service.database.read() as connection:
        ref, days, declared = (
            latest_market(connection, as_of),
            market_days(connection),
            declared_splits(connection),
        )
    found = [f"the closes of {listed(new.symbols)}" for new in news(service, quotes, as_of).values()]
    found += [
        f"the split of {one}"
        for one in undeclared(quotes.actions["splits"], declared, min(days, default=as_of), as_of)
    ]
    is_other = (
        ref
        and quotes.market
        and not quotes.chains
        and quotes.market.to_json() != load_market(service, ref).to_json()
    )
    return found + ["the market"] * bool(is_other or not ref)


def store_market(
    service: Service, caller: Caller, quotes: Quotes, plan: Plan, as_of: dt.date, held: Collection[str]
) -> tuple[list[str], list[str]]:
    """Stores the new closes and the day's market, unless that is stored already. Gives warnings and notes."""
    warnings, notes = list(quotes.warnings), list(quotes.notes)
    for kind, new in news(service, quotes, as_of).items():
        warnings += add_history(service, caller, new, kind, replace=False)[1]
    with service.database.read() as connection:
        ref = latest_market(connection, as_of)
        entry = connection.execute(select(market_entries).filter_by(**ref._asdict())).one() if ref else None
        before = latest_market(
            connection, max((day for day in market_days(connection) if day <= as_of), default=as_of)
        )
    stored, market = load_market(service, ref) if ref else None, quotes.market
    has_news = quotes.histories or any(quotes.actions.values())
    if not market and entry and not entry.is_calibrated:
        market = stored
        notes.append(f"The market of {as_of} was stored by hand, and is used as it is.")
    elif not market and entry and not (has_news or entry.correction):
        market = stored
    if not market:
        market, estimated, _ = estimate_market(service, _request(service, quotes, plan, as_of, notes), held)
        notes += estimated
        warnings += [note for note in estimated if note.startswith(LATE_SPLITS.partition("{")[0])]
        warnings += _unquoted(service, market, held)
    is_calibrated = not quotes.market and (entry is None or entry.is_calibrated)
    if quotes.chains:
        market, reports, fitted = with_chains(quotes.chains, market, implied_rates=RATE_IS_ASSUMED in notes)
        keep_quotes(service, as_of, reports)
        notes = [*(note for note in notes if note != RATE_IS_ASSUMED), *fitted]
    warnings += _lost_surfaces(load_market(service, before), market) if before else []
    if not (stored and entry) or entry.correction or market.to_json() != stored.to_json():
        notes += put_market(service, caller, market, is_calibrated=is_calibrated).warnings
    return warnings, notes


def _request(
    service: Service, quotes: Quotes, plan: Plan, as_of: dt.date, notes: list[str]
) -> CalibrateRequest:
    """Lists of dividends and splits often cover more symbols than a firm holds."""
    with service.database.read() as connection:
        priced = {
            *stored_history(service, connection, until=as_of).history.symbols,
            *(plan.market.renames or {}).values(),
        }
    terms, unused = action_terms(quotes.actions, priced)
    notes += unused
    for kind, found in terms.items():
        both = dict(found or {})
        for name, by_day in (getattr(plan.market, kind) or {}).items():
            both[name] = both.get(name, {}) | by_day
        terms[kind] = dict(sorted(both.items())) or None
    return plan.market.model_copy(update=terms | {"as_of": as_of})


def _unquoted(service: Service, market: Market, held: Collection[str]) -> list[str]:
    """A warning of held symbols that traded and have no close. If that is most, the files are late."""
    day, names = market.as_of, market.calibration.latest_names() if market.calibration else {}
    with service.database.read() as connection:
        history = stored_history(service, connection, until=day).history.until(day, 1)
    quoted = {
        one for one, close in zip(history.symbols, history.plain[-1], strict=True) if not np.isnan(close)
    }
    quoted = quoted if history.dates[-1] == day else set()
    due = [
        one
        for one in sorted(held)
        if one in market.underlyings and market.calendar_of(one).is_trading_day(day)
    ]
    missing = [one for one in due if quoted.isdisjoint({one, names.get(one)})]
    if not quoted or 2 * len(missing) > len(due):
        raise InputError(f"the prices have no close of {day}{' for ' + listed(missing) if missing else ''}")
    return [f"These have no close of this day, and keep their last one: {listed(missing)}."] * bool(missing)


def _lost_surfaces(before: Market, market: Market) -> list[str]:
    lost = listed(
        symbol
        for symbol, one in market.underlyings.items()
        if symbol in before.underlyings and before.asset(symbol).surface and not (one.surface or one.heston)
    )
    return [f"These had a surface, and with no chain of this day have one flat vol: {lost}."] * bool(lost)
