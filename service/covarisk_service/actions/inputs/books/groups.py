"""Groups: desks under a firm. A group's loss is the sum of its members'."""

from collections import Counter
from collections.abc import Iterator
from typing import Annotated

from pydantic import Field
from sqlalchemy import Connection, delete, insert, or_, select

from covarisk import InputError, StateError
from covarisk.core.errors import listed
from covarisk.core.fields import Frozen
from covarisk.training.exposure import is_exposure
from covarisk_service.actions.callers import Caller, Role
from covarisk_service.actions.changes import record_change
from covarisk_service.actions.context import Service
from covarisk_service.actions.fields import Authored, Name
from covarisk_service.actions.inputs.books.portfolios import find_portfolio
from covarisk_service.errors import NotFoundError
from covarisk_service.storage.database import lock
from covarisk_service.storage.tables import groups, limits, portfolios

MOST_MEMBERS, _DEEPEST = 1000, 20


class Members(Frozen):
    members: Annotated[list[Name], Field(min_length=1, max_length=MOST_MEMBERS)] = Field(
        description="Books or groups"
    )


class Group(Authored):
    id: str
    members: list[str]
    books: list[str] = Field(description="All that are under it, but for withdrawn ones")


class Tree:
    """What each name stands for: a book, a group, or an exposure such as `long:SPX`."""

    def __init__(self, connection: Connection) -> None:
        rows = connection.execute(select(groups.c.id, groups.c.members).order_by(groups.c.id))
        self.members: dict[str, list[str]] = {row.id: row.members for row in rows}
        books = connection.execute(select(portfolios.c.id, portfolios.c.withdrawn)).all()
        self.books = {row.id for row in books if not row.withdrawn}
        self.withdrawn = {row.id for row in books if row.withdrawn} - self.members.keys()

    def is_exposure(self, name: str) -> bool:
        return is_exposure(name) and name not in self.books and name not in self.members

    def has(self, name: str) -> bool:
        return name in self.books or name in self.members or self.is_exposure(name)

    def leaves(self, *names: str) -> Iterator[str]:
        """The books behind these names, withdrawn and unknown ones too."""
        for name in names:
            if name in self.members:
                yield from self.leaves(*self.members[name])
            elif not self.is_exposure(name):
                yield name

    def is_visible(self, caller: Caller, *names: str) -> bool:
        return caller.may_see(*self.leaves(*names))

    def require(self, connection: Connection, caller: Caller, role: Role, *names: str) -> None:
        """That the caller may use these, and then that they exist."""
        caller.require(role, *self.leaves(*names))
        for name in names:
            if not self.has(name):
                find_portfolio(connection, name)


def put_group(service: Service, caller: Caller, name: str, members: list[str]) -> Group:
    with service.database.write() as connection:
        lock(connection, "names")
        tree = Tree(connection)
        caller.require("trainer", *tree.leaves(name) if name in tree.members else ())
        if any(map(tree.is_exposure, members)):
            raise InputError("members: a group holds books and groups, and no long: or short: exposure")
        added = [member for member in members if member not in (name, *tree.members.get(name, ()))]
        tree.require(connection, caller, "trainer", *added)
        if name in tree.books:
            raise StateError(f"{name} is a book, so it cannot be a group too")
        if (
            name not in tree.members
            or connection.scalar(select(groups.c.members).filter_by(id=name)) != members
        ):
            tree.members[name] = members
            _check(tree, caller)
            connection.execute(delete(groups).filter_by(id=name))
            connection.execute(insert(groups), {"id": name, "members": members, "created_by": caller.name})
            record_change(connection, caller.name, "put_group", id=name, members=members)
        return _found(connection, tree, name)


def _check(tree: Tree, caller: Caller) -> None:
    def walk(path: tuple[str, ...], seen: Counter[str]) -> None:
        for member in tree.members.get(path[-1], ()):
            if member in path:
                raise InputError(f"members: {member} would be inside itself")
            if len(path) > _DEEPEST:
                raise InputError(f"members: groups nest at most {_DEEPEST} deep")
            seen[member] += 1
            if seen[member] > 1:
                where = path[0] if caller.books is None else "a group"
                raise InputError(f"members: {where} would count {member} twice")
            walk((*path, member), seen)

    for name in tree.members:
        walk((name,), Counter())


def delete_group(service: Service, caller: Caller, name: str) -> None:
    """Its members stay, and its runs still replay."""
    with service.database.write() as connection:
        lock(connection, "names")
        caller.require("trainer", *(tree := Tree(connection)).leaves(name))
        members = _found(connection, tree, name).members
        limited = connection.scalars(
            select(limits.c.id).where(or_(limits.c.portfolio == name, limits.c.given == name))
        )
        users = [f"the group {other}" for other, own in tree.members.items() if name in own]
        if users := users + [f"the limit {limit}" for limit in limited]:
            named = listed(users) if caller.books is None else "a group or a limit"
            raise StateError(f"{name} is still used by {named}")
        connection.execute(delete(groups).filter_by(id=name))
        record_change(connection, caller.name, "delete_group", id=name, members=members)


def get_group(service: Service, caller: Caller, name: str) -> Group:
    with service.database.read() as connection:
        caller.require("reader", *(tree := Tree(connection)).leaves(name))
        return _found(connection, tree, name)


def list_groups(service: Service, caller: Caller) -> list[Group]:
    """Those whose every book the caller may see."""
    with service.database.read() as connection:
        tree = Tree(connection)
        return [_found(connection, tree, name) for name in tree.members if tree.is_visible(caller, name)]


def _found(connection: Connection, tree: Tree, name: str) -> Group:
    if (row := connection.execute(select(groups).filter_by(id=name)).first()) is None:
        raise NotFoundError(f"no group is named {name}")
    return Group(**row._asdict(), books=[book for book in tree.leaves(name) if book in tree.books])
