"""The queue's rules, with attempts driven by hand."""

import datetime as dt
from concurrent.futures import ThreadPoolExecutor

from sqlalchemy import update

from covarisk_service.actions.training.attempts import claim_job
from covarisk_service.actions.training.schedule import run_schedule
from covarisk_service.storage.tables import jobs
from covarisk_service.worker.training import train_in_process
from tests.service.books import book, option, stock
from tests.service.harness import finish_next_job, ok, refused


def let_time_pass(service):
    """Ends every lease and every wait for a retry."""
    with service.database.write() as connection:
        connection.execute(update(jobs).values(due_at=0))


def test_a_job_trains_on_the_inputs_of_its_submission(desk):
    response = desk.http.post("/train", json={"portfolio": "a"})
    assert response.status_code == 202
    assert ok(desk.http.get(response.headers["location"]))["status"] == "queued"
    desk.put_book("a", book(stock("BBB", 1)))
    finish_next_job(desk.service)
    job = desk.job(response.json()["job_id"])
    assert (job["status"], job["progress"], job["version"], job["error"]) == ("succeeded", 1, 1, None)
    assert ok(desk.http.get("/models/a/1"))["inputs"]["portfolio_revision"] == 1


def test_what_cannot_be_trained_is_refused_before_it_is_queued(desk):
    def train(**request):
        return desk.http.post("/train", json=request)

    desk.put_book("stranger", book(stock("ZZZ", 1)))
    fixings = ["2026-12-01", "2027-07-02"]
    desk.put_book("unfixed", book(option("AAA", 100, 1, type="asian", average="geometric", fixings=fixings)))
    assert "ZZZ" in refused(train(portfolio="stranger"), 422)
    assert "2026-12-01" in refused(train(portfolio="unfixed"), 422)
    assert "inner_paths" in refused(train(portfolio="a", inner_paths=10**12), 422)
    assert "nobody" in refused(train(portfolio="nobody"), 404)
    assert ok(desk.http.get("/jobs")) == {"jobs": []}


def test_an_idempotency_key_makes_one_job(desk):
    def train(name):
        return desk.http.post("/train", json={"portfolio": name}, headers={"Idempotency-Key": "tonight"})

    with ThreadPoolExecutor(6) as pool:
        assert len({ok(response)["job_id"] for response in pool.map(train, "aaaaaa")}) == 1
    assert "different request" in refused(train("b"), 422)
    assert len(ok(desk.http.get("/jobs"))["jobs"]) == 1


def test_a_full_queue_is_429_until_a_job_is_cancelled(desk, open_desk):
    small = open_desk(max_queued_jobs=1)
    job_id = small.submit("a")
    assert refused(small.http.post("/train", json={"portfolio": "b"}), 429)
    assert ok(small.http.delete(f"/jobs/{job_id}"))["status"] == "cancelled"
    assert claim_job(desk.service, "test") is None
    small.train("b")
    [done] = ok(desk.http.get("/jobs?status=succeeded&portfolio=b"))["jobs"]
    assert "already succeeded" in refused(desk.http.delete(f"/jobs/{done['job_id']}"), 409)


def test_a_job_cancelled_at_the_last_moment_leaves_nothing(desk):
    job_id, attempt = desk.submit("a"), claim_job(desk.service, "test")
    trained = train_in_process(attempt.inputs())
    ok(desk.http.delete(f"/jobs/{job_id}"))
    assert attempt.publish(trained) is None
    assert (desk.job(job_id)["status"], desk.versions("a"), desk.service.artifacts.folders()) == (
        "cancelled",
        [],
        [],
    )


def test_eight_trainings_that_finish_together_are_versions_1_to_8(desk, connect):
    job_ids = [desk.submit("a", seed=seed) for seed in range(8)]
    with ThreadPoolExecutor(8) as pool:
        attempts = list(pool.map(lambda service: claim_job(service, "test"), [connect() for _ in job_ids]))
        models = [train_in_process(attempt.inputs()) for attempt in attempts]
        numbers = pool.map(lambda attempt, model: attempt.publish(model), attempts, models)
    assert sorted(numbers) == sorted(desk.job(job_id)["version"] for job_id in job_ids) == list(range(1, 9))
    assert desk.live("a") == 8
    for version in range(1, 9):
        assert desk.covar(portfolio="a", version=version, tolerance=0.1)["version"] == version


def test_a_worker_that_lost_its_lease_can_change_nothing(desk):
    job_id, frozen = desk.submit("a"), claim_job(desk.service, "frozen")
    assert claim_job(desk.service, "early") is None
    let_time_pass(desk.service)
    successor = claim_job(desk.service, "successor")
    assert successor.inputs().settings.seed == frozen.inputs().settings.seed
    trained = train_in_process(frozen.inputs())

    assert (frozen.renew(0.5), frozen.publish(trained)) == (False, None)
    frozen.fail("late", retry=False)
    assert (successor.publish(trained), successor.publish(trained), frozen.publish(trained)) == (1, 1, None)
    assert (desk.job(job_id)["attempt"], len(desk.versions("a")), len(desk.service.artifacts.folders())) == (
        2,
        1,
        1,
    )


def test_retries_are_bounded_and_a_graceful_stop_costs_none(desk, connect):
    service = connect(max_attempts=2)
    job_id = desk.submit("a")
    for _ in range(3):
        claim_job(service, "stopping").release()
    claim_job(service, "test").fail("disk full", retry=True)
    assert (desk.job(job_id)["status"], desk.job(job_id)["error"]) == ("queued", "disk full")
    let_time_pass(service)
    claim_job(service, "test").fail("disk full", retry=True)
    assert desk.job(job_id)["error"] == "gave up after 2 attempts: disk full"

    job_id = desk.submit("a")
    for _ in range(2):
        assert claim_job(service, "dying")
        let_time_pass(service)
    assert claim_job(service, "test") is None
    assert desk.job(job_id)["status"] == "failed"


def test_the_schedule_trains_each_book_once_however_many_workers_there_are(desk, connect):
    desk.train("a", horizon_days=3, seed=1)
    desk.put_book("untrainable", book(stock("ZZZ", 1)))
    workers = [connect(schedule="30 2 * * *", schedule_zone="America/New_York") for _ in range(4)]

    def queued_by(utc):
        now = dt.datetime.fromisoformat(utc).replace(tzinfo=dt.UTC)
        with ThreadPoolExecutor(4) as pool:
            list(pool.map(lambda service: run_schedule(service, now), workers))
        return sorted(job["portfolio"] for job in ok(desk.http.get("/jobs?status=queued"))["jobs"])

    assert queued_by("2027-03-12 12:00") == queued_by("2027-03-13 07:29") == []
    assert queued_by("2027-03-13 07:30") == queued_by("2027-03-14 06:00") == ["a", "b"]
    assert queued_by("2027-03-14 08:00") == ["a", "a", "b", "b"]  # the clocks skip 02:30 that night
    assert len(queued_by("2027-03-20 12:00")) == 6

    assert "ZZZ" in ok(desk.http.get("/changes"))["changes"][0]["detail"]["refused"]["untrainable"]
    for _ in "ab":
        finish_next_job(desk.service)
    settings = ok(desk.http.get("/models/a/2"))["settings"]
    assert settings["horizon_days"] == 3 and settings["seed"] != 1


def test_the_demo_loads_only_into_an_empty_install(empty_desk):
    queued = ok(empty_desk.http.post("/demo"))["jobs"]
    assert [job["portfolio"] for job in queued] == ["paper-a", "paper-b"]
    assert "empty install" in refused(empty_desk.http.post("/demo"), 409)
