"""Scripted notes against the built-in autocallable and plain nesting, in CPU seconds on one thread."""

import datetime as dt
import math
import os
import time
from itertools import product
from unittest.mock import patch

import numpy as np

from benchmarks.common import row
from benchmarks.speed.autocallable import CASES, COUPON, COUPON_LEVEL, KNOCK_IN, TODAY, case_of
from covarisk import Market, Query, TrainSettings, covar, prepare, price, train
from covarisk.claims.legs import design_of
from covarisk.core.generator import ChunkRandom
from covarisk.core.threads import serial_blas
from covarisk.dynamics.base import Conditions
from covarisk.dynamics.draws import Draws
from covarisk.estimators.batching import batching_quantile, concomitants
from covarisk.scenarios.index import ScenarioIndex
from covarisk.scenarios.models import Gaussian
from covarisk.scenarios.simulator import Simulator
from tests.cases import book, scripted, small_market, stock

NAMES, SEEDS, WANTED = [f"N{place}" for place in range(6)], 8, 0.01
POOL, TRIALS = 2**21, 48  # scenarios that stand for the truth, and runs of nesting for each setting


def cpu_timed(work, *arguments):
    started = time.process_time()
    return work(*arguments), time.process_time() - started


def autocallable(names, dates, **terms):
    worst = "worst = min(" + "".join(f"S[{place}] / 100, " for place in range(len(names))) + "9)\n"
    coupon = (
        f"if worst >= {COUPON_LEVEL}: pay({100 * COUPON} * (missed + 1)); missed = 0\nelse: missed += 1\n"
    )
    return scripted(
        (dates, worst + coupon + "if worst >= 1:\n  pay(100)\n  stop()"),
        (dates[-1:], worst + f"pay(100 if worst >= {KNOCK_IN} else 100 * worst)"),
        underlyings=names,
        state={"missed": 0},
        **terms,
    )


@patch.dict(os.environ, COVARISK_THREADS="1")
def against_the_built_in():
    for name, terms in CASES.items():
        case = case_of(*terms)
        market, (note,) = Market.parse(case["market"]), case["portfolio"]["positions"]
        books = book(autocallable(list(note["initial_levels"]), note["observations"])), book(note)
        given, found = prepare(train(market, book(stock("N0")))), []
        for held in books:
            train(market, held)  # loads the kernels
            runs = [cpu_timed(train, market, held, TrainSettings(seed=seed)) for seed in range(3)]
            answers = [covar(prepare(model), given, Query(seed=1)).covar for model, _ in runs]
            found.append(
                (
                    np.median([seconds for _, seconds in runs]),
                    price(market, held, seed=1).value,
                    np.mean(answers),
                )
            )
        ours, theirs = np.array(found)
        measured = f"{ours[0]:.2f} s against {theirs[0]:.2f} s: {ours[0] / theirs[0]:.1f} times"
        apart = f"price {ours[1] / theirs[1] - 1:+.3%}, CoVaR {ours[2]:.3f} against {theirs[2]:.3f}"
        row(
            f"A script of the autocallable, {name}",
            f"{measured}; {apart}",
            "3 times",
            ours[0] <= 3 * theirs[0],
        )


def notes(random):
    """Two of each of five kinds."""

    def every(days, count):
        first = int(random.integers(1, days + 1))
        return [str(TODAY + dt.timedelta(first + days * step)) for step in range(count)]

    for _ in range(2):
        one = [{"underlyings": [str(name)]} for name in random.choice(NAMES, 4)]
        yield autocallable([*map(str, random.choice(NAMES, 3, replace=False))], every(91, 8), quantity=30)
        dates, capped = every(30, 12), "total += min(max(S[0] / last - 1, -0.05), 0.04)\nlast = S[0]"
        yield scripted(
            (dates, capped),
            (dates[-1:], "pay(max(total, 0))"),
            state={"last": 99, "total": 0.02},
            quantity=5000,
            **one[0],
        )
        buying = "if S[0] >= 108: stop()\npay((2 if S[0] < 92 else 1) * (S[0] - 92))"
        yield scripted((every(7, 26), buying), quantity=0.5, **one[1])
        target = "gain = S[0] - 96\npay(min(gain, 30 - got) if gain > 0 else 2 * gain)\n"
        target += "got += max(gain, 0)\nif got >= 30: stop()"
        yield scripted((every(30, 12), target), state={"got": 0}, **one[2])
        dates = every(7, 26)
        yield scripted(
            (dates, "if not 80 < S[0] < 135: stop()"),
            (dates[-1:], "pay(max(S[0] - 95, 0))"),
            quantity=40,
            **one[3],
        )


def one_inner_path(ready):
    """Its loss's deviation in a scenario, and its time: on the same compiled scripts, with no overhead."""
    scenarios, variances, seconds = ready.gaussian_scenarios(ChunkRandom(2, 0), 8), [], 0.0
    for holding in ready.ledger.live():
        (leg,) = holding.valuation_in(scenarios)[0].legs
        x, conditions = design_of(leg)

        def mean(paths, key, rows=slice(None), leg=leg, x=x, conditions=conditions):
            own = Conditions(*(part[rows] for part in conditions))
            return leg.claim.simulate(x[rows], leg.dynamics, own, Draws(key, paths, plain=True))[:, 0]

        means = np.array([mean(64, key) for key in range(100)])
        variances.append(64 * np.mean(means.var(0, ddof=1) * (holding.units * leg.scale) ** 2))
        fastest = min(cpu_timed(mean, 8192, key, slice(1))[1] for key in range(5)) / 8192
        seconds += fastest * np.mean(leg.scale)  # a note that has stopped needs no paths
    return math.sqrt(sum(variances)), seconds


def by_batching(given, losses):
    """The paper's estimator, at several sizes of batch."""
    sizes = [round(share * math.sqrt(len(given))) for share in (0.25, 0.5, 1, 2)]
    ends = [len(given) // size * size for size in sizes]
    return [
        batching_quantile(concomitants(given[:end], losses[:end], size, 0.95)[1], 0.95)[0]
        for size, end in zip(sizes, ends, strict=True)
    ]


def by_window(given, losses):
    """B's quantile among the scenarios that rank nearest to A's VaR, at several widths."""
    top = np.argpartition(given, -len(given) // 10)[-len(given) // 10 :]
    ranked = losses[top[np.argsort(given[top])]]
    ends = [round(share * len(ranked)) for share in (0.1, 0.2, 0.3, 0.4)]
    return [np.quantile(ranked[end:-end], 0.95) for end in ends]


def fewest_payoffs(pool, deviations, truth, estimator, step):
    """The cheapest scenarios and inner paths that reach the error. Inner noise is drawn as a normal."""
    random = np.random.default_rng(0)
    settings = product(
        *(np.rint(2 ** np.arange(*ends, step)).astype(int) for ends in ((13, 20.5), (7, 13.5)))
    )
    for outer, inner in sorted(settings, key=math.prod):
        misses = []
        while len(misses) < TRIALS and (
            len(misses) < 6 or np.mean(np.square(misses), 0).min() < (2 * WANTED) ** 2
        ):
            noise = np.array(deviations)[:, None] / math.sqrt(inner) * random.standard_normal((2, outer))
            misses.append(
                np.array(estimator(*pool[:, random.integers(POOL, size=outer)] + noise)) / truth - 1
            )
        if len(misses) == TRIALS and np.mean(np.square(misses), 0).min() <= WANTED**2:
            return int(outer), int(inner)
    return None


@patch.dict(os.environ, COVARISK_THREADS="1")
def against_nesting():
    random = np.random.default_rng(1)
    names = {name: {"vol": 0.2 + 0.03 * place, "vol_of_vol": 0.8} for place, name in enumerate(NAMES)}
    market, portfolios = small_market(rate=0.04, **names), [book(*notes(random)) for _ in range(2)]

    def answer(seed, tolerance, settings):
        models = [
            train(market, each, TrainSettings(seed=2 * seed + side, **settings))
            for side, each in enumerate(portfolios)
        ]
        books = [*map(prepare, models)]
        return books, covar(*books[::-1], Query(seed=seed, tolerance=tolerance, budget_seconds=900)).covar

    books, truth = answer(99, 0.0005, {"design_points": 4096, "paths_per_point": 8192})
    ours = {}
    for label, seeds, tolerance, settings in (
        ("defaults", 3, 0.001, {}),
        ("256 points of 1,024 paths", SEEDS, 0.005, {"design_points": 256, "inner_paths": 2**18}),
    ):
        runs = [cpu_timed(answer, seed, tolerance, settings) for seed in range(seeds)]
        error = math.sqrt(np.mean([(found / truth - 1) ** 2 for (_, found), _ in runs]))
        ours[label] = np.median([seconds for _, seconds in runs])
        row(
            f"20 notes from nothing to CoVaR, {label}",
            f"{ours[label]:.1f} s, error {error:.2%}",
            "1%",
            error <= WANTED,
        )
    ours["the answer alone"] = cpu_timed(covar, *books[::-1], Query(seed=1, tolerance=0.009))[1]

    index = ScenarioIndex(books[0].needs | books[1].needs, market, 14)
    chunks = (
        Simulator(market, index, Gaussian()).plain(ChunkRandom(1, chunk), 2**15)
        for chunk in range(POOL // 2**15)
    )
    pool = np.hstack([[ready.losses_in(chunk) for ready in books] for chunk in chunks])
    with serial_blas():
        deviations, seconds = zip(*map(one_inner_path, books), strict=True)
    for label, estimator, step in ("a window", by_window, 0.5), ("the paper's batching", by_batching, 1.0):
        if not (found := fewest_payoffs(pool, deviations, truth, estimator, step)):
            row(f"Plain nesting with {label}", "no setting reaches the error")
            continue
        outer, inner = found
        total = outer * inner * sum(seconds)
        ratios = ", ".join(f"{total / own:,.0f} times {name}" for name, own in ours.items())
        measured = f"{outer:,} scenarios of {inner:,} paths, {total:,.0f} s: {ratios}"
        row(f"Plain nesting with {label}", measured, "100 times", total >= 100 * ours["defaults"])
