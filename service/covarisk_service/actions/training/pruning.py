"""Deleting old versions, runs and markets, and what only they needed."""

import datetime as dt
from typing import Annotated, Any, Self

from pydantic import Field, model_validator
from sqlalchemy import Connection, delete, exists, select, true, update
from sqlalchemy.exc import IntegrityError

from covarisk import StateError
from covarisk.core.fields import Day, Frozen
from covarisk_service.actions.callers import Caller
from covarisk_service.actions.changes import record_change
from covarisk_service.actions.context import Service
from covarisk_service.actions.fields import Name, View
from covarisk_service.actions.inputs.books.portfolios import find_portfolio
from covarisk_service.actions.inputs.markets import MarketRef, latest_market
from covarisk_service.actions.training.inputs import drop_spent_inputs
from covarisk_service.storage.artifacts import attempt_of
from covarisk_service.storage.database import lock
from covarisk_service.storage.queue import ACTIVE
from covarisk_service.storage.reserve import reserve_spent
from covarisk_service.storage.snapshots import Snapshot
from covarisk_service.storage.tables import (
    chain_quotes,
    correlations,
    jobs,
    market_entries,
    markets,
    portfolios,
    run_books,
    runs,
    snapshots,
    statement_runs,
    statements,
    versions,
)


class PruneRequest(Frozen):
    keep: Annotated[int, Field(ge=0, le=10**6)] = Field(
        description="The newest versions to keep of each book"
    )
    portfolio: Name | None = Field(None, description="Every book if left out")
    runs_before: Day | None = Field(None, description="Also delete runs made before this day (UTC)")
    markets_before: Day | None = Field(
        None, description="Also delete the markets of earlier dates, but for their spots and splits"
    )
    dry_run: bool = False

    @model_validator(mode="after")
    def _markets_are_shared(self) -> Self:
        if self.markets_before and self.portfolio:
            raise ValueError("markets_before does not go with portfolio, as all books share the markets")
        return self


class PrunedVersion(View):
    portfolio: str
    version: int
    artifact_bytes: int


class Pruned(View):
    versions: list[PrunedVersion]
    runs: int
    markets: int = Field(description="Revisions")
    dry_run: bool


def prune(service: Service, caller: Caller, request: PruneRequest) -> Pruned:
    """Never deletes a live version, the latest market, a sealed close's runs, or what a kept run needs."""
    caller.require_all_books("admin")
    with reserve_spent(service.settings):
        return _prune(service, caller, request)


def _prune(service: Service, caller: Caller, request: PruneRequest) -> Pruned:
    try:
        with service.database.write() as connection:
            pruned = _delete_rows(connection, request)
            if request.dry_run:
                connection.rollback()
                return pruned
            record_change(
                connection, caller.name, "prune", request.portfolio, **pruned.model_dump(exclude={"dry_run"})
            )
    except IntegrityError:
        raise StateError(
            "an answer has just used something that was to go; nothing was pruned: try again"
        ) from None
    _delete_unclaimed_files(service)
    service.database.compact()
    return pruned


def _delete_rows(connection: Connection, request: PruneRequest) -> Pruned:
    deleted_runs = 0
    if request.runs_before:
        old = runs.c.created_at < dt.datetime.combine(request.runs_before, dt.time(), dt.UTC).timestamp()
        old &= runs.c.id.not_in(select(statement_runs.c.run_id))
        if request.portfolio:
            old &= runs.c.id.in_(select(run_books.c.run_id).filter_by(portfolio=request.portfolio))
        deleted_runs = connection.execute(delete(runs).where(old)).rowcount
    needed = exists().where(
        run_books.c.portfolio == versions.c.portfolio, run_books.c.version == versions.c.version
    )
    every = select(portfolios.c.id).order_by(portfolios.c.id)
    gone: list[PrunedVersion] = []
    for name in [request.portfolio] if request.portfolio else connection.scalars(every).all():
        book = find_portfolio(
            connection, name, for_update=True, or_withdrawn=True
        )  # so that none goes live meanwhile
        newest = select(versions.c.version).filter_by(portfolio=name).order_by(versions.c.version.desc())
        kept = [*connection.scalars(newest.limit(request.keep)), book.live_version or 0]
        unwanted = select(*(versions.c[field] for field in PrunedVersion.model_fields))
        unwanted = unwanted.where(versions.c.portfolio == name, versions.c.version.not_in(kept), ~needed)
        for row in connection.execute(unwanted.order_by(versions.c.version)).all():
            connection.execute(delete(versions).filter_by(portfolio=name, version=row.version))
            gone.append(PrunedVersion.model_validate(row))
    emptied = _empty_markets(connection, request.markets_before) if request.markets_before else 0
    _delete_unused_closes(connection)
    return Pruned(versions=gone, runs=deleted_runs, markets=emptied, dry_run=request.dry_run)


def _empty_markets(connection: Connection, before: dt.date) -> int:
    """Their rows stay, with the spots and splits that living contracts and replays read."""
    lock(connection, "markets")
    entries, latest = market_entries.c, latest_market(connection)
    old = select(markets.c.as_of, markets.c.revision).join_from(markets, market_entries)
    old = old.where(entries.as_of < before, ~entries.pruned).with_for_update(of=markets)
    unwanted = {MarketRef(*row) for row in connection.execute(old)} - {latest}
    for table, holds in (runs, true()), (statements, true()), (versions, true()), (jobs, ACTIVE):
        used = select(table.c.as_of, table.c.market_revision).where(holds).distinct()
        unwanted -= {MarketRef(*row) for row in connection.execute(used)}
    unwanted -= {
        MarketRef(dt.date.fromisoformat(one["as_of"]), one["market_revision"])
        for one in _compared(connection)
    }
    for ref in unwanted:
        connection.execute(update(markets).filter_by(**ref._asdict()).values(body=""))
        connection.execute(
            update(market_entries).filter_by(**ref._asdict()).values(pruned=True, correlation=None)
        )
    kept = select(entries.as_of).where(~entries.pruned)
    connection.execute(delete(chain_quotes).where(chain_quotes.c.as_of.not_in(kept)))
    named = select(entries.correlation).where(entries.correlation.is_not(None))
    connection.execute(delete(correlations).where(correlations.c.digest.not_in(named)))
    return len(unwanted)


def _delete_unused_closes(connection: Connection) -> None:
    """A job that has ended never reads its closes again."""
    drop_spent_inputs(connection)
    nothing = Snapshot.of({})
    nothing.keep(connection)
    connection.execute(
        update(jobs).where(~ACTIVE, jobs.c.closes != nothing.digest).values(closes=nothing.digest)
    )
    unused = (snapshots.c.digest.not_in(select(table.c.closes)) for table in (runs, jobs))
    compared = {close["closes"] for close in _compared(connection)}
    connection.execute(delete(snapshots).where(*unused, snapshots.c.digest.not_in(compared)))


def _compared(connection: Connection) -> list[dict[str, Any]]:
    """The earlier closes that kept runs were compared with."""
    inputs = connection.scalars(select(runs.c.more_inputs).where(runs.c.more_inputs.is_not(None)))
    return [one["earlier"] for one in inputs if "earlier" in one]


def _delete_unclaimed_files(service: Service) -> None:
    """The files of pruned versions, and of attempts that were cut short.

    Only folders that name one of this database's jobs are touched, in case the store is shared.
    """
    folders = set(service.artifacts.folders())
    with service.database.read() as connection:
        claimed = set(connection.scalars(select(versions.c.artifact)))
        attempts = connection.execute(select(jobs.c.id, jobs.c.attempt, jobs.c.status)).all()
    ended = {
        (job.id, attempt) for job in attempts for attempt in range(1, job.attempt + (job.status != "running"))
    }
    for folder in folders - claimed:
        if attempt_of(folder) in ended:
            service.artifacts.delete(folder)
