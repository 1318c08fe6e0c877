"""The README's and the tutorial's commands, on the install that they describe: one with no configuration."""

import json
import os
import re
import shutil
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from covarisk_service.actions.training.attempts import claim_job
from covarisk_service.worker.training import train_in_process
from tests.manual import ROOT, blocks
from tests.service.commands import run_command

pytestmark = pytest.mark.parametrize("stack", ["embedded"], indirect=True)


@pytest.fixture
def server_url(empty_desk):
    """Stands for `covarisk serve`. Its jobs train in this process, where the kernels are loaded already."""
    stop = threading.Event()

    def work():
        while not stop.wait(0.02):
            if attempt := claim_job(empty_desk.service, "test"):
                try:
                    attempt.publish(train_in_process(attempt.inputs()))
                except Exception as error:  # so that the command that waits for the job ends
                    attempt.fail(repr(error), retry=False)

    with ThreadPoolExecutor(1) as pool:
        working = pool.submit(work)
        yield str(empty_desk.http.base_url)
        stop.set()
        working.result()


def test_the_curl_example_gives_the_figure_that_it_promises(server_url):
    script = blocks("README.md", "sh")[1].replace("http://127.0.0.1:8000", server_url)
    printed = subprocess.check_output(
        ["sh", "-ec", script], cwd=ROOT, env=os.environ | {"no_proxy": "127.0.0.1"}, text=True
    )
    answer = json.loads(printed[printed.rindex('{"run_id"') :])
    assert answer["covar"] == pytest.approx(264.7, abs=5 * answer["standard_error"])


def test_the_commands_that_need_no_server_run(stack, monkeypatch):
    monkeypatch.chdir(ROOT)
    for line in blocks("README.md", "sh")[2] + " --tolerance 0.01", *blocks("docs/python.md", "sh"):
        outcome = run_command(line.partition("covarisk ")[2])
        assert outcome.code == 0, f"{line}\n{outcome.errors}"


def cells(line):
    """Its words and numbers. Those of another simulation compare equal."""
    return [
        pytest.approx(float(cell.replace(",", "").rstrip("%")), rel=0.03, abs=3 if "%" in cell else 2500)
        if re.fullmatch(r"-?[\d,]+\.\d+%?", cell)
        else cell
        for cell in line.split()
    ]


def test_the_tutorial_runs(server_url, monkeypatch, tmp_path):
    """Its `text` blocks are exact, and its `console` blocks are simulated."""
    monkeypatch.setenv("COVARISK_URL", server_url)
    monkeypatch.chdir(shutil.copytree(ROOT / "examples/firm", tmp_path / "firm"))
    _, *scripts = blocks("docs/tutorial.md", "sh")  # the first sets up the shell
    lines = "".join(scripts).replace("\\\n", "").splitlines()
    lines.remove("covarisk serve")
    lines.insert(2, lines[1])  # "Run the same command again"
    printed = ""
    for line in lines:
        command, _, code = line.removeprefix("covarisk ").partition("# exits with")
        outcome = run_command(command)
        assert outcome.code == int(code or 0), f"{line}\n{outcome.errors}"
        printed += outcome.output + outcome.errors
    for line in "".join(blocks("docs/tutorial.md", "text")).splitlines():
        assert line in printed
    rows = [[getattr(cell, "expected", cell) for cell in cells(line)] for line in printed.splitlines()]
    for line in "".join(blocks("docs/tutorial.md", "console")).splitlines():
        assert cells(line) in rows, f"{line}\n{printed}"
