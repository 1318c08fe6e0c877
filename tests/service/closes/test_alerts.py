"""Alerts reach a receiver, signed, whatever fails on the way."""

import base64
import json
import random
import signal
import subprocess
import sys

from sqlalchemy import select, update

from covarisk_service.actions.alerts.delivery import send_due_alerts
from covarisk_service.actions.training.attempts import claim_job
from covarisk_service.storage.tables import deliveries, forecasts, statement_runs, statements
from tests.service.books import PAIR
from tests.service.firm import CLOSES, write_files
from tests.service.harness import ok, refused, wait_until, worker_thread
from tests.service.receiver import SECRET, receiver


def send_now(service):
    """As if every delay had passed."""
    with service.database.write() as connection:
        connection.execute(update(deliveries).where(deliveries.c.due_at.is_not(None)).values(due_at=0))
    send_due_alerts(service)


def test_a_breach_is_sent_once_signed_and_again_until_it_arrives(trained_desk):
    desk = trained_desk
    with receiver(500, 302) as hook:
        made = ok(desk.http.put("/webhooks/risk", json={"url": hook.url}))["secret"]
        hook.key = base64.b64decode(made.removeprefix("whsec_"))
        desk.set_limit("pair", measure="covar", amount=1, **PAIR)
        for _ in range(2):
            desk.covar(tolerance=0.05)
        for error in "it answered 500", "it answered 302", None:
            assert hook.alerts == []
            send_now(desk.service)
            assert desk.get("/alerts")["alerts"][0]["deliveries"][0]["error"] == error
        send_now(desk.service)
    assert [(alert["type"], alert["data"]["id"]) for alert in hook.alerts] == [("limit.breached", "pair")]
    for route in "/webhooks", "/alerts", "/changes":
        assert not any(secret in desk.http.get(route).text for secret in (made, "private"))
    assert "https://" in refused(desk.http.put("/webhooks/risk", json={"url": "not an address"}), 422)


def test_a_worker_tells_of_failed_trainings_to_those_who_asked(desk):
    with receiver() as hook, receiver() as other:
        ok(desk.http.put("/webhooks/all", json={"url": hook.url, "secret": SECRET}))
        ok(
            desk.http.put(
                "/webhooks/some", json={"url": other.url, "secret": SECRET, "events": ["close.missed"]}
            )
        )
        desk.submit("a")
        claim_job(desk.service, "test").fail("out of memory", retry=False)
        desk.train("b", pricing="simulate", inner_paths=2000, max_error=1e-9)
        desk.post("/webhooks/some/test")
        with worker_thread(desk.service):
            wait_until(lambda: len(hook.alerts) == 2 and other.alerts)
    assert [alert["data"]["portfolio"] for alert in hook.alerts] == ["a", "b"]
    assert [alert["type"] for alert in other.alerts] == ["test"]


def test_a_close_that_is_killed_anywhere_is_whole_or_can_be_run_again(empty_desk, tmp_path):
    desk, folder, choose = empty_desk, tmp_path / "today", random.Random(1)
    command = [sys.executable, "-m", "tests.service.killed_closes", str(folder)]
    with (
        receiver() as hook,
        subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as closer,
    ):

        def run(step):
            print(step, file=closer.stdin, flush=True)
            return json.loads(closer.stdout.readline())

        ok(desk.http.put("/webhooks/risk", json={"url": hook.url, "secret": SECRET}))
        kills = 0
        for day in CLOSES[:3]:
            write_files(folder, day, amount=1)
            while (code := run(choose.randint(1, 14))) != 3:
                assert code == -signal.SIGKILL
                kills += 1
                with desk.service.database.read() as connection:
                    days = [
                        set(connection.scalars(select(table.c.as_of)))
                        for table in (statements, statement_runs, forecasts)
                    ]
                assert days[0] == days[1] == days[2]
                assert len(desk.get("/alerts")["alerts"]) == len(days[0])
        closer.stdin.close()
        send_now(desk.service)
    assert kills >= 6
    assert {alert["data"]["as_of"] for alert in hook.alerts} == set(map(str, CLOSES[:3]))
    assert [one["restatement"] for one in desk.get("/closes")["closes"]] == [0, 0, 0]
    assert [one["revision"] for one in desk.get("/markets")["markets"]] == [1, 1, 1]
    assert [one["revision"] for one in desk.get("/portfolios")["portfolios"]] == [3, 3, 3]
