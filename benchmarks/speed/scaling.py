"""Two cores against one."""

import os
from unittest import mock

import numpy as np

from benchmarks.common import ready_books, row, timed
from covarisk import Query, TrainSettings, covar, train
from tests.cases import THIS_CLOSE, books_of, market_of


def cores():
    books, market, portfolio = ready_books("paper", 0), market_of("paper"), books_of("paper")[0]

    def surfaces(inner_paths):
        settings = TrainSettings(pricing="simulate", inner_paths=inner_paths, cover=THIS_CLOSE, seed=1)
        return train(market, portfolio, settings).to_files()["surfaces.safetensors"]

    def on(threads, work):
        with mock.patch.dict(os.environ, COVARISK_THREADS=threads):
            return timed(work)

    for name, (work, repeats) in {
        "training at Γ = 10⁵": (lambda: surfaces(10**5), 5),
        "training at Γ = 10⁶": (lambda: surfaces(10**6), 5),
        "training at Γ = 10⁷": (lambda: surfaces(10**7), 3),
        "a million scenarios": (lambda: covar(*books, Query(seed=1, scenarios=10**6)).covar, 5),
    }.items():
        # In turns, as a shared machine's speed drifts.
        results, seconds = zip(*(on(threads, work) for threads in "12" * repeats), strict=True)
        slow, fast, same = np.median(seconds[::2]), np.median(seconds[1::2]), len(set(results)) == 1
        measured = (
            f"{slow:.2f} s to {fast:.2f} s: {slow / fast:.2f}×, {'the same' if same else 'ANOTHER'} result"
        )
        row(f"Two cores against one, {name}", measured, "≥ 1.7×", slow / fast >= 1.7 and same)
