"""`covarisk worker`"""

import multiprocessing
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from multiprocessing.process import BaseProcess

_RESTART_SECONDS = 1.0


def worker() -> None:
    """Run a training worker. SIGTERM or Ctrl-C stops it without losing its job."""
    from covarisk_service.actions.context import open_service
    from covarisk_service.logs import configure_logging
    from covarisk_service.worker.loop import Worker

    configure_logging()
    with open_service() as service:
        running = Worker(service)
        for stop in signal.SIGINT, signal.SIGTERM:
            signal.signal(stop, lambda *_: running.stop())
        if server := multiprocessing.parent_process():

            def stop_with_server() -> None:
                server.join()
                running.stop()

            threading.Thread(target=stop_with_server, daemon=True).start()
        running.run()


@contextmanager
def worker_beside() -> Iterator[None]:
    """Keep a worker process running for the length of the block, replacing it if it dies."""
    stop = threading.Event()

    def supervise() -> None:
        process = _spawn()
        while not stop.wait(_RESTART_SECONDS):
            if not process.is_alive():
                process = _spawn()
        process.terminate()
        process.join()

    supervisor = threading.Thread(target=supervise)
    supervisor.start()
    try:
        yield
    finally:
        stop.set()
        supervisor.join()


def _spawn() -> BaseProcess:
    process = multiprocessing.get_context("spawn").Process(target=worker, name="covarisk-worker")
    process.start()
    return process
