"""Contracts that are already hit, already fixed, or otherwise at an edge."""

import math

import numpy as np
import pytest
import QuantLib as ql

from covarisk import Closes, InputError, price
from tests.cases import book, option, small_market
from tests.quantlib import TODAY, black_scholes, contract_of

both_pricings = pytest.mark.parametrize("pricing", ["auto", "simulate"])


def unit(position, market=None, **settings):
    return price(market or small_market(), book(position), seed=3, **settings).positions[0]


@both_pricings
@pytest.mark.parametrize(("kind", "value"), [("down-and-out", 0), ("down-and-in", 3.2136)])
def test_a_spot_past_the_barrier_is_a_hit(kind, value, pricing):
    priced = unit(
        option("barrier", barrier=90, barrier_type=kind), small_market(X={"spot": 85}), pricing=pricing
    )
    assert priced.unit_value == pytest.approx(value, abs=1e-4)


@pytest.mark.parametrize(("knocked", "value"), [(False, 3), (True, 0)])
def test_a_rebate_is_due_on_the_day_of_the_hit_only(knocked, value):
    position = option("barrier", barrier=100, barrier_type="down-and-out", rebate=3, knocked=knocked)
    assert unit(position).unit_value == value


@both_pricings
def test_a_fully_fixed_asian_has_no_noise(pricing):
    fixed = {"2026-11-02": 105, "2026-12-01": 115}
    priced = unit(
        option("asian", average="arithmetic", fixings=list(fixed), past_fixings=fixed), pricing=pricing
    )
    assert (priced.unit_value, priced.standard_error) == (pytest.approx(10 * math.exp(-0.05)), 0)


@both_pricings
@pytest.mark.parametrize("average", ["geometric", "arithmetic"])
def test_an_asian_with_one_fixing_at_expiry_is_european(average, pricing):
    priced = unit(option("asian", average=average, fixings=["2028-01-04"]), pricing=pricing)
    assert priced.unit_value == pytest.approx(10.4506, abs=1e-4)


def test_an_asian_that_past_fixings_have_put_in_the_money_is_a_forward():
    position = option(
        "asian", average="arithmetic", fixings=["2026-12-01", "2028-01-04"], past_fixings={"2026-12-01": 250}
    )
    assert unit(position).unit_value == pytest.approx(25 * math.exp(-0.05) + 50)


def test_a_fixing_comes_from_the_terms_then_the_closes_and_is_never_guessed():
    position = option("asian", average="geometric", fixings=["2026-12-01", "2028-01-04"])
    closes = Closes.parse({"prices": {"X": {"2026-12-01": 120}}})
    stated = unit(position | {"past_fixings": {"2026-12-01": 120}}).unit_value
    assert unit(position, closes=closes).unit_value == stated
    assert unit(position | {"past_fixings": {"2026-12-01": 90}}, closes=closes).unit_value < stated
    with pytest.raises(InputError, match="no close of X for 2026-12-01"):
        unit(position)


@both_pricings
def test_no_volatility_gives_the_forward_payoff(pricing):
    still, forward = small_market(X={"vol": 0}), 100 - 100 * math.exp(-0.05)
    assert unit(option(), still, pricing=pricing).unit_value == pytest.approx(forward)
    for barrier, value in (104, 0), (106, forward):
        position = option("barrier", barrier=barrier, barrier_type="up-and-out")
        assert unit(position, still, pricing=pricing).unit_value == pytest.approx(value, abs=1e-6)


@both_pricings
@pytest.mark.parametrize("seed", range(24))
def test_random_barriers_match_quantlib(seed, pricing):
    random = np.random.default_rng(seed)
    up, out, call = seed & 1, seed & 2, seed & 4
    rate, dividend, vol, strike, rebate = random.uniform([0, 0, 0.08, 70, 0], [0.1, 0.06, 0.9, 130, 5])
    barrier = 100 * math.exp(random.uniform(0.005, 0.4) * (1 if up else -1))
    position = option(
        "barrier",
        option="call" if call else "put",
        strike=strike,
        expiry=(TODAY + int(random.integers(3, 1500))).ISO(),
        barrier=barrier,
        barrier_type=f"{'up' if up else 'down'}-and-{'out' if out else 'in'}",
        rebate=rebate,
    )
    market = small_market(rate=rate, X={"vol": vol, "dividend_yield": dividend})
    oracle = contract_of(position, ql.AnalyticBarrierEngine(black_scholes(market)))
    priced = unit(position, market, pricing=pricing)
    hit_time_bias = 1e-5 * rebate if out and pricing == "simulate" else 0
    assert priced.unit_value == pytest.approx(
        oracle.NPV(), abs=1e-7 + hit_time_bias + 4 * priced.standard_error
    )
