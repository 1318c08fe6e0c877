"""Training an autocallable, against the first release. `python -m benchmarks.speed.autocallable [CASE ...]`.

Errors are against plain simulation that shares no code with the library: the root mean square error of the
loss over its worst tenth, as a share of its standard deviation, at the trained close and at the worse of two
corners of the cover. Failures resume from build/benchmarks.
"""

import argparse
import datetime as dt
import json
import time
from functools import cache, partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc

import covarisk
from benchmarks.common import PEERS, by_seed, row
from benchmarks.peers import release
from covarisk.core.generator import ChunkRandom
from covarisk.market.factors import price_of, vol_of
from covarisk.training.checks.corner import far_corners

TODAY, HORIZON, DATES = dt.date(2027, 1, 4), 14, 8
COUPON, COUPON_LEVEL, KNOCK_IN = 0.025, 0.7, 0.6
POOL, TAIL = 1024, np.linspace(922, 1023, 12).astype(int)
PATHS_POWERS = {1: 22, 3: 19}  # by names: one name's loss can vary too little to hide the noise of fewer
# Vols, the vol of vol, the correlation, the spot for initial levels of 100, and days to the first date.
CASES = {
    "one": ([0.25], 0.0, 1.0, 100, 91),
    "one-soon": ([0.25], 0.9, 1.0, 100, 25),
    "one-high": ([0.2], 0.9, 1.0, 125, 91),
    "one-low": ([0.25], 0.9, 1.0, 65, 60),
    "three": ([0.5, 0.2, 0.23], 0.9, 0.37, 100, 68),
    "three-soon": ([0.35, 0.45, 0.28], 0.9, 0.3, 100, 20),
    "three-high": ([0.25, 0.3, 0.22], 0.9, 0.7, 125, 45),
    "three-low": ([0.25, 0.3, 0.4], 0.9, 0.6, 68, 60),
}


def case_of(vols, vol_of_vol, correlation, spot, first):
    """A two-year quarterly note, as JSON."""
    names = {
        f"N{place}": {"spot": spot, "vol": vol, "vol_of_vol": vol_of_vol, "dividend_yield": paid}
        for place, (vol, paid) in enumerate(zip(vols, (0.0, 0.03, 0.01), strict=False))
    }
    matrix = correlation + (1 - correlation) * np.eye(len(names))
    market = {"as_of": str(TODAY), "rate": 0.04, "underlyings": names}
    market["correlation"] = {"symbols": list(names), "matrix": matrix.tolist()}
    note = {"type": "autocallable", "quantity": 1, "initial_levels": dict.fromkeys(names, 100)}
    note["observations"] = [str(TODAY + dt.timedelta(first + 91 * date)) for date in range(DATES)]
    note |= {"coupon": COUPON, "coupon_level": COUPON_LEVEL, "knock_in_level": KNOCK_IN}
    return {"market": market, "portfolio": {"positions": [note]}}


@cache
def shocks(names, correlation):
    """[dates, names, paths]."""
    normals = ndtri(qmc.Sobol(DATES * names, rng=1, bits=48).random_base2(PATHS_POWERS[names]))
    root = np.linalg.cholesky(correlation + (1 - correlation) * np.eye(names))
    return (root @ normals.T.reshape(DATES, names, -1)).astype(np.float32)


def brute_force(market, correlation, times, spots, vols):
    growth = (
        market.rate - np.array([name.dividend_yield for name in market.underlyings.values()]) - vols**2 / 2
    )
    logs, alive, missed, value = np.log(spots / 100, dtype=np.float32)[:, None], True, 0, 0.0
    for date, step, shock in zip(
        times, np.diff(times, prepend=0), shocks(len(spots), correlation), strict=True
    ):
        logs = logs + np.float32(growth * step)[:, None] + np.float32(vols * step**0.5)[:, None] * shock
        worst = np.exp(logs.min(0))
        earned, called = worst >= COUPON_LEVEL, worst >= 1
        repaid = np.where(worst >= KNOCK_IN, 1, worst) if date == times[-1] else called
        value += np.exp(-market.rate * date) * np.mean(alive * (earned * (1 + missed) * COUPON + repaid))
        alive, missed = alive & ~called, ~earned * (missed + np.int8(1))
    return 100 * value


def tail_errors(models, market, correlation):
    books = [covarisk.prepare(model, market, refit=False) for model in models]
    pool = books[0].gaussian_scenarios(ChunkRandom(1, 0), POOL)
    losses = books[0].losses_in(pool)
    tail, names = pool.take(np.argsort(losses)[TAIL]), market.underlyings
    spots, vols = np.array([(name.spot, name.vol) for name in names.values()]).T
    later_spots = np.transpose([tail.level(price_of(symbol), market) for symbol in names])
    later_vols = [vols] * len(tail)
    if market.is_random(vol_of("N0")):
        later_vols = np.transpose([tail.level(vol_of(symbol), market) for symbol in names])
    times = (
        np.array([(day - market.as_of).days for day in models[0].portfolio.positions[0].observations]) / 365
    )
    value = partial(brute_force, market, correlation)
    truth = value(times, spots, vols) - np.array(
        list(map(partial(value, times - HORIZON / 365), later_spots, later_vols))
    )
    return [np.sqrt(np.mean((book.losses_in(tail) - truth) ** 2)) / losses.std() for book in books]


def with_yields_of(trained, market):
    """The release refits where a dividend yield falls beside one at zero, and its model would go untested."""
    names = {
        symbol: name.model_copy(update={"dividend_yield": trained.underlyings[symbol].dividend_yield})
        for symbol, name in market.underlyings.items()
    }
    return covarisk.Market.parse(market.model_copy(update={"underlyings": names}).to_json())


def microseconds_a_scenario(book):
    pool, seconds = book.gaussian_scenarios(ChunkRandom(1, 0), 4096), []
    for _ in range(20):
        started = time.thread_time()
        book.losses_in(pool)
        seconds.append(time.thread_time() - started)
    return np.median(seconds) / len(pool) * 1e6


def against_the_release(name, seeds):
    script, seconds, models = PEERS / "autocallable_run.py", [], []
    with TemporaryDirectory() as folder:
        Path(folder, "case.json").write_text(json.dumps(case_of(*CASES[name])), encoding="utf-8")
        for side, source in ("now", release.ROOT), ("release", release.tree()):
            seconds.append(np.median(release.run(source, script, folder, seeds, side, COVARISK_THREADS=1)))
            models += [covarisk.Model.load(Path(folder, side, str(seed))) for seed in range(seeds)]
    ratio, book = seconds[1] / seconds[0], covarisk.prepare(models[0])
    row(
        f"Autocallable, {name}: CPU seconds to train",
        f"{seconds[0]:.2f} against {seconds[1]:.2f}: {ratio:.1f} times",
        "5 times",
        ratio >= 5,
    )
    edges = far_corners(book.ledger, covarisk.Cover(), book.ledger.live())
    markets = [with_yields_of(book.ledger.market, ledger.market) for ledger in (book.ledger, *edges)]
    errors = np.array([tail_errors(models, market, CASES[name][2]) for market in markets])
    here, *corners = np.sqrt(np.mean(errors.reshape(len(markets), 2, seeds) ** 2, axis=2))
    for where, (now, then) in ("at its close", here), ("at the cover's edge", np.max(corners, 0)):
        row(f"Its tail error {where}", f"{now:.2%} against {then:.2%}", "No larger", now <= then)
    size = sum(map(len, models[0].to_files().values()))
    row("Its artifact, and a scenario", f"{size / 1000:.0f} KB, {microseconds_a_scenario(book):.2f} µs")


def validated(name, seed):
    case = case_of(*CASES[name])
    market, portfolio = covarisk.Market.parse(case["market"]), covarisk.Portfolio.parse(case["portfolio"])
    return covarisk.train(market, portfolio, covarisk.TrainSettings(seed=seed)).report.reason


def main(cases=tuple(CASES), timed_seeds=3, seeds=100):
    for name in cases:
        if timed_seeds:
            against_the_release(name, timed_seeds)
        if seeds:
            failures = sum(map(bool, by_seed(f"autocallable-{name}", seeds, partial(validated, name))))
            row(f"Autocallable, {name}: validations failed", f"{failures} of {seeds}", "None", not failures)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES), help=", ".join(CASES))
    parser.add_argument("--timed-seeds", type=int, default=3)
    parser.add_argument("--seeds", type=int, default=100)
    main(**vars(parser.parse_args()))
