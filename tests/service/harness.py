"""The service in this process, or as real processes, on whichever stack the environment names."""

import os
import subprocess
import sys
import threading
import time
from contextlib import contextmanager
from pathlib import Path

import httpx
import uvicorn

from covarisk_service.actions.admin.tokens import NewToken, create_token
from covarisk_service.actions.callers import LOCAL
from covarisk_service.actions.closes.report import Reporter
from covarisk_service.actions.training.attempts import claim_job
from covarisk_service.api.app import create_app
from covarisk_service.api.server import bind
from covarisk_service.cli.scratch_server import served_url
from covarisk_service.worker.loop import Worker
from covarisk_service.worker.training import train_in_process
from tests.service.books import PAIR

PATIENCE = 300  # seconds: enough to compile every kernel on a busy machine
COMMAND = [sys.executable, "-m", "covarisk_service"]


def wait_until(condition, patience=PATIENCE):
    """The first true value of `condition()`."""
    give_up = time.monotonic() + patience
    while not (value := condition()):
        assert time.monotonic() < give_up, "waited in vain"
        time.sleep(0.02)
    return value


def ok(response):
    assert response.is_success, response.text
    return response.json()


def refused(response, status):
    """The detail of a problem document with this status."""
    assert response.status_code == status, response.text
    assert response.headers["content-type"] == "application/problem+json"
    problem = response.json()
    assert problem["status"] == status
    return problem["detail"]


def codes(answer, severity=None):
    return {one["code"] for one in answer["notices"] if severity in (None, one["severity"])}


def finish_next_job(service):
    """What a worker does with one job, but here and now."""
    attempt = claim_job(service, "test")
    return attempt.publish(train_in_process(attempt.inputs()))


def roughen_reports(monkeypatch):
    """For tests of what a report holds, and not of its precision."""
    make = Reporter.__init__

    def roughly(reporter, service, caller, request, *others, **options):
        make(reporter, service, caller, request.model_copy(update={"tolerance": 0.01}), *others, **options)

    monkeypatch.setattr(Reporter, "__init__", roughly)


class Desk:
    """A user of the API, with shorthands."""

    def __init__(self, http, service=None):
        self.http, self.service = http, service

    def put_market(self, market):
        return ok(self.http.put(f"/markets/{market['as_of']}", json=market))

    def put_book(self, name, book, **query):
        return ok(self.http.put(f"/portfolios/{name}", json=book, params=query))

    def get(self, path, **query):
        return ok(self.http.get(path, params=query))

    def post(self, path, **body):
        return ok(self.http.post(path, json=body))

    def set_limit(self, name, **terms):
        return ok(self.http.put(f"/limits/{name}", json=terms))

    def limit(self, name):
        return next(limit for limit in self.get("/limits")["limits"] if limit["id"] == name)

    def value(self, name):
        return self.get(f"/portfolios/{name}/values")["value"]

    def replays(self, answer):
        return self.post(f"/runs/{answer['run_id']}/replay")["identical"]

    def submit(self, name, **settings):
        return ok(self.http.post("/train", json={"portfolio": name} | settings))["job_id"]

    def train(self, name, **settings):
        """The new version, trained in this process."""
        self.submit(name, **settings)
        return finish_next_job(self.service)

    def job(self, job_id):
        return ok(self.http.get(f"/jobs/{job_id}"))

    def wait_for(self, job_id, *statuses):
        """The job, once it has one of these statuses; by default, once it has ended."""
        wanted = {*statuses, "succeeded", "failed", "cancelled"}
        return wait_until(lambda: (job := self.job(job_id))["status"] in wanted and job)

    def versions(self, name):
        return ok(self.http.get("/models", params={"portfolio": name}))["models"]

    def live(self, name):
        return next((model["version"] for model in self.versions(name) if model["live"]), None)

    def ask(self, **question):
        return self.http.get("/covar", params=PAIR | question)

    def covar(self, **question):
        return ok(self.ask(**question))


def _client(url):
    return httpx.Client(base_url=url, timeout=PATIENCE, trust_env=False, verify=False)  # no TLS to set up


@contextmanager
def api_thread(service):
    """A desk on a real socket, with no warm-up and no background loading."""
    listener = bind(service, "127.0.0.1", 0)
    listener.listen()
    server = uvicorn.Server(uvicorn.Config(create_app(service), lifespan="off", log_config=None))
    threading.Thread(target=server.run, args=([listener],), daemon=True).start()
    try:
        with _client(f"http://127.0.0.1:{listener.getsockname()[1]}") as http:
            yield Desk(http, service)
    finally:
        server.should_exit = True


@contextmanager
def worker_thread(service):
    """A real worker, with its training process."""
    worker = Worker(service)
    thread = threading.Thread(target=worker.run)
    thread.start()
    try:
        yield worker
    finally:
        worker.stop()
        thread.join()


@contextmanager
def covarisk_process(log, *arguments, within=(), **environment):
    """`within` is a command that runs another, such as `nsenter`."""
    with log.open("wb") as sink:
        process = subprocess.Popen([*within, *COMMAND, *arguments], stderr=sink, env=os.environ | environment)
    try:
        yield process
    finally:
        process.terminate()
        try:
            process.wait(30)
        finally:
            process.kill()


@contextmanager
def real_server(log, *arguments, **options):
    """Yields the `covarisk serve` process and a desk that talks to it."""
    with (
        covarisk_process(log, "serve", "--port", "0", *arguments, **options) as process,
        _client(served_url(process, log)) as http,
    ):
        yield process, Desk(http)


def sign_in(desk, name, role, books=None):
    secret = create_token(desk.service, LOCAL, NewToken(name=name, role=role, books=books))
    desk.http.headers["authorization"] = f"Bearer {secret}"
    return secret


def send(desk, route, *files, **options):
    parts = [(file.name, file.read_bytes()) if isinstance(file, Path) else ("f.csv", file) for file in files]
    return desk.http.post(route, params=options, files=[("file", part) for part in parts])
