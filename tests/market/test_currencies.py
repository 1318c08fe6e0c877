"""Markets with several currencies, curves and spreads, and old markets with none."""

import math

import pytest

from covarisk import InputError, Market, Query, StateError, Stress, covar, price, stress
from tests.analytics.pairs import ready
from tests.cases import book, read, small_market, stock

QUERY = Query(scenarios=4096, seed=0)
BILL = {"type": "bond", "coupon": 0, "maturity": "2028-01-04", "quantity": 1}


def changed(path, value):
    market = part = read("multi-asset/market")
    *parents, last = path.split(".")
    for name in parents:
        part = part[name]
    part[last] = value
    return market


@pytest.mark.parametrize(
    ("path", "value", "cause"),
    [
        ("underlyings.JP1.currency", "GBP", "JP1 is in GBP, for which fx has no exchange rate"),
        ("fx.USD", {"spot": 1, "vol": 0}, "fx has USD, which is the base"),
        ("fx.GBP", {"spot": 1.2, "vol": 0.1}, "no row for fx:GBP"),
        ("curves.JPY.rates", [-0.1, 1.2], "1.2% is 0.012"),
        ("curves.JPY.rates", [0.01], "1 entries for 2 tenors"),
        ("curves.JPY.tenors", [10, 1], "tenors must rise"),
        ("curves.JPY.vols", [0.005, 0.005], "no row for rate:JPY:1, rate:JPY:10"),
        ("curves.USD.tenors", [0.25, 1, 2, 5, 10, 20], "names rate:USD:30"),
        ("spreads.BBB.level", 1.68, "1.68% is 0.0168"),
        ("underlyings.OILM7.dividend_yield", 0.01, "a future has no carry"),
        ("underlyings.US3.dividends", {"2027-02-01": 191}, "US3: the dividend of 191 on 2027-02-01"),
    ],
)
def test_a_bad_market_names_its_cause(path, value, cause):
    with pytest.raises(InputError, match=cause):
        Market.parse(changed(path, value))


def test_a_market_of_one_curve_needs_no_underlying_and_names_its_base():
    curve = {"tenors": [1 / 12, 1], "rates": [0.02, 0.03], "vols": [0.01, 0.01]}
    correlation = {"symbols": ["rate:EUR:0.083", "rate:EUR:1.0"], "matrix": [[1, 0.5], [0.5, 1]]}
    market = Market.parse(
        {
            "as_of": "2027-01-04",
            "rate": 0,
            "underlyings": {},
            "curves": {"EUR": curve},
            "correlation": correlation,
        }
    )
    assert market.dependence.among([factor.id for factor in market.drivers()])[0, 1] == 0.5
    assert price(market, book(BILL)).currency == "EUR"
    assert Market.parse(market.to_json()) == market


def test_a_shock_to_a_tenor_of_a_dense_curve_moves_that_tenor_and_not_its_neighbour():
    """At ten years a month is under 1% of the tenor, which is what rounding may forgive."""
    curve = {"tenors": [months / 12 for months in range(1, 121)], "rates": [0.04] * 120}
    market = Market.parse({"as_of": "2027-01-04", "rate": 0, "underlyings": {}, "curves": {"USD": curve}})
    assert [market.factor_named(factor.id) for factor in market.drivers()] == market.drivers()

    life = 3653 / 365
    answer = stress(market, book(BILL | {"maturity": "2037-01-04"}), Stress(rate_shocks={"USD:10": 0.01}))
    assert answer.loss == pytest.approx(math.exp(-0.04 * life) - math.exp(-0.05 * life))


def test_a_shock_to_one_currency_leaves_another_on_the_flat_rate_alone():
    market = Market.parse(
        small_market().to_json() | {"currency": "USD", "fx": {"EUR": {"spot": 1, "vol": 0}}}
    )
    bills = book(BILL, BILL | {"currency": "EUR"})
    for currency, moved in ("USD", [True, False]), ("EUR", [False, True]), ("*", [True, True]):
        test = Stress(rate_shocks={currency: 0.01})
        losses = [position.loss for position in stress(market, bills, test).positions]
        assert [loss > 0 for loss in losses] == moved
        after = price(market.with_levels(dict.fromkeys(test.shift(market), 0.06)), bills).positions
        assert [0.951229 - position.value for position in after] == pytest.approx(losses, abs=1e-6)


def test_books_in_different_currencies_never_meet_in_an_old_market():
    yen, dollars = stock("X") | {"currency": "JPY"}, stock("Y") | {"currency": "USD"}
    with pytest.raises(InputError, match="positions are in JPY, USD, and the market has no exchange rates"):
        ready(yen, dollars)
    with pytest.raises(StateError, match="books are in JPY, USD"):
        covar(ready(yen), ready(dollars), QUERY)
    silent = covar(ready(yen), ready(stock("Y")), QUERY)
    assert silent.currency == "JPY"
    assert "names no currency is taken to be in JPY" in silent.warnings[0]
    assert covar(ready(dollars), ready(stock()), QUERY).warnings == []


def test_a_basket_across_currencies_is_refused():
    terms = {"type": "basket", "option": "put", "strike": 100, "expiry": "2028-01-04", "quantity": 1}
    with pytest.raises(InputError, match="in EUR, USD, and quanto contracts are not modelled"):
        price(
            Market.parse(read("multi-asset/market")),
            book(terms | {"weights": {"US3": 1, "EU2": 1}, "combine": "sum"}),
        )
