"""The load run: 50 clients poll /models and 4 ask /covar, while the paper's books train without a break.

python -m benchmarks.reliability.load [--stack embedded|production] [--seconds 300]

Run it on an idle machine: the clients share it with the server and the worker.
"""

import argparse
import json
import os
import random
import sys
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import httpx
import numpy as np
import psutil
from prometheus_client.parser import text_string_to_metric_families

from benchmarks.reliability.fleet import STACKS, Api, Worker, new_install
from covarisk_service.demo_books import demo_file
from tests.production.parts import Process
from tests.service.books import PAIR
from tests.service.harness import Desk

POLLERS, POLL_SECONDS = 50, 1.0
ASKERS, BUDGET_SECONDS = 4, 1.0
MOST_GROWTH = 1.1  # of memory, from the run's second fifth to its last


def client(url: str) -> httpx.Client:
    return httpx.Client(base_url=url, timeout=60, trust_env=False, verify=False)


def timed_get(http: httpx.Client, path: str, **parameters) -> tuple[int, float]:
    started = time.monotonic()
    return http.get(path, params=parameters).status_code, time.monotonic() - started


def poll(url: str, until: float, chance: random.Random) -> list[tuple[int, float]]:
    """With no ETag, so that each reply is a full one."""
    replies = []
    with client(url) as http:
        while time.monotonic() < until:
            time.sleep(chance.uniform(0, 2 * POLL_SECONDS))
            replies.append(timed_get(http, "/models"))
    return replies


def ask(url: str, until: float, chance: random.Random) -> list[tuple[int, float]]:
    """One question in four has tolerance 0, and so runs up to its deadline."""
    replies = []
    with client(url) as http:
        while time.monotonic() < until:
            time.sleep(chance.uniform(0, 2 * BUDGET_SECONDS))
            tolerance = chance.choice([0, 0.001, 0.001, 0.001])
            replies.append(
                timed_get(http, "/covar", **PAIR, budget_seconds=BUDGET_SECONDS, tolerance=tolerance)
            )
    return replies


def train(desk: Desk, name: str) -> None:
    job_id = desk.submit(name, pricing="simulate")
    while (job := desk.job(job_id))["status"] in ("queued", "running"):
        time.sleep(0.25)
    if job["status"] != "succeeded":
        raise RuntimeError(job["error"])


def keep_training(desk: Desk, until: float) -> int:
    """How many versions it trained."""
    done = 0
    while time.monotonic() < until:
        train(desk, "ab"[done % 2])
        done += 1
    return done


def memory_by_fifth(processes: dict[str, psutil.Process], until: float) -> dict[str, list[int]]:
    """Median resident MiB, with each process's children."""
    samples = {name: [] for name in processes}
    while time.monotonic() < until:
        for name, process in processes.items():
            samples[name].append(
                sum(each.memory_info().rss for each in (process, *process.children())) / 2**20
            )
        time.sleep(0.5)
    return {
        name: [round(np.median(part)) for part in np.array_split(own, 5)] for name, own in samples.items()
    }


def summary(replies: list[tuple[int, float]]) -> dict:
    statuses, seconds = zip(*replies, strict=True)
    median, p99, slowest = np.percentile(seconds, [50, 99, 100]).round(3)
    return {"statuses": Counter(statuses), "seconds": {"median": median, "p99": p99, "slowest": slowest}}


def load_run(api: Api, worker: Worker, seconds: float) -> dict:
    with client(api.url) as http, ThreadPoolExecutor(POLLERS + ASKERS + 1) as pool:
        desk = Desk(http)
        desk.put_market(demo_file("market"))
        for name, book in ("a", "given"), ("b", "portfolio"):
            desk.put_book(name, demo_file(book))
            train(desk, name)

        until = time.monotonic() + seconds
        training = pool.submit(keep_training, desk, until)
        polling = [pool.submit(poll, api.url, until, random.Random(seed)) for seed in range(POLLERS)]
        asking = [pool.submit(ask, api.url, until, random.Random(seed)) for seed in range(ASKERS)]
        watched = {"api": psutil.Process(api.running.pid), "worker": psutil.Process(worker.running.pid)}
        memory = memory_by_fifth(watched, until)
        polls, answers = (
            [reply for each in clients for reply in each.result()] for clients in (polling, asking)
        )
        families = text_string_to_metric_families(http.get("/metrics").text)
        metrics = {sample.name: sample.value for family in families for sample in family.samples}

    late = sum(seconds > BUDGET_SECONDS for _, seconds in answers)
    checks = {
        "a poll failed": any(status != 200 for status, _ in polls),
        "a question got neither an answer nor 503": any(status not in (200, 503) for status, _ in answers),
        "a budget was missed": late or metrics["covarisk_deadline_misses_total"],
        "memory grew": any(fifths[-1] > MOST_GROWTH * fifths[1] for fifths in memory.values()),
    }
    return {
        "/models": summary(polls),
        "/covar": summary(answers) | {"late": late, "unfinished": metrics["covarisk_deadline_misses_total"]},
        "versions_trained": training.result(),
        "memory_mib_by_fifth": memory,
        "cache_mib": round(metrics["covarisk_cache_bytes"] / 2**20),
        "problems": [problem for problem, found in checks.items() if found],
    }


def lower_priority(part: Process) -> None:
    """As `nice` would have. Training on a worker does this itself, but it cannot for a Dask cluster."""
    for thread in psutil.Process(part.running.pid).threads():
        os.setpriority(os.PRIO_PROCESS, thread.id, 19)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--stack", choices=STACKS, default="embedded")
    parser.add_argument("--seconds", type=float, default=300)
    options = parser.parse_args()
    with (
        new_install(options.stack) as (folder, parts),
        Api(folder / "api") as api,
        Worker(folder / "worker") as worker,
    ):
        for part in (parts.dask_scheduler, parts.dask_worker) if parts else ():
            lower_priority(part)
        api.wait_ready()
        report = load_run(api, worker, options.seconds)
    print(json.dumps(report, indent=2))
    sys.exit(bool(report["problems"]))


if __name__ == "__main__":
    main()
