"""A private server and worker, for as long as a command needs them."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from covarisk_service.errors import UnavailableError


@contextmanager
def scratch_server(home: Path) -> Iterator[str]:
    """Yields its URL. It ignores the user's settings, so it cannot touch a real install."""
    environment = {
        name: value
        for name, value in os.environ.items()
        if not name.upper().startswith("COVARISK_") or name == "COVARISK_THREADS"
    }
    environment |= {"COVARISK_HOME": str(home), "COVARISK_TRAINING_NICENESS": "0"}
    log = home / "server.log"
    command = [sys.executable, "-P", "-m", "covarisk_service", "serve", "--port", "0"]
    with log.open("wb") as sink, subprocess.Popen(command, env=environment, stderr=sink) as server:
        try:
            yield served_url(server, log)
        finally:
            server.terminate()


def served_url(server: subprocess.Popen[bytes], log: Path) -> str:
    """Wait for the log line in which a starting server says where it is."""
    while server.poll() is None:
        for line in log.read_text().splitlines():
            with suppress(ValueError, KeyError, TypeError):
                return str(json.loads(line)["url"])
        time.sleep(0.05)
    raise UnavailableError(f"the server did not start:\n{log.read_text()}")
