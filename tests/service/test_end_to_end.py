"""The main job on the paper's books, through `covarisk serve` and httpx."""

import json
from importlib.util import find_spec
from pathlib import Path

import psutil
import pytest

from covarisk_service.demo_books import demo_file
from tests.service.books import book, option
from tests.service.harness import ok, real_server

PAPER = Path(__file__).parents[1] / "data" / "paper"


def paper(name):
    return json.loads((PAPER / f"{name}.json").read_text())


def reference(name):
    return paper(name)["figures"][0]["covar"]["value"]


def has_torch(process):
    return any("libtorch" in mapped.path for mapped in process.memory_maps())


def test_train_overnight_and_ask_at_this_close_and_the_next(monkeypatch, tmp_path):
    for name in "DATABASE_URL", "ARTIFACT_URL", "DASK_ADDRESS", "SCHEDULE":
        monkeypatch.delenv(f"COVARISK_{name}", raising=False)
    monkeypatch.setenv("COVARISK_HOME", str(tmp_path / "home"))
    monkeypatch.setenv("COVARISK_TRAINING_NICENESS", "1")
    with real_server(tmp_path / "log") as (server, desk):
        assert ok(desk.http.get("/health"))["status"] == "ok"
        desk.put_market(paper("market"))
        desk.put_book("a", paper("given"))
        desk.put_book("b", paper("portfolio"))
        for job_id in [desk.submit(name, pricing="simulate", seed=seed) for seed, name in enumerate("ab")]:
            assert desk.wait_for(job_id)["status"] == "succeeded"

        answer = desk.covar(seed=1)
        assert answer["covar"] == pytest.approx(reference("reference"), rel=0.005)
        desk.put_market(paper("market-next"))
        later = desk.covar(seed=2)
        assert later["covar"] == pytest.approx(reference("reference-next"), rel=0.005)
        assert later["refitted"] == 0
        assert ok(desk.http.post(f"/runs/{answer['run_id']}/replay"))["covar"] == answer["covar"]

        api = psutil.Process(server.pid)
        family = api.children(recursive=True)
        assert max(process.nice() for process in family) == min(api.nice() + 1, 19)
        assert not any(map(has_torch, [api, *family]))
        if find_spec("torch"):  # only the training process loads it, even for a network that is served
            desk.put_book("c", book(option("S001", 100, 1)))
            job = desk.wait_for(desk.submit("c", smoother="mlp", inner_paths=2000, tuning_seconds=0.1))
            assert desk.covar(portfolio="c", version=job["version"], scenarios=4096)["covar"] > 0
            assert (has_torch(api), sum(map(has_torch, family))) == (False, 1)
    assert server.returncode == 0
    assert all(json.loads(line)["level"] == "info" for line in (tmp_path / "log").read_text().splitlines())


@pytest.mark.parametrize("name", ["market", "given", "portfolio", "reference"])
def test_the_demo_ships_the_papers_case(name):
    assert demo_file(name) == paper(name)
