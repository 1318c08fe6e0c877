"""Training and answering on uploaded rows, against the Open Source Risk Engine's full revaluation.

Both sides are in CPU seconds on one core. ORE comes from PyPI: `pip install open-source-risk-engine`.
"""

import json
import subprocess
import sys

import numpy as np

from benchmarks.common import PEERS, RESULTS, ROOT, row
from benchmarks.speed import make_firm
from benchmarks.speed.firm import ratio_row, stage
from tests.cases import read

NAMES, AMERICANS = 100, 1000
SLOW_ROWS = 10  # finite differences take minutes over all the rows, so their time for these is scaled up


def americans():
    """A desk of the firm's listed options. ORE moves only spots, so volatilities are frozen."""
    generator = np.random.default_rng(1)
    market = make_firm.markets(generator, NAMES)[0]
    for underlying in market["underlyings"].values():
        del underlying["vol_of_vol"]
    symbols = list(market["underlyings"])
    return market, {
        "positions": [make_firm.position(generator, market, symbols, "american") for _ in range(AMERICANS)]
    }


def files(market, portfolio, rows):
    symbols, correlation = market["correlation"]["symbols"], market["correlation"]["matrix"]
    deviations = np.array([market["underlyings"][symbol]["vol"] for symbol in symbols]) * (14 / 365) ** 0.5
    normals = np.random.default_rng(2).multivariate_normal(np.zeros(len(symbols)), correlation, rows)
    returns = dict(zip(symbols, np.expm1(normals * deviations).T.tolist(), strict=True))
    RESULTS.mkdir(parents=True, exist_ok=True)
    paths = [RESULTS / f"ore-{name}.json" for name in ("market", "portfolio", "scenarios")]
    for path, content in zip(paths, (market, portfolio, {"returns": returns}), strict=True):
        path.write_text(json.dumps(content))
    return paths


def ore(paths, rows, *flags, first=None):
    """Its CPU seconds for all the rows, and the book's value today."""
    command = [sys.executable, PEERS / "ore_peer.py", *paths, *flags, f"--first={first or rows}"]
    found = json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)
    seconds = found["cpu_seconds"]
    return seconds["setup"] + seconds["revaluation"] * rows / (first or rows), sum(found["values"])


def main():
    paths = files(*americans(), 2000)
    ours = stage(ROOT, "on_rows", *paths, repeats=3, threads=1)
    for name, target, (seconds, value) in (
        ("Barone-Adesi-Whaley", 20, ore(paths, 2000, "--baw")),
        ("finite differences", 500, ore(paths, 2000, first=SLOW_ROWS)),
    ):
        ratio_row(f"1,000 Americans on 2,000 rows, against {name}", ours["cpu"], seconds, target)
        row("Its value of the book today, against ours", f"{value:,.0f} and {ours['value']:,.0f}")
    for rows, target in (2000, 10), (250, 1):
        paths = files(read("dealers/market"), read("dealers/portfolio"), rows)
        ours = stage(ROOT, "on_rows", *paths, repeats=3, threads=1)
        ratio_row(f"The dealers' portfolio on {rows} rows", ours["cpu"], ore(paths, rows)[0], target)
