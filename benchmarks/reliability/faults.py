"""The fault run: break things while jobs pour in, then check that none was lost, doubled or half-written.

python -m benchmarks.reliability.faults [--stack embedded|production] [--kills 50] [--seed 0]

The seed fixes the order of the faults and the pauses before them; what a process is doing then is chance.
"""

import argparse
import datetime as dt
import json
import os
import random
import resource
import signal
import sys
import threading
import time
from collections import Counter
from contextlib import ExitStack, suppress
from pathlib import Path

import httpx
from sqlalchemy import select

from benchmarks.reliability.fault_audit import BOOKS, SETTINGS, audit
from benchmarks.reliability.fleet import STACKS, Api, Worker, log_entries, new_install
from covarisk.analytics.warm_up import warm_up
from covarisk_service.actions.context import Service, open_service
from covarisk_service.errors import UnavailableError
from covarisk_service.storage.queue import ACTIVE
from covarisk_service.storage.tables import jobs
from tests.production.parts import Parts
from tests.service.books import TODAY, market

TAKEOVER_SECONDS = 30
_BACKLOG = 3  # jobs kept waiting
_REFUSE_VERSIONS = {
    "sqlite": (
        "CREATE TRIGGER refuse BEFORE INSERT ON versions BEGIN SELECT RAISE(ABORT, 'write refused'); END",
        "DROP TRIGGER refuse",
    ),
    "postgresql": (
        "CREATE FUNCTION refuse() RETURNS trigger LANGUAGE plpgsql"
        " AS $$ BEGIN RAISE disk_full USING MESSAGE = 'write refused'; END $$;"
        "CREATE TRIGGER refuse BEFORE INSERT ON versions FOR EACH ROW EXECUTE FUNCTION refuse()",
        "DROP FUNCTION refuse CASCADE",
    ),
}


class Submitter(threading.Thread):
    """A client that keeps the queue fed, and repeats each request, with its key, until it is accepted."""

    def __init__(self, apis: list[Api]):
        super().__init__(daemon=True)
        self._apis, self._chance = apis, random.Random()
        self._http = httpx.Client(timeout=30, trust_env=False, verify=False)
        self.stopping = threading.Event()
        self.accepted: list[str] = []
        self.replies: Counter[str] = Counter()

    def call(self, method: str, path: str, **request) -> dict:
        while True:
            try:
                response = self._http.request(method, self._chance.choice(self._apis).url + path, **request)
                self.replies[str(response.status_code)] += 1
                if response.is_success:
                    return response.json()
            except httpx.ConnectError:
                self.replies["server down"] += 1
            except httpx.TransportError:
                self.replies["cut off"] += 1
            time.sleep(0.1)

    def run(self) -> None:
        while not self.stopping.wait(0.05):
            if len(self.call("GET", "/jobs", params={"status": "queued"})["jobs"]) < _BACKLOG:
                body = {"portfolio": self._chance.choice(list(BOOKS))} | SETTINGS
                key = {"Idempotency-Key": f"job-{len(self.accepted)}"}
                self.accepted.append(self.call("POST", "/train", json=body, headers=key)["job_id"])


class Faults:
    """Each public method is one fault, aimed at a process that is at work, and then its repair."""

    def __init__(self, service: Service, apis, workers, parts: Parts | None, chance: random.Random):
        self._service, self._apis, self._workers, self._parts = service, apis, workers, parts
        self._chance = chance
        self.orphans: list[tuple[str, int, float]] = []  # job, attempt, and when its worker was killed
        self.outages: list[tuple[float, float]] = []  # of the database or the store: from when, and to when

    def kill_worker(self) -> None:
        worker = self._busy_worker()
        time.sleep(self._chance.uniform(0, 0.2))
        worker.kill()
        killed = time.time()
        self.orphans += [(job.id, job.attempt, killed) for job in self._held_by(worker)]
        worker.start()

    def kill_api(self) -> None:
        api = self._longest_running(self._apis)
        api.wait_ready()
        time.sleep(self._chance.uniform(0.1, 0.5))
        api.kill()
        api.start()

    def freeze_worker(self) -> None:
        """For longer than its lease, so that it wakes with a job that is no longer its own."""
        while True:
            worker = self._busy_worker()
            worker.running.send_signal(signal.SIGSTOP)
            if held := self._held_by(worker):
                time.sleep(self._service.settings.lease_seconds + 2)
            worker.running.send_signal(signal.SIGCONT)
            if held:
                return

    def refuse_writes(self) -> None:
        """The files are stored, and then the version's row is refused."""
        worker = self._busy_worker()
        refuse, allow = _REFUSE_VERSIONS[self._service.database.engine.name]
        self._execute(refuse)
        worker.wait_for_log("write refused")
        self._execute(allow)

    def fill_disk(self) -> None:
        """For one worker, every write to a file fails past its first kilobyte."""
        pid = self._busy_worker().running.pid
        usual = resource.prlimit(pid, resource.RLIMIT_FSIZE)
        resource.prlimit(pid, resource.RLIMIT_FSIZE, (1024, usual[1]))
        time.sleep(2)
        resource.prlimit(pid, resource.RLIMIT_FSIZE, usual)

    def crash_postgres(self) -> None:
        self._outage(self._parts.postgres, "the database is unavailable")

    def crash_s3(self) -> None:
        self._outage(self._parts.s3, "the artifact store is unavailable")

    def kill_dask_worker(self) -> None:
        self._busy_worker()
        time.sleep(self._chance.uniform(0, 0.2))
        self._parts.dask_worker.kill()
        self._parts.dask_worker.start()
        self._parts.dask_worker.wait_for_log("Registered to")

    def _outage(self, part, complaint: str) -> None:
        """It lasts until a worker has run into it. Processes that are starting would exit, so none is."""
        for api in self._apis:
            api.wait_ready()
        for worker in self._workers:
            worker.wait_for_log("started")
        worker = self._busy_worker()
        before = worker.log.read_text().count(complaint)
        began = time.time()
        part.kill()
        worker.wait_until(lambda: worker.log.read_text().count(complaint) > before)
        part.start()
        part.wait_ready()
        self.outages.append((began, time.time()))

    def _busy_worker(self) -> Worker:
        """One that is past its warm-up and holds a job."""
        worker = self._longest_running(self._workers)
        worker.wait_for_log("attempt ended")
        worker.wait_until(lambda: self._held_by(worker))
        return worker

    @staticmethod
    def _longest_running(processes):
        return min(processes, key=lambda process: process.started)

    def _held_by(self, worker: Worker) -> list:
        held = (jobs.c.status == "running") & jobs.c.worker.endswith(f":{worker.running.pid}")
        with self._service.database.read() as connection:
            return connection.execute(select(jobs.c.id, jobs.c.attempt).where(held)).all()

    def _execute(self, statement: str) -> None:
        with self._service.database.write() as connection:
            connection.exec_driver_sql(statement)


def fault_run(folder: Path, parts: Parts | None, *, kills: int, seed: int) -> dict:
    """On the empty install that the environment names. The report's `problems` should be empty."""
    warm_up()  # or each process would compile the kernels for itself
    chance = random.Random(seed)
    # Chance may hit one job many times, and what is asked here is whether it can be lost, not given up on.
    environment = os.environ | {"COVARISK_MAX_ATTEMPTS": "50", "COVARISK_TRAINING_NICENESS": "0"}
    with open_service() as service, ExitStack() as running:
        apis = [running.enter_context(Api(folder / f"api-{name}", env=environment)) for name in "ab"]
        workers = [running.enter_context(Worker(folder / f"worker-{name}", env=environment)) for name in "ab"]
        faults = Faults(service, apis, workers, parts, chance)
        plan = [(faults.kill_worker, faults.kill_api)[turn % 2] for turn in range(kills)]
        plan += [faults.freeze_worker, faults.refuse_writes]
        plan += (
            [faults.crash_postgres, faults.crash_s3, faults.kill_dask_worker] if parts else [faults.fill_disk]
        )
        chance.shuffle(plan)

        client = Submitter(apis)
        apis[0].wait_ready()
        client.call("PUT", f"/markets/{TODAY}", json=market())
        for name, book in BOOKS.items():
            client.call("PUT", f"/portfolios/{name}", json=book)
        client.start()
        for done, fault in enumerate(plan):
            print(f"{done + 1}/{len(plan)} {fault.__name__}", file=sys.stderr)
            fault()
        client.stopping.set()
        apis[0].wait_until(lambda: not client.is_alive())
        workers[0].wait_until(lambda: _drained(service))

        report = audit(service, client.accepted)
    takeovers = _takeovers(folder, faults.orphans)
    # In an outage every worker sits on a finished model, so none is free to take a job over.
    undisturbed = [
        (killed, taken)
        for killed, taken in takeovers
        if not any(began < taken and killed < ended for began, ended in faults.outages)
    ]
    if unexpected := [status for status in client.replies if status[0] in "45" and status != "503"]:
        report["problems"].append(f"replies with status {unexpected}")
    return report | {
        "faults": Counter(fault.__name__ for fault in plan),
        "replies": client.replies,
        "outages": _spans(faults.outages),
        "takeovers": _spans(takeovers),
        "takeovers_with_storage_up": _spans(undisturbed),
    }


def _drained(service: Service) -> bool:
    with suppress(UnavailableError), service.database.read() as connection:
        return connection.scalar(select(jobs.c.id).where(ACTIVE).limit(1)) is None
    return False


def _spans(spans: list[tuple[float, float]]) -> dict:
    longest = max((end - start for start, end in spans), default=0)
    return {"count": len(spans), "longest_seconds": round(longest, 1)}


def _takeovers(folder: Path, orphans: list[tuple[str, int, float]]) -> list[tuple[float, float]]:
    """When each worker was killed, and when its job started again."""
    starts = {
        (entry["job_id"], entry["attempt"]): dt.datetime.fromisoformat(entry["time"]).timestamp()
        for entry in log_entries(folder, "worker-*.log")
        if entry["message"] == "job started"
    }
    return [
        (killed, starts[job, attempt + 1]) for job, attempt, killed in orphans if (job, attempt + 1) in starts
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--stack", choices=STACKS, default="embedded")
    parser.add_argument("--kills", type=int, default=50)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    with new_install(options.stack) as (folder, parts):
        report = fault_run(folder, parts, kills=options.kills, seed=options.seed)
    if report["takeovers_with_storage_up"]["longest_seconds"] > TAKEOVER_SECONDS:
        report["problems"].append(f"a takeover took more than {TAKEOVER_SECONDS} s")
    print(json.dumps(report, indent=2))
    sys.exit(bool(report["problems"]))


if __name__ == "__main__":
    main()
