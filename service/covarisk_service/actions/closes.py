"""The past closes that roll contracts forward."""

import datetime as dt
from dataclasses import dataclass

from sqlalchemy import Connection, func, select

from covarisk import Closes
from covarisk_service.actions.context import Service
from covarisk_service.actions.markets import IS_CURRENT
from covarisk_service.storage.snapshots import Snapshot
from covarisk_service.storage.tables import markets

_BYTES_PER_CLOSE = 120


@dataclass(frozen=True)
class KnownCloses:
    """Closes, with the snapshot that a job or a run keeps of them."""

    closes: Closes
    snapshot: Snapshot


def known_closes(service: Service, connection: Connection, as_of: dt.date) -> KnownCloses:
    """Every close that is known now, up to and including `as_of`."""
    # Markets are only ever added, so their count changes whenever the closes may have.
    count = connection.scalar(select(func.count()).select_from(markets).where(markets.c.as_of <= as_of))

    def load() -> tuple[KnownCloses, int]:
        closes = _gather(connection, as_of)
        return _sized(KnownCloses(closes, Snapshot.of(closes.to_json())))

    return service.cache.get(("closes", as_of, count), load)


def recorded_closes(service: Service, connection: Connection, digest: str) -> KnownCloses:
    """The closes that a job or a run was given."""

    def load() -> tuple[KnownCloses, int]:
        snapshot = Snapshot.fetch(connection, digest)
        return _sized(KnownCloses(Closes.parse(snapshot.data()), snapshot))

    return service.cache.get(("closes", digest), load)


def _gather(connection: Connection, as_of: dt.date) -> Closes:
    prices: dict[str, dict[dt.date, float]] = {}
    splits: dict[str, dict[dt.date, float]] = {}
    days = select(markets.c.as_of, markets.c.spots, markets.c.splits).order_by(markets.c.as_of)
    for row in connection.execute(days.where(IS_CURRENT, markets.c.as_of <= as_of)):
        for by_symbol, of_the_day in (prices, row.spots), (splits, row.splits):
            for symbol, value in of_the_day.items():
                by_symbol.setdefault(symbol, {})[row.as_of] = value
    return Closes.model_construct(prices=prices, splits=splits)


def _sized(known: KnownCloses) -> tuple[KnownCloses, int]:
    return known, _BYTES_PER_CLOSE * sum(map(len, known.closes.prices.values()))
