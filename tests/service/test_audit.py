"""Stored runs, replay, and backups."""

import pytest
from sqlalchemy import update

from covarisk import InputError, StateError
from covarisk_service.actions.admin.backup import back_up, restore
from covarisk_service.actions.callers import LOCAL
from covarisk_service.storage.tables import runs
from tests.service.books import BOOK_B, PAIR, TODAY, TOMORROW, book, market, option
from tests.service.harness import ok


def replayed(desk, answer):
    return ok(desk.http.post(f"/runs/{answer['run_id']}/replay"))


def test_a_run_keeps_the_answer_and_its_inputs(trained_desk):
    trained_desk.put_market(market())
    trained_desk.put_book("b", BOOK_B)
    answer = trained_desk.covar(alpha=0.9)
    run = ok(trained_desk.http.get(f"/runs/{answer['run_id']}"))
    assert run.items() >= answer.items()
    inputs = run["inputs"]
    assert (inputs["as_of"], inputs["market_revision"], inputs["question"]["seed"]) == (
        TODAY,
        2,
        answer["seed"],
    )
    assert inputs["books"] == [
        {"portfolio": "b", "revision": 2, "version": 1},
        {"portfolio": "a", "revision": 1, "version": 1},
    ]
    assert run["code_version"] == ok(trained_desk.http.get("/health"))["code_version"]


def test_replay_is_identical_after_corrections_retraining_and_refits(trained_desk, open_desk):
    desk = trained_desk
    for name in "ab":
        desk.train(name, pricing="simulate")
    asian = option("BBB", 50, -10, type="asian", average="arithmetic", fixings=[TODAY, "2027-07-02"])
    desk.put_book("b", book(*BOOK_B["positions"], asian))
    desk.put_market(market(TOMORROW, AAA=70.0))
    answers = [
        desk.covar(),
        desk.covar(estimator="batching", batches=200, batch_size=50),
        ok(desk.http.post("/covar", json=PAIR | {"trades": [option("BBB", 45, 5)], "tolerance": 0.01})),
    ]
    assert (answers[0]["refitted"], answers[0]["stopped_by"]) == (2, "tolerance")

    desk.put_market(market(TODAY, BBB=40.0))  # corrects the fixing
    desk.put_market(market(TOMORROW))
    desk.put_book("b", BOOK_B)
    desk.train("b")
    for answer in answers:
        again = replayed(open_desk(), answer)
        assert again["identical"]
        assert again.get("after", again)["covar"] == answer.get("after", answer)["covar"]


def test_replay_says_when_the_stored_figure_differs(trained_desk):
    answer = trained_desk.covar()
    with trained_desk.service.database.write() as connection:
        connection.execute(update(runs).values(answer=answer | {"covar": 1.0}))
    again = replayed(trained_desk, answer)
    assert (again["identical"], again["covar"]) == (False, answer["covar"])


def test_a_field_that_is_newer_than_the_run_does_not_count_as_a_difference(trained_desk):
    answer = ok(trained_desk.http.post("/covar", json=PAIR | {"trades": [option("BBB", 45, 5)]}))
    del answer["after"]["given_var_standard_error"]
    with trained_desk.service.database.write() as connection:
        connection.execute(update(runs).values(answer=answer))
    assert replayed(trained_desk, answer)["identical"]


def test_runs_are_listed_newest_first_and_by_pair(trained_desk):
    first, second = trained_desk.covar(), trained_desk.covar(portfolio="a", given="b")

    def listed(**wanted):
        return [run["run_id"] for run in ok(trained_desk.http.get("/runs", params=wanted))["runs"]]

    assert listed() == [second["run_id"], first["run_id"]]
    assert listed(**PAIR, kind="covar", as_of=TODAY) == listed(offset=1) == [first["run_id"]]
    assert listed(kind="what_if") == []


def test_a_backup_restores_into_another_install(trained_desk, open_desk, tmp_path):
    answer, waiting = trained_desk.covar(), trained_desk.submit("a")
    assert back_up(trained_desk.service, tmp_path / "backup") == []
    with pytest.raises(InputError, match="exists already"):
        back_up(trained_desk.service, tmp_path / "backup")
    with pytest.raises(StateError, match="in use"):
        restore(trained_desk.service, LOCAL, tmp_path / "backup")

    other = open_desk(home=tmp_path / "other", database_url=None, artifact_url=None)
    assert restore(other.service, LOCAL, tmp_path / "backup") == []
    assert replayed(other, answer)["identical"]
    assert other.job(waiting)["status"] == "queued"


def test_a_restored_install_carries_on(open_desk, tmp_path):
    source = open_desk(home=tmp_path / "source", database_url=None, artifact_url=None)
    source.put_market(market())
    source.put_book("b", BOOK_B)
    source.train("b")
    source.train("b")
    source.service.artifacts.delete(ok(source.http.get("/models/b/1"))["artifact"])
    [warning] = back_up(source.service, tmp_path / "backup")
    assert "version 1 of b" in warning

    desk = open_desk()
    restore(desk.service, LOCAL, tmp_path / "backup")
    assert desk.covar(given="b")["version"] == 2
    assert (desk.put_book("b", BOOK_B)["revision"], desk.train("b")) == (2, 3)


def test_replay_forgives_the_last_bits_and_no_more(trained_desk):
    answer = trained_desk.covar()
    for factor, is_identical in (1 + 1e-15, True), (1 + 1e-10, False):
        moved = answer | {"interval": [factor * end for end in answer["interval"]]}
        with trained_desk.service.database.write() as connection:
            connection.execute(update(runs).values(answer=moved))
        assert replayed(trained_desk, answer)["identical"] is is_identical
