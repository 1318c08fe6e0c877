import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from covarisk import DeadlineError
from covarisk_service.actions.cache import Cache


def test_the_least_recently_used_goes_when_the_bytes_run_out():
    cache, loads = Cache(100), []
    for key, size in ("a", 40), ("b", 40), ("a", 40), ("c", 40), ("huge", 101), ("a", 40), ("b", 40):
        assert cache.get(key, lambda key=key, size=size: (loads.append(key) or key, size)) == key
        assert cache.used_bytes <= 100
    assert loads == ["a", "b", "c", "huge", "b"]


def test_a_waiter_keeps_its_deadline_and_does_not_inherit_a_failure():
    cache, loading, release = Cache(100), threading.Event(), threading.Event()

    def stall_and_fail():
        loading.set()
        release.wait(60)
        raise OSError

    with ThreadPoolExecutor() as pool:
        leader = pool.submit(cache.get, "key", stall_and_fail)
        loading.wait(60)
        patient = pool.submit(cache.get, "key", lambda: ("value", 1))
        with pytest.raises(DeadlineError):
            cache.get("key", lambda: ("hasty", 1), deadline=time.monotonic() + 0.05)
        release.set()
    assert (type(leader.exception()), patient.result()) == (OSError, "value")
