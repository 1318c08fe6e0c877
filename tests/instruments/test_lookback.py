"""Lookbacks: their running extreme, and their loss against a simulation written here."""

import datetime as dt
import math

import numpy as np
import pytest

from covarisk import Closes, Query, covar, prepare, price, train
from tests.cases import book, option, small_market


def value(market, closes=None, pricing="auto", **terms):
    return price(market, book(option("lookback", **terms)), closes=closes, pricing=pricing, seed=1).value


@pytest.mark.parametrize(("strike", "overtaken"), [(None, 120), (100, 80)])
def test_an_extreme_on_the_wrong_side_is_overtaken_by_the_spot(strike, overtaken):
    market = small_market()
    assert value(market, strike=strike, extreme=overtaken) == value(market, strike=strike)


def test_stored_closes_roll_the_extreme_forward():
    closes = Closes(prices={"X": {dt.date(2027, 1, 4): 100, dt.date(2027, 1, 5): 112}})
    market = small_market("2027-01-06")
    rolled = value(market, closes, extreme=105, booked="2027-01-04")
    assert rolled == value(market, extreme=112) > value(market, extreme=105)


@pytest.mark.parametrize("side", ["call", "put"])
def test_the_formula_holds_with_no_carry(side):
    market = small_market(X={"dividend_yield": 0.05})
    assert value(market, option=side) == pytest.approx(value(market, None, "simulate", option=side), rel=1e-4)


@pytest.mark.parametrize("pricing", ["auto", "simulate"])
def test_with_no_volatility_the_maximum_is_the_forward(pricing):
    found = value(small_market(X={"vol": 0}), pricing=pricing)
    assert found == pytest.approx(100 * -math.expm1(-0.05), abs=1e-4)


def test_one_that_expires_inside_the_horizon_against_fine_steps():
    steps, paths, life = 500, 20_000, 10 / 365
    deviation = 0.2 * math.sqrt(life / steps)
    walks = np.random.default_rng(1).normal(-(deviation**2) / 2, deviation, (paths, steps)).cumsum(1)
    lows = np.minimum(walks.min(1), 0) - 0.5826 * deviation  # what the steps miss, on average
    ready = prepare(
        train(small_market(), book(option("lookback", strike=None, expiry="2027-01-14", quantity=-1)))
    )
    losses = ready.value + 100 * (np.exp(walks[:, -1]) - np.exp(lows))
    rank = 0.95 + np.array([-4, 4]) * math.sqrt(0.95 * 0.05 / paths)
    low, high = np.quantile(losses, rank)
    assert low < covar(ready, ready, Query(seed=1, scenarios=400_000)).given_var < high
