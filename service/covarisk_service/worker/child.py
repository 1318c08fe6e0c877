"""The training process. It touches neither the database nor the store, so killing it is always safe.

Heavy imports wait until its priority is lowered: on Linux that holds only for threads started afterwards.
"""

import multiprocessing
import os
import signal
import threading
from contextlib import suppress
from multiprocessing.connection import Connection
from pathlib import Path


def serve_trainings(pipe: Connection, niceness: int, dask_address: str | None) -> None:
    for stop in signal.SIGINT, signal.SIGTERM:
        signal.signal(stop, signal.SIG_IGN)  # the parent decides when to stop
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    if hasattr(os, "nice"):
        os.nice(niceness)
    with suppress(OSError):
        Path("/proc/self/oom_score_adj").write_text("1000")  # short of memory, Linux kills this one first

    from covarisk_service.worker.training import answer_requests

    answer_requests(pipe, dask_address)


def _exit_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
