"""Books that are ready to answer."""

import threading
from collections.abc import Hashable

from covarisk import Book, InputError, StateError, TrainSettings, exposure, group, prepare
from covarisk.training.untrained import untrained
from covarisk_service.actions.answers.resolving import BookRef, Resolved
from covarisk_service.actions.context import Service
from covarisk_service.actions.inputs.books.holdings import held_at
from covarisk_service.actions.inputs.markets import load_market
from covarisk_service.actions.training.versions import load_model, remeasure_model

USUAL_HORIZON_DAYS = TrainSettings().horizon_days


class PreparedBook:
    """A cached book. Its refits are reported by the first answer that uses it, and by no later one."""

    def __init__(self, book: Book) -> None:
        self.nbytes = book.nbytes + book.model.nbytes  # it keeps its model alive
        self.value, self.currency, self.warnings = book.value, book.ledger.currency, book.warnings
        self.horizon_days = book.horizon_days
        self._book = book
        self._unused = threading.Lock()

    def take(self) -> Book:
        return self._book if self._unused.acquire(blocking=False) else self._book.reused()


def book_key(resolved: Resolved, ref: BookRef) -> Hashable:
    return "book", ref, resolved.market, resolved.known.snapshot.digest


def prepared_book(
    service: Service, resolved: Resolved, ref: BookRef, deadline: float, *, refit: bool = True
) -> PreparedBook:
    """A stored book. With no model, whatever has no formula is fitted now."""

    def load() -> tuple[PreparedBook, int]:
        model = load_model(service, ref.portfolio, ref.version, deadline) if ref.version else None
        market = load_market(service, resolved.market)
        portfolio = held_at(service, ref.portfolio, ref.revision, market, resolved.known)
        closes = resolved.known.of(service, portfolio.symbols)
        try:
            if model:
                book = prepare(model, market, portfolio, closes=closes, deadline=deadline, refit=refit)
            else:
                book = untrained(market, portfolio, closes=closes, deadline=deadline)
        except (InputError, StateError) as error:
            # The question is sound; it is what is stored that must change.
            raise StateError(f"{ref.portfolio} on {resolved.market.as_of}: {error}") from None
        finally:
            if model:
                remeasure_model(service, ref.portfolio, ref.version, model)
        prepared = PreparedBook(book)
        return prepared, prepared.nbytes

    return service.cache.get(book_key(resolved, ref), load, deadline)


def ready_books(service: Service, resolved: Resolved, deadline: float) -> list[Book]:
    """One for each that the question names. An exposure takes the horizon of the first stored book."""
    prepared = {ref: prepared_book(service, resolved, ref, deadline) for ref in resolved.leaves()}
    books = {ref: entry.take() for ref, entry in prepared.items()}
    days = next((book.horizon_days for book in books.values()), USUAL_HORIZON_DAYS)

    def ready(ref: BookRef) -> Book:
        if ref not in books:
            if (members := resolved.members.get(ref.portfolio)) is None:
                books[ref] = exposure(load_market(service, resolved.market), ref.portfolio, horizon_days=days)
            else:
                held = {one.portfolio: ready(one) for one in members if any(resolved.leaves([one]))}
                if not held:
                    raise StateError(f"the group {ref.portfolio} has no book at {resolved.market.as_of}")
                books[ref] = group(held)
        return books[ref]

    return list(map(ready, resolved.books))
