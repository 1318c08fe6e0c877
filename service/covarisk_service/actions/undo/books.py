"""Withdrawing, restoring and renaming a book."""

import uuid

from sqlalchemy import Connection, func, insert, literal, or_, select, update

from covarisk import StateError
from covarisk.core.errors import listed
from covarisk_service.actions.callers import Caller
from covarisk_service.actions.changes import record_change
from covarisk_service.actions.context import Service
from covarisk_service.actions.fields import Done
from covarisk_service.actions.inputs.books.booking import require_free_for_book
from covarisk_service.actions.inputs.books.groups import Tree
from covarisk_service.actions.inputs.books.portfolios import PortfolioSummary, find_portfolio, summary_of
from covarisk_service.actions.limits.register import current_limits
from covarisk_service.storage.database import insert_if_absent, lock
from covarisk_service.storage.queue import active_job
from covarisk_service.storage.tables import book_entries, groups, jobs, limits, portfolios, tokens, versions
from covarisk_service.storage.tables import portfolio_revisions as revisions


def withdraw_book(service: Service, caller: Caller, name: str) -> Done:
    """Its limits and its place in groups wait for it. A book under a limit needs an admin."""
    caller.require("trainer", name)
    with service.database.write() as connection:
        lock(connection, "names")
        find_portfolio(connection, name, for_update=True)
        tree = Tree(connection)
        limited = [one for one in current_limits(connection) if name in tree.leaves(*one.books())]
        caller.require("admin" if limited else "trainer")
        connection.execute(update(portfolios).filter_by(id=name).values(withdrawn=True))
        record_change(connection, caller.name, "withdraw_portfolio", name)
    waiting = listed(
        one.id for one in limited if name in one.books() and tree.is_visible(caller, *one.books())
    )
    over = listed(
        group for group in tree.members if name in tree.leaves(group) and tree.is_visible(caller, group)
    )
    notes = [f"These limits are not measured until it is restored: {waiting}."] * bool(waiting)
    return Done(notes=notes + [f"These groups go on without it: {over}."] * bool(over))


def restore_book(service: Service, caller: Caller, name: str) -> PortfolioSummary:
    caller.require("trainer", name)
    with service.database.write() as connection:
        lock(connection, "names")
        book = find_portfolio(connection, name, for_update=True, or_withdrawn=True)
        require_free_for_book(connection, name)
        if not book.withdrawn:
            raise StateError(f"{name} is not withdrawn")
        connection.execute(update(portfolios).filter_by(id=name).values(withdrawn=False))
        record_change(connection, caller.name, "restore_portfolio", name)
        return summary_of(connection, name, book.revision)


def rename_book(service: Service, caller: Caller, old: str, new: str) -> PortfolioSummary:
    """The new name gets a copy of the revisions and versions, and the old one keeps them for its runs."""
    caller.require("trainer", old, new)
    with service.database.write() as connection:
        lock(connection, "names")
        book = find_portfolio(connection, old, for_update=True)
        taken = connection.execute(select(portfolios).filter_by(id=new)).first()
        if (taken and taken.renamed_to != old) or new in Tree(connection).members:
            raise StateError(f"the name {new} is taken by a book, a withdrawn book or a group")
        if active_job(connection, old):
            raise StateError(f"{old} is being trained: wait for the job, or cancel it")
        insert_if_absent(connection, portfolios, id=new)
        revisions_before = (
            connection.scalar(select(func.max(revisions.c.revision)).filter_by(portfolio=new)) or 0
        )
        versions_before = taken.last_version if taken else 0
        _copy_history(connection, old, new, revisions_before, versions_before)
        state = {
            "revision": book.revision + revisions_before,
            "last_version": book.last_version + versions_before,
            "live_version": book.live_version and book.live_version + versions_before,
            "pinned": book.pinned,
        }
        former = or_(portfolios.c.id == old, portfolios.c.renamed_to == old)
        connection.execute(
            update(portfolios).where(former).values(withdrawn=True, renamed_to=new, live_version=None)
        )
        connection.execute(
            update(portfolios).filter_by(id=new).values(withdrawn=False, renamed_to=None, **state)
        )
        _follow(connection, old, new)
        record_change(connection, caller.name, "rename_portfolio", new, portfolios=[old, new])
        return summary_of(connection, new, state["revision"])


def _copy_history(
    connection: Connection, old: str, new: str, revisions_before: int, versions_before: int
) -> None:
    """Under a name that it had before, the numbers go on from where they stopped."""
    for table in revisions, book_entries:
        changed = {"portfolio": literal(new), "revision": table.c.revision + revisions_before}
        copies = select(*(changed.get(column.name, column) for column in table.c)).where(
            table.c.portfolio == old
        )
        connection.execute(insert(table).from_select(table.c.keys(), copies))
    for version in connection.execute(select(versions).filter_by(portfolio=old)).all():
        job = connection.execute(select(jobs).filter_by(id=version.job_id)).one()
        own = {
            "portfolio": new,
            "portfolio_revision": version.portfolio_revision + revisions_before,
            "version": version.version + versions_before,
        }
        job_id = uuid.uuid4().hex
        connection.execute(insert(jobs), job._asdict() | own | {"id": job_id, "idempotency_key": None})
        connection.execute(
            insert(versions), version._asdict() | own | {"job_id": job_id}
        )  # on the same files


def _follow(connection: Connection, old: str, new: str) -> None:
    """Tokens keep the old name too, for its runs."""
    for field in "portfolio", "given":
        connection.execute(update(limits).filter_by(**{field: old}).values(**{field: new}))
    for name, members in Tree(connection).members.items():
        if old in members:
            renamed = [new if member == old else member for member in members]
            connection.execute(update(groups).filter_by(id=name).values(members=renamed))
    for token in connection.execute(select(tokens.c.name, tokens.c.books)).all():
        if old in (token.books or ()) and new not in token.books:
            connection.execute(update(tokens).filter_by(name=token.name).values(books=[*token.books, new]))
