"""Versions: going live, rolling back, pinning, comparing and pruning."""

import datetime as dt

from covarisk_service.actions.training.attempts import claim_job
from covarisk_service.storage.artifacts import artifact_folder
from tests.service.books import BOOK_B, TOMORROW, book, market, stock
from tests.service.harness import ok, refused

STARVED = {"pricing": "simulate", "inner_paths": 256, "max_error": 1e-6}


def set_live(desk, **choice):
    return desk.http.put("/models/b/live", json=choice)


def test_a_new_version_goes_live_and_can_be_rolled_back(trained_desk):
    desk = trained_desk
    desk.train("b", seed=3)
    assert [(one["version"], one["live"]) for one in desk.versions("b")] == [(2, True), (1, False)]
    detail = ok(desk.http.get("/models/b/2"))
    assert (detail["settings"]["seed"], detail["validation"]["passed"]) == (3, True)
    assert detail["timings"]["total"] > 0

    ok(set_live(desk, version=1))
    assert (desk.covar()["version"], desk.covar(version=2)["version"]) == (1, 2)
    assert "no version 3" in refused(set_live(desk, version=3), 404)


def test_a_pin_holds_until_it_is_lifted(trained_desk):
    ok(set_live(trained_desk, version=1, pinned=True))
    assert (trained_desk.train("b"), trained_desk.live("b")) == (2, 1)
    assert ok(set_live(trained_desk, version=2))["pinned"]
    ok(set_live(trained_desk, version=2, pinned=False))
    assert (trained_desk.train("b"), trained_desk.live("b")) == (3, 3)


def test_a_version_that_fails_validation_is_kept_but_not_live(trained_desk):
    desk = trained_desk
    desk.train("b", **STARVED)
    failed = desk.versions("b")[0]
    assert (failed["passed"], desk.job(failed["job_id"])["status"], desk.live("b")) == (False, "succeeded", 1)
    assert any("failed validation" in warning for warning in desk.covar(version=2)["warnings"])
    assert failed["reason"] in refused(set_live(desk, version=2), 409)
    assert ok(set_live(desk, version=2, force=True))["live"]

    desk.put_book("c", BOOK_B)
    desk.train("c", **STARVED)
    assert "version 1 failed validation" in refused(desk.ask(portfolio="c"), 409)


def test_a_damaged_artifact_is_named_and_never_served(trained_desk):
    desk, store = trained_desk, trained_desk.service.artifacts
    desk.train("b")
    detail = ok(desk.http.get("/models/b/2"))
    files = store.read(detail["artifact"], detail["checksums"])
    store.delete(detail["artifact"])
    assert "is missing" in refused(desk.ask(), 409)

    surfaces = bytearray(files["surfaces.safetensors"])
    surfaces[-1] ^= 1
    store.write(detail["artifact"], files | {"surfaces.safetensors": bytes(surfaces)})
    named = refused(desk.ask(), 409)
    assert "version 2 of b" in named and "surfaces.safetensors is damaged" in named
    ok(set_live(desk, version=1))
    assert desk.covar()["version"] == 1
    assert "damaged" in refused(set_live(desk, version=2), 409)


def test_comparing_two_versions(trained_desk):
    desk = trained_desk
    desk.put_market(market(TOMORROW, AAA=90.0, BBB=51.0))
    desk.put_book("b", book(stock("BBB", 4), BOOK_B["positions"][1]))
    desk.train("b", seed=2, horizon_days=7)
    comparison = ok(desk.http.get("/models/b/1/compare/2"))
    assert comparison["settings"] == [{"name": "horizon_days", "old": 14, "new": 7}]
    assert comparison["market"] == [{"name": "underlyings.BBB.spot", "old": 50, "new": 51}]
    assert [(one["old"], one["new"]) for one in comparison["positions"]] == [(10, 4)]
    assert "loss_deviation" in [one["name"] for one in comparison["validation"]]


def test_pruning_spares_the_live_the_newest_and_what_runs_need(trained_desk, open_desk):
    desk = trained_desk
    for _ in range(4):
        desk.train("b")
    answer = desk.covar(version=2)
    ok(set_live(desk, version=3))

    def prune(**request):
        return [one["version"] for one in ok(desk.http.post("/models/prune", json=request))["versions"]]

    assert prune(keep=1, dry_run=True) == [1, 4]
    assert len(desk.versions("b")) == 5
    assert prune(keep=1) == [1, 4]
    assert len(desk.service.artifacts.folders()) == 4
    assert ok(open_desk().http.post(f"/runs/{answer['run_id']}/replay"))["identical"]
    assert "pruned" in refused(desk.ask(version=1), 404)

    assert prune(keep=0, runs_before=str(dt.date.today() + dt.timedelta(2))) == [2, 5]
    assert desk.train("b") == 6


def test_pruning_clears_abandoned_files_but_not_those_of_a_running_job(desk):
    store, folders = desk.service.artifacts, []
    for _ in range(2):
        folders.append(artifact_folder(desk.submit("a"), claim_job(desk.service, "test").job.attempt))
    foreign, as_first_released = artifact_folder("of-another-install", 1), folders[1].rpartition(".")[0]
    for folder in *folders, foreign, as_first_released:
        store.write(folder, {"surfaces.safetensors": b"half"})
    newest = ok(desk.http.get("/jobs"))["jobs"][0]
    ok(desk.http.delete(f"/jobs/{newest['job_id']}"))
    ok(desk.http.post("/models/prune", json={"keep": 1}))
    assert set(store.folders()) == {folders[0], foreign}


def test_superseded_versions_leave_the_cache_and_can_still_be_asked(trained_desk):
    desk, sizes = trained_desk, []
    first = desk.covar(seed=1, scenarios=4096)["covar"]
    for _ in range(3):
        desk.train("b", seed=2)
        desk.covar(seed=1, scenarios=4096)
        sizes.append(desk.service.cache.used_bytes)
    assert sizes[2] == sizes[1] == sizes[0]
    assert desk.covar(version=1, seed=1, scenarios=4096)["covar"] == first
