"""The commands that read users' files."""

import json
import shutil
from pathlib import Path

import pytest

from covarisk import calibrate, read_prices
from tests.service.commands import run_command

ROOT = Path(__file__).parents[3]
RUN = "run --portfolio schwab.csv --given ibkr.csv"


@pytest.fixture(autouse=True)
def in_examples(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(ROOT / "examples", tmp_path / "examples"))


def test_run_says_what_it_assumed_and_meets_the_marks():
    outcome = run_command(f"{RUN} --prices prices/AAPL.csv prices/MSFT.csv prices/JPM.csv --json --seed 1")
    answer = json.loads(outcome.output)
    for said in ("rate is assumed", "American", "cash", "implied from their marks"):
        assert said in outcome.errors and said in " ".join(answer["notes"])
    checks = [check for marks in answer["marks"].values() for check in marks]
    assert len(checks) == 8
    assert [one["unit_value"] for one in checks] == pytest.approx([one["mark"] for one in checks], abs=1e-4)


def test_marks_can_be_left_out():
    line = "price --portfolio schwab.csv --prices=prices --json"
    with_marks, without = (json.loads(run_command(line + flag).output) for flag in ("", " --no-marks"))
    assert with_marks["positions"][3]["unit_value"] == pytest.approx(
        without["positions"][3]["mark"], abs=1e-4
    )
    assert "vol" not in without["positions"][3] and without["value"] != with_marks["value"]


def test_a_price_file_without_a_name_takes_the_flag_that_its_error_names():
    shutil.copy("prices/AAPL.csv", "download.csv")
    Path("one.csv").write_text("symbol,quantity\nAAPL,1")
    line = "price --portfolio one.csv --prices download.csv --json"
    assert "--symbol" in run_command(line).errors
    assert json.loads(run_command(f"{line} --symbol AAPL").output)["value"] == pytest.approx(251.4)


def test_printed_files_read_back():
    Path("all.csv").write_text(run_command("read prices prices").output)
    assert Path("all.csv").read_text().startswith("date,AAPL,JPM,MSFT\n2026-07-09,")
    assert json.loads(run_command("calibrate all.csv").output) == calibrate(read_prices("prices")).to_json()
    Path("book.json").write_text(run_command("read positions exotics.csv").output)
    assert run_command("read positions book.json").output == Path("book.json").read_text()


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        (RUN, "--prices"),
        (f"{RUN} --prices prices/AAPL.csv prices/MSFT.csv", "schwab.csv holds JPM"),
        (f"{RUN} --prices prices --rate 4", "4% is 0.04"),
        (f"{RUN} --prices prices --as-of 2027-06-01", "more than 7 days"),
        (f"{RUN} --prices prices --as-of tomorrow", "as_of"),
        (f"{RUN} --market nan.csv correlation.csv", "'NaN' is not a number"),
        (f"{RUN} --market 25.csv correlation.csv", "25% is 0.25"),
        (f"{RUN} --market underlyings.csv impossible.csv", "eigenvalue is -0.8"),
        ("run --portfolio schwab.csv --given euros.csv --prices prices", "euros.csv is in EUR"),
        ("read positions prices", "prices: Is a directory"),
        ("read positions schwab.csv --date-order ydm", "date_order"),
        ("calibrate absent.csv", "absent.csv"),
    ],
)
def test_bad_input_exits_with_2(line, cause):
    for name, vol in ("nan.csv", "NaN"), ("25.csv", "25"):
        Path(name).write_text(Path("underlyings.csv").read_text().replace("28%", vol))
    Path("impossible.csv").write_text(",AAPL,JPM,MSFT\nAAPL,1,0.9,0.9\nJPM,0.9,1,-0.9\nMSFT,0.9,-0.9,1")
    Path("euros.csv").write_text("symbol,quantity,currency\nAAPL,1,EUR")
    outcome = run_command(line)
    assert (outcome.code, outcome.output) == (2, "")
    assert cause in outcome.errors


def test_an_estimated_market_learns_from_the_book_what_is_a_future():
    """At the money, a put and a call are worth the same only where there is no carry."""
    Path("CLM27.csv").write_text(Path("prices/JPM.csv").read_text())
    spot = read_prices("CLM27.csv").plain[-1, 0]
    put = f"CL 17MAY27 {spot:.2f} P,FOP,CLM7,1,USD"
    header = "Symbol,Asset Class,Underlying,Quantity,Currency"
    Path("oil.csv").write_text(f"{header}\n{put}\n{put.replace(' P,', ' C,')}")
    prices = json.loads(run_command("price --portfolio oil.csv --prices CLM27.csv --json").output)
    put_value, call_value = (position["unit_value"] for position in prices["positions"])
    assert prices["currency"] == "USD"
    assert put_value == pytest.approx(call_value, rel=1e-3)
