import numpy as np
import pytest

from covarisk.estimators.quantiles import first_past, running_top, upper_quantiles

TAILS = np.array([0.013, 0.05, 0.09])


def first_crossing(values, weights, tail):
    so_far = 0
    for value, weight in sorted(zip(values, weights, strict=True), reverse=True):
        if (so_far := so_far + weight) > tail:
            return value
    raise AssertionError


@pytest.mark.parametrize("count", [20, 3000])
@pytest.mark.parametrize("kind", ["light at the top", "some negative"])
def test_partial_and_full_sorts_find_the_first_crossing(kind, count):
    random = np.random.default_rng(0)
    values = random.normal(size=(3, count))
    weights = np.exp(-1.2 * values[0]) if kind == "light at the top" else random.normal(1, 2, count)
    weights /= weights.sum()
    expected = [[first_crossing(row, weights, tail) for tail in TAILS] for row in values]
    assert first_past(*running_top(values, weights, TAILS[-1]), TAILS).tolist() == expected
    assert [upper_quantiles(row, weights, TAILS).tolist() for row in values] == expected
