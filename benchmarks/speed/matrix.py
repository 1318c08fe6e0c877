"""Twenty books: one matrix against 380 requests. `python -m benchmarks.speed.matrix`.

Each book is a random third of the positions of both `dealers` books. All run in this process, warm, so the
requests pay nothing for HTTP. `--pairs N` times a random N of them and scales up. A last row gives
the largest matrix, of a hundred such books, the report's budget.
"""

import argparse
import itertools
import time

import numpy as np

import covarisk
from covarisk.analytics.matrix import MOST_BOOKS
from covarisk.analytics.warm_up import warm_up
from tests.cases import THIS_CLOSE, book, market_of, read

BOOKS, REPORT_SECONDS = 20, 20


def prepared_books(random):
    pool = read("dealers/portfolio")["positions"] + read("dealers/given")["positions"]
    settings = covarisk.TrainSettings(cover=THIS_CLOSE, seed=0)
    model = covarisk.train(market_of("dealers"), book(*pool), settings)
    picks = [random.choice(pool, len(pool) // 3, replace=False).tolist() for _ in range(MOST_BOOKS)]
    return [covarisk.prepare(model, portfolio=book(*own)) for own in picks]


def timed(work):
    """The result, and its wall and CPU seconds."""
    before = np.array([time.perf_counter(), time.process_time()])
    return work(), np.array([time.perf_counter(), time.process_time()]) - before


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pairs", type=int, default=BOOKS * (BOOKS - 1))
    random, every = np.random.default_rng(0), list(itertools.permutations(range(BOOKS), 2))
    pairs = random.permutation(every)[: parser.parse_args().pairs].tolist()
    warm_up()
    books = prepared_books(random)
    print(f"{'':34}{'wall s':>8}{'CPU s':>8}{'RMS error':>11}")
    for rule in {"scenarios": 131_072}, {"tolerance": 0.005}:
        compare(books[:BOOKS], pairs, len(every), rule)
    largest(books)


def largest(books):
    named, query = (
        dict(zip(map(str, itertools.count()), books, strict=False)),
        covarisk.Query(budget_seconds=REPORT_SECONDS, seed=0),
    )
    answer, seconds = timed(lambda: covarisk.matrix(named, query))
    name, error = (
        f"{len(books)} books, {answer.scenarios:,} scenarios",
        rms(np.divide(answer.standard_error, answer.covar)),
    )
    print(f"{name:34}{seconds[0]:8.1f}{seconds[1]:8.1f}{error:11.2%}")


def compare(books, pairs, requests, rule):
    def query(seed):
        return covarisk.Query(budget_seconds=900, seed=seed, **rule)

    named = {str(place): each for place, each in enumerate(books)}
    matrix, together = timed(lambda: covarisk.matrix(named, query(0)))
    answers, apart = timed(
        lambda: [covarisk.covar(books[b], books[a], query(1 + seed)) for seed, (b, a) in enumerate(pairs)]
    )
    apart *= requests / len(pairs)
    ours = np.array([matrix.covar, matrix.standard_error])[:, *np.transpose(pairs)]
    theirs = np.transpose([(answer.covar, answer.standard_error) for answer in answers])
    print(rule)
    for name, seconds, (values, errors) in (
        ("matrix", together, ours),
        (f"{requests} requests", apart, theirs),
    ):
        print(f"  {name:32}{seconds[0]:8.1f}{seconds[1]:8.1f}{rms(errors / values):11.2%}")
    print(f"  {'ratio':32}{apart[0] / together[0]:8.1f}{apart[1] / together[1]:8.1f}")
    gaps = (ours[0] - theirs[0]) / np.hypot(ours[1], theirs[1])
    print(f"  gaps in standard errors: mean {gaps.mean():.2f}, RMS {rms(gaps):.2f}", flush=True)


def rms(values):
    return np.sqrt(np.mean(values**2))


if __name__ == "__main__":
    main()
