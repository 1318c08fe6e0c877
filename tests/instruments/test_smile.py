"""Contracts on a surface: its implied vols, its local volatility, and how both move."""

import datetime as dt
import math
import re
from itertools import pairwise

import numpy as np
import pytest
from scipy.stats import norm, qmc

from covarisk import (
    InputError,
    Query,
    Stress,
    TrainSettings,
    WhatIf,
    covar,
    greeks,
    measures,
    prepare,
    price,
    stress,
    train,
    what_if,
)
from tests.cases import book, books_of, market_of, option, read, scripted, small_market, stock
from tests.contracts.examples import EXAMPLES
from tests.instruments.smiles import TODAY, smiled, surface, variance

RATE, EXPIRY, LIFE = 0.05, "2027-07-03", 180 / 365
KNOCK_IN = option("barrier", option="put", barrier=85, barrier_type="down-and-in", expiry=EXPIRY, quantity=-1)


def put(strike, spot=100, life=LIFE, scale=1.0, power=1.0):
    forward = spot * math.exp(RATE * life)
    level = variance(0, life)
    total_vol = scale * np.sqrt(level * (variance(np.log(strike / forward), life) / level) ** power)
    score = np.log(forward / strike) / total_vol + total_vol / 2
    return math.exp(-RATE * life) * (strike * norm.cdf(total_vol - score) - forward * norm.cdf(-score))


def test_the_reference_prices():
    cases = read("smile/prices")["cases"]
    found = price(market_of("smile"), book(*(case["position"] for case in cases)), seed=1)
    for case, priced in zip(cases, found.positions, strict=True):
        assert priced.unit_value == pytest.approx(case["value"], abs=case["tolerance"]), case["position"]


def test_the_reference_measures():
    books = [prepare(train(market_of("smile"), each, TrainSettings(seed=1))) for each in books_of("smile")]
    answer, figures = measures(*books, Query(seed=1, tolerance=0.003)), read("smile/reference")["figures"][0]
    for name in figures.keys() - {"alpha", "beta"}:
        found, expected = getattr(answer, name), figures[name]
        error = math.hypot(found.standard_error, expected["standard_error"])
        assert found.value == pytest.approx(expected["value"], abs=3 * error + 0.003 * expected["value"]), (
            name
        )


def test_a_digital_is_a_tight_spread():
    digital = price(smiled(), book(option("digital", option="put", strike=92, expiry=EXPIRY)))
    assert digital.value == pytest.approx((put(92.01) - put(91.99)) / 0.02, abs=1e-4)


@pytest.mark.parametrize("strike", [75, 100, 115])
def test_local_volatility_gives_back_the_europeans(strike):
    found = price(smiled(), book(scripted(([EXPIRY], f"pay(max({strike} - S[0], 0))"))), seed=1)
    vol_point = (put(strike, scale=1.01) - put(strike)) / 0.22
    assert found.value == pytest.approx(put(strike), abs=4 * found.standard_error + 0.05 * vol_point)


@pytest.mark.parametrize("terms", [{}, {"monitoring": "daily", "barrier_type": "down-and-out", "rebate": 2}])
def test_the_equation_and_the_paths_agree_on_a_barrier(terms):
    solved, walked = (
        price(smiled(), book(KNOCK_IN | terms), pricing=way, seed=1) for way in ("auto", "simulate")
    )
    assert solved.standard_error == 0
    assert solved.value == pytest.approx(
        walked.value, abs=4 * walked.standard_error + 1e-3 * abs(solved.value)
    )


@pytest.mark.parametrize("name", [name for name in EXAMPLES if name != "stock"])
def test_a_flat_surface_is_one_vol(name):
    flat = {"vol": 0.3, "surface": {"expiries": ["2027-06-01"], "moneyness": [1], "vols": [[0.2]]}}
    on_surface, plain = (
        price(small_market(X=own, Y=own, Z={}), book(EXAMPLES[name]), inner_paths=2**15, seed=1)
        for own in (flat, {})
    )
    error = math.hypot(on_surface.standard_error, plain.standard_error)
    assert on_surface.value == pytest.approx(plain.value, abs=4 * error + 1e-3 * plain.value)


def lows_and_ends(life, scale, paths=16_384, steps=96):
    """Growth under Dupire's volatility of the formula, by Euler's steps with a bridge's low in each."""
    random, k, times = (
        np.random.default_rng(3),
        np.linspace(-1.5, 1, 1001),
        life * np.linspace(0, 1, steps + 1) ** 2,
    )
    y, lows = np.zeros(paths), np.zeros(paths)
    for start, end in pairwise(times):
        w = scale**2 * variance(k, (start + end) / 2)
        slope, bend = np.gradient(w, k), np.gradient(np.gradient(w, k), k)
        density = (1 - k * slope / (2 * w)) ** 2 - slope**2 * (1 / w + 0.25) / 4 + bend / 2
        local = scale**2 * (variance(k, end) - (variance(k, start) if start else 0)) / density
        own, z = local[np.rint((y + 1.5) * 400).astype(int).clip(0, 1000)], random.standard_normal(paths // 2)
        move = np.sqrt(own) * np.r_[z, -z] - own / 2
        grown = move + RATE * (end - start)
        dip = np.sqrt(grown**2 + 2 * own * random.standard_exponential(paths))
        lows, y = np.minimum(lows, y + RATE * start + (grown - dip) / 2), y + move
    return np.exp(lows), np.exp(y + RATE * life) / np.exp(y).mean()


def test_a_barriers_covar_agrees_with_nested_simulation():
    def value(spots, life, inner):
        lows, ends = np.float32(inner)
        return math.exp(-RATE * life) * np.array(
            [np.mean((spot * lows <= 85) * np.maximum(100 - spot * ends, 0)) for spot in np.float32(spots)]
        )

    horizon, (own, other, low) = 14 / 365, qmc.Sobol(3, rng=0).random_base2(11).T
    shock = 0.5 * norm.ppf(0.05) + 0.75**0.5 * norm.ppf(own)  # given that Y loses its VaR
    moves = 0.22 * horizon**0.5 * shock - 0.22**2 * horizon / 2
    hit = (moves - np.sqrt(moves**2 - 2 * 0.22**2 * horizon * np.log(low))) / 2 <= math.log(0.85)
    scales = np.exp(0.8 * horizon**0.5 * (-0.7 * shock + 0.51**0.5 * norm.ppf(other)) - 0.32 * horizon)
    nodes, spots, left = np.array([0.8, 1.1, 1.4, 1.8]), 100 * np.exp(moves), LIFE - horizon
    fit = np.polyfit(nodes, [value(spots, left, lows_and_ends(left, node)) for node in nodes], 3)
    later = np.where(hit, put(100, spots, left, scales), np.polyval(fit, scales))
    expected = np.quantile(later - value([100], LIFE, lows_and_ends(LIFE, 1.0)), 0.95)

    market = smiled(vol_of_vol=0.8)
    models = [train(market, book(each), TrainSettings(seed=1)) for each in (KNOCK_IN, stock("Y"))]
    # The brute force's own scatter over seeds is 0.6%.
    assert covar(*map(prepare, models), Query(seed=1)).covar == pytest.approx(expected, rel=0.015)


def test_stress_and_greeks_move_the_smile_with_the_forward():
    market, held = smiled(), book(option(option="put", strike=90, expiry=EXPIRY))
    test = Stress(spot_shocks={"X": -0.1}, vol_shocks={"X": 0.3}, skew_shocks={"X": 0.2})
    answer = stress(market, held, test)
    assert answer.loss == pytest.approx(put(90) - put(90, 90, scale=1.3, power=1.2), rel=1e-4)
    alone = {factor.id: factor.loss for factor in answer.factors}
    assert alone["skew:X"] == pytest.approx(put(90) - put(90, power=1.2), rel=1e-3)
    found, vol = (
        greeks(market, held).factors[0],
        math.sqrt(variance(math.log(0.9) - RATE * LIFE, LIFE) / LIFE),
    )
    assert found.delta == pytest.approx((put(90, 100.01) - put(90, 99.99)) / 0.02, rel=1e-3)
    assert found.vega == pytest.approx((put(90, scale=1.001) - put(90, scale=0.999)) * 5 / vol, rel=1e-3)
    with pytest.raises(InputError, match="no surface for Y"):
        stress(market, held, Stress(skew_shocks={"Y": 0.5}))


def test_an_own_vol_keeps_its_ratio_to_the_surface():
    vol = math.sqrt(variance(math.log(0.9) - RATE * LIFE, LIFE) / LIFE)
    held = book(option(option="put", strike=90, expiry=EXPIRY, vol=1.1 * vol))
    loss = stress(smiled(), held, Stress(spot_shocks={"X": -0.1})).loss
    assert loss == pytest.approx(put(90, scale=1.1) - put(90, 90, scale=1.1), rel=1e-4)
    (warning,) = price(smiled(), book(KNOCK_IN | {"vol": 0.25})).warnings
    assert "not on the smile" in warning


def test_a_what_if_moves_values_as_a_stress_test_does():
    held = book(
        KNOCK_IN, option(strike=105, expiry=EXPIRY, vol=0.3), option("american", option="put", expiry=EXPIRY)
    )
    shocks = {"spot_shocks": {"X": -0.05}, "vol_shocks": {"X": 0.3}, "skew_shocks": {"X": -0.5}}
    ready = prepare(train(smiled(), held, TrainSettings(seed=1)))
    answer = what_if(ready, ready, WhatIf(**shocks), Query(seed=1, tolerance=0.02))
    assert answer.value_change == pytest.approx(-stress(smiled(), held, Stress(**shocks)).loss, abs=3e-3)


def test_a_changed_smile_is_refitted_and_checked():
    later = smiled(TODAY + dt.timedelta(1), {"vol": 0.25, "rho": -0.8})
    held = book(KNOCK_IN, option("american", option="put", expiry=EXPIRY))
    ready = prepare(train(smiled(), held, TrainSettings(seed=1)), later)
    assert ready.refitted >= 1 and any("fitted to each market" in warning for warning in ready.warnings)
    assert ready.value == pytest.approx(price(later, held).value, abs=2e-3)
    assert 0 < ready.misfit < 0.01


def test_short_options_feel_more_of_a_scenarios_shock_under_local_volatility_too():
    """A script that pays a short put and a long one must lose what those two Europeans do."""
    market, dates = smiled(vol_of_vol=1.0, vol_decay=0.4), ["2027-02-08", EXPIRY]
    strip = book(scripted((dates, "pay(max(100 - S[0], 0))"), quantity=-1))
    plain = book(*(option(option="put", expiry=day, quantity=-1) for day in dates))
    given = prepare(train(market, book(stock("Y"))))
    ours, exact = (
        covar(prepare(train(market, each, TrainSettings(seed=1))), given, Query(seed=1, tolerance=0.002))
        for each in (strip, plain)
    )
    assert ours.covar == pytest.approx(exact.covar, rel=0.005)


def test_an_event_leaves_the_surface_once_it_has_passed():
    days, size = np.array([4, 11, 32, 60]), 0.08
    vols = np.sqrt(0.04 + (days > 6) * size**2 * 365 / days)
    quoted = {
        "expiries": [str(TODAY + dt.timedelta(int(day))) for day in days],
        "moneyness": [1],
        "vols": vols[:, None].tolist(),
    }
    event, held = (
        {"real_vol": 0.2, "events": {"2027-01-11": size}},
        book(option(expiry="2027-02-05", quantity=-1)),
    )
    on_surface, plain = (
        covar(*[prepare(train(small_market(X=event | own), held))] * 2, Query(seed=1, tolerance=0.01)).covar
        for own in ({"surface": quoted}, {"vol": vols[2]})
    )
    assert on_surface == pytest.approx(plain, rel=1e-3)


@pytest.mark.parametrize("event", ["2027-01-11", "2027-01-29"], ids=["passed", "to come"])
def test_local_volatility_keeps_an_events_date(event):
    """A put that knocks in at its strike is the European."""
    quoted = surface()
    lives = np.array([(dt.date.fromisoformat(day) - TODAY).days / 365 for day in quoted["expiries"]])[:, None]
    bump = (np.array(quoted["expiries"]) >= event)[:, None] * 0.07**2 / lives
    market = smiled(
        surface=quoted | {"vols": np.sqrt(np.square(quoted["vols"]) + bump).tolist()}, events={event: 0.07}
    )
    terms, given = (
        {"strike": 85, "expiry": "2027-03-05", "quantity": 1},
        prepare(train(market, book(stock("Y")))),
    )
    ours, exact = (
        covar(
            prepare(train(market, book(each | terms), TrainSettings(seed=1))),
            given,
            Query(seed=1, scenarios=20_000),
        )
        for each in (KNOCK_IN, option(option="put"))
    )
    assert ours.covar == pytest.approx(exact.covar, rel=0.01)


def test_vega_is_one_point_on_every_vol():
    terms = {"strike": 85, "expiry": EXPIRY, "quantity": 1}
    local, plain = greeks(smiled(), book(KNOCK_IN | terms, option(option="put") | terms)).positions
    assert local.factors[0].vega == pytest.approx(plain.factors[0].vega, rel=0.005)


def test_a_shock_that_gives_the_smile_arbitrage_is_followed_as_far_as_can_be_and_warned_of():
    held = book(
        scripted(([EXPIRY], "pay(max(90 - S[0], 0))")), option(option="put", strike=90, expiry=EXPIRY)
    )
    assert stress(smiled(), held, Stress(vol_shocks={"X": 0.3})).warnings == []
    answer = stress(smiled(), held, Stress(vol_shocks={"X": 1.0}, skew_shocks={"X": 0.6}))
    ours, exact = (position.loss for position in answer.positions)
    assert exact == pytest.approx(put(90) - put(90, scale=2, power=1.6), rel=1e-4)
    (miss,) = re.findall(r"by up to (\S+) vol points", " ".join(answer.warnings))
    vol_point = (put(90, scale=2.02, power=1.6) - put(90, scale=2, power=1.6)) / 0.5
    assert abs(ours - exact) < 1.5 * abs(float(miss)) * vol_point
