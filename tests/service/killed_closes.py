"""Runs `covarisk close FOLDER` once for each number on its input, and prints how it ended.

The run is killed at that step. The steps are just before and just after each commit that changes something.
"""

import os
import signal
import sys
from contextlib import contextmanager

from covarisk.analytics.warm_up import warm_up
from covarisk_service.actions.daily import job  # noqa: F401  (imported once, for all runs)
from covarisk_service.storage.database import Database
from tests.service.commands import run_command


def die_at(steps):
    write, left = Database.write, iter(range(steps, 0, -1))

    def step():
        if next(left) == 1:
            os.kill(os.getpid(), signal.SIGKILL)

    @contextmanager
    def mortal(database):
        with write(database) as connection:
            before = _changes(connection)
            yield connection
            if has_written := _changes(connection) != before:
                step()
        if has_written:
            step()

    Database.write = mortal


def _changes(connection):
    query = "total_changes()" if connection.dialect.name == "sqlite" else "txid_current_if_assigned()"
    return connection.exec_driver_sql(f"SELECT {query}").scalar()


if __name__ == "__main__":
    import covarisk.analytics.warm_up

    warm_up()
    covarisk.analytics.warm_up.warm_up = lambda: None
    for line in sys.stdin:
        if not (child := os.fork()):
            die_at(int(line))
            os._exit(run_command(f"close {sys.argv[1]}").code)
        print(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]), flush=True)
