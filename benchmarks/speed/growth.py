"""Time and peak memory at one size and at ten times that size: of positions, names and stored days.

Each size runs in a fresh process. `python -m benchmarks growth`.
"""

import json
import re
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import psutil

from benchmarks.common import row, timed
from covarisk import Portfolio, PriceHistory, Query, TrainSettings, calibrate, covar, prepare, train
from covarisk.analytics.warm_up import warm_up
from covarisk_service.actions.callers import operator
from covarisk_service.actions.context import open_service
from covarisk_service.actions.inputs.histories import add_history
from covarisk_service.actions.inputs.market_arrival import put_market
from covarisk_service.cli.client import Client
from covarisk_service.cli.scratch_server import scratch_server
from covarisk_service.settings import Settings
from tests.cases import book, option, stock

DAYS = 1000  # of history, as many as a calibration reads
HELD = [f"S{name:04}" for name in range(25)]
SCENARIOS = 100_000
MOST_GROWTH = 12  # times, for ten times the size


def history(names, days=DAYS):
    """A market and eleven industries, ending at 100 on 2027-01-04. The first names are always the same."""
    common = np.random.default_rng(0).normal(size=(12, days))
    moves = np.empty((days, names))
    for name in range(names):
        random = np.random.default_rng([1, name])
        moves[:, name] = random.uniform(0.5, 1) * common[0] + 0.5 * common[1 + name % 11]
        moves[:, name] += random.normal(size=days)
    levels = 0.012 * moves.cumsum(0)
    closes = (100 * np.exp(levels - levels[-1])).round(4)
    dates = np.busday_offset("2027-01-04", np.arange(1 - days, 1)).tolist()
    return PriceHistory(tuple(dates), tuple(f"S{name:04}" for name in range(names)), closes, closes)


def listed_options(symbols, count):
    random, expiries = np.random.default_rng(count), [f"2027-{month:02}-15" for month in range(1, 11)]
    return [
        option(
            underlying=symbols[index % len(symbols)],
            option=str(random.choice(["call", "put"])),
            strike=round(random.uniform(70, 130), 2),
            expiry=str(random.choice(expiries)),
            vol=round(random.uniform(0.2, 0.4), 4),  # a skew, so that no two share a surface
            quantity=int(random.integers(-9, 10)),
        )
        for index in range(count)
    ]


def peak_megabytes(process="self"):
    """Not getrusage's peak, which starts from the parent's."""
    return int(re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{process}/status").read_text())[1]) / 1024


def positions(count):
    warm_up()
    market, settings = calibrate(history(100)), TrainSettings(seed=1)
    symbols = list(market.underlyings)
    shares = prepare(train(market, book(*map(stock, symbols)), settings))
    train(market, book(*listed_options(symbols, 10)), settings)
    model, training = timed(train, market, book(*listed_options(symbols, count)), settings)
    query = Query(seed=1, scenarios=SCENARIOS, budget_seconds=900)
    answering = timed(lambda: covar(prepare(model), shares, query))[1]
    return {"s to train": training, "s to answer": answering, "MB of memory": peak_megabytes()}


def calibration(names):
    calibrate(history(2))
    market, seconds = timed(calibrate, history(names))
    reply = len(json.dumps(market.to_json(), separators=(",", ":")))
    return {"s": seconds, "MB of memory": peak_megabytes(), "MB of reply": reply / 1e6}


def small_book(names):
    """Through a real server and worker, which start with the history and the market stored."""
    with TemporaryDirectory() as home:
        with open_service(Settings(home=home)) as service:
            add_history(service, operator(), past := history(names), "closes", replace=False)
            put_market(service, operator(), calibrate(past))
        with scratch_server(Path(home)) as url, Client(url) as client:
            for name, held in {"options": listed_options(HELD, 25), "shares": map(stock, HELD)}.items():
                client.call(
                    "PUT", f"/portfolios/{name}", json=Portfolio.parse({"positions": [*held]}).to_json()
                )

            def trained(name):
                job = client.call("POST", "/train", json={"portfolio": name, "seed": 1})["job_id"]
                client.wait_for(job, lambda _: None)

            trained("shares")
            training = timed(trained, "options")[1]
            question = {"portfolio": "options", "given": "shares", "scenarios": SCENARIOS, "seed": 1}
            answering = timed(client.call, "GET", "/covar", params=question | {"budget_seconds": 60})[1]
            server = max(psutil.Process().children(), key=lambda child: len(child.children()))
            first = peak_megabytes(server.pid)
            trained("options")
            artifact = client.call("GET", "/models", params={"portfolio": "options"})["models"][0]
            return {
                "s to train": training,
                "s to answer": answering,
                "kB of artifact": artifact["artifact_bytes"] / 1e3,
                "MB in the API": first,
                "MB after a second training": peak_megabytes(server.pid),
                "MB in the worker": sum(peak_megabytes(one.pid) for one in server.children(recursive=True)),
            }


def stored_days(days):
    """Each day uploads 500 closes, calibrates a market from them, and stores a run."""
    whole = history(500, 250 + days)
    with TemporaryDirectory() as home:
        with scratch_server(Path(home)) as url, Client(url) as client:

            def upload(rows):
                lines = [[whole.dates[at], *whole.plain[at]] for at in rows]
                text = "\n".join(",".join(map(str, line)) for line in [["date", *whole.symbols], *lines])
                client.call("POST", "/prices/upload", files={"file": ("closes.csv", text)})

            def close(at):
                upload([at])
                client.call("POST", "/markets/calibrate", json={})
                client.call("POST", "/stress", json={"portfolio": "shares", "spot_shocks": {"*": -0.1}})

            upload(range(250))
            client.call("PUT", "/portfolios/shares", json=book(*map(stock, HELD)).to_json())
            seconds = sum(timed(close, at)[1] for at in range(250, 250 + days))
            peak = max(peak_megabytes(child.pid) for child in psutil.Process().children())
        stored = sum(file.stat().st_size for file in Path(home).glob("covarisk.db*"))
    return {"s": seconds, "MB in the API": peak, "MB stored": stored / 1e6}


def compare(what, work, sizes, most=MOST_GROWTH):
    figures = []
    for size in sizes:
        with ProcessPoolExecutor(1, get_context("spawn")) as process:
            figures.append(process.submit(work, size).result())
    small, large = figures
    measured = "; ".join(f"{small[unit]:.3g} to {large[unit]:.3g} {unit}" for unit in small)
    growth = max(large[unit] / small[unit] for unit in small)
    row(what.format(*sizes), f"{measured}: at most {growth:.1f}×", f"≤ {most}×", growth <= most)


def main():
    compare("{:,} and {:,} listed options", positions, (1000, 10_000))
    compare("Calibrating {:,} and {:,} names", calibration, (500, 5000))
    compare("25 positions, in markets of {:,} and {:,} names", small_book, (len(HELD), 5000), most=2)
    compare("{:,} and {:,} stored days of 500 names", stored_days, (10, 100))
