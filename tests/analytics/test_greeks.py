"""Greeks and stress losses of every instrument, against QuantLib, closed forms and plain simulation."""

import datetime as dt
from functools import cache, partial

import numpy as np
import pytest
import QuantLib as ql
from scipy.stats import norm

from covarisk import Stress, greeks, price, stress
from tests import quantlib
from tests.cases import book, option, small_market, stock
from tests.contracts.examples import EXAMPLES, EXPIRY

TODAY = dt.date(2027, 1, 4)
BASE = {"spot": 100.0, "vol": 0.25, "rate": 0.05, "days": 0}
DIVIDEND, CORRELATION = 0.02, 0.5
HESTON = {"v0": 0.0625, "kappa": 2.0, "theta": 0.05, "sigma": 0.4, "rho": -0.6}
FIXINGS = [str(dt.date(2027, 1, 8) + dt.timedelta(7 * week)) for week in range(9)]


def market_at(spot, vol, rate, heston=False):
    law = {"heston": HESTON | {"v0": vol**2}} if heston else {"vol": vol}
    return small_market(rate=rate, X={"spot": spot, "dividend_yield": DIVIDEND} | law, Y={}, Z={})


def earlier(day, days):
    """Time passes for the reference by its dates coming closer."""
    return str(dt.date.fromisoformat(day) - dt.timedelta(days))


def by_quantlib(terms, spot, vol, rate, days, heston=False):
    market, kind = market_at(spot, vol, rate, heston), terms["type"]
    if kind == "stock":
        return spot
    terms = terms | {"expiry": earlier(terms["expiry"], days), "fixings": [earlier(d, days) for d in FIXINGS]}
    if kind == "barrier" and (spot - terms["barrier"]) * (100 - terms["barrier"]) <= 0:
        if terms["barrier_type"].endswith("out"):
            return terms.get("rebate", 0)
        kind = terms["type"] = "european"
    if heston:
        model = ql.HestonModel(quantlib.heston(market))
        if kind == "european":
            return quantlib.contract_of(terms, ql.AnalyticHestonEngine(model)).NPV()
        coarse, fine = (
            quantlib.contract_of(terms, ql.FdHestonVanillaEngine(model, steps, 120, 15)).NPV()
            for steps in (40, 80)
        )
        return 2 * fine - coarse  # its error is in proportion to the time step
    process = quantlib.black_scholes(market)
    engines = {
        "european": ql.AnalyticEuropeanEngine,
        "american": lambda process: ql.QdFpAmericanEngine(process, ql.QdFpAmericanEngine.accurateScheme()),
        "barrier": ql.AnalyticBarrierEngine,
        "asian": ql.AnalyticDiscreteGeometricAveragePriceAsianEngine,
    }
    if terms.get("average") == "arithmetic":
        return quantlib.contract_of(terms, ql.ChoiAsianEngine(process)).NPV()
    if kind in engines:
        return quantlib.contract_of(terms, engines[kind](process)).NPV()
    side = ql.Option.Call if terms["option"] == "call" else ql.Option.Put
    exercise = ql.EuropeanExercise(ql.DateParser.parseISO(terms["expiry"]))
    if kind == "digital":
        contract = ql.VanillaOption(ql.CashOrNothingPayoff(side, terms["strike"], terms["payout"]), exercise)
        contract.setPricingEngine(ql.AnalyticEuropeanEngine(process))
    elif terms["strike"]:
        payoff = ql.PlainVanillaPayoff(side, terms["strike"])
        contract = ql.ContinuousFixedLookbackOption(max(spot, 100), payoff, exercise)
        contract.setPricingEngine(ql.AnalyticContinuousFixedLookbackEngine(process))
    else:
        low = min(spot, terms["extreme"])
        contract = ql.ContinuousFloatingLookbackOption(low, ql.FloatingTypePayoff(side), exercise)
        contract.setPricingEngine(ql.AnalyticContinuousFloatingLookbackEngine(process))
    return contract.NPV()


def basket_by_quantlib(terms, spot, vol, rate, days):
    """Stulz's formula for the worst of two, and Choi's quadrature for a sum."""
    weights = terms["weights"]
    scale = {name: weight if terms["combine"] == "min" else 1 for name, weight in weights.items()}
    markets = [market_at(spot * scale["X"], vol, rate)]
    markets += [small_market(rate=rate, X={"spot": 100 * scale[name]}) for name in list(weights)[1:]]
    processes = [*map(quantlib.black_scholes, markets)]
    plain = ql.PlainVanillaPayoff(ql.Option.Call if terms["option"] == "call" else ql.Option.Put, 100)
    if terms["combine"] == "min":
        payoff, engine = ql.MinBasketPayoff(plain), ql.StulzEngine(*processes, CORRELATION)
    else:
        matrix = ql.Matrix(np.where(np.eye(3), 1, CORRELATION).tolist())
        payoff = ql.AverageBasketPayoff(plain, ql.Array(list(weights.values())))
        engine = ql.ChoiBasketEngine(processes, matrix, 20)
    contract = ql.BasketOption(payoff, ql.EuropeanExercise(ql.DateParser.parseISO(earlier(EXPIRY, days))))
    contract.setPricingEngine(engine)
    return contract.NPV()


def daily_barrier_by_grid(terms, spot, vol, rate, days):
    """A down-and-out call, by the midpoint rule from one close to the one before."""
    if spot <= terms["barrier"]:
        return 0.0
    looks = [day for day in range(days + 1, 61) if (TODAY + dt.timedelta(day)).weekday() < 5]
    cell = np.log(100 / terms["barrier"]) / 25  # the barrier and the strike lie on cells' edges
    nodes = np.log(terms["barrier"]) + cell * (np.arange(350) + 0.5)
    values, kernels = np.maximum(np.exp(nodes) - 100, 0), {}

    def kernel(starts, gap):
        mean, deviation = (rate - DIVIDEND - vol**2 / 2) * gap / 365, vol * (gap / 365) ** 0.5
        density = np.exp(-(((nodes - starts[:, None] - mean) / deviation) ** 2) / 2) / (
            deviation * np.sqrt(2 * np.pi)
        )
        return np.exp(-rate * gap / 365) * cell * density

    for gap in np.diff(looks)[::-1]:
        if gap not in kernels:
            kernels[gap] = kernel(nodes, gap)
        values = kernels[gap] @ values
    return (kernel(np.log([spot]), looks[0] - days) @ values)[0]


def finite_differences(value, step, side=0):
    """Delta, gamma, vega, the rate's delta and theta. `side` keeps the spots to one side of today's."""

    def at(**changes):
        return value(**BASE | changes)

    offsets = np.arange(-2, 3) + 2 * side
    spots = np.array([at(spot=100 + step * offset) for offset in offsets])
    curve = np.polynomial.polynomial.polyfit(step * offsets, spots, 4)
    vega = (at(vol=0.2505) - at(vol=0.2495)) / 0.1
    return curve[1], 2 * curve[2], vega, (at(rate=0.051) - at(rate=0.049)) / 20, at(days=1) - at()


def figures_of(answer):
    """As `finite_differences`, and their standard errors."""
    by_id = {factor.id: factor for factor in answer.factors}
    places = [(by_id["X"], name) for name in ("delta", "gamma", "vega")]
    places += [(by_id.get("rate"), "delta"), (answer, "theta")]
    return [
        np.array([getattr(owner, name + suffix, 0) for owner, name in places])
        for suffix in ("", "_standard_error")
    ]


def check(terms, value, tolerance, step=0.1, side=0, heston=False):
    market, value = market_at(100, 0.25, 0.05, heston), cache(value)
    figures, errors = figures_of(greeks(market, book(terms)))
    expected = np.array(finite_differences(value, step, side))
    assert np.all(np.abs(figures - expected) <= 4 * errors + tolerance * np.abs(expected) + 1e-9)
    assert np.all(errors <= 0.05 * np.abs(expected))
    for spot in -0.1, -0.02, 0.12:  # the first and the last cross the examples' barriers
        test = Stress(spot_shocks={"X": spot}, vol_shocks={"X": 0.4}, rate_shocks={"USD": 0.01})
        answer = stress(market, book(terms), test)
        loss = value(**BASE) - value(100 * (1 + spot), 0.35, 0.06, 0)
        assert abs(answer.loss - loss) <= 4 * answer.standard_error + tolerance * abs(loss)


@pytest.mark.parametrize("name", [name for name in EXAMPLES if name not in ("autocallable", "scripted")])
def test_greeks_and_stress_losses_match_an_independent_valuation(name):
    terms = EXAMPLES[name]
    reference = basket_by_quantlib if terms["type"] == "basket" else by_quantlib
    reference = daily_barrier_by_grid if name == "daily barrier" else reference
    tolerance = 3e-3 if name in ("american put", "daily barrier") else 3e-4
    check(terms, partial(reference, terms), tolerance, side=-(name == "fixed lookback"))


@pytest.mark.parametrize("name", ["european call", "american put"])
def test_heston_matches_quantlib(name):
    tolerance = 3e-4 if name == "european call" else 0.02  # both sides solve on grids
    check(EXAMPLES[name], partial(by_quantlib, EXAMPLES[name], heston=True), tolerance, 1.0, heston=True)


def test_a_heston_barrier_matches_its_static_hedge():
    """With no carry and no leverage, a down-and-out call is a call less K / H puts struck at H² / K.

    That is exact, where the gamma of QuantLib's barrier grid moves by tens of percent with its size.
    """

    def market(spot=100, vol=0.25):
        return small_market(rate=0, X={"spot": spot, "heston": HESTON | {"v0": vol**2, "rho": 0}})

    def value(spot, vol, rate, days):
        engine = ql.AnalyticHestonEngine(ql.HestonModel(quantlib.heston(market(spot, vol))))
        call, put = (
            quantlib.contract_of(
                option(option=side, strike=strike, expiry=earlier(EXPIRY, days)), engine
            ).NPV()
            for side, strike in (("call", 100), ("put", 90**2 / 100))
        )
        return call - 100 / 90 * put

    calls = book(option("barrier", barrier=90, barrier_type="down-and-out", expiry=EXPIRY))
    figures, expected = figures_of(greeks(market(), calls))[0], finite_differences(value, 0.1)
    assert np.delete(figures, 3) == pytest.approx(
        np.delete(expected, 3), rel=3e-3
    )  # a rate would bring carry
    loss = stress(market(), calls, Stress(spot_shocks={"X": -0.05}, vol_shocks={"X": 0.4})).loss
    assert loss == pytest.approx(value(**BASE) - value(95, 0.35, 0, 0), rel=3e-3)


def test_an_autocallable_matches_its_closed_form():
    """With one name and one date, it is a bond, a digital coupon, and a put that needs the knock-in."""
    terms = EXAMPLES["autocallable"] | {
        "initial_levels": {"X": 100},
        "observations": [EXPIRY],
        "call_level": 1,
    }

    def value(spot, vol, rate, days):
        life = (60 - days) / 365
        forward, total_vol = spot * np.exp((rate - DIVIDEND) * life), vol * life**0.5
        coupon, knock_in = (np.log(forward / level) / total_vol - total_vol / 2 for level in (97, 90))
        paid = norm.cdf(coupon) + 100 * norm.cdf(knock_in) + forward * norm.cdf(-knock_in - total_vol)
        return np.exp(-rate * life) * paid

    check(terms, value, 3e-3)


def test_a_worst_of_autocallable_loses_what_its_price_does():
    note, market = book(EXAMPLES["autocallable"]), market_at(100, 0.25, 0.05)
    answer = stress(market, note, Stress(spot_shocks={"X": -0.08}, vol_shocks={"X": 0.2}))
    before, after = price(market, note, seed=1), price(market_at(92, 0.3, 0.05), note, seed=2)
    error = np.linalg.norm([answer.standard_error, before.standard_error, after.standard_error])
    assert abs(answer.loss - (before.value - after.value)) < 4 * error < 0.02 * answer.loss


@pytest.mark.parametrize("barrier", [100.001, 100.1, 100.3])
def test_no_difference_is_taken_across_a_barrier(barrier):
    terms = option("barrier", strike=90, barrier=barrier, barrier_type="up-and-out", expiry=EXPIRY)
    figures, _ = figures_of(greeks(market_at(100, 0.25, 0.05), book(terms)))
    expected = finite_differences(partial(by_quantlib, terms), 0.02, side=-1)
    assert figures == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("market_vol", [0.2, 0])
def test_vega_is_for_one_point_of_each_options_own_vol(market_vol):
    answer = greeks(small_market(rate=0, X={"vol": market_vol}), book(option(vol=0.6, quantity=-3)))
    assert answer.factors[0].vega == pytest.approx(-3 * norm.pdf(0.3), rel=1e-6)


def test_an_option_with_no_volatility_has_a_delta_and_a_warning():
    answer = greeks(small_market(X={"vol": 0}), book(option(strike=90)))
    assert (answer.factors[0].delta, answer.factors[0].gamma) == pytest.approx((1, 0), abs=1e-7)
    assert "volatility of 0" in answer.warnings[0]


def test_theta_counts_the_payoff_of_an_option_that_expires_overnight():
    market, calls = small_market(), book(option(strike=99.5, expiry="2027-01-05"))
    assert greeks(market, calls).theta == pytest.approx(0.5 - price(market, calls).value)


def test_positions_add_up_to_the_book_and_settled_ones_have_no_greeks():
    calls = [option(quantity=2, multiplier=100), option(quantity=-5, id="short")]
    answer = greeks(small_market(), book(*calls, stock(quantity=-7), option(expiry="2027-01-04", strike=90)))
    long, short, shares, settled = answer.positions
    assert (short.id, short.theta) == ("short", pytest.approx(-long.theta / 40))
    assert (shares.factors[0].delta, shares.factors[0].gamma, shares.theta) == (pytest.approx(-7), 0, 0)
    assert (settled.factors, settled.theta) == ([], 0)
    assert answer.factors[0].delta == pytest.approx(195 * norm.cdf(0.35) - 7)
    assert [factor.id for factor in answer.factors] == ["X", "rate"]


def test_simulated_greeks_repeat_and_agree_with_the_formula():
    market, puts = market_at(100, 0.25, 0.05), book(EXAMPLES["european put"])
    answer = greeks(market, puts, pricing="simulate")
    assert (
        answer == greeks(market, puts, pricing="simulate") != greeks(market, puts, pricing="simulate", seed=1)
    )
    (figures, errors), (exact, _) = figures_of(answer), figures_of(greeks(market, puts))
    assert np.all(errors > 0)
    assert np.all(np.abs(figures - exact) <= 4 * errors + 1e-3 * np.abs(exact))
