"""The books, groups and limits as they stood at a close."""

import datetime as dt
from dataclasses import dataclass
from typing import Any

from sqlalchemy import Connection, func, select

from covarisk_service.actions.answers.resolving import BookChoice, BookRef, Resolver
from covarisk_service.actions.callers import Caller
from covarisk_service.actions.closes.series import sealed_series
from covarisk_service.actions.context import Service
from covarisk_service.actions.inputs.books.portfolios import left_out_rows, summary_of
from covarisk_service.actions.limits.register import current_limits, limits_before, visible
from covarisk_service.actions.limits.terms import Limit
from covarisk_service.storage.tables import (
    jobs,
    market_entries,
    markets,
    portfolios,
    run_books,
    runs,
    statement_runs,
    statements,
    versions,
)


@dataclass(frozen=True)
class Standing:
    resolver: Resolver
    refs: dict[str, BookRef]  # of the books, and then of the groups
    books: list[dict[str, Any]]  # the fields of `ReportBook` that are stored
    limits: list[Limit]


def standing_at(service: Service, caller: Caller, as_of: dt.date | None) -> Standing:
    with service.database.read() as connection:
        resolver = Resolver(service, connection, as_of, held=True, as_sealed=False)
        tree, day = resolver.tree, resolver.market.as_of
        ended = _end_of(connection, day)
        live = select(portfolios.c.id, portfolios.c.live_version).where(
            portfolios.c.live_version.is_not(None)
        )
        models = {row.id: row.live_version for row in connection.execute(live)}
        models |= _versions_then(connection, day, ended) if ended else {}
        names = [name for name in sorted(tree.books) if caller.may_see(name) and not resolver.is_absent(name)]
        held = set(names)
        names += [
            name for name in tree.members if tree.is_visible(caller, name) and held & {*tree.leaves(name)}
        ]
        refs = {name: resolver.find(BookChoice(name), models) for name in names}
        books = [_stored_fields(connection, ref) for ref in refs.values() if ref.revision]
        limits = visible(tree, caller, _limits_in_force(connection, day, ended))
        limits = [
            one for one in limits if all(name in refs or tree.is_exposure(name) for name in one.books())
        ]
    return Standing(resolver, refs, books, limits)


def _stored_fields(connection: Connection, ref: BookRef) -> dict[str, Any]:
    summary = summary_of(connection, ref.portfolio, ref.revision)
    horizon = select(versions.c.horizon_days).filter_by(portfolio=ref.portfolio, version=ref.version)
    return ref._asdict() | {
        "version": ref.version or None,
        "positions": summary.positions,
        "positions_as_of": summary.as_of,
        "horizon_days": connection.scalar(horizon),
        "left_out": left_out_rows(connection, ref.portfolio, ref.revision),
    }


def _end_of(connection: Connection, as_of: dt.date) -> float | None:
    """A close lasts until a later market is stored."""
    later = select(func.min(markets.c.created_at)).join_from(markets, market_entries)
    ended: float | None = connection.scalar(later.where(markets.c.as_of > as_of, ~market_entries.c.withdrawn))
    return ended


def _limits_in_force(connection: Connection, as_of: dt.date, ended: float | None) -> list[Limit]:
    """Those of its sealing or its end. A close that was filled in later has today's."""
    first = {"as_of": as_of, "series": sealed_series(connection, as_of), "restatement": 0}
    sealed = connection.scalar(select(statements.c.created_at).filter_by(**first))
    if ended:
        asked = select(runs.c.id).filter_by(as_of=as_of).where(runs.c.created_at < ended).limit(1)
        if (then := limits_before(connection, min(sealed or ended, ended))) or connection.scalar(asked):
            return then
    return limits_before(connection, sealed) if sealed else current_limits(connection)


def _versions_then(connection: Connection, as_of: dt.date, ended: float) -> dict[str, int]:
    """Those of the day's sealed sheet or last matrix; failing that, the last good ones trained by then."""
    trained = select(versions.c.portfolio, func.max(versions.c.version)).group_by(versions.c.portfolio)
    trained = trained.join_from(versions, jobs).where(
        versions.c.passed, jobs.c.promote, versions.c.as_of <= as_of
    )
    used = select(run_books.c.portfolio, run_books.c.version).join_from(run_books, runs)
    used = used.where(runs.c.kind == "matrix", runs.c.as_of == as_of, run_books.c.version.is_not(None))
    sealed = used.join(statement_runs).order_by(runs.c.created_at)
    queries = trained, used.where(runs.c.created_at < ended).order_by(runs.c.created_at), sealed
    return {row[0]: row[1] for query in queries for row in connection.execute(query)}
