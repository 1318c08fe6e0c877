"""Withdrawing and restoring a market."""

import datetime as dt
from dataclasses import replace

from sqlalchemy import select, update

from covarisk import StateError
from covarisk_service.actions.callers import Caller
from covarisk_service.actions.changes import record_change
from covarisk_service.actions.context import Service
from covarisk_service.actions.fields import Done
from covarisk_service.actions.inputs.books.booking import book, go_back, rebook_for_market, sent_as
from covarisk_service.actions.inputs.books.timeline import entries_of, held_before, held_on
from covarisk_service.actions.inputs.markets import (
    LONGEST_GAP,
    declares_splits,
    find_market,
    latest_market,
)
from covarisk_service.actions.limits.verdicts import forget_verdicts
from covarisk_service.errors import NotFoundError
from covarisk_service.storage.database import lock
from covarisk_service.storage.tables import jobs, market_entries, portfolios, statements, versions


def withdraw_market(service: Service, caller: Caller, as_of: dt.date) -> Done:
    """Every revision of that date. A later PUT for the date starts afresh."""
    caller.require_all_books("trainer")
    with service.database.write() as connection:
        lock(connection, "markets")
        find_market(connection, as_of)
        had_splits = declares_splits(connection, as_of)
        connection.execute(update(market_entries).filter_by(as_of=as_of).values(withdrawn=True))
        forget_verdicts(connection, as_of)
        record_change(connection, caller.name, "withdraw_market", as_of=as_of)
        is_sealed = connection.scalar(select(statements.c.as_of).filter_by(as_of=as_of).limit(1))
    notes = [f"The sealed sheet of {as_of} is kept, and leaves the history and the track record."] * bool(
        is_sealed
    )
    notes += _roll_back_models(service, caller, as_of) + _redate_books(service, caller, as_of)
    return Done(notes=notes + rebook_for_market(service, caller, as_of, splits=had_splits))


def restore_market(service: Service, caller: Caller, as_of: dt.date) -> Done:
    caller.require_all_books("trainer")
    with service.database.write() as connection:
        lock(connection, "markets")
        if latest_market(connection, as_of):
            raise StateError(f"the market of {as_of} is not withdrawn")
        if not connection.execute(
            update(market_entries).filter_by(as_of=as_of).values(withdrawn=False)
        ).rowcount:
            raise NotFoundError(f"no market is stored for {as_of}")
        has_splits = declares_splits(connection, as_of)
        record_change(connection, caller.name, "restore_market", as_of=as_of)
    return Done(notes=rebook_for_market(service, caller, as_of, splits=has_splits))


def _roll_back_models(service: Service, caller: Caller, as_of: dt.date) -> list[str]:
    """A live model carries its market's spots and date into every answer."""
    entries, notes = market_entries.c, []
    on_market = (entries.as_of == versions.c.as_of) & (entries.revision == versions.c.market_revision)
    live = select(versions.c.portfolio, versions.c.version).join_from(versions, portfolios)
    live = live.where(
        versions.c.version == portfolios.c.live_version, versions.c.as_of == as_of, ~portfolios.c.withdrawn
    )
    sound = (
        select(versions.c.version)
        .join_from(versions, market_entries, on_market)
        .join(jobs, jobs.c.id == versions.c.job_id)
    )
    sound = sound.where(versions.c.passed, jobs.c.promote, ~entries.withdrawn).order_by(
        versions.c.version.desc()
    )
    with service.database.write() as connection:
        for name, was in connection.execute(live.order_by(versions.c.portfolio)).all():
            now = connection.scalar(sound.where(versions.c.portfolio == name).limit(1))
            if now is None:
                notes.append(
                    f"The live model of {name} was trained on that market, and no other is: train it again."
                )
                continue
            connection.execute(update(portfolios).filter_by(id=name).values(live_version=now))
            record_change(connection, caller.name, "set_live", name, was=was, live_version=now)
            notes.append(
                f"Version {was} of {name} was trained on that market, so version {now} is live again."
            )
    return notes


def _redate_books(service: Service, caller: Caller, as_of: dt.date) -> list[str]:
    """Undated positions took its date. If it was the latest, they take that of the close that now is.

    Positions that state that date stay, unless it lies so far ahead that they would outlast every real close.
    """
    with service.database.read() as connection:
        if (latest := latest_market(connection)) and latest.as_of > as_of:
            return []
        names = connection.scalars(select(portfolios.c.id).where(~portfolios.c.withdrawn)).all()
        bookings = {
            name: sent_as(connection, name, entry)
            for name in sorted(names)
            if (entry := held_on(entries_of(connection, name))) and entry.held_from == as_of
        }
        held_before_it = {name: held_before(entries_of(connection, name), as_of) for name in bookings}
    notes, is_jump = [], latest and (as_of - latest.as_of).days > LONGEST_GAP
    for name, booking in bookings.items():
        if booking.as_of and is_jump and (earlier := held_before_it[name]):
            go_back(service, caller, name, earlier.revision)
            notes.append(f"The positions of {name} had its date too, so revision {earlier.revision} is back.")
            continue
        if booking.as_of:
            notes.append(
                f"The positions of {name} are dated {as_of} too: if that is wrong, go back a revision."
            )
            continue
        stated_on = None if booking.stated_on == as_of else booking.stated_on
        book(service, caller, name, replace(booking, stated_on=stated_on))
        notes.append(f"The positions of {name} had taken its date, and are booked again.")
    return notes
