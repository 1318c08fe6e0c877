"""From the names in a question to the stored things that answer it."""

import datetime as dt
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

from sqlalchemy import Connection, select

from covarisk import InputError, StateError
from covarisk.core.errors import listed
from covarisk_service.actions.closes.series import sealed_series
from covarisk_service.actions.context import Service
from covarisk_service.actions.inputs.books.groups import Tree
from covarisk_service.actions.inputs.books.portfolios import find_portfolio
from covarisk_service.actions.inputs.books.timeline import (
    Entry,
    date_warnings,
    entries_of,
    held_on,
    held_or_first,
    is_any_held,
)
from covarisk_service.actions.inputs.known_closes import KnownCloses, known_closes, recorded_closes
from covarisk_service.actions.inputs.markets import MarketRef, find_market, latest_market, market_warnings
from covarisk_service.actions.training.versions import find_version
from covarisk_service.storage.artifacts import checksum
from covarisk_service.storage.queue import active_job
from covarisk_service.storage.tables import run_books, statement_runs, versions

NO_MODEL = 0
NOT_A_BOOK = 0  # the revision of a group or an exposure


class BookChoice(NamedTuple):
    portfolio: str
    version: int | None = None  # None is the live one


class BookRef(NamedTuple):
    portfolio: str
    revision: int = NOT_A_BOOK
    version: int = NO_MODEL


@dataclass(frozen=True)
class Resolved:
    """Everything stored that an answer depends on. None of it can change."""

    market: MarketRef
    known: KnownCloses
    books: list[BookRef]  # as the question names them
    members: Mapping[str, list[BookRef]] = field(default_factory=dict)  # of each group among and under them
    earlier: "Resolved | None" = None  # the close that it is compared with
    warnings: Sequence[str] = ()
    is_of_close: bool = True  # whether these are the positions that were held at that close

    def leaves(self, refs: Sequence[BookRef] | None = None) -> Iterator[BookRef]:
        """The stored books behind these, or behind all."""
        for ref in self.books if refs is None else refs:
            if ref.revision:
                yield ref
            else:
                yield from self.leaves(self.members.get(ref.portfolio, []))

    def positions_digest(self, names: Sequence[str]) -> str:
        """Equal where the market and the positions behind these names are."""
        leaves = self.leaves([ref for ref in self.books if ref.portfolio in names])
        return checksum(repr((*self.market, sorted({ref[:2] for ref in leaves}))).encode())

    def more_inputs(self) -> dict[str, Any] | None:
        """What a run's own columns do not hold."""
        more: dict[str, Any] = {}
        if self.members:
            more["members"] = {name: [list(ref) for ref in refs] for name, refs in self.members.items()}
        if earlier := self.earlier:
            more["earlier"] = (earlier.more_inputs() or {}) | {
                "as_of": earlier.market.as_of.isoformat(),
                "market_revision": earlier.market.revision,
                "closes": earlier.known.snapshot.digest,
                "books": [list(ref) for ref in earlier.books],
            }
        return more or None

    @classmethod
    def recorded(cls, connection: Connection, inputs: Mapping[str, Any]) -> Self:
        """From a run's `more_inputs`, with `as_of`, `market_revision`, `closes` and `books` beside them."""
        return cls(
            MarketRef(dt.date.fromisoformat(str(inputs["as_of"])), inputs["market_revision"]),
            recorded_closes(connection, inputs["closes"]),
            [BookRef(*ref) for ref in inputs["books"]],
            {name: [BookRef(*ref) for ref in refs] for name, refs in inputs.get("members", {}).items()},
            cls.recorded(connection, inputs["earlier"]) if "earlier" in inputs else None,
        )


class Resolver:
    """Finds books at one close. Only `find` reads the database.

    With no `as_of`, a book is its current revision. With one, it is the revision that was held then, unless
    the current one is undated and `held` is off: release 0.1.0 asked old markets about today's positions.
    With `held` and `as_sealed`, a sealed close has the revisions of its latest statement.
    """

    def __init__(
        self,
        service: Service,
        connection: Connection,
        as_of: dt.date | None,
        *,
        held: bool = False,
        as_sealed: bool = True,
    ) -> None:
        self._connection, self._is_date_named, self._held = connection, bool(as_of), held
        self.tree, self.market = Tree(connection), find_market(connection, as_of)
        self.known = known_closes(service, connection, self.market.as_of)
        self.warnings = market_warnings(connection, self.market)
        self.entries: dict[str, Entry] = {}  # of the books that were found
        self.notes: dict[str, list[str]] = {}  # warnings, by book or group
        self._members: dict[str, list[BookRef]] = {}
        self._of_other_closes: set[str] = set()
        self._sealed = _sealed_revisions(connection, self.market.as_of) if held and as_sealed else {}

    def is_absent(self, name: str) -> bool:
        """Whether a book was first held after this close. At the latest close every book counts."""
        day = self.market.as_of
        if (
            not self._held
            or name in self._sealed
            or name not in self.tree.books
            or held_on(entries_of(self._connection, name), day)
        ):
            return False
        return self.market != latest_market(self._connection) and is_any_held(self._connection, day)

    def find(self, choice: BookChoice, models: Mapping[str, int] | None = None) -> BookRef:
        """`models` gives versions in place of the live ones, and no model to a book that it lacks."""
        name, tree = choice.portfolio, self.tree
        if name not in tree.members and not tree.is_exposure(name):
            version = self._version(choice) if models is None else models.get(name, NO_MODEL)
            return BookRef(name, self._entry(name).revision, version)
        if choice.version:
            raise InputError(f"{name} has no model of its own, so no version can be named")
        if members := tree.members.get(name):
            kept = [one for one in members if one not in tree.withdrawn and not self.is_absent(one)]
            self._members[name] = [self.find(BookChoice(one), models) for one in kept]
            gone = listed(one for one in members if one in tree.withdrawn)
            self.notes[name] = [f"Withdrawn books are left out of the group {name}: {gone}."] * bool(gone)
        return BookRef(name)

    def resolved(self, refs: Sequence[BookRef]) -> Resolved:
        """Of books that were found."""
        names = list(dict.fromkeys(self._under(refs)))
        return Resolved(
            self.market,
            self.known,
            list(refs),
            {name: self._members[name] for name in names if name in self._members},
            warnings=[*self.warnings, *(note for name in names for note in self.notes.get(name, ()))],
            is_of_close=self._of_other_closes.isdisjoint(names),
        )

    def _under(self, refs: Sequence[BookRef]) -> Iterator[str]:
        for ref in refs:
            yield ref.portfolio
            yield from self._under(self._members.get(ref.portfolio, []))

    def _entry(self, name: str) -> Entry:
        find_portfolio(self._connection, name)
        day, entries = self.market.as_of, entries_of(self._connection, name)
        current, own = held_or_first(entries, dt.date.max), held_or_first(entries, day)
        own = entries[self._sealed[name] - 1] if name in self._sealed else own
        was_held = own.start <= day or name in self._sealed
        is_own = self._held or (self._is_date_named and current.is_dated)
        entry = self.entries[name] = own if is_own and (was_held or own.is_dated) else current
        self.notes[name] = date_warnings(name, entry, day)
        if entry.start > day and not entry.own_date:
            how = "held=true asks about those of that close" if was_held else "it had none then"
            self.notes[name].append(f"These are today's positions on an earlier market: {name}; {how}.")
        if was_held and entry != own:
            self._of_other_closes.add(name)
        return entry

    def _version(self, choice: BookChoice) -> int:
        name, connection = choice.portfolio, self._connection
        book = find_portfolio(connection, name)
        if choice.version:
            find_version(connection, name, choice.version, versions.c.version)
        elif book.live_version is None:
            last = connection.scalar(
                select(versions.c.reason).filter_by(portfolio=name, version=book.last_version)
            )
            if job := active_job(connection, name):
                raise StateError(
                    f"{name} has no live model yet, as it is being trained: wait for the job {job}"
                )
            why = f"version {book.last_version} failed validation ({last})" if last else "none was trained"
            raise StateError(f"{name} has no live model, as {why}: POST /train and wait for the job")
        return int(choice.version or book.live_version)


def _sealed_revisions(connection: Connection, as_of: dt.date) -> dict[str, int]:
    used = select(run_books.c.portfolio, run_books.c.revision).where(
        run_books.c.run_id == statement_runs.c.run_id
    )
    used = used.where(
        statement_runs.c.as_of == as_of, statement_runs.c.series == sealed_series(connection, as_of)
    )
    used = used.where(run_books.c.revision != NOT_A_BOOK)
    return {
        row.portfolio: row.revision for row in connection.execute(used.order_by(statement_runs.c.restatement))
    }


def resolve(
    service: Service,
    choices: Sequence[BookChoice],
    as_of: dt.date | None,
    *,
    held: bool = False,
    models: Mapping[str, int] | None = None,
) -> Resolved:
    with service.database.read() as connection:
        resolver = Resolver(service, connection, as_of, held=held)
        return resolver.resolved([resolver.find(choice, models) for choice in choices])
