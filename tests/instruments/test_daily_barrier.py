"""Barriers checked at closes, against a plain simulation written here."""

import math
from functools import cache

import numpy as np
import pytest

from covarisk import TrainSettings, prepare, price, train
from tests.cases import book, option, small_market

MARKET = small_market(X={"vol": 0.3, "dividend_yield": 0.02})
EXPIRY = "2027-02-06"  # a Saturday, 33 days on
DAYS = np.array([day for day in range(1, 33) if day % 7 < 5] + [33])


@cache
def closes():
    lengths = np.diff(DAYS, prepend=0) / 365
    shocks = np.random.default_rng(1).standard_normal((400_000, len(DAYS)))
    return 100 * np.exp(np.cumsum((0.03 - 0.045) * lengths + 0.3 * np.sqrt(lengths) * shocks, 1))


def daily(kind, side="call", rebate=0):
    level = 104 if kind.startswith("up") else 98
    terms = {"barrier": level, "barrier_type": kind, "option": side, "rebate": rebate, "expiry": EXPIRY}
    return option("barrier", monitoring="daily", **terms)


@pytest.mark.parametrize(("side", "rebate"), [("call", 0), ("put", 2)])
@pytest.mark.parametrize("kind", ["up-and-out", "up-and-in", "down-and-out", "down-and-in"])
def test_against_brute_force(kind, side, rebate):
    past = closes() >= 104 if kind.startswith("up") else closes() <= 98
    hit, discounts = past.any(1), np.exp(-0.05 * DAYS / 365)
    payoff = np.maximum((closes()[:, -1] - 100) * (1 if side == "call" else -1), 0) * discounts[-1]
    if kind.endswith("out"):
        paid = np.where(hit, rebate * discounts[past.argmax(1)], payoff)
    else:
        paid = np.where(hit, payoff, rebate * discounts[-1])
    exact, simulated = (
        price(MARKET, book(daily(kind, side, rebate)), pricing=pricing, seed=1)
        for pricing in ("auto", "simulate")
    )
    assert exact.standard_error == 0
    assert exact.value == pytest.approx(paid.mean(), abs=4 * paid.std() / math.sqrt(len(paid)))
    assert simulated.value == pytest.approx(exact.value, abs=4 * simulated.standard_error + 2e-5)


@pytest.mark.parametrize("pricing", ["auto", "simulate"])
def test_last_nights_model_marks_the_next_close(pricing):
    held = book(daily("down-and-out"))
    model = train(MARKET, held, TrainSettings(pricing=pricing, seed=1))
    later = small_market("2027-01-05", X={"spot": 99, "vol": 0.36, "dividend_yield": 0.02})
    ready = prepare(model, later)
    assert model.report.passed
    assert ready.refitted == 0
    assert ready.value == pytest.approx(price(later, held).value, rel=1e-3 if pricing == "auto" else 0.02)
