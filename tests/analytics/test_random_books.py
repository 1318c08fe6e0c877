"""The short form of benchmarks/accuracy/random_books.py, and checks of its brute force against formulas."""

import numpy as np
import pytest
from scipy.stats import binom, norm

from benchmarks.accuracy import brute_force, random_books
from tests.analytics.pairs import HORIZON
from tests.cases import read

PAIRS = 10


@pytest.mark.parametrize("name", ["contributions-capped", "interval-too-wide"])
def test_the_brute_force_ranks_a_flat_book_as_its_share(name):
    """Both pairs are monotone in one price each. A call with no dividend is never exercised early."""
    found = brute_force.truths(read(f"wrong-numbers/{name}"), replicates=2)["contributions"][0][0]
    deviation = (0.3 if name == "contributions-capped" else 0.25) * HORIZON**0.5
    assert found == pytest.approx(
        -1e5 * np.expm1(-1.4 * norm.ppf(0.95) * deviation - deviation**2 / 2), rel=1e-4
    )


def test_ranges_hold_the_truth_on_the_first_pairs():
    found = [random_books.answers(seed) for seed in range(PAIRS)]
    true = [brute_force.truths(random_books.random_pair(seed), seed, replicates=2) for seed in range(PAIRS)]
    measures = np.sum([random_books.tally(name, found, true) for name in random_books.MEASURES], 0)
    for covered, ranges, right, exact in measures, random_books.tally("contributions", found, true):
        # A pair's figures tend to miss together, so they count as half as many trials.
        assert ranges - covered <= 2 * binom.ppf(0.99, ranges // 2, 0.05) < ranges / 2
        assert right == exact > 0
