"""The training process. It touches neither the database nor the store, so killing it is always safe.

Heavy imports wait until its priority is lowered, since they start threads.
"""

import multiprocessing
import os
import signal
import threading
from multiprocessing.connection import Connection

from covarisk_service.worker.priority import give_way


def serve_trainings(pipe: Connection, niceness: int, beside_server: bool, dask_address: str | None) -> None:
    for stop in signal.SIGINT, signal.SIGTERM:
        signal.signal(stop, signal.SIG_IGN)  # the parent decides when to stop
    give_way(niceness, beside_server=beside_server)
    threading.Thread(target=_exit_with_parent, daemon=True).start()

    from covarisk_service.worker.training import answer_requests

    answer_requests(pipe, dask_address)


def _exit_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
