"""The loss of positions that are left alone, against figures worked out by hand."""

import datetime as dt
from math import exp, log, sqrt
from statistics import NormalDist

import numpy as np
import pytest

from covarisk import InputError, Market, Portfolio, price
from covarisk.backtest.frozen import frozen_loss
from covarisk.core.notices import notices_of
from covarisk.market.closes import Closes

MON, TUE, WED, THU = (f"2027-01-0{day}" for day in (4, 5, 6, 7))
APRIL, DAY = "2027-04-05", 1 / 365  # 91 days after Monday
SHARES = {"type": "stock", "underlying": "X", "quantity": 10}
CALL = {
    "type": "european",
    "underlying": "X",
    "option": "call",
    "strike": 100,
    "expiry": APRIL,
    "quantity": 1,
}
FUTURE = {"type": "future", "underlying": "X", "expiry": APRIL, "quantity": 2, "multiplier": 50}
KNOCK_OUT = CALL | {"type": "barrier", "barrier": 90, "barrier_type": "down-and-out", "rebate": 2}


def market(day, spot=100, *, rate=0.05, euro=None, symbol="X", also=None, **terms):
    fx = {"currency": "USD", "fx": {"EUR": {"spot": euro, "vol": 0}}} if euro else {}
    underlyings = {symbol: {"spot": spot, "vol": 0.2} | terms}
    return Market.parse({"as_of": day, "rate": rate, "underlyings": underlyings} | fx | (also or {}))


def book(*positions):
    return Portfolio.parse({"positions": positions})


def frozen(position, today, later, between=None, **known):
    closes = Closes.parse({"prices": {"X": between or {}}})
    return frozen_loss(book(position), today, later, closes=Closes.parse(known), later_closes=closes)


def loss(*arguments, **known):
    return pytest.approx(frozen(*arguments, **known).loss, abs=1e-5)


def call(spot, days, vol=0.2, rate=0.05):
    total, strike = vol * sqrt(days * DAY), 100 * exp(-rate * days * DAY)
    upper = log(spot / strike) / total + total / 2
    return spot * NormalDist().cdf(upper) - strike * NormalDist().cdf(upper - total)


def test_an_option_feels_the_price_the_vol_the_rate_and_time():
    later = market(TUE, 97, vol=0.25, rate=0.04)
    assert call(100, 91) - call(97, 90, 0.25, 0.04) == loss(CALL, market(MON), later)
    assert call(100, 91, 0.3) - call(97, 90, 0.375, 0.04) == loss(CALL | {"vol": 0.3}, market(MON), later)


def test_an_own_vol_keeps_its_ratio_to_a_surface():
    def flat(vol):
        return {"expiries": ["2027-07-01"], "moneyness": [0.8, 1, 1.2], "vols": [[vol] * 3]}

    today, later = market(MON, surface=flat(0.15)), market(TUE, surface=flat(0.3))
    assert call(100, 91, 0.18) - call(100, 90, 0.36) == loss(CALL | {"vol": 0.18}, today, later)


@pytest.mark.parametrize(
    "position",
    [
        SHARES,
        CALL,
        FUTURE,
        KNOCK_OUT,
        CALL | {"type": "american", "option": "put", "vol": 0.3},
        CALL | {"type": "lookback"},
        CALL | {"type": "asian", "average": "geometric", "fixings": [TUE, APRIL]},
        CALL | {"expiry": TUE, "strike": 90},
    ],
)
def test_a_split_and_a_new_name_change_nothing(position):
    plain = frozen(position, market(MON), market(TUE, 96)).loss
    assert plain == loss(position, market(MON), market(TUE, 24, also={"splits": {"X": 4}}))
    renamed = {"splits": {"Z": 4}, "calibration": {"vols": {}, "renames": {"X": "Y", "Y": "Z"}}}
    assert plain == loss(position, market(MON), market(TUE, 24, symbol="Z", also=renamed))


def test_a_split_at_the_first_close_is_not_counted_again():
    today, later = market(MON, 25, also={"splits": {"X": 4}}), market(TUE, 24)
    assert loss(SHARES, today, later) == 10
    assert loss(SHARES | {"booked": "2026-12-31"}, today, later, prices={"X": {"2026-12-31": 101}}) == 40


def test_a_split_that_nobody_declared_is_critical():
    found = frozen(SHARES, market(MON), market(TUE, 50))
    assert (found.loss, [notice.code for notice in notices_of(found.warnings)]) == (500, ["undeclared_split"])


@pytest.mark.parametrize(
    ("expected", "known_later", "paid"),
    [
        ({TUE: 2}, {TUE: 2}, 2),
        ({TUE: 2, APRIL: 2}, {APRIL: 2}, 2),
        ({TUE: 2}, {TUE: 2.5}, 2.5),
        (None, {TUE: 2}, 2),
        ({TUE: 2}, {THU: 2}, 0),
        ({MON: 2, WED: 2}, {MON: 2, WED: 2}, 0),
    ],
)
def test_a_share_is_paid_the_dividend_that_went_ex(expected, known_later, paid):
    today, later = market(MON, dividends=expected), market(TUE, 97, dividends=known_later)
    assert 10 * (3 - paid) == loss(SHARES, today, later)


def test_a_dividend_on_the_day_of_a_split_is_paid_on_the_new_shares():
    later = market(TUE, 49, dividends={TUE: 0.5}, also={"splits": {"X": 2}})
    assert loss(SHARES, market(MON), later) == 1000 - 20 * 49.5


def test_a_yield_is_reinvested():
    today, later = market(MON, dividend_yield=0.1), market(THU, 97, dividend_yield=0.1)
    assert 1000 - 970 * exp(0.3 * DAY) == loss(SHARES, today, later)


def test_a_deep_american_call_takes_the_dividend():
    deep = CALL | {"type": "american", "strike": 50, "expiry": "2027-01-15"}
    today = market(MON, dividends={TUE: 3})
    assert price(today, book(deep)).value - (96 - 50 + 3) == loss(deep, today, market(TUE, 96))
    assert price(today, book(deep)).value - (45 - 50 + 3) == loss(deep, today, market(WED, 45), {TUE: 96})


def test_an_option_pays_on_the_close_of_its_expiry():
    today, later = market(MON), market(WED, 110)
    assert loss(CALL | {"expiry": MON, "strike": 90}, today, later) == 0
    assert call(100, 1) - 4 == loss(CALL | {"expiry": TUE}, today, later, {TUE: 104})
    assert call(100, 2) - 10 == loss(CALL | {"expiry": WED}, today, later)
    with pytest.raises(InputError, match=f"european call.*no close of X for {TUE}"):
        frozen(CALL | {"expiry": TUE}, today, later)


@pytest.mark.parametrize("monitoring", ["continuous", "daily"])
def test_a_barrier_is_hit_on_any_close(monitoring):
    out, today = KNOCK_OUT | {"monitoring": monitoring, "expiry": "2027-01-15"}, market(MON, 93)
    knock_in, value = (
        out | {"barrier_type": "down-and-in", "rebate": 0},
        price(today, book(out), seed=0).value,
    )
    assert value - 2 == loss(out, today, market(TUE, 89))
    assert value - 2 == loss(out, today, market(WED, 99), {TUE: 89})
    assert price(today, book(knock_in), seed=0).value - call(99, 9) == loss(
        knock_in, today, market(WED, 99), {TUE: 89}
    )
    assert loss(out, market(MON, 89), market(TUE, 99)) == 0
    [unseen] = notices_of(frozen(out, today, market(WED, 99)).warnings)
    assert (unseen.code, TUE in unseen.message) == ("closes_missing", True)


def test_a_future_gains_the_change_in_its_forward():
    today, later = market(MON), market(WED, 103)
    assert 100 * (100 * exp(0.05 * 91 * DAY) - 103 * exp(0.05 * 89 * DAY)) == loss(FUTURE, today, later)
    gone = market(WED, symbol="NEXT")
    assert loss(FUTURE | {"expiry": TUE}, market(MON, kind="future"), gone, {TUE: 98}) == 200


def test_a_bond_keeps_the_spread_of_its_price_and_is_paid_its_coupon():
    bill = {"type": "bond", "coupon": 0, "maturity": "2028-01-04", "price": 92, "quantity": 1000}
    later = market(TUE, rate=0.06)
    assert 920 - 1000 * exp((log(0.92) - 0.01) * 364 * DAY) == loss(bill, market(MON), later)
    bond = {"type": "bond", "coupon": 0.04, "frequency": 1, "maturity": "2028-01-05", "quantity": 1000}
    value = 40 * exp(-0.05 * DAY) + 1040 * exp(-0.05 * 366 * DAY)
    assert value - 40 - 1040 * exp(-0.06) == loss(bond, market(MON), later)
    assert 1040 * (exp(-0.06) - exp(-0.06 * 364 * DAY)) == loss(bond, later, market(WED, rate=0.06))
    assert 1040 * (exp(-0.05 * DAY) - 1) == loss(bond | {"maturity": TUE}, market(MON), later)


def test_a_swap_earns_only_interest_on_its_value_while_rates_stand_still():
    swap = {"type": "swap", "fixed_rate": 0.07, "start": "2026-01-05", "maturity": "2029-01-05"}
    swap |= {"accrued_rate": 0.04, "quantity": 1e4}
    value = price(market(MON), book(swap)).value
    assert value * (1 - exp(0.05 * DAY)) == loss(swap, market(MON), market(TUE))


def test_foreign_values_and_cash_are_converted_at_the_later_rate():
    today = market(MON, euro=1.1, currency="EUR", dividends={TUE: 2})
    later = market(WED, 97, euro=1.2, currency="EUR")
    forward = {"type": "fx_forward", "currency": "EUR", "strike": 1.05, "expiry": TUE, "quantity": 100}
    assert loss(SHARES, today, later) == 1100 - 990 * 1.2
    assert loss({"type": "cash", "currency": "EUR", "quantity": 100}, today, later) == -10
    assert 5 * exp(-0.05 * DAY) - 15 == loss(forward, today, later)
    assert loss(CALL | {"expiry": MON, "strike": 90}, today, later) == -1


def test_a_script_runs_its_events_on_the_way():
    events = [
        {"dates": [TUE], "script": "level = S[0]\npay(level / 100)"},
        {"dates": [APRIL], "script": "pay(level)"},
    ]
    note = {"type": "scripted", "underlyings": ["X"], "state": {"level": 0}, "events": events, "quantity": 1}
    found = frozen(note, market(MON, rate=0), market(WED, 120, rate=0), {TUE: 104})
    assert found.loss == pytest.approx(101 - 1.04 - 104, abs=0.01)


def test_simulated_values_share_their_draws_under_any_name():
    def pair(day, second):
        underlyings = {name: {"spot": 100, "vol": 0.3} for name in ("X", second, "W")}
        correlation = {"symbols": list(underlyings), "matrix": (0.5 + 0.5 * np.eye(3)).tolist()}
        record = {"vols": {}, "renames": {"Y": "Z"} if second == "Z" else None}
        return market(
            day, also={"underlyings": underlyings, "correlation": correlation, "calibration": record}
        )

    events = [{"dates": [APRIL], "script": "pay(max(100 - min(S[0], S[1], S[2]), 0))"}]
    held = book({"type": "scripted", "underlyings": ["X", "Y", "W"], "events": events, "quantity": 1})
    today, later = (price(pair(day, "Y"), held, seed=0) for day in (MON, TUE))
    found = frozen_loss(held, pair(MON, "Y"), pair(TUE, "Z"))
    assert found.loss == pytest.approx(today.value - later.value, rel=1e-6)
    assert 0 < found.standard_error < today.standard_error / 10


@pytest.mark.parametrize(
    ("later", "cause"),
    [
        (market(TUE, symbol="Y", euro=1.1), rf"stock on X\): the market of {TUE} has no symbol X"),
        (market(TUE), "has X in another currency"),
        (market(TUE, also={"currency": "EUR"}), "base currency is USD on .*, but EUR"),
        (market(MON), "is not after"),
    ],
)
def test_a_later_market_that_cannot_value_the_book_is_named(later, cause):
    with pytest.raises(InputError, match=cause):
        frozen(SHARES, market(MON, euro=1.1, currency="EUR"), later)


def test_a_book_with_nothing_live_loses_nothing():
    assert frozen_loss(book(), market(MON), market(dt.date(2027, 2, 1))) == (0, 0, [])
