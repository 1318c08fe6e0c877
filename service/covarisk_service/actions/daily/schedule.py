"""When a close is to be run, and when it is missed. Both follow from the clock and the sealed closes."""

import datetime as dt

from cronsim import CronSim
from sqlalchemy import update

from covarisk_service.actions.alerts.raising import raise_alert
from covarisk_service.actions.closes.statements import statements_of
from covarisk_service.actions.context import Service
from covarisk_service.actions.daily.dates import calendar_of
from covarisk_service.storage.clock import Now
from covarisk_service.storage.database import insert_if_absent
from covarisk_service.storage.tables import duties

_NOON = 12  # a close that is run earlier in the day is the day before's
_TRIED_FOR = dt.timedelta(hours=12)  # late files may still come
_MISSED_AFTER = dt.timedelta(hours=1)  # from the scheduled time, unless a time is set for it
_RETRY_SECONDS = 300


def claim_close(service: Service, now: dt.datetime | None = None) -> dt.date | None:
    """The close that this process is to run now, if any. `now` stands in for the database's clock."""
    settings, now = service.settings, now or service.database.now()
    if not settings.close_schedule or not (due := _unsealed(service, settings.close_schedule, now)):
        return None
    if now - due[0] > _TRIED_FOR:
        return None
    free = update(duties).filter_by(name="close").where(duties.c.held_until <= now.timestamp())
    with service.database.write() as connection:
        insert_if_absent(connection, duties, name="close", held_until=0)
        until = now.timestamp() + settings.close_budget_seconds + _RETRY_SECONDS
        return due[1] if connection.execute(free.values(held_until=until)).rowcount else None


def release_close(service: Service) -> None:
    """If it is still unsealed, it is tried again after a pause."""
    with service.database.write() as connection:
        connection.execute(update(duties).filter_by(name="close").values(held_until=Now() + _RETRY_SECONDS))


def watch_for_missed_close(service: Service, now: dt.datetime | None = None) -> None:
    settings, now = service.settings, now or service.database.now()
    cron, since = (
        (settings.close_due, now) if settings.close_due else (settings.close_schedule, now - _MISSED_AFTER)
    )
    if cron and (due := _unsealed(service, cron, since)):
        with service.database.write() as connection:
            day = due[1]
            raise_alert(connection, "close.missed", day, f"The close of {day} is not sealed.", {"as_of": day})


def _unsealed(service: Service, cron: str, now: dt.datetime) -> tuple[dt.datetime, dt.date] | None:
    """The cron's latest time and the trading day that it is for, unless that day is sealed."""
    time = next(CronSim(cron, now.astimezone(service.settings.schedule_zone), reverse=True), None)
    if time is None:
        return None
    day, calendar = time.date() - dt.timedelta(time.hour < _NOON), calendar_of(service)
    while not calendar.is_trading_day(day):
        day -= dt.timedelta(1)
    with service.database.read() as connection:
        return None if any(not one.withdrawn for one in statements_of(connection, day)) else (time, day)
