"""Training every book at a set time."""

import datetime as dt
import logging

from cronsim import CronSim
from sqlalchemy import func, select

from covarisk import CovariskError
from covarisk_service.actions.callers import SCHEDULE
from covarisk_service.actions.changes import record_change
from covarisk_service.actions.context import Service
from covarisk_service.actions.training.jobs import TrainRequest, submit_training
from covarisk_service.errors import KeyReusedError, QueueFullError, UnavailableError
from covarisk_service.storage.database import insert_if_absent
from covarisk_service.storage.tables import firings, portfolios, versions

_log = logging.getLogger(__name__)


def run_schedule(service: Service, now: dt.datetime | None = None) -> None:
    """Queue the trainings of the latest scheduled time, unless that was done.

    Any number of workers may call this at once: each book's job has an idempotency key, so it is made once,
    and a round cut short is finished by the next call. Several missed times make one round.
    `now` stands in for the database's clock.
    """
    settings = service.settings
    if settings.schedule is None:
        return
    now = now or service.database.now()
    with service.database.read() as connection:
        served = connection.scalar(select(func.max(firings.c.due_at)))
    if served is None:  # a new schedule counts from now
        with service.database.write() as connection:
            insert_if_absent(connection, firings, due_at=int(now.timestamp()))
        return
    due = None
    for time in CronSim(settings.schedule, dt.datetime.fromtimestamp(served, settings.schedule_zone)):
        if time > now:
            break
        due = time
    if due is None:
        return
    refused = _train_every_book(service, int(due.timestamp()))
    with service.database.write() as connection:
        if insert_if_absent(connection, firings, due_at=int(due.timestamp())):
            record_change(connection, SCHEDULE.name, "schedule", due=due, refused=refused)


def _train_every_book(service: Service, due: int) -> dict[str, str]:
    """Each with its live version's settings and a new seed. Returns why any could not be queued."""
    live = (versions.c.portfolio == portfolios.c.id) & (versions.c.version == portfolios.c.live_version)
    with service.database.read() as connection:
        books = connection.execute(
            select(portfolios.c.id, versions.c.settings)
            .outerjoin(versions, live)
            .where(~portfolios.c.withdrawn)
        ).all()
    refused = {}
    for name, settings in books:
        try:
            request = TrainRequest.parse((settings or {}) | {"portfolio": name, "seed": None})
            submit_training(service, SCHEDULE, request, f"{due}:{name}")
        except KeyReusedError:
            pass  # another worker queued it, and the live version has changed since
        except (UnavailableError, QueueFullError):
            raise
        except CovariskError as error:
            _log.error("the schedule could not train %s: %s", name, error)
            refused[name] = str(error)
    return refused
