"""Real workers, with their training processes."""

import threading
import time

import psutil
import pytest

from covarisk_service.actions.training.attempts import claim_job
from covarisk_service.errors import UnavailableError
from covarisk_service.worker.trainer import Trainer
from tests.service.books import book, option
from tests.service.harness import covarisk_process, ok, wait_until, worker_thread

ENDLESS = {"pricing": "simulate", "inner_paths": 10**8}


@pytest.fixture(autouse=True)
def no_dask(stack, monkeypatch):
    """An endless job's tasks would keep the shared cluster busy. tests/production trains on it."""
    monkeypatch.delenv("COVARISK_DASK_ADDRESS", raising=False)


@pytest.fixture
def training_began(monkeypatch):
    """Set once a job is with its training process, which is a little after it shows as running."""
    began, train = threading.Event(), Trainer.train

    def watched(self, inputs, progress, abandon):
        return train(self, inputs, progress, lambda: began.set() or abandon())

    monkeypatch.setattr(Trainer, "train", watched)
    return began


def submit_endless(desk):
    terms = {"type": "asian", "average": "arithmetic", "fixings": {"first": "2027-01-05", "every_days": 1}}
    desk.put_book("slow", book(*(option("AAA", strike, 1, **terms) for strike in range(80, 120))))
    return desk.submit("slow", **ENDLESS)


def training_processes(parent):
    return [child for child in parent.children() if "spawn_main" in " ".join(child.cmdline())]


def test_a_worker_outlives_a_cancel_a_killed_training_and_a_failing_write(
    desk, connect, monkeypatch, training_began
):
    service, others = connect(), training_processes(psutil.Process())
    outages, write = [UnavailableError("disk full")], service.artifacts.write

    def write_at_the_second_try(*what):
        if outages:
            raise outages.pop()
        write(*what)

    monkeypatch.setattr(service.artifacts, "write", write_at_the_second_try)
    with worker_thread(service):
        slow = submit_endless(desk)
        wait_until(training_began.is_set)
        [child] = set(training_processes(psutil.Process())) - set(others)
        child.kill()
        assert "killed" in wait_until(lambda: desk.job(slow)["error"])
        assert desk.wait_for(slow, "running")["attempt"] == 2

        ok(desk.http.delete(f"/jobs/{slow}"))
        job = desk.wait_for(desk.submit("a"))
    assert (job["status"], job["attempt"], outages) == ("succeeded", 1, [])
    assert (desk.job(slow)["status"], desk.versions("slow")) == ("cancelled", [])


def test_a_job_that_runs_out_of_memory_fails_with_the_reason_and_the_worker_lives(desk, connect):
    with worker_thread(connect(training_memory_bytes=2**20)):
        for name in "ab":
            job = desk.wait_for(desk.submit(name))
            assert (job["status"], job["attempt"]) == ("failed", 1)
            assert "out of memory" in job["error"]


def test_a_job_three_times_as_long_as_its_lease_runs_once(desk, connect, monkeypatch):
    service, rival = connect(lease_seconds=1.5), connect()
    write, taken = service.artifacts.write, []

    def write_slowly_while_a_rival_polls(*what):
        for _ in range(45):
            time.sleep(0.1)
            taken.append(claim_job(rival, "rival"))
        write(*what)

    monkeypatch.setattr(service.artifacts, "write", write_slowly_while_a_rival_polls)
    with worker_thread(service):
        job = desk.wait_for(desk.submit("a"))
    assert (job["status"], job["attempt"], len(desk.versions("a"))) == ("succeeded", 1, 1)
    assert taken == [None] * 45


def test_a_stopped_worker_hands_its_job_back(desk, tmp_path):
    slow = submit_endless(desk)
    with covarisk_process(tmp_path / "log", "worker", COVARISK_STOP_GRACE_SECONDS="0") as worker:
        desk.wait_for(slow, "running")
        worker.terminate()
        assert worker.wait(60) == 0
    assert (desk.job(slow)["status"], desk.job(slow)["error"]) == ("queued", None)


def test_a_killed_worker_takes_its_training_with_it_and_a_peer_takes_over(desk, tmp_path):
    slow = submit_endless(desk)
    with covarisk_process(tmp_path / "log", "worker", COVARISK_LEASE_SECONDS="1") as worker:
        desk.wait_for(slow, "running")
        [child] = training_processes(psutil.Process(worker.pid))
        worker.kill()
    wait_until(lambda: not child.is_running() or child.status() == psutil.STATUS_ZOMBIE)
    attempt = wait_until(lambda: claim_job(desk.service, "peer"))
    assert (attempt.job.id, attempt.job.attempt) == (slow, 2)
