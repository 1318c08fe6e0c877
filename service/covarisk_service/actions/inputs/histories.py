"""Stored histories of closes, yields, exchange rates and implied vols.

Each upload is kept as it was read, and never changes. The history at a revision is all uploads up to it,
laid over each other, so one number pins everything that a run saw. Yields and exchange rates count as closes.
"""

import dataclasses
import datetime as dt
from collections.abc import Iterable, Iterator
from itertools import compress
from typing import Any, Literal, NamedTuple

import numpy as np
from pydantic import TypeAdapter
from pydantic_core import to_json
from safetensors.numpy import load, save
from sqlalchemy import Connection, func, insert, select

from covarisk import InputError, PriceHistory
from covarisk.core.errors import listed
from covarisk.market.closes import Splits
from covarisk.market.history import SeriesKind
from covarisk.readers.tables.source import MOST_CELLS
from covarisk_service.actions.callers import Caller
from covarisk_service.actions.changes import record_change
from covarisk_service.actions.context import Service
from covarisk_service.actions.fields import View
from covarisk_service.actions.inputs.corrections import corrections, flag_markets
from covarisk_service.storage.database import lock
from covarisk_service.storage.tables import price_uploads as uploads

HistoryKind = Literal["closes", "implied_vols"]
UploadKind = Literal["closes", "implied_vols", "curves", "fx"]
# The fields of a history that are stored as JSON, beside its arrays.
_BY_SYMBOL: dict[str, TypeAdapter[Any]] = {
    "currencies": TypeAdapter(dict[str, str]),
    "splits": TypeAdapter(Splits),
    "unsure_until": TypeAdapter(dict[str, dt.date]),
}


class StoredHistory(NamedTuple):
    history: PriceHistory
    revision: int  # 0 before the first upload


class SymbolHistory(View):
    symbol: str
    first: dt.date
    last: dt.date
    closes: int
    last_close: float


def history_revision(connection: Connection, kind: HistoryKind = "closes") -> int:
    return connection.scalar(select(func.max(uploads.c.revision)).filter_by(kind=kind)) or 0


def stored_history(
    service: Service,
    connection: Connection,
    symbols: Iterable[str] | None = None,
    until: dt.date | None = None,
    *,
    revision: int | None = None,
    kind: HistoryKind = "closes",
) -> StoredHistory:
    """The current revision unless one is named. A symbol that has no history raises `InputError`."""
    revision = history_revision(connection, kind) if revision is None else revision

    def gather() -> tuple[PriceHistory, int]:
        layers: list[PriceHistory] = []
        for new, replaces in _uploads(connection, kind, revision):
            layers = [_without(layer, new.symbols) if replaces else layer for layer in layers]
            layers += [new] if new.dates else []  # a withdrawal has none
        joined = PriceHistory.joined(layers)
        return joined, 2 * joined.plain.nbytes

    history = service.cache.get(("history", kind, revision), gather)
    history = history.until(until) if until else history
    return StoredHistory(history if symbols is None else history.select(symbols), revision)


def uploads_of(connection: Connection, kind: HistoryKind) -> Iterator[PriceHistory]:
    """Each as it was stored, oldest first."""
    return (history for history, _ in _uploads(connection, kind, history_revision(connection, kind)))


def _uploads(connection: Connection, kind: HistoryKind, revision: int) -> Iterator[tuple[PriceHistory, bool]]:
    """Up to that revision, with whether each replaced what was stored of its symbols."""
    query = select(uploads).where(uploads.c.kind == kind, uploads.c.revision <= revision)
    for row in connection.execute(query.order_by(uploads.c.revision)):
        yield _unpacked(bytes(row.body), tuple(row.symbols)), row.replaces


def after_upload(stored: PriceHistory, new: PriceHistory, *, replace: bool) -> PriceHistory:
    """What the stored history would become."""
    symbols, dates = {*stored.symbols, *new.symbols}, {*stored.dates, *new.dates}
    if len(symbols) * len(dates) > MOST_CELLS:
        raise InputError(
            f"with these the store would hold {len(symbols):,} symbols on {len(dates):,} dates, past the "
            f"limit of {MOST_CELLS:,} closes"
        )
    kept = _without(stored, new.symbols) if replace else stored
    if changed := [name for name, code in new.currencies.items() if kept.currencies.get(name, code) != code]:
        raise InputError(
            f"the stored closes of {listed(changed)} are in another currency; replace drops them"
        )
    return PriceHistory.joined([kept, new])


def add_history(
    service: Service, caller: Caller, history: PriceHistory, kind: HistoryKind, *, replace: bool
) -> tuple[int, list[str]]:
    """Its closes win over stored ones of the same dates. `replace` also drops its symbols' other dates.

    Gives the revision, and notes on the markets that rest on a close that it corrects.
    """
    caller.require_all_books("trainer")
    with service.database.read() as connection:
        corrected = corrections(stored_history(service, connection, kind=kind).history, history)
    with service.database.write() as connection:
        revision = add_layer(connection, caller, history, kind, replace=replace)
        record_change(connection, caller.name, "put_prices", kind=kind, revision=revision)
        return revision, flag_markets(connection, corrected)


def add_layer(
    connection: Connection, caller: Caller, history: PriceHistory, kind: HistoryKind, *, replace: bool
) -> int:
    lock(connection, "prices")
    revision = history_revision(connection, kind) + 1
    row = {"kind": kind, "revision": revision, "replaces": replace, "symbols": history.symbols}
    connection.execute(insert(uploads), row | {"body": _packed(history), "created_by": caller.name})
    return revision


def summarised(history: PriceHistory) -> list[SymbolHistory]:
    summaries = []
    for symbol, column in zip(history.symbols, history.plain.T, strict=True):
        rows = np.flatnonzero(~np.isnan(column))
        first, last = history.dates[rows[0]], history.dates[rows[-1]]
        summaries.append(
            SymbolHistory(
                symbol=symbol, first=first, last=last, closes=len(rows), last_close=column[rows[-1]]
            )
        )
    return summaries


def stored_as(kind: UploadKind) -> HistoryKind:
    return "implied_vols" if kind == "implied_vols" else "closes"


def list_histories(service: Service, kind: UploadKind) -> tuple[int, list[SymbolHistory]]:
    with service.database.read() as connection:
        history, revision = stored_history(service, connection, kind=stored_as(kind))
    series: SeriesKind = "closes" if kind == "implied_vols" else kind
    return revision, summarised(history.select(history.symbols_of(series)))


def _packed(history: PriceHistory) -> bytes:
    days = np.array([day.toordinal() for day in history.dates], np.int32)
    arrays = {"days": days, "adjusted": history.adjusted, "plain": history.plain}
    for name in _BY_SYMBOL:
        arrays[name] = np.frombuffer(to_json(dict(getattr(history, name))), np.uint8)
    return save({name: np.ascontiguousarray(array) for name, array in arrays.items()})


def _unpacked(body: bytes, symbols: tuple[str, ...]) -> PriceHistory:
    arrays = load(body)
    dates = tuple(map(dt.date.fromordinal, arrays["days"].tolist()))
    adjusted, plain = arrays["adjusted"], arrays["plain"]
    stated = {
        name: kind.validate_json(arrays[name].tobytes())
        for name, kind in _BY_SYMBOL.items()
        if name in arrays
    }
    if dates and "unsure_until" not in stated:  # release 0.1.0 stored a lone close as both
        is_lone = ((adjusted == plain) | np.isnan(plain)).all(0)
        stated["unsure_until"] = dict.fromkeys(compress(symbols, is_lone), dates[-1])
    return PriceHistory(dates, symbols, adjusted, plain, **stated)


def _without(history: PriceHistory, symbols: Iterable[str]) -> PriceHistory:
    kept = history.select(sorted(set(history.symbols) - set(symbols)))
    currencies = {symbol: kept.currencies[symbol] for symbol in kept.symbols if symbol in kept.currencies}
    return dataclasses.replace(kept, currencies=currencies)
