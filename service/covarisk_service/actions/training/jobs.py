"""Training jobs, as users see them."""

import datetime as dt
import uuid
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field
from sqlalchemy import Connection, Row, func, insert, select, tuple_, update

from covarisk import StateError, TrainSettings
from covarisk.core.fields import Day
from covarisk.core.seeds import fresh_seed
from covarisk.training.train import check_trainable
from covarisk_service.actions.callers import Caller
from covarisk_service.actions.changes import record_change
from covarisk_service.actions.context import Service
from covarisk_service.actions.fields import Authored, Name, Page
from covarisk_service.actions.inputs.books.holdings import held_at
from covarisk_service.actions.inputs.books.portfolios import find_portfolio
from covarisk_service.actions.inputs.known_closes import known_closes
from covarisk_service.actions.inputs.markets import find_market, latest_market, load_market, require_kept
from covarisk_service.actions.training.inputs import drop_spent_inputs, packed_inputs
from covarisk_service.errors import KeyReusedError, NotFoundError, QueueFullError
from covarisk_service.storage.artifacts import checksum
from covarisk_service.storage.clock import Now
from covarisk_service.storage.database import lock
from covarisk_service.storage.queue import ACTIVE
from covarisk_service.storage.tables import job_inputs, jobs, versions

Status = Literal["queued", "running", "succeeded", "failed", "cancelled"]


class TrainRequest(TrainSettings):
    portfolio: Name
    as_of: Day | None = Field(None, description="The latest market if left out")
    promote: bool = Field(True, description="Whether the version goes live, if it passes", exclude_if=bool)


class Job(Authored):
    job_id: str
    status: Status
    progress: float
    version: int | None
    error: str | None = Field(description="Why it failed, or why it is being tried again")
    portfolio: str
    portfolio_revision: int
    as_of: dt.date
    market_revision: int
    attempt: int
    started_at: dt.datetime | None
    finished_at: dt.datetime | None
    warnings: Annotated[list[str], BeforeValidator(lambda stored: stored or [])] = Field(default_factory=list)


class JobFilter(Page):
    portfolio: Name | None = None
    status: Status | None = None


_JOBS = select(jobs, jobs.c.id.label("job_id"))


def submit_training(
    service: Service, caller: Caller, request: TrainRequest, idempotency_key: str | None = None
) -> Job:
    """Queue a job on the inputs as they are now. A repeated key gives the job that it first made."""
    caller.require("trainer", request.portfolio)
    digest = checksum(request.model_dump_json().encode())
    with service.database.read() as connection:
        if earlier := _job_under_key(connection, caller, idempotency_key, digest):
            return earlier
        revision = find_portfolio(connection, request.portfolio).revision
        market = find_market(connection, request.as_of)
        known = known_closes(service, connection, market.as_of)
        warnings = _displacement(connection, request, market.as_of)
    # The seed is drawn here, so that every attempt makes the same model.
    seed = fresh_seed() if request.seed is None else request.seed
    settings = TrainSettings.parse(
        request.model_dump(exclude={"portfolio", "as_of", "promote"}) | {"seed": seed}
    )
    whole = load_market(service, market)
    portfolio = held_at(service, request.portfolio, revision, whole, known)
    own, closes = whole.cut_for(portfolio.symbols), known.of(service, portfolio.symbols)
    check_trainable(own, portfolio, settings, closes=closes)
    inputs = packed_inputs(own, closes)

    job_id = uuid.uuid4().hex
    with service.database.write() as connection:
        lock(connection, "jobs")
        if earlier := _job_under_key(connection, caller, idempotency_key, digest):
            return earlier
        queued = connection.execute(select(func.count()).where(jobs.c.status == "queued")).scalar_one()
        if queued >= service.settings.max_queued_jobs:
            raise QueueFullError(f"{queued} jobs are queued, which is the limit: wait, or cancel some")
        known.snapshot.keep(connection)
        row = {
            "id": job_id,
            "portfolio": request.portfolio,
            "portfolio_revision": revision,
            "as_of": market.as_of,
            "market_revision": market.revision,
            "closes": known.snapshot.digest,
            "settings": settings.to_json(),
            "idempotency_key": idempotency_key,
            "request_digest": digest,
            "promote": request.promote,
            "warnings": warnings,
            "created_by": caller.name,
        }
        connection.execute(insert(jobs), row)
        require_kept(connection, market)  # the row now holds it against pruning
        drop_spent_inputs(connection)
        connection.execute(insert(job_inputs), {"job_id": job_id, "body": inputs})
        record_change(connection, caller.name, "train", request.portfolio, job_id=job_id)
        return Job.model_validate(_find_job(connection, job_id))


def _displacement(connection: Connection, request: TrainRequest, as_of: dt.date) -> list[str]:
    """A warning, if the version would go live in place of one that serves another purpose."""
    book = find_portfolio(connection, request.portfolio)
    live = select(versions.c.as_of, versions.c.horizon_days).filter_by(
        portfolio=book.id, version=book.live_version
    )
    if book.pinned or not request.promote or not (row := connection.execute(live).first()):
        return []
    latest = latest_market(connection)
    changes = [f"is trained on the earlier close of {as_of}"] * bool(latest and as_of < latest.as_of)
    if request.horizon_days != row.horizon_days:
        changes.append(f"has a horizon of {request.horizon_days} days, in place of {row.horizon_days}")
    return [
        f"This model will replace the live version {book.live_version} of {book.id}, though it "
        f"{' and '.join(changes)}. To try one beside it, train with promote set to false."
    ] * bool(changes)


def get_job(service: Service, caller: Caller, job_id: str) -> Job:
    with service.database.read() as connection:
        job = Job.model_validate(_find_job(connection, job_id))
    caller.require("reader", job.portfolio)
    return job


def list_jobs(service: Service, caller: Caller, wanted: JobFilter) -> list[Job]:
    """Newest first."""
    query = _JOBS.filter_by(**wanted.model_dump(include={"portfolio", "status"}, exclude_none=True))
    query = query.where(caller.sees(jobs.c.portfolio)).order_by(jobs.c.created_at.desc(), jobs.c.id)
    with service.database.read() as connection:
        rows = connection.execute(query.limit(wanted.limit).offset(wanted.offset))
        return [Job.model_validate(row) for row in rows]


def current_jobs(service: Service, caller: Caller) -> list[Job]:
    """Those that are queued or running, and each book's latest; oldest first."""
    latest = select(jobs.c.portfolio, func.max(jobs.c.created_at)).group_by(jobs.c.portfolio).correlate(None)
    query = _JOBS.where(ACTIVE | tuple_(jobs.c.portfolio, jobs.c.created_at).in_(latest))
    query = query.where(caller.sees(jobs.c.portfolio)).order_by(jobs.c.created_at, jobs.c.id)
    with service.database.read() as connection:
        return [Job.model_validate(row) for row in connection.execute(query)]


def cancel_job(service: Service, caller: Caller, job_id: str) -> Job:
    """Final at once: a worker that is still training can no longer add a version."""
    with service.database.write() as connection:
        portfolio = _find_job(connection, job_id).portfolio
        caller.require("trainer", portfolio)
        cancel = update(jobs).where(jobs.c.id == job_id, ACTIVE).values(status="cancelled", finished_at=Now())
        if connection.execute(cancel).rowcount:
            record_change(connection, caller.name, "cancel", portfolio, job_id=job_id)
        job = Job.model_validate(_find_job(connection, job_id))
    if job.status != "cancelled":
        raise StateError(f"the job {job_id} has already {job.status}")
    return job


def _find_job(connection: Connection, job_id: str) -> Row[Any]:
    row = connection.execute(_JOBS.filter_by(id=job_id)).first()
    if row is None:
        raise NotFoundError(f"there is no job {job_id}")
    return row


def _job_under_key(connection: Connection, caller: Caller, key: str | None, digest: str) -> Job | None:
    if key is None:
        return None
    row = connection.execute(_JOBS.filter_by(created_by=caller.name, idempotency_key=key)).first()
    if row and row.request_digest != digest:
        raise KeyReusedError(f"Idempotency-Key {key!r} belongs to a different request: job {row.id}")
    return Job.model_validate(row) if row else None
