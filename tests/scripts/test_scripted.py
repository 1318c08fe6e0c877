"""Scripted contracts against formulas, brute force and the built-in autocallable."""

import datetime as dt
import math
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import norm

from covarisk import (
    Closes,
    InputError,
    Market,
    Model,
    Portfolio,
    Query,
    Stress,
    TrainSettings,
    covar,
    greeks,
    prepare,
    price,
    read_positions,
    stress,
    train,
)
from covarisk.analytics.direct.revaluation import Valuer
from covarisk.market.factors import Factor, price_of, vol_of
from covarisk.positions.ledger import Ledger
from tests.cases import DATA, book, option, read, scripted, small_market, stock
from tests.contracts.examples import EXAMPLES

EXAMPLE_FILES = Path(__file__).parents[2] / "examples"
CALL = scripted((["2027-07-05"], "pay(max(S[0] - 100, 0))"))
CLIQUET = scripted(
    (
        ["2027-01-06", "2027-01-09", "2027-01-12"],
        "total += S[0] / last - 1\nlast = S[0]\nif total > 0.5: stop()",
    ),
    (["2027-01-12"], "pay(100 * total)"),
    state={"last": 100, "total": 0.01},
    booked="2027-01-04",
)


def covar_of(market, portfolio, given, tolerance=0.002, **settings):
    models = [train(market, each, TrainSettings(seed=1, **settings)) for each in (portfolio, given)]
    assert models[0].report.passed
    return covar(*map(prepare, models), Query(seed=2, tolerance=tolerance))


def allowed(priced):
    """Four standard errors, or a lattice's error."""
    return 4 * priced.standard_error or 1e-4 * abs(getattr(priced, "unit_value", priced.value))


@pytest.mark.parametrize("pricing", ["auto", "simulate"])
@pytest.mark.parametrize("case", read("scripted"), ids=lambda case: case["name"])
def test_the_reference_cases(case, pricing):
    market, portfolio = Market.parse(case["market"]), Portfolio.parse(case["portfolio"])
    (priced,) = price(market, portfolio, pricing=pricing, seed=1).positions
    assert priced.unit_value == pytest.approx(case["unit_value"], abs=allowed(priced))
    answer = covar_of(market, portfolio, Portfolio.parse(case["given"]), pricing=pricing)
    assert answer.covar == pytest.approx(case["covar"], rel=0.01)


def test_a_script_of_the_autocallable_gives_its_price_and_covar():
    worst = "worst = min(S[0] / 100, S[1] / 98)\n"
    coupon = "if worst >= 0.97:\n    pay(missed + 1)\n    missed = 0\nelse:\n    missed += 1\n"
    note = scripted(
        (EXAMPLES["autocallable"]["observations"], worst + coupon),
        (["2027-02-05"], worst + "if worst >= 1.02:\n    pay(100)\n    stop()"),
        (["2027-03-05"], worst + "pay(100 if worst >= 0.9 else 100 * worst)"),
        underlyings=["X", "Y"],
        state={"missed": 0},
    )
    market, books = (
        small_market(X={"vol_of_vol": 0.8}, Y={"vol": 0.3}),
        [book(note), book(EXAMPLES["autocallable"])],
    )
    ours, built_in = (price(market, each, seed=1) for each in books)
    assert ours.value == pytest.approx(
        built_in.value, abs=4 * math.hypot(ours.standard_error, built_in.standard_error)
    )
    ours, built_in = (covar_of(market, each, book(stock()), cover={"days": 0}) for each in books)
    errors = [
        getattr(answer, name) for answer in (ours, built_in) for name in ("standard_error", "model_error")
    ]
    assert ours.covar == pytest.approx(built_in.covar, abs=min(3 * math.hypot(*errors), 0.01 * ours.covar))


def test_a_lattice_gives_the_built_in_autocallable_under_many_vols_and_rates():
    terms, dates = (
        EXAMPLES["autocallable"] | {"initial_levels": {"X": 100}},
        EXAMPLES["autocallable"]["observations"],
    )
    note = scripted(
        (dates, "if S[0] >= 97:\n    pay(missed + 1)\n    missed = 0\nelse:\n    missed += 1"),
        (dates[1:2], "if S[0] >= 102:\n    pay(100)\n    stop()"),
        (dates[2:], "pay(100 if S[0] >= 90 else S[0])"),
        state={"missed": 0},
    )
    spots, vols, rates = np.random.default_rng(0).uniform(-1, 1, (3, 60))
    shift = {price_of("X"): 0.15 * spots, vol_of("X"): 0.5 * vols, Factor("rate", ""): 0.02 * rates}
    ours, built_in = (
        Valuer("auto", None, 0).unit_values(Ledger(small_market(), book(each)).holdings[0], shift)
        for each in (note, terms)
    )
    np.testing.assert_allclose(ours, built_in, atol=2e-3)


def test_a_variance_swap_learns_its_state():
    """The loss is linear in the squares of two returns, which an independent book leaves chi-squared."""
    dates = {"first": "2027-01-11", "last": "2027-02-15", "every_days": 7}
    swap = scripted(
        (dates, "total += log(S[0] / last) ** 2\nlast = S[0]"),
        (["2027-02-15"], "pay(1e4 * total)"),
        state={"last": 100, "total": 0},
        quantity=-1,
    )
    market = small_market(rate=0, correlation=0, X={"drift": 0.02}, Y={})
    answer, week = covar_of(market, book(swap), book(stock("Y")), 0.005), 1e4 * 0.04 * 7 / 365
    exact = week * (-2 * math.log(0.05) - 2)
    assert answer.covar == pytest.approx(
        exact, abs=3.5 * math.hypot(answer.standard_error, answer.model_error)
    )
    assert answer.model_error < 0.004 * exact


@pytest.mark.parametrize("smoother", ["linear", "krr"])
def test_the_papers_smoothers_fit_a_script(smoother):
    forward = scripted((["2027-07-05"], "pay(S[0] - 100)"))
    settings = TrainSettings(smoother=smoother, inner_paths=200_000, tuning_seconds=0.01, seed=1)
    model = train(small_market(), book(forward), settings)
    assert model.report.passed and model.report.contracts[0].payoffs <= 200_000
    assert {surface.smoother.kind for surface in model.sheets[0].surfaces} == {smoother}


def test_state_rolls_forward_from_stored_closes_and_through_a_split():
    closes = {"2027-01-04": 100, "2027-01-06": 104, "2027-01-08": 49.4}  # the Saturday takes Friday's close
    past = Closes(prices={"X": closes}, splits={"X": {"2027-01-07": 2}})
    today = price(small_market("2027-01-12", X={"spot": 54.34}), book(CLIQUET), closes=past)
    assert today.value == pytest.approx(100 * (0.01 + 0.04 - 0.05 + 0.1))
    with pytest.raises(InputError, match="no close of X for 2027-01-06"):
        price(small_market("2027-01-12"), book(CLIQUET))
    stopped = Closes(prices={"X": {"2027-01-06": 160}})  # so no later close is needed
    assert price(small_market("2027-01-11"), book(CLIQUET), closes=stopped).value == 0


def test_events_before_booking_are_warned_of():
    (warning,) = price(small_market("2027-01-06"), book(CLIQUET | {"booked": None}), inner_paths=100).warnings
    assert "taken to be in the state already" in warning


def test_a_later_close_is_refitted_and_a_stored_model_serves_its_own():
    model = Model.from_files(train(small_market(), book(CALL), TrainSettings(seed=1)).to_files())
    assert prepare(model, refit=False).refitted == 0
    later = small_market("2027-01-05", X={"spot": 93, "vol": 0.3})
    ready = prepare(model, later)
    assert ready.refitted == 1 and any("fitted to each market" in warning for warning in ready.warnings)
    exact = prepare(train(later, book(option(expiry="2027-07-05"))))
    ours, theirs = (covar(each, exact, Query(seed=1, tolerance=0.003)) for each in (ready, exact))
    assert ours.covar == pytest.approx(theirs.covar, rel=0.002)


def test_the_stored_model_of_a_script_still_serves():
    ready = prepare(Model.load(DATA / "script-model"), refit=False)
    exact = prepare(train(small_market(), book(option(expiry="2027-07-05"))))
    ours, theirs = (covar(each, exact, Query(seed=1, tolerance=0.003)) for each in (ready, exact))
    assert ours.covar == pytest.approx(theirs.covar, rel=0.002)


@pytest.mark.parametrize("pricing", ["auto", "simulate"])
@pytest.mark.parametrize("symbol", ["X", "fx:EUR", "F"])
def test_each_date_has_the_forward_and_discount_of_a_european(symbol, pricing):
    curves = {
        "USD": {"tenors": [0.25, 2], "rates": [0.01, 0.07]},
        "EUR": {"tenors": [0.5, 1], "rates": [0.06, 0]},
    }
    names = {"X": {"dividends": {"2027-05-03": 6}, "dividend_yield": 0.01}, "F": {"kind": "future"}}
    market = small_market(**names, euro={}).to_json() | {"currency": "USD", "curves": curves}
    market["fx"] = {"EUR": {"spot": 100, "vol": 0.2}}
    market["correlation"]["symbols"][-1] = "fx:EUR"
    del market["underlyings"]["euro"]
    dates, market = ["2027-03-01", "2027-09-01", "2028-09-01"], Market.parse(market)
    strip = price(
        market,
        book(scripted((dates, "pay(max(S[0] - 100, 0))"), underlyings=[symbol])),
        pricing=pricing,
        seed=1,
    )
    exact = price(market, book(*(option(underlying=symbol, expiry=day) for day in dates)))
    assert strip.value == pytest.approx(exact.value, abs=allowed(strip))
    assert strip.standard_error < 0.001 * strip.value


def test_greeks_and_stress_are_the_europeans():
    books, market = [book(CALL), book(option(expiry="2027-07-05"))], small_market()
    ours, exact = (greeks(market, each) for each in books)
    for name in "delta", "gamma", "vega":
        assert getattr(ours.factors[0], name) == pytest.approx(getattr(exact.factors[0], name), rel=2e-3)
    assert ours.theta == pytest.approx(exact.theta, rel=2e-3)
    test = Stress(spot_shocks={"X": -0.1}, vol_shocks={"X": 0.5})
    assert stress(market, books[0], test).loss == pytest.approx(stress(market, books[1], test).loss, rel=1e-3)


def plain_term_sheets(paths):
    """Each example's discounted cash on each path, for one unit."""
    random, today = np.random.default_rng(0), dt.date(2027, 1, 8)

    def walk(spot, vol, paid, days):
        times = np.array(days)[:, None] / 365
        moves = np.sqrt(np.diff(times, axis=0, prepend=0)) * random.standard_normal((len(days), paths))
        return spot * np.exp((0.04 - paid - vol**2 / 2) * times + vol * moves.cumsum(0)), np.exp(
            -0.04 * times
        )

    def weekdays(last):
        return [day for day in range(1, last + 1) if (today + dt.timedelta(day)).weekday() < 5]

    closes, discounts = walk(251.4, 0.28, 0.004, [0, 90, 181, 273, 364])
    yield "cliquet", discounts[-1] * np.clip(closes[1:] / closes[:-1] - 1, -0.04, 0.05).sum(0).clip(0)
    closes, discounts = walk(219.75, 0.24, 0.021, range(7, 183, 7))
    alive = np.cumprod(closes < 232, 0)
    yield "accumulator", np.sum(discounts * alive * (1 + (closes < 205)) * (closes - 205), 0)
    closes, discounts = walk(420.1, 0.26, 0.007, [0, *weekdays(91)])
    yield "variance-swap", discounts[-1] * (252e4 * np.mean(np.diff(np.log(closes), axis=0) ** 2, 0) - 676)
    closes, discounts = walk(219.75, 0.24, 0.021, range(7, 344, 28))
    gained = np.minimum((closes - 208).clip(0).cumsum(0), 40)
    cash = np.diff(gained, axis=0, prepend=0) + 2 * (closes - 208).clip(max=0) * (gained < 40)
    yield "target-redemption-forward", np.sum(discounts * cash, 0)
    closes, discounts = walk(251.4, 0.28, 0.004, weekdays(70))
    yield (
        "double-barrier",
        discounts[-1] * ((closes > 200) & (closes < 320)).all(0) * (closes[-1] - 250).clip(0),
    )


def test_the_worked_term_sheets_match_plain_simulation():
    market = small_market(
        "2027-01-08",
        0.04,
        AAPL={"spot": 251.4, "vol": 0.28, "dividend_yield": 0.004},
        JPM={"spot": 219.75, "vol": 0.24, "dividend_yield": 0.021},
        MSFT={"spot": 420.1, "vol": 0.26, "dividend_yield": 0.007},
    )
    seen = set()
    for name, cash in plain_term_sheets(60_000):
        seen.add(path := EXAMPLE_FILES / "term-sheets" / f"{name}.json")
        answer = price(market, read_positions(path).portfolio, seed=1)
        (priced,), error = answer.positions, cash.std() / math.sqrt(len(cash))
        assert priced.unit_value == pytest.approx(
            cash.mean(), abs=4 * math.hypot(error, priced.standard_error)
        ), name
        assert answer.warnings == []
    assert seen == set((EXAMPLE_FILES / "term-sheets").iterdir())


def test_a_worst_of_digital_on_four_names_passes_validation():
    dates = {"first": "2027-01-24", "last": "2027-07-23", "every_days": 90}
    note = scripted(
        (dates, "if S[0] > 90 and S[1] > 90 and 90 < S[2] and S[3] > 90: pay(5)"), underlyings=list("WXYZ")
    )
    report = train(small_market(W={}, X={}, Y={}, Z={}), book(note), TrainSettings(seed=1)).report
    assert report.tail_error < 0.03 * report.loss_deviation


def test_a_script_that_ends_inside_the_horizon_is_its_cash():
    digital = scripted((["2027-01-11"], "if S[0] < 97: pay(10)"), quantity=-1)
    answer = covar_of(small_market(correlation=0.9, X={}, Y={}), book(digital), book(stock("Y")))
    life = 7 / 365
    chance = norm.cdf((math.log(0.97) - 0.03 * life) / (0.2 * life**0.5))
    assert answer.covar == pytest.approx(10 - 10 * chance * math.exp(-0.05 * life), abs=2e-3)


@pytest.mark.parametrize(("vol", "expiry"), [(0.5, "2032-01-04"), (1.5, "2032-01-04"), (1.0, "2037-01-04")])
def test_a_payoff_too_steep_for_the_lattice_goes_by_paths(vol, expiry):
    held = book(scripted(([expiry], "pay(max(S[0] - 100, 0))")), option(expiry=expiry))
    ours, exact = price(small_market(X={"vol": vol}), held, seed=1).positions
    assert ours.value == pytest.approx(exact.value, abs=allowed(ours))


def test_the_lattice_places_a_jump_tomorrow_in_a_long_script():
    note = scripted((["2027-01-05"], "if S[0] > 101: pay(1)"), (["2032-01-05"], "pay(0)"))
    ours, exact = price(
        small_market(), book(note, option("digital", strike=101, expiry="2027-01-05"))
    ).positions
    assert ours.value == pytest.approx(exact.value, rel=1e-4)


@pytest.mark.parametrize("pricing", ["auto", "simulate"])
@pytest.mark.parametrize(
    "terms", [{"vol_of_vol": 1.2, "vol_decay": 0.5}, {"events": {"2027-01-29": 0.05}}], ids=str
)
def test_each_date_has_the_vol_of_its_europeans_at_the_horizon(terms, pricing):
    market, dates = small_market(X={"vol": 0.3} | terms, Y={}), ["2027-02-03", "2028-01-04"]
    strip = book(scripted((dates, "pay(max(100 - S[0], 0))"), quantity=-1))
    plain = book(*(option(option="put", expiry=day, quantity=-1) for day in dates))
    exact = covar_of(market, plain, book(stock("Y")), 0.005)
    assert covar_of(market, strip, book(stock("Y")), 0.005, pricing=pricing).covar == pytest.approx(
        exact.covar, rel=0.004
    )


def test_a_put_far_out_of_the_money_is_learnt():
    held = (
        scripted((["2027-03-05"], "pay(max(80 - S[0], 0))")),
        option(option="put", strike=80, expiry="2027-03-05"),
    )
    ours, exact = (
        covar_of(small_market(X={}, Y={}), book(each | {"quantity": -1}), book(stock("Y")), 0.01)
        for each in held
    )
    assert ours.covar == pytest.approx(exact.covar, rel=0.005)
