"""Keeping books ready, so that the first question after a change is as quick as the second."""

import datetime as dt
import logging
import threading
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import get_args

from sqlalchemy import select

from covarisk import CovariskError, StateError
from covarisk.forecast.past import STOCKS, past_of
from covarisk_service.actions.answers.books import book_key, prepared_book
from covarisk_service.actions.answers.resolving import BookChoice, BookRef, Resolved, resolve
from covarisk_service.actions.answers.scenario_sources import history_at
from covarisk_service.actions.changes import latest_change
from covarisk_service.actions.context import Service
from covarisk_service.actions.inputs.histories import HistoryKind, history_revision
from covarisk_service.actions.inputs.markets import latest_market, load_market
from covarisk_service.errors import NotFoundError, UnavailableError
from covarisk_service.storage.tables import portfolios, run_books, runs, versions

_log = logging.getLogger(__name__)
_POLL_SECONDS = 0.05
_SECONDS_PER_BOOK = 60.0
_LONGEST_WAIT = 1.0  # seconds that a reply waits for loading, or loading for answers
_NOTE_BYTES = 500


def load_ahead(service: Service, resolved: Resolved, ref: BookRef, seconds: float = _SECONDS_PER_BOOK) -> int:
    """The bytes that the book takes, or 0. Refits and errors are left to a question, which reports them."""
    left_alone = "left alone", book_key(resolved, ref)
    if left_alone in service.cache:
        return 0
    try:
        return prepared_book(service, resolved, ref, time.monotonic() + seconds, refit=False).nbytes
    except StateError:
        service.cache.put(left_alone, None, _NOTE_BYTES)  # finding it out again would cost as much
    except CovariskError as error:
        _log.info("%s was not loaded ahead: %s", ref.portfolio, error)
    except Exception:
        _log.exception("%s was not loaded ahead", ref.portfolio)
    return 0


def load_past_ahead(service: Service) -> None:
    """The history behind the latest market's default scenarios."""
    with service.database.read() as connection:
        latest, revisions = (
            latest_market(connection),
            [history_revision(connection, kind) for kind in get_args(HistoryKind)],
        )
    try:
        if latest and revisions[0] and (market := load_market(service, latest)).calibration:
            past_of(history_at(service, *revisions), market).common_move(STOCKS)
    except UnavailableError:
        raise
    except Exception:
        _log.exception("the history was not loaded ahead")


def settle(service: Service, names: Iterable[str]) -> None:
    """Spend up to a second on these live books before reporting a change to them.

    A client that asks straight afterwards, on a short budget, then finds them ready.
    """
    until = time.monotonic() + _LONGEST_WAIT
    with suppress(CovariskError):  # the change is made, whatever happens here
        for name in names:
            resolved = resolve(service, [BookChoice(name)], None)
            load_ahead(service, resolved, resolved.books[0], until - time.monotonic())


def settle_market(service: Service, as_of: dt.date) -> None:
    """The same for the two books last in use, unless the market only fills in the past."""
    with suppress(UnavailableError):
        with service.database.read() as connection:
            latest = latest_market(connection)
        if latest and latest.as_of == as_of:
            settle(service, _live_books(service)[:2])


class Preloader(threading.Thread):
    """Loads the live books after every change. It watches the database, as others make changes too."""

    def __init__(self, service: Service, answering: Callable[[], bool]) -> None:
        super().__init__(name="preloader", daemon=True)
        self._service, self._answering = service, answering
        self.stopping, self.caught_up = threading.Event(), threading.Event()

    def run(self) -> None:
        seen = None
        while not self.stopping.is_set():
            try:
                if (latest := latest_change(self._service)) != seen:
                    self.load_live_books()
                    seen = latest
            except UnavailableError:
                self.stopping.wait(_LONGEST_WAIT)
            self.caught_up.set()
            self.stopping.wait(_POLL_SECONDS)

    def load_live_books(self) -> None:
        """Fills at most half of the cache, so as not to push out what it has just loaded."""
        room = self._service.settings.cache_bytes // 2
        load_past_ahead(self._service)
        for name in _live_books(self._service):
            patience = time.monotonic() + _LONGEST_WAIT
            while self._answering() and time.monotonic() < patience:
                time.sleep(_POLL_SECONDS)
            if room <= 0 or self.stopping.is_set():
                return
            try:
                resolved = resolve(self._service, [BookChoice(name)], None)
            except (NotFoundError, StateError):  # it, or the last market, has been withdrawn
                continue
            room -= load_ahead(self._service, resolved, resolved.books[0])


def _live_books(service: Service) -> list[str]:
    """The latest asked about or trained come first."""
    trained = select(versions.c.portfolio, versions.c.created_at).join_from(versions, portfolios)
    asked = select(run_books.c.portfolio, runs.c.created_at).join_from(runs, run_books)
    with service.database.read() as connection:
        live = connection.execute(
            trained.where(versions.c.version == portfolios.c.live_version, ~portfolios.c.withdrawn)
        ).all()
        recent = connection.execute(asked.order_by(runs.c.created_at.desc()).limit(100)).all()
    last_used = {
        row.portfolio: row.created_at for row in sorted([*live, *recent], key=lambda row: row.created_at)
    }
    return sorted((row.portfolio for row in live), key=lambda name: -last_used[name])
