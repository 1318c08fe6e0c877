"""The backtest of docs/validation.md: `python -m benchmarks.backtest [FOLDER]`.

It runs `covarisk backtest` on the prices that skfolio bundles. Their terms allow tests and examples only, so
they are written to a temporary folder. The reports go to FOLDER.
"""

import csv
import json
import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd
from scipy.stats import norm
from skfolio.datasets import load_sp500_dataset

CRISES = ("2008", "2020")
STRADDLED = ("AAPL", "BAC", "GE", "JPM", "XOM")


def stocks(spots, symbols):
    """100,000 in each."""
    return [{"type": "stock", "underlying": symbol, "quantity": 1e5 / spots[symbol]} for symbol in symbols]


def short_straddles(spots, today):
    """At the money, for 30 days, on 100,000 of each."""
    terms = {"type": "european", "expiry": str((today + pd.Timedelta(days=30)).date())}
    return [
        terms
        | {"underlying": symbol, "option": side, "strike": spots[symbol], "quantity": -1e5 / spots[symbol]}
        for symbol in STRADDLED
        for side in ("call", "put")
    ]


def run(inputs, reports, portfolio, given, first, last):
    table = reports / f"{portfolio}-{first}.csv"
    files = {
        "portfolio": inputs / f"{portfolio}.json",
        "given": inputs / f"{given}.json",
        "prices": inputs / "prices.csv",
        "csv": table,
        "html": table.with_suffix(".html"),
    }
    flags = [part for name, path in files.items() for part in (f"--{name}", path)]
    span = ["--start", f"{first}-01-01", "--end", f"{last}-12-31"]
    subprocess.run([sys.executable, "-m", "covarisk_service", "backtest", *flags, *span], check=True)
    return table


def print_years(table):
    rows = list(csv.DictReader(table.read_text().splitlines()))
    print(f"\nBreaches and lights in {' and '.join(CRISES)}, and the years that were not green")
    for key in dict.fromkeys((row["test"], row["book"], row["model"]) for row in rows):
        years = {row["period"]: row for row in rows if (row["test"], row["book"], row["model"]) == key}
        del years["all"]
        crises = [f"{years[year]['breaches']} {years[year]['light']}" for year in CRISES]
        print(*key, *crises, [year for year, row in years.items() if row["light"] != "green"], sep=" | ")


def main():
    reports = Path(sys.argv[1] if len(sys.argv) > 1 else tempfile.mkdtemp(prefix="backtest-"))
    reports.mkdir(parents=True, exist_ok=True)
    prices = load_sp500_dataset()
    returns = prices["JPM"].pct_change()
    breached = -returns > norm.ppf(0.99) * returns.rolling(250).std().shift()
    print("For scale, a 250-day normal VaR on JPM:", {year: int(breached[year].sum()) for year in CRISES})
    spots = prices.iloc[-1].to_dict()
    books = {
        "JPM": stocks(spots, ["JPM"]),
        "stocks": stocks(spots, spots),
        "straddles": short_straddles(spots, prices.index[-1]),
        "banks": stocks(spots, ["BAC", "JPM"]),
    }
    with tempfile.TemporaryDirectory() as folder:
        inputs = Path(folder)
        prices.to_csv(inputs / "prices.csv")
        for name, positions in books.items():
            (inputs / f"{name}.json").write_text(json.dumps({"positions": positions}))
        print_years(run(inputs, reports, "stocks", "JPM", 2005, 2022))
        for year in CRISES:
            run(inputs, reports, "straddles", "banks", year, year)
    print(f"\nThe reports are in {reports}")


if __name__ == "__main__":
    main()
