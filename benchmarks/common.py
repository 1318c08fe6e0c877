"""What the benchmarks share: the reference cases, a warm server, and a place for results."""

import hashlib
import json
import time
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from covarisk import TrainSettings, prepare, train
from covarisk_service.cli.client import Client
from covarisk_service.cli.scratch_server import scratch_server
from tests.cases import THIS_CLOSE, books_of, market_of, read

ROOT = Path(__file__).parent.parent
RESULTS = ROOT / "build" / "benchmarks"
PEERS = ROOT / "benchmarks" / "peers"
SIDES = "portfolio", "given"


def reference(case, level=0.95):
    """CoVaR and its standard error."""
    figure = next(each for each in read(f"{case}/reference")["figures"] if each["alpha"] == level)["covar"]
    return figure["value"], figure["standard_error"]


def ready_books(case, seed, **settings):
    """The portfolio and the given book, by simulation and for this close only unless told otherwise."""
    settings = {"pricing": "simulate", "cover": THIS_CLOSE} | settings
    return [
        prepare(train(market_of(case), book, TrainSettings(seed=2 * seed + side, **settings)))
        for side, book in enumerate(books_of(case))
    ]


def timed(work, *arguments, **keywords):
    started = time.perf_counter()
    result = work(*arguments, **keywords)
    return result, time.perf_counter() - started


def version_of(*paths):
    return hashlib.sha256(b"".join(Path(path).read_bytes() for path in paths)).hexdigest()[:12]


def by_seed(name, seeds, work, sources=None):
    """`work(seed)` for each seed. Finished seeds are kept on disk, so that a long run can resume.

    They count only while `sources` are unchanged: by default the library and the benchmarks.
    """
    sources = sources or sorted([*ROOT.glob("models/**/*.py"), *ROOT.glob("benchmarks/**/*.py")])
    path = RESULTS / f"{name}-{version_of(*sources)}.jsonl"
    path.parent.mkdir(parents=True, exist_ok=True)
    rows = [json.loads(line) for line in path.read_text().splitlines()] if path.exists() else []
    for seed in range(len(rows), seeds):
        rows.append(work(seed))
        with path.open("a") as file:
            print(json.dumps(rows[-1]), file=file)
    return rows[:seeds]


@contextmanager
def paper_server(home=None):
    """A client of a real server and worker that hold the paper's market and books."""
    with TemporaryDirectory() as scratch, scratch_server(Path(home or scratch)) as url, Client(url) as client:
        if not client.call("GET", "/portfolios")["portfolios"]:
            client.call("PUT", "/markets/2027-01-04", json=read("paper/market"))
            for side in SIDES:
                client.call("PUT", f"/portfolios/{side}", json=read(f"paper/{side}"))
        yield client


def start_training(client, side, inner_paths=10**5):
    order = {"portfolio": side, "pricing": "simulate", "inner_paths": inner_paths, "cover": THIS_CLOSE}
    return client.call("POST", "/train", json=order)["job_id"]


def train_both(client):
    for job in [start_training(client, side) for side in SIDES]:
        client.wait_for(job, lambda _: None)


def row(what, measured, target="", met=None):
    verdict = "" if met is None else "met" if met else "MISSED"
    print(f"| {what} | {measured} | {target} | {verdict} |", flush=True)
