"""The wheel and the compose file. Nothing here talks to a Docker engine."""

import json
import os
import re
import subprocess
import sys
import tomllib
import zipfile

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from tests.production.fixtures import require
from tests.production.parts import ROOT, find_program


def test_the_wheel_holds_every_file_and_migrates_outside_the_checkout(tmp_path):
    subprocess.run(
        [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], cwd=ROOT, check=True
    )
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
    for source in ROOT / "models", ROOT / "service":
        files = [path for path in source.rglob("*") if path.is_file() and "__pycache__" not in path.parts]
        assert [path for path in files if not (tmp_path / "site" / path.relative_to(source)).exists()] == []

    migrate = (
        "import covarisk_service.actions.context as context\n"
        "with context.open_service(): print(context.__file__)"
    )
    environment = {"PYTHONPATH": str(tmp_path / "site"), "COVARISK_HOME": str(tmp_path / "home")}
    used = subprocess.check_output([sys.executable, "-c", migrate], cwd=tmp_path, env=environment, text=True)
    assert used.startswith(str(tmp_path / "site"))


def test_every_dependency_is_pinned_within_its_range():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = project["optional-dependencies"]
    lines = (ROOT / "constraints.txt").read_text().splitlines()[1:]
    pins = {canonicalize_name(name): version for name, version in (line.split("==") for line in lines)}
    for group in project["dependencies"], *(extras[name] for name in ("mlp", "postgres", "dask", "test")):
        for wanted in map(Requirement, group):
            pin = pins.get(canonicalize_name(wanted.name))
            assert pin and pin in wanted.specifier, f"{wanted}: run `make constraints`"


@pytest.fixture
def compose_config(tmp_path):
    program = find_program("docker-compose")
    require([] if program else ["docker-compose"])

    def run(**variables):
        command = [program, "--env-file", os.devnull, "config", "--format", "json"]
        environment = {"HOME": str(tmp_path)} | variables
        return subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True)

    return run


def test_compose_has_no_default_password(compose_config):
    refusal = compose_config()
    assert refusal.returncode != 0
    assert "POSTGRES_PASSWORD" in refusal.stderr


def test_compose_adds_s3_and_dask_by_profile_and_publishes_only_the_api(compose_config):
    def services(**variables):
        result = compose_config(POSTGRES_PASSWORD="p@ss/word", **variables)
        assert (result.returncode, result.stderr) == (0, "")
        return json.loads(result.stdout)["services"]

    assert set(services()) == {"postgres", "migrate", "api", "worker"}
    every = services(COMPOSE_PROFILES="s3,dask", COVARISK_ARTIFACT_URL="s3://covarisk")
    assert {"s3", "dask-scheduler", "dask-worker"} < set(every)
    published = [(name, port["host_ip"]) for name, each in every.items() for port in each.get("ports", [])]
    assert published == [("api", "127.0.0.1")]
    for name in "migrate", "api", "worker":
        settings = every[name]["environment"]
        assert (settings["PGPASSWORD"], settings["COVARISK_ARTIFACT_URL"]) == ("p@ss/word", "s3://covarisk")
    targets = {each["build"]["target"] for each in every.values() if "build" in each}
    assert targets == set(re.findall(r"FROM base AS (\w+)", (ROOT / "Dockerfile").read_text()))
