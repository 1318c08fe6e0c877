"""A cache that is bounded in bytes and loads each key once, however many threads ask."""

import threading
import time
from collections.abc import Callable, Hashable
from typing import Any, TypeVar, cast

from cachetools import LRUCache

from covarisk import DeadlineError

_Value = TypeVar("_Value")


class Cache:
    def __init__(self, capacity_bytes: int) -> None:
        self._entries: LRUCache[Hashable, tuple[Any, int]] = LRUCache(capacity_bytes, lambda entry: entry[1])
        self._loading: dict[Hashable, threading.Event] = {}
        self._lock = threading.Lock()

    @property
    def used_bytes(self) -> int:
        return int(self._entries.currsize)

    def __contains__(self, key: Hashable) -> bool:
        with self._lock:
            return key in self._entries

    def put(self, key: Hashable, value: Any, size: int) -> None:
        with self._lock:
            self._entries.pop(key, None)
            if size <= self._entries.maxsize:
                self._entries[key] = value, size

    def forget(self, unwanted: Callable[[Any], bool]) -> None:
        with self._lock:
            for key in [*filter(unwanted, self._entries)]:
                del self._entries[key]

    def get(
        self, key: Hashable, load: Callable[[], tuple[_Value, int]], deadline: float | None = None
    ) -> _Value:
        """`load` gives the value and its size. `deadline` bounds the wait for another thread's load.

        A failure is not shared: the next thread in line tries for itself, with its own time to spend.
        """
        while True:
            with self._lock:
                if key in self._entries:
                    return cast(_Value, self._entries[key][0])
                done = self._loading.get(key)
                if done is None:
                    done = self._loading[key] = threading.Event()
                    break
            if not done.wait(None if deadline is None else deadline - time.monotonic()):
                raise DeadlineError("the models are still loading: ask again, or raise budget_seconds")
        try:
            value, size = load()
            self.put(key, value, size)
            return value
        finally:
            with self._lock:
                del self._loading[key]
            done.set()
