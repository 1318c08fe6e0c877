"""The job queue: a table with leases.

    queued ──claim──> running ──> succeeded | failed
       ^─────────────────┘  a retry, a graceful stop or a lapsed lease
    queued | running ──> cancelled

Each claim raises `attempt`, and each later write by a worker is guarded by it. So a worker that has lost
its lease can change nothing, however late it wakes.
"""

from dataclasses import dataclass
from typing import Any

from sqlalchemy import Connection, Row, case, select, update

from covarisk_service.storage.clock import Now
from covarisk_service.storage.tables import jobs

ACTIVE = jobs.c.status.in_(("queued", "running"))
_DUE = select(jobs.c.id).where(ACTIVE, jobs.c.due_at <= Now()).limit(1)


@dataclass(frozen=True)
class Lease:
    job_id: str
    attempt: int


def has_work(connection: Connection) -> bool:
    return connection.scalar(_DUE) is not None


def active_job(connection: Connection, portfolio: str) -> str | None:
    """The id of one of that book's jobs that are queued or running."""
    job: str | None = connection.scalar(
        select(jobs.c.id).filter_by(portfolio=portfolio).where(ACTIVE).limit(1)
    )
    return job


def give_up(connection: Connection, max_attempts: int) -> list[Row[Any]]:
    """Fail the jobs whose last allowed worker has gone silent, and give them."""
    lapsed = jobs.c.status == "running", jobs.c.due_at <= Now(), jobs.c.failures + 1 >= max_attempts
    found = connection.scalars(select(jobs.c.id).where(*lapsed).with_for_update(skip_locked=True)).all()
    if not found:
        return []
    error = f"gave up after {max_attempts} attempts: the last worker stopped answering"
    ended = {"status": "failed", "failures": jobs.c.failures + 1, "finished_at": Now(), "error": error}
    connection.execute(update(jobs).where(jobs.c.id.in_(found)).values(ended))
    return list(connection.execute(select(jobs).where(jobs.c.id.in_(found))))


def claim(connection: Connection, *, worker: str, lease_seconds: float) -> Row[Any] | None:
    """Take the oldest job that is queued, or whose worker has gone silent."""
    oldest = connection.scalar(_DUE.order_by(jobs.c.created_at).with_for_update(skip_locked=True))
    if oldest is None:
        return None
    connection.execute(
        update(jobs)
        .where(jobs.c.id == oldest)
        .values(
            status="running",
            attempt=jobs.c.attempt + 1,
            failures=jobs.c.failures + case((jobs.c.status == "running", 1), else_=0),
            progress=0.0,
            worker=worker,
            started_at=Now(),
            due_at=Now() + lease_seconds,
        )
    )
    return connection.execute(select(jobs).filter_by(id=oldest)).one()


def update_held(connection: Connection, lease: Lease, **values: Any) -> bool:
    """Change a job if the lease still holds it; says whether it does."""
    held = (jobs.c.id == lease.job_id, jobs.c.attempt == lease.attempt, jobs.c.status == "running")
    return connection.execute(update(jobs).where(*held).values(values)).rowcount == 1
