import csv
import json

from tests.histories import as_csv, gaussian_history
from tests.service.books import BOOK_A, BOOK_B
from tests.service.commands import run_command


def test_backtest_prints_a_table_and_writes_its_reports(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "prices.csv").write_text(as_csv(gaussian_history({"AAA": 0.2, "BBB": 0.3}, 0.6, 66, 0)))
    (tmp_path / "=<b>.json").write_text(json.dumps(BOOK_B))
    (tmp_path / "a.json").write_text(json.dumps(BOOK_A))

    def run(flags):
        return run_command(f"backtest --portfolio =<b>.json --given a.json --prices prices.csv {flags}")

    code, output, _ = run("--csv tests.csv --daily-csv days.csv --html report.html")
    assert code == 0
    assert all(words in output for words in ("Kupiec", "historical", "cannot be backtested", "little power"))
    tests, days = (
        list(csv.DictReader((tmp_path / name).read_text().splitlines())) for name in ("tests.csv", "days.csv")
    )
    assert (tests[0]["book"], tests[0]["days"], len(days)) == ("'=<b>", "6", 24)
    report = (tmp_path / "report.html").read_text()
    assert (report.count("<svg"), "=<b>" in report, "=&lt;b&gt;" in report) == (12, False, True)

    for flags, cause in (
        ("--csv prices.csv", "cannot be written"),
        ("--models garch", "gaussian"),
        ("--level 99", "0.99"),
    ):
        code, _, errors = run(flags)
        assert (code, cause in errors) == (2, True)
