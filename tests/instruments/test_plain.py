"""The American option's boundary and premium, against QuantLib's most precise scheme."""

import numpy as np
import pytest
import QuantLib as ql

from covarisk.claims.early_exercise.plain import PlainTerms, is_solvable, plain_values
from tests.cases import option, small_market
from tests.quantlib import black_scholes, contract_of


def random_case(generator):
    """A sign, a total vol, rτ and qτ, out to the edges of what is solvable."""
    while True:
        sign, life = generator.choice([-1.0, 1.0]), np.exp(generator.uniform(np.log(1 / 365), np.log(10)))
        total_vol = np.exp(generator.uniform(np.log(0.02), np.log(1.5))) * life**0.5
        rate, dividend = generator.choice([-0.005, 0, 1e-4, 0.01, 0.04, 0.041, 0.1], 2) * life
        if is_solvable(total_vol, *((dividend, rate) if sign > 0 else (rate, dividend))):
            return sign, total_vol, rate, dividend


@pytest.mark.parametrize("further_points", [0, 200], ids=["integrated", "interpolated"])
def test_random_options_are_right_to_a_small_share_of_their_total_vol(further_points):
    generator, errors = np.random.default_rng(1), []
    for _ in range(150):
        sign, total_vol, rate, dividend = random_case(generator)
        log_prices = sign * min(total_vol, 1) * generator.uniform(-1.5, 3, 3 + further_points)
        terms, conditions = (
            PlainTerms(*np.array([[sign], [1], [1], [1]])),
            [[[total_vol]], [[rate]], [[dividend]]],
        )
        values = plain_values(terms, np.array(conditions), log_prices[None])[0]
        for price, value in zip(np.exp(log_prices[:3]).tolist(), values, strict=False):
            market = small_market(rate=rate, X={"spot": price, "vol": total_vol, "dividend_yield": dividend})
            engine = ql.QdFpAmericanEngine(
                black_scholes(market), ql.QdFpLegendreTanhSinhScheme(25, 10, 13, 1e-8)
            )
            terms = option("american", strike=1, option="call" if sign > 0 else "put")
            errors.append((value - contract_of(terms, engine).NPV()) / (min(total_vol, 1) * max(price, 1)))
    assert np.sqrt(np.mean(np.square(errors))) < 3e-5
    assert np.abs(errors).max() < 2e-4


@pytest.mark.parametrize(("earned", "forgone"), [(-0.01, -0.03), (0, -0.01), (0.9, 0), (0.01, 0.9)])
def test_two_boundaries_and_extreme_carry_are_left_to_the_lattice(earned, forgone):
    assert not is_solvable(0.2, earned, forgone)
