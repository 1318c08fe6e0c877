"""Stopping work that nobody waits for any more, such as the answer to a client who has hung up."""

import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from typing import Any, TypeVar

_Result = TypeVar("_Result")
_abandoned: ContextVar[threading.Event | None] = ContextVar("abandoned", default=None)


class AbandonedError(Exception):
    """It is not a `CovariskError`, so that code which notes those and goes on keeps no half result."""


@contextmanager
def abandonable() -> Iterator[threading.Event]:
    """Work that starts in the block stops once the event is set, which leaving the block does too."""
    event = threading.Event()
    token = _abandoned.set(event)
    try:
        yield event
    finally:
        event.set()
        _abandoned.reset(token)


def _stop_if_abandoned() -> None:
    if (event := _abandoned.get()) and event.is_set():
        raise AbandonedError


def is_overdue(deadline: float) -> bool:
    """Whether a `time.monotonic()` instant has passed. Raises instead if the work was abandoned."""
    _stop_if_abandoned()
    return time.monotonic() > deadline


def in_this_context(task: Callable[..., _Result]) -> Callable[..., _Result]:
    """`task`, for other threads to run. It raises instead of starting if the caller's work was abandoned."""
    context = copy_context()

    def unless_abandoned(*args: Any, **kwargs: Any) -> _Result:
        _stop_if_abandoned()
        return task(*args, **kwargs)

    return lambda *args, **kwargs: context.copy().run(unless_abandoned, *args, **kwargs)


class AbandonablePool(ThreadPoolExecutor):
    """Tasks run in their submitter's context."""

    def submit(self, task: Callable[..., _Result], /, *args: Any, **kwargs: Any) -> Future[_Result]:
        return super().submit(in_this_context(task), *args, **kwargs)
