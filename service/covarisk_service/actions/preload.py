"""Keeping the live books ready, so that the first question after a change is as quick as the second."""

import logging
import threading
import time

from covarisk import CovariskError
from covarisk_service.actions.books import BookChoice, prepared_book, resolve
from covarisk_service.actions.callers import LOCAL
from covarisk_service.actions.changes import latest_change
from covarisk_service.actions.context import Service
from covarisk_service.actions.portfolios import list_portfolios
from covarisk_service.errors import UnavailableError

_log = logging.getLogger(__name__)
_POLL_SECONDS = 0.05
_SECONDS_PER_BOOK = 30.0


def keep_loaded(service: Service, stop: threading.Event, caught_up: threading.Event) -> None:
    """Runs until `stop`. It watches the database, since workers and other servers make changes too."""
    seen = None
    while not stop.is_set():
        try:
            if (latest := latest_change(service)) != seen:
                load_live_books(service, stop)
                seen = latest
        except UnavailableError:
            stop.wait(1)
        caught_up.set()
        stop.wait(_POLL_SECONDS)


def load_live_books(service: Service, stop: threading.Event) -> None:
    """Fills at most half of the cache, so as not to push out what it has just loaded.

    Refits are left to a question, which has a budget for them and reports them.
    """
    room = service.settings.cache_bytes // 2
    for summary in list_portfolios(service, LOCAL):
        if summary.live_version is None or room <= 0 or stop.is_set():
            continue
        try:
            resolved = resolve(service, [BookChoice(summary.id)], None)
            prepared = prepared_book(
                service, resolved, resolved.books[0], time.monotonic() + _SECONDS_PER_BOOK, refit=False
            )
            room -= prepared.nbytes
        except UnavailableError:
            raise
        except CovariskError as error:
            _log.info("%s was not loaded ahead: %s", summary.id, error)
        except Exception:
            _log.exception("%s was not loaded ahead", summary.id)
