"""The past closes that roll contracts forward.

Markets' spots and uploaded histories never change, so a job or a run records only which of them it saw.
Closes are gathered from those, for the names that a book holds.
"""

import datetime as dt
import hashlib
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from pydantic_core import to_json
from sqlalchemy import Connection, select

from covarisk import Closes, PriceHistory
from covarisk.core.arrays import Array
from covarisk.core.fields import Frozen
from covarisk.forecast.factor_history import closes_in
from covarisk.market.closes import Splits
from covarisk.market.factors import FX
from covarisk_service.actions.context import Service
from covarisk_service.actions.inputs.histories import history_revision, stored_history
from covarisk_service.actions.inputs.markets import (
    MarketRef,
    close_for,
    declared_splits,
    last_serial,
    load_market,
)
from covarisk_service.storage.snapshots import Snapshot
from covarisk_service.storage.tables import market_entries, markets

_BYTES_PER_CLOSE = 120
_SOURCES_BYTES = 1000
# A close takes far more memory here than in a history, so a book of many names gets only the latest.
_MOST_UPLOADED_CLOSES = 500_000
_FEWEST_UPLOADED_DATES = 260


class _Sources(Frozen):
    as_of: dt.date
    end: dt.date  # the last declared split, if later: uploads may be adjusted for any
    last_serial: int  # of the markets up to `end`
    prices_revision: int
    withdrawn: tuple[int, ...] = ()  # the serials of markets that were not seen


class _Quotes(NamedTuple):
    """Of one stored market."""

    places: dict[str, int]
    spots: Array
    splits: dict[str, float]


@dataclass(frozen=True)
class KnownCloses:
    """Every close that was known at some moment, with the snapshot that a job or a run keeps of them."""

    snapshot: Snapshot

    def of(self, service: Service, symbols: Collection[str]) -> Closes:
        """They hold these symbols' closes, and perhaps no others."""

        def load() -> tuple[Closes, int]:
            data = self.snapshot.data()
            if "last_serial" in data:
                closes = _gathered(service, _Sources.parse(data), set(symbols))
            else:  # release 0.1.0 kept the closes themselves
                closes = Closes.parse(data)
            return closes, _SOURCES_BYTES + _BYTES_PER_CLOSE * sum(map(len, closes.prices.values()))

        return service.cache.get(("closes", self.snapshot.digest, frozenset(symbols)), load)

    def vols_for(self, service: Service, day: dt.date | None) -> tuple[dt.date, dict[str, float]] | None:
        """The close that terms of `day` go with, and its usual vols; None unless it is an earlier one."""
        if "last_serial" not in (data := self.snapshot.data()):
            return None
        sources = _Sources.parse(data)
        with service.database.read() as connection:
            seen = _markets_seen(connection, sources)
            if not (close := close_for(list(seen), day)) or close >= sources.as_of:
                return None
            entry = select(market_entries.c.vols, market_entries.c.pruned).filter_by(**seen[close]._asdict())
            vols, is_pruned = connection.execute(entry).one()
        if vols is None:  # release 0.1.0 has them only in the market itself
            vols = {} if is_pruned else load_market(service, seen[close]).usual_vols()
        return close, vols


def known_closes(service: Service, connection: Connection, as_of: dt.date) -> KnownCloses:
    """Every close that is known now, up to and including `as_of`."""
    serial, revision = last_serial(connection), history_revision(connection)
    gone = select(market_entries.c.serial, market_entries.c.as_of).where(market_entries.c.withdrawn)
    withdrawn = {row.serial: row.as_of for row in connection.execute(gone.order_by(market_entries.c.serial))}

    def load() -> tuple[KnownCloses, int]:
        end = max([as_of, *(day for by_day in declared_splits(connection).values() for day in by_day)])
        sources = _Sources(
            as_of=as_of,
            end=end,
            last_serial=last_serial(connection, end),
            prices_revision=revision,
            withdrawn=tuple(serial for serial, day in withdrawn.items() if day <= end),
        )
        digest = _digest(sources, stored_history(service, connection, until=end, revision=revision).history)
        return KnownCloses(replace(Snapshot.of(sources.to_json()), digest=digest)), _SOURCES_BYTES

    return service.cache.get(("closes", as_of, serial, revision, *withdrawn), load)


def recorded_closes(connection: Connection, digest: str) -> KnownCloses:
    """The closes that a job or a run was given."""
    return KnownCloses(Snapshot.fetch(connection, digest))


def _digest(sources: _Sources, history: PriceHistory) -> str:
    """By the history's content, so that a close's stored answers outlast the uploads of later days."""
    splits = {
        symbol: so_far
        for symbol, by_day in sorted(history.splits.items())
        if (so_far := {day: ratio for day, ratio in by_day.items() if day <= sources.end})
    }
    last = max(history.dates[-1:], default=dt.date.min)
    unsure = {symbol: min(day, last) for symbol, day in sorted(history.unsure_until.items())}
    pinned = sources.model_dump(exclude={"prices_revision"})
    digest = hashlib.sha256(to_json([pinned, history.dates, history.symbols, splits, unsure]))
    digest.update(np.ascontiguousarray(history.plain).ravel().data)
    return digest.hexdigest()


def _gathered(service: Service, sources: _Sources, symbols: set[str]) -> Closes:
    """A market's spots win over uploaded closes of its date.

    From the first market on, only markets declare splits: books are then stamped with booking dates, and one
    that was restated for a split that no market knew of would be adjusted for it again.
    """
    as_of = sources.as_of
    spots: dict[str, dict[dt.date, float]] = {}
    declared: Splits = {}
    with service.database.read() as connection:
        history = stored_history(
            service, connection, until=sources.end, revision=sources.prices_revision
        ).history
        current = _markets_seen(connection, sources)
        record = load_market(service, current[as_of]).calibration if as_of in current else None
        renames = {
            old: new for old, new in (record.latest_names() if record else {}).items() if {old, new} & symbols
        }
        symbols = symbols | renames.keys()
        for day, ref in current.items():
            quotes = _quotes(service, connection, ref)
            for symbol in symbols & quotes.places.keys():
                spots.setdefault(symbol, {})[day] = float(quotes.spots[quotes.places[symbol]])
            for symbol in symbols & quotes.splits.keys():
                declared.setdefault(symbol, {})[day] = quotes.splits[symbol]
    rates = history.symbols_of("fx") if any(symbol.startswith(FX) for symbol in symbols) else []
    past = history.select([*sorted(symbols.intersection(history.symbols_of("closes"))), *rates])
    dates = max(_MOST_UPLOADED_CLOSES // max(len(symbols), 1), _FEWEST_UPLOADED_DATES)
    past = past.until(sources.end, dates + sum(day > as_of for day in past.dates))
    uploaded = (
        closes_in(past, load_market(service, current[as_of])) if rates and as_of in current else past.closes()
    )
    first = min(current, default=as_of)
    uploaded = uploaded.without_splits(
        lambda symbol, day: first < day <= as_of and day not in declared.get(symbol, ())
    )
    return uploaded.with_declared(declared, spots).until(as_of).renamed(renames)


def _markets_seen(connection: Connection, sources: _Sources) -> dict[dt.date, MarketRef]:
    """Oldest first."""
    entries = market_entries.c
    seen = select(entries.as_of, entries.revision).order_by(entries.as_of, entries.revision)
    seen = seen.where(entries.serial <= sources.last_serial, entries.as_of <= sources.end)
    return {
        row.as_of: MarketRef(*row)
        for row in connection.execute(seen.where(entries.serial.not_in(sources.withdrawn)))
    }


def _quotes(service: Service, connection: Connection, ref: MarketRef) -> _Quotes:
    def load() -> tuple[_Quotes, int]:
        row = connection.execute(select(markets.c.spots, markets.c.splits).filter_by(**ref._asdict())).one()
        spots = np.fromiter(row.spots.values(), float)
        return _Quotes(_places(tuple(row.spots)), spots, row.splits), _SOURCES_BYTES + 4 * spots.nbytes

    return service.cache.get(("quotes", ref), load)


@lru_cache(4)
def _places(symbols: tuple[str, ...]) -> dict[str, int]:
    """Days with the same symbols share one."""
    return {symbol: place for place, symbol in enumerate(symbols)}
