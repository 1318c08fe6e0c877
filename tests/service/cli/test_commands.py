"""The command line, on JSON files and on the install."""

import json
import subprocess
import sys

import pytest

from tests.service.books import BOOK_A, BOOK_B, book, market, option, stock
from tests.service.commands import run_command
from tests.service.harness import ok


@pytest.fixture(autouse=True)
def in_a_folder_of_files(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    for name, content in {"m": market(), "a": BOOK_A, "b": BOOK_B}.items():
        (tmp_path / f"{name}.json").write_text(json.dumps(content))


RUN = "run --market m.json --portfolio b.json --given a.json"


def test_run_gives_the_servers_answer(desk):
    code, output, _ = run_command(f"{RUN} --json --seed 3 --scenarios 20000 --beta 0.9 --horizon-days 7")
    for name in "ab":
        desk.train(name, seed=3, horizon_days=7, cover={"days": 0, "spot_move": 0, "vol_factor": 1})
    served = desk.covar(seed=3, scenarios=20_000, beta=0.9)
    assert (code, json.loads(output)["covar"]) == (0, served["covar"])


def test_price_gives_the_black_scholes_value(tmp_path):
    call = option("AAA", 100, 2, option="call", expiry="2028-01-04", id="[bold]call")
    (tmp_path / "p.json").write_text(json.dumps(book(call)))
    prices = json.loads(run_command("price --market m.json --portfolio p.json --json").output)
    assert prices["positions"][0]["unit_value"] == pytest.approx(10.4506, abs=1e-4)
    table = run_command("price --market m.json --portfolio p.json").output
    assert "[bold]call" in table and "20.901" in table


def test_bad_input_exits_with_2_and_names_its_cause(tmp_path):
    (tmp_path / "stranger.json").write_text(json.dumps(book(stock("ZZZ", 1))))
    (tmp_path / "cut.json").write_text(json.dumps(BOOK_A)[:-3])
    cases = {
        f"{RUN} --alpha 0.05": "0.95",
        f"{RUN} --cover {{": "--cover",
        f"{RUN} --pricing guess": "pricing",
        RUN.replace("a.json", "stranger.json"): "ZZZ",
        RUN.replace("a.json", "cut.json"): "cut.json",
        RUN.replace("m.json", "absent.json"): "absent.json",
        "price --market m.json --portfolio b.json --inner-paths 0": "inner_paths",
    }
    for line, cause in cases.items():
        code, output, errors = run_command(line)
        assert (code, output) == (2, ""), line
        assert cause in errors


def test_tokens_are_made_listed_and_revoked(empty_desk):
    secret = run_command("token create ann --role trainer --book a --book b").output.strip()
    empty_desk.http.headers["authorization"] = f"Bearer {secret}"
    assert ok(empty_desk.http.get("/whoami"))["books"] == ["a", "b"]
    assert run_command("token create ann").code == run_command("token create bob --role king").code == 2
    listing = run_command("token list").output
    assert "trainer" in listing and secret not in listing
    assert run_command("token revoke ann").code == 0
    assert empty_desk.http.get("/whoami").status_code == 401


def test_prune_backup_and_restore(trained_desk, monkeypatch, tmp_path):
    trained_desk.train("a")
    assert run_command("backup saved").code == 0
    assert "Deleted 1 versions" in run_command("prune --keep 1").output
    monkeypatch.setenv("COVARISK_HOME", str(tmp_path / "other"))
    for name in "DATABASE_URL", "ARTIFACT_URL":
        monkeypatch.delenv(f"COVARISK_{name}", raising=False)
    assert (
        run_command("migrate").code,
        run_command("restore nowhere").code,
        run_command("restore saved").code,
    ) == (0, 2, 0)
    assert "Would delete 1 versions" in run_command("prune --keep 1 --dry-run").output


def test_serve_reports_a_taken_port(empty_desk, monkeypatch):
    monkeypatch.setattr("covarisk_service.logs.configure_logging", lambda: None)
    code, _, errors = run_command(f"serve --port {empty_desk.http.base_url.port}")
    assert code == 2 and "in use" in errors


def test_the_command_line_starts_without_the_numerical_libraries():
    probe = "import sys, covarisk_service.cli; print({'numpy', 'sqlalchemy', 'fastapi'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", probe], text=True) == "set()\n"
