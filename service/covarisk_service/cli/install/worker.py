"""`covarisk worker`"""

import multiprocessing
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from multiprocessing.process import BaseProcess

_RESTART_SECONDS = 1.0


def worker() -> None:
    """Run a training worker. SIGTERM or Ctrl-C stops it without losing its job."""
    from covarisk_service.actions.context import open_service
    from covarisk_service.logs import configure_logging
    from covarisk_service.stopping import exit_after_grace
    from covarisk_service.worker.loop import Worker

    configure_logging()
    with open_service() as service:
        running = Worker(service)

        def stop(*_: object) -> None:
            running.stop()
            exit_after_grace(service.settings)

        for number in signal.SIGINT, signal.SIGTERM:
            signal.signal(number, stop)
        if server := multiprocessing.parent_process():

            def stop_with_server() -> None:
                server.join()
                stop()

            threading.Thread(target=stop_with_server, daemon=True).start()
        running.run()


@contextmanager
def worker_beside() -> Iterator[Callable[[], None]]:
    """Keep a worker process running until the block ends or calls what it is given; replace a dead one."""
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
        yield stop.set
    finally:
        stop.set()
        supervisor.join()


def _spawn() -> BaseProcess:
    process = multiprocessing.get_context("spawn").Process(target=worker, name="covarisk-worker")
    process.start()
    return process
