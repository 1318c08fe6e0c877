"""The short form of benchmarks/reliability/faults.py, and proof that its audit can fail."""

import sys

import pytest
from sqlalchemy import update

from benchmarks.reliability.fault_audit import BOOKS, SETTINGS, audit
from benchmarks.reliability.faults import fault_run
from covarisk_service.storage.tables import versions
from tests.service.harness import finish_next_job, ok


@pytest.mark.skipif(sys.platform != "linux", reason="the fault run needs Linux")
def test_no_fault_loses_doubles_or_damages_a_job(stack, request, tmp_path, monkeypatch):
    monkeypatch.setenv("COVARISK_LEASE_SECONDS", "2")
    parts = request.getfixturevalue("parts") if stack == "production" else None
    report = fault_run(tmp_path, parts, kills=2, seed=0)
    assert report["problems"] == []
    assert report["jobs_retried"] > 0


@pytest.mark.parametrize("stack", ["embedded"], indirect=True)
def test_the_audit_finds_lost_jobs_and_wrong_versions(desk):
    accepted = [desk.submit(name, **SETTINGS) for name in BOOKS]
    for _ in accepted:
        finish_next_job(desk.service)
    assert audit(desk.service, accepted)["problems"] == []

    desk.train("a", **SETTINGS | {"seed": 2})
    desk.service.artifacts.delete(ok(desk.http.get("/models/b/1"))["artifact"])
    with desk.service.database.write() as connection:
        connection.execute(update(versions).filter_by(version=2).values(version=3))
    problems = "\n".join(audit(desk.service, [*accepted, desk.submit("b")])["problems"])
    for sign in "4 jobs", "is queued", "one to one", "count from 1", "not live", "differ", "missing":
        assert sign in problems
