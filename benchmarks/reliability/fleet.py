"""API servers and workers as real processes, on a new install of either stack."""

import json
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

from tests.production.parts import HOST, Parts, Process, free_port, running_parts
from tests.service.harness import COMMAND

STACKS = ("embedded", "production")


@contextmanager
def new_install(stack: str) -> Iterator[tuple[Path, Parts | None]]:
    """Points the environment at it, so that a real install is never touched. Yields a folder for logs."""
    with ExitStack() as opened:
        folder = Path(opened.enter_context(TemporaryDirectory(prefix="covarisk-")))
        parts = opened.enter_context(running_parts()) if stack == "production" else None
        kept = {
            name: value for name, value in os.environ.items() if not name.startswith(("COVARISK_", "AWS_"))
        }
        own = {"COVARISK_HOME": str(folder / "home")} | (parts.new_install() if parts else {})
        opened.enter_context(patch.dict(os.environ, kept | own, clear=True))
        yield folder, parts


class Api(Process):
    def __init__(self, log: Path, **options):
        port = free_port()
        self.url = f"http://{HOST}:{port}"
        super().__init__(log, [*COMMAND, "serve", "--no-worker", "--port", port], **options)

    def wait_ready(self) -> None:
        self.wait_for_log("serving at")


class Worker(Process):
    def __init__(self, log: Path, **options):
        super().__init__(log, [*COMMAND, "worker"], **options)


def log_entries(folder: Path, pattern: str) -> Iterator[dict]:
    for log in folder.glob(pattern):
        for line in log.read_text().splitlines():
            with suppress(ValueError):  # a kill may cut a line short
                yield json.loads(line)
