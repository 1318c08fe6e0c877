"""Claim a job, keep its lease, train, publish."""

import logging
import os
import socket
import threading
import time
from collections.abc import Callable
from contextlib import closing, suppress
from typing import TypeVar

from covarisk import CovariskError
from covarisk_service.actions.context import Service
from covarisk_service.actions.training.attempts import Attempt, claim_job
from covarisk_service.errors import UnavailableError
from covarisk_service.worker.duties import start_duties
from covarisk_service.worker.trainer import Trainer
from covarisk_service.worker.training import Failure

_log = logging.getLogger(__name__)
_Result = TypeVar("_Result")
_POLL_SECONDS = 0.025
_BEAT_SECONDS = 0.25
_RETRY_SECONDS = 1.0


class _Heartbeat(threading.Thread):
    """Renews the lease from a thread, so that neither training nor a slow store lets it lapse."""

    def __init__(self, attempt: Attempt, lease_seconds: float) -> None:
        super().__init__(daemon=True)
        self._attempt = attempt
        self._interval = min(_BEAT_SECONDS, lease_seconds / 4)
        self._progress = 0.0
        self._done = threading.Event()
        self.lost = False

    def report(self, fraction: float) -> None:
        self._progress = min(max(self._progress, fraction), 0.99)  # 1 means that the version is stored

    def run(self) -> None:
        while not (self.lost or self._done.wait(self._interval)):
            with suppress(UnavailableError):
                self.lost = not self._attempt.renew(self._progress)

    def close(self) -> None:
        self._done.set()


class Worker:
    def __init__(self, service: Service) -> None:
        self._service = service
        self._name = f"{socket.gethostname()}:{os.getpid()}"
        self._stop_by: float | None = None

    def stop(self) -> None:
        """Take no more jobs. The current one has a grace period, then goes back to the queue.

        It takes no lock, so a signal handler may call it.
        """
        self._stop_by = self._stop_by or time.monotonic() + self._service.settings.stop_grace_seconds

    def run(self) -> None:
        with closing(Trainer(self._service.settings)) as trainer:
            _log.info("worker %s started", self._name)
            start_duties(self._service, lambda: self._stop_by is not None)
            while self._stop_by is None:
                try:
                    if attempt := claim_job(self._service, self._name):
                        self._work(attempt, trainer)
                    else:
                        time.sleep(_POLL_SECONDS)
                except UnavailableError as error:
                    _log.warning("%s", error)
                    time.sleep(_RETRY_SECONDS)

    def _work(self, attempt: Attempt, trainer: Trainer) -> None:
        fields = {
            "job_id": attempt.job.id,
            "attempt": attempt.job.attempt,
            "portfolio": attempt.job.portfolio,
        }
        _log.info("job started", extra={"fields": fields})
        with closing(_Heartbeat(attempt, self._service.settings.lease_seconds)) as heartbeat:
            heartbeat.start()
            try:
                failure = self._train_and_publish(attempt, trainer, heartbeat)
            except CovariskError as error:
                failure = Failure(str(error), retry=isinstance(error, UnavailableError))
            except Exception as error:
                _log.exception("unexpected error", extra={"fields": fields})
                failure = Failure(f"{type(error).__name__}: {error}", retry=True)
        if failure:
            attempt.fail(failure.reason, retry=failure.retry)
            _log.warning("attempt failed: %s", failure.reason, extra={"fields": fields})
        else:
            _log.info("attempt ended", extra={"fields": fields})

    def _train_and_publish(self, attempt: Attempt, trainer: Trainer, heartbeat: _Heartbeat) -> Failure | None:
        def abandon() -> bool:
            return heartbeat.lost or (self._stop_by is not None and time.monotonic() >= self._stop_by)

        outcome = trainer.train(self._patiently(attempt.inputs, abandon), heartbeat.report, abandon)
        if isinstance(outcome, Failure):
            return outcome
        if outcome is None:
            attempt.release()
        else:
            self._patiently(lambda: attempt.publish(outcome), abandon)
        return None

    def _patiently(self, step: Callable[[], _Result], abandon: Callable[[], bool]) -> _Result:
        """Sit out a short outage, rather than throw a trained model away."""
        until = time.monotonic() + self._service.settings.storage_patience_seconds
        while True:
            try:
                return step()
            except UnavailableError as error:
                if abandon() or time.monotonic() >= until:
                    raise
                _log.warning("%s", error)
                time.sleep(_RETRY_SECONDS)
