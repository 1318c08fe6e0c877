"""Markets and their revisions."""

import datetime as dt
import json
from bisect import bisect_right
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from sqlalchemy import Connection, func, insert, select, tuple_

from covarisk import Market, StateError
from covarisk.core.arrays import Array
from covarisk.core.rows import rows_of
from covarisk.market.correlation import Correlation
from covarisk_service.actions.callers import Caller
from covarisk_service.actions.changes import record_change
from covarisk_service.actions.context import Service
from covarisk_service.actions.fields import Authored
from covarisk_service.errors import NotFoundError
from covarisk_service.json_text import encode_json
from covarisk_service.storage.artifacts import checksum
from covarisk_service.storage.database import insert_if_absent, lock
from covarisk_service.storage.packing import packed, unpacked
from covarisk_service.storage.tables import correlations, market_entries, markets

_IN_FORCE = select(market_entries.c.as_of, func.max(market_entries.c.revision))
_IS_CURRENT = tuple_(markets.c.as_of, markets.c.revision).in_(
    _IN_FORCE.where(~market_entries.c.withdrawn).group_by(market_entries.c.as_of).correlate(None)
)
LONGEST_GAP = 14  # days between closes: a longer one is more often a mistyped month or year than a holiday
_LONGEST_WEEKEND = 4  # days for which a close's prices stand


class MarketRef(NamedTuple):
    as_of: dt.date
    revision: int


class MarketSummary(Authored):
    as_of: dt.date
    revision: int
    underlyings: int


_SUMMARY = [markets.c[name] for name in MarketSummary.model_fields]


def add_market(service: Service, caller: Caller, market: Market, *, is_calibrated: bool) -> MarketSummary:
    """The row alone. `market_arrival.put_market` also does what follows from it."""
    caller.require_all_books("trainer")
    correlation = market.correlation
    name = "loadings" if correlation and correlation.loadings is not None else "matrix"
    numbers = packed(np.asarray(getattr(correlation, name), float)) if correlation else None
    stated = market.model_dump(mode="json", exclude_unset=True, exclude={"correlation": {name}})
    if numbers:
        stated["correlation"]["apart"] = name
    body, digest = encode_json(stated), numbers and checksum(numbers)
    vols = market.usual_vols()
    with service.database.write() as connection:
        lock(connection, "markets")
        last = connection.scalar(select(func.max(markets.c.revision)).where(markets.c.as_of == market.as_of))
        ref = MarketRef(market.as_of, (last or 0) + 1)
        row = ref._asdict() | {
            "underlyings": len(market.underlyings),
            "spots": market.spots(),
            "splits": market.splits or {},
            "body": body,
            "created_by": caller.name,
        }
        connection.execute(insert(markets), row)
        if numbers:
            insert_if_absent(connection, correlations, digest=digest, body=numbers)
        entry = {"serial": last_serial(connection) + 1, "correlation": digest, "vols": vols}
        entry["is_calibrated"] = is_calibrated
        connection.execute(insert(market_entries), ref._asdict() | entry)
        stored = connection.execute(select(*_SUMMARY).filter_by(**ref._asdict())).one()
        record_change(connection, caller.name, "put_market", **ref._asdict())
    service.cache.put(("market", ref), market, market.nbytes)
    return MarketSummary.model_validate(stored)


def list_markets(service: Service, *, withdrawn: bool = False) -> list[MarketSummary]:
    """Each date's current revision, or else each revision that is withdrawn; newest first."""
    wanted = market_entries.c.withdrawn if withdrawn else _IS_CURRENT
    kept = select(*_SUMMARY).join_from(markets, market_entries).where(wanted, ~market_entries.c.pruned)
    with service.database.read() as connection:
        rows = connection.execute(kept.order_by(markets.c.as_of.desc(), markets.c.revision.desc()))
        return [MarketSummary.model_validate(row) for row in rows]


def market_days(connection: Connection) -> list[dt.date]:
    """Of the closes, oldest first."""
    days = select(market_entries.c.as_of).where(~market_entries.c.withdrawn).distinct()
    return list(connection.scalars(days.order_by(market_entries.c.as_of)))


def close_for(days: Sequence[dt.date], day: dt.date | None) -> dt.date | None:
    """Among these closes, the one to value marks of `day` at: its own, or the next, or else the last."""
    place = bisect_right(days, day) if day else 0
    if day and place and (place == len(days) or (day - days[place - 1]).days <= _LONGEST_WEEKEND):
        return days[place - 1]
    return days[place] if days else None


def market_warnings(connection: Connection, ref: MarketRef) -> list[str]:
    """What the store knows against a market."""
    entries = market_entries.c
    before = connection.scalar(
        select(func.max(entries.as_of)).where(entries.as_of < ref.as_of, ~entries.withdrawn)
    )
    correction = connection.scalar(select(entries.correction).filter_by(**ref._asdict()))
    return [*jump_warnings(before, ref.as_of), *filter(None, [correction])]


def jump_warnings(before: dt.date | None, day: dt.date | None) -> list[str]:
    if not (before and day and (gap := (day - before).days) > LONGEST_GAP):
        return []
    return [
        f"The market of {day} is a jump of {gap} days from the close of {before}. "
        "If either date is a mistake, withdraw that market."
    ]


def market_text(service: Service, as_of: dt.date, revision: int | None = None) -> tuple[int, str]:
    """A revision's number and its JSON; the current one unless another is named."""
    with service.database.read() as connection:
        revision = revision or find_market(connection, as_of).revision
        require_kept(connection, ref := MarketRef(as_of, revision))
    return revision, load_market(service, ref).model_dump_json(exclude_unset=True)


def last_serial(connection: Connection, until: dt.date | None = None) -> int:
    """It grows with each market that is stored, or with each of a date up to `until`."""
    query = select(func.max(market_entries.c.serial))
    return connection.scalar(query.where(market_entries.c.as_of <= until) if until else query) or 0


def require_kept(connection: Connection, ref: MarketRef) -> None:
    pruned = connection.scalar(select(market_entries.c.pruned).filter_by(**ref._asdict()))
    if pruned is None:
        raise NotFoundError(f"the market of {ref.as_of} has no revision {ref.revision}")
    if pruned:
        raise NotFoundError(f"revision {ref.revision} of the market of {ref.as_of} was pruned")


def latest_market(connection: Connection, as_of: dt.date | None = None) -> MarketRef | None:
    entries = market_entries.c
    query = select(entries.as_of, entries.revision).where(~entries.withdrawn)
    if as_of:
        query = query.filter_by(as_of=as_of)
    row = connection.execute(query.order_by(entries.as_of.desc(), entries.revision.desc()).limit(1)).first()
    return MarketRef(*row) if row else None


def find_market(connection: Connection, as_of: dt.date | None) -> MarketRef:
    """The current revision of that date, or of the latest date."""
    if ref := latest_market(connection, as_of):
        require_kept(connection, ref)
        return ref
    if as_of and connection.scalar(select(market_entries.c.serial).filter_by(as_of=as_of).limit(1)):
        raise NotFoundError(f"the market of {as_of} is withdrawn; it can be restored")
    if as_of:
        raise NotFoundError(f"no market is stored for {as_of}")
    raise StateError("no market is stored yet: PUT one to /markets/{as_of}")


def load_market(service: Service, ref: MarketRef) -> Market:
    def load() -> tuple[Market, int]:
        query = select(markets.c.body, correlations.c.body).select_from(
            markets.join(market_entries).outerjoin(correlations)
        )
        with service.database.read() as connection:
            require_kept(connection, ref)
            body, numbers = connection.execute(
                query.where(markets.c.as_of == ref.as_of, markets.c.revision == ref.revision)
            ).one()
        stated = json.loads(body)
        if numbers:
            stated["correlation"] = _joined(stated["correlation"], unpacked(bytes(numbers)))
        market = Market.parse(stated)
        return market, market.nbytes

    return service.cache.get(("market", ref), load)


def _joined(stated: dict[str, Any], numbers: Array) -> Correlation:
    name = stated.pop("apart")
    if name == "matrix" and not stated.get("repair"):
        return Correlation.of_valid_matrix(matrix=numbers, **stated)
    return Correlation.parse(stated | {name: rows_of(numbers)})


def declared_splits(connection: Connection, until: dt.date = dt.date.max) -> dict[str, dict[dt.date, float]]:
    splits: dict[str, dict[dt.date, float]] = {}
    days = select(markets.c.as_of, markets.c.splits).order_by(markets.c.as_of)
    for row in connection.execute(days.where(_IS_CURRENT, markets.c.as_of <= until)):
        for symbol, ratio in row.splits.items():
            splits.setdefault(symbol, {})[row.as_of] = ratio
    return splits


def declares_splits(connection: Connection, as_of: dt.date) -> bool:
    return any(as_of in by_day for by_day in declared_splits(connection).values())
