"""Does GET /covar keep to its budget? Cold, warm, eight at once and during a training, by the client's clock.

python benchmarks/http_deadline.py
"""

import os
import subprocess
import sys
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from covarisk_service.cli.client import Client
from covarisk_service.cli.output import print_table
from covarisk_service.cli.scratch_server import served_url
from covarisk_service.demo_books import demo_file

BUDGETS = 0.25, 0.5, 1.0
ROUNDS = 3


@contextmanager
def server(home: Path) -> Iterator[Client]:
    environment = {name: value for name, value in os.environ.items() if not name.startswith("COVARISK_")}
    environment["COVARISK_HOME"], log = str(home), home / "log"
    command = [sys.executable, "-m", "covarisk_service", "serve", "--port", "0"]
    with log.open("wb") as sink, subprocess.Popen(command, env=environment, stderr=sink) as process:
        try:
            with Client(served_url(process, log)) as client:
                yield client
        finally:
            process.terminate()


def measure(client: Client, case: str, budget: float, at_once: int = 1, rounds: int = ROUNDS) -> list[str]:
    """With tolerance 0, so that every answer runs up to its deadline."""

    def ask(_: int) -> tuple[int, float]:
        started = time.monotonic()
        question = {"portfolio": "b", "given": "a", "budget_seconds": budget, "tolerance": 0}
        return client.get("/covar", params=question).status_code, time.monotonic() - started

    with ThreadPoolExecutor(at_once) as pool:
        statuses, seconds = zip(
            *(one for _ in range(rounds) for one in pool.map(ask, range(at_once))), strict=True
        )
    counts = len(statuses), statuses.count(200), statuses.count(503), sum(each > budget for each in seconds)
    return [case, f"{budget:g}", *map(str, counts), f"{max(seconds):.3f}"]


def train(client: Client, name: str, inner_paths: int) -> str:
    request = {"portfolio": name, "pricing": "simulate", "inner_paths": inner_paths}
    return client.call("POST", "/train", json=request)["job_id"]


def cases(home: Path) -> Iterator[list[str]]:
    with server(home) as client:
        market = demo_file("market")
        client.call("PUT", f"/markets/{market['as_of']}", json=market)
        for name, book in ("a", demo_file("given")), ("b", demo_file("portfolio")):
            client.call("PUT", f"/portfolios/{name}", json=book)
            client.wait_for(train(client, name, 10**5), lambda _: None)
        yield measure(client, "first after training", BUDGETS[0], rounds=1)
        client.call("PUT", f"/markets/{market['as_of']}", json=market)
        yield measure(client, "first after a new market", BUDGETS[0], rounds=1)
    with server(home) as client:
        yield measure(client, "first after a restart", BUDGETS[0], rounds=1)
        yield from (measure(client, "alone", budget) for budget in BUDGETS)
        yield from (measure(client, "eight at once", budget, at_once=8) for budget in BUDGETS)
        job = f"/jobs/{train(client, 'a', 10**7)}"
        while not client.call("GET", job)["progress"]:
            time.sleep(0.1)
        yield from (measure(client, "during a training", budget) for budget in BUDGETS)
        if client.call("GET", job)["status"] != "running":
            sys.exit("the training ended before the questions did")
        client.call("DELETE", job)


if __name__ == "__main__":
    with TemporaryDirectory() as folder:
        rows = list(cases(Path(folder)))
    print_table(("Case", "Budget (s)", "Asked", "Answered", "503", "Late", "Slowest (s)"), rows)
