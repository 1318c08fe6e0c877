"""Training jobs, as workers see them: one attempt, from its claim to its end."""

from dataclasses import dataclass
from typing import Any

from sqlalchemy import Row, delete, insert, select, update

from covarisk import Closes, Market, TrainSettings
from covarisk_service.actions.alerts.raising import alert_of_training
from covarisk_service.actions.changes import record_change
from covarisk_service.actions.context import Service
from covarisk_service.actions.inputs.books.holdings import held_at
from covarisk_service.actions.inputs.books.portfolios import find_portfolio, load_portfolio
from covarisk_service.actions.inputs.known_closes import recorded_closes
from covarisk_service.actions.inputs.markets import MarketRef, load_market
from covarisk_service.actions.training.inputs import TrainingInputs
from covarisk_service.build import code_version
from covarisk_service.logs import redact
from covarisk_service.storage import queue
from covarisk_service.storage.artifacts import artifact_folder, checksum
from covarisk_service.storage.clock import Now
from covarisk_service.storage.snapshots import expanded
from covarisk_service.storage.tables import job_inputs, jobs, portfolios, versions

_LONGEST_RETRY_DELAY = 60  # seconds


@dataclass(frozen=True)
class Trained:
    """A model as plain data."""

    files: dict[str, bytes]
    timings: dict[str, float]
    report: dict[str, Any]


class Attempt:
    """Every method that writes does nothing once the job is cancelled or another worker has taken it."""

    def __init__(self, service: Service, job: Row[Any]) -> None:
        self._service = service
        self.job = job
        self._lease = queue.Lease(job.id, job.attempt)
        self._folder = artifact_folder(job.id, job.attempt)

    def inputs(self) -> TrainingInputs:
        service, job = self._service, self.job
        with service.database.read() as connection:
            known = recorded_closes(connection, job.closes)
            body = connection.scalar(select(job_inputs.c.body).filter_by(job_id=job.id))
            # Positions that were stored before any market count as booked at the book's first training.
            trainings = select(jobs.c.as_of).filter_by(portfolio=job.portfolio).order_by(jobs.c.created_at)
            first_trained = min(connection.scalar(trainings.limit(1)) or job.as_of, job.as_of)
        symbols = load_portfolio(service, job.portfolio, job.portfolio_revision).symbols
        cut = expanded(body) if body else {}  # release 0.1.0 queued jobs with none
        if cut.get("market"):
            market = Market.parse(cut["market"])
        else:
            market = load_market(service, MarketRef(job.as_of, job.market_revision)).cut_for(symbols)
        portfolio = held_at(service, job.portfolio, job.portfolio_revision, market, known).stamped(
            first_trained
        )
        closes = Closes.parse(cut["closes"]) if cut else known.of(service, symbols)
        return TrainingInputs(market, portfolio, TrainSettings.parse(job.settings), closes)

    def renew(self, progress: float) -> bool:
        """Extend the lease; says whether the job is still ours."""
        return self._update(progress=progress, due_at=Now() + self._service.settings.lease_seconds)

    def release(self) -> None:
        """Hand the job back, at no cost to its retries."""
        self._update(status="queued", progress=0.0, due_at=Now())

    def fail(self, reason: str, *, retry: bool) -> None:
        failures, reason = self.job.failures + 1, redact(reason)
        if retry and failures < self._service.settings.max_attempts:
            delay = min(2 ** (failures - 1), _LONGEST_RETRY_DELAY)
            self._update(status="queued", progress=0.0, failures=failures, error=reason, due_at=Now() + delay)
        else:
            reason = f"gave up after {failures} attempts: {reason}" if retry else reason
            ended = {"status": "failed", "failures": failures, "error": reason, "finished_at": Now()}
            with self._service.database.write() as connection:
                if queue.update_held(connection, self._lease, **ended):
                    alert_of_training(connection, self.job.id, self.job.portfolio, reason)

    def publish(self, trained: Trained) -> int | None:
        """Store the files; then, in one transaction, add the version and end the job. Safe to repeat.

        Returns the version, or None if the job is no longer ours.
        """
        self._service.artifacts.write(self._folder, trained.files)
        version = self._add_version(trained)
        if version is None:
            self._service.artifacts.delete(self._folder)
        return version

    def _add_version(self, trained: Trained) -> int | None:
        job, passed = self.job, trained.report["passed"]
        row = {
            "portfolio": job.portfolio,
            "job_id": job.id,
            "portfolio_revision": job.portfolio_revision,
            "as_of": job.as_of,
            "market_revision": job.market_revision,
            "horizon_days": job.settings["horizon_days"],
            "passed": passed,
            "reason": trained.report.get("reason"),
            "artifact": self._folder,
            "artifact_bytes": sum(map(len, trained.files.values())),
            "checksums": {name: checksum(content) for name, content in trained.files.items()},
            "settings": job.settings,
            "timings": trained.timings,
            "report": trained.report,
            "code_version": code_version(),
            "created_by": job.created_by,
        }
        with self._service.database.write() as connection:
            book = find_portfolio(connection, job.portfolio, for_update=True, or_withdrawn=True)
            version: int = book.last_version + 1
            ended = {"status": "succeeded", "progress": 1.0, "error": None, "finished_at": Now()}
            if not queue.update_held(connection, self._lease, version=version, **ended):
                # An earlier call may have committed and then lost its connection.
                ours = select(jobs.c.version).filter_by(id=job.id, attempt=job.attempt)
                committed: int | None = connection.scalar(ours)
                return committed
            connection.execute(insert(versions), row | {"version": version})
            connection.execute(delete(job_inputs).filter_by(job_id=job.id))
            if not passed:
                alert_of_training(
                    connection, job.id, job.portfolio, f"it did not pass validation. {row['reason']}"
                )
            live = version if passed and job.promote and not book.pinned else book.live_version
            connection.execute(
                update(portfolios).filter_by(id=job.portfolio).values(last_version=version, live_version=live)
            )
            record_change(
                connection, job.created_by, "add_version", job.portfolio, version=version, live_version=live
            )
        return version

    def _update(self, **values: Any) -> bool:
        with self._service.database.write() as connection:
            return queue.update_held(connection, self._lease, **values)


def claim_job(service: Service, worker: str) -> Attempt | None:
    with service.database.read() as connection:
        if not queue.has_work(connection):  # so that an idle worker never takes the write lock
            return None
    settings = service.settings
    with service.database.write() as connection:
        for spent in queue.give_up(connection, settings.max_attempts):
            alert_of_training(connection, spent.id, spent.portfolio, spent.error)
        job = queue.claim(connection, worker=worker, lease_seconds=settings.lease_seconds)
    return Attempt(service, job) if job else None
