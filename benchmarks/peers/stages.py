"""One stage of work, timed in a warm process of its own. It uses only what the first release offered.

`benchmarks.peers.release.run` starts it, with either library on its path.
"""

import contextlib
import io
import json
import re
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

from covarisk import (
    Market,
    Model,
    Portfolio,
    Query,
    ScenarioSet,
    TrainSettings,
    covar,
    matrix,
    measures,
    prepare,
    train,
)
from covarisk_service.cli import app
from covarisk_service.cli.client import Client
from covarisk_service.cli.scratch_server import scratch_server

DATA = Path(__file__).parents[2] / "tests" / "data"


def read(path):
    return json.loads(Path(path).read_text())


def trained(firm, store, *desks):
    """From the files to stored models."""
    market, passed = Market.parse(read(f"{firm}/market.json")), []
    for desk in desks:
        model = train(market, Portfolio.parse(read(f"{firm}/{desk}.json")), TrainSettings(seed=1))
        model.save(f"{store}/{desk}")
        passed.append(model.report.passed)
    return {"passed": passed}


def closed(firm, store, *desks):
    """From the next close's files and the stored models to the matrix, with an error of 1%."""
    started, market = time.perf_counter(), Market.parse(read(f"{firm}/market-next.json"))
    books = {
        desk: prepare(
            Model.load(f"{store}/{desk}"), market, Portfolio.parse(read(f"{firm}/{desk}-next.json"))
        )
        for desk in desks
    }
    marking = time.perf_counter() - started
    answer = matrix(books, Query(tolerance=0.01, budget_seconds=900, seed=1))
    return {"marking": marking, "refitted": answer.refitted} | answer.to_json()


def on_rows(market, portfolio, scenarios):
    """Training, marking and the measures of a book given itself, on uploaded rows."""
    book = prepare(train(Market.parse(read(market)), Portfolio.parse(read(portfolio)), TrainSettings(seed=1)))
    query = Query(scenario_model="uploaded", alpha=0.5, beta=0.95, seed=1)
    answer = measures(book, book, query, source=ScenarioSet.parse(read(scenarios)))
    return {"var": answer.var.value, "value": book.value}


def main_job(case, pricing):
    """Both books of a case, from JSON to CoVaR, with default settings."""
    market, settings = Market.parse(read(DATA / case / "market.json")), TrainSettings(pricing=pricing, seed=1)
    portfolios = (Portfolio.parse(read(DATA / case / f"{side}.json")) for side in ("portfolio", "given"))
    books = [prepare(train(market, portfolio, settings)) for portfolio in portfolios]
    return {"covar": covar(*books, Query(seed=1, tolerance=0.001 if case == "paper" else 0.005)).covar}


def uploaded(market, positions):
    """A marked file's upload to a running server, with its vols implied."""
    with TemporaryDirectory() as home, scratch_server(Path(home)) as url, Client(url) as client:
        client.call("PUT", "/markets/2027-01-04", json=read(market))
        times = []
        for _ in range(3):
            started = time.perf_counter()
            client.call("POST", "/portfolios/desk/upload", files={"file": Path(positions).read_bytes()})
            times.append(time.perf_counter() - started)
    return {"upload_seconds": min(times)}


def command(*arguments):
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
        app(list(arguments), standalone_mode=False)
    return {}


def warm_up():
    """Loads every kernel that the stages use."""
    market = {
        "as_of": "2027-01-04",
        "rate": 0.04,
        "underlyings": {name: {"spot": 100, "vol": 0.2, "vol_of_vol": 0.5} for name in "AB"},
        "correlation": {"symbols": ["A", "B"], "matrix": [[1, 0.5], [0.5, 1]]},
    }
    put = {"underlying": "A", "option": "put", "strike": 100, "expiry": "2027-02-04", "quantity": 1}
    note = {"type": "autocallable", "initial_levels": {"A": 100, "B": 100}, "observations": ["2027-03-01"]}
    positions = [
        put | {"type": "american"},
        put | {"type": "barrier", "barrier": 80, "barrier_type": "down-and-in"},
        put | {"type": "asian", "average": "arithmetic", "fixings": ["2027-01-28", "2027-02-04"]},
        note | {"coupon": 0.02, "coupon_level": 0.7, "knock_in_level": 0.6, "quantity": 1},
    ]
    book = prepare(
        train(Market.parse(market), Portfolio.parse({"positions": positions}), TrainSettings(seed=1))
    )
    matrix({"one": book, "other": book}, Query(scenarios=8192, seed=1))


def main(repeats, stage, *arguments):
    """With several `repeats`, the quickest counts."""
    warm_up()
    runs = []
    for _ in range(int(repeats)):
        wall, cpu = time.perf_counter(), time.process_time()
        found = globals()[stage](*arguments)
        runs.append(found | {"seconds": time.perf_counter() - wall, "cpu": time.process_time() - cpu})
    # Not getrusage's peak, which starts from the parent's.
    peak = 1024 * int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1])
    print(json.dumps(min(runs, key=lambda run: run["seconds"]) | {"peak_bytes": peak}))


if __name__ == "__main__":
    main(*sys.argv[1:])
