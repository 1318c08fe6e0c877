"""What a horizon in trading days means for a Heston name, and what an uploaded return includes."""

import math

import pytest
from scipy.stats import norm

from covarisk import Query, ScenarioSet, losses, measures
from tests.analytics.pairs import ready
from tests.cases import option, small_market, stock

STEADY = {"heston": {"v0": 0.04, "theta": 0.04, "kappa": 2, "sigma": 0.01, "rho": 0}}


@pytest.mark.parametrize("close", ["2027-01-05", "2027-01-08"], ids=["Tuesday", "Friday"])
def test_a_heston_name_has_one_days_variance_for_each_trading_day(close):
    market = small_market(X=STEADY)
    market = market.parse(market.to_json() | {"as_of": close})
    answer = measures(ready(stock("X", 1), market=market), None, Query(trading_days=1, seed=1))
    deviation = 0.2 * math.sqrt(7 / 5 / 365)
    exact = -100 * math.expm1(-(deviation**2) / 2 - deviation * norm.ppf(0.95))
    assert answer.var.value == pytest.approx(exact, abs=3.5 * answer.var.standard_error + 1e-3 * exact)
    assert "calendar_day_variance" not in [notice.code for notice in answer.notices]


def test_a_dividend_comes_off_an_uploaded_return_with_a_warning():
    market = small_market(X={"dividends": {"2027-01-08": 5}})
    put = ready(option(option="put", strike=100, expiry="2027-01-18"), market=market)
    rows = ScenarioSet(returns={"X": [-0.05, 0.2]})
    answer = losses({"put": put}, Query(scenario_model="uploaded"), source=rows)
    in_the_money, worthless = answer.losses[0]
    assert worthless - in_the_money == pytest.approx(10, abs=1e-3)
    assert "rows_are_total_returns" in [notice.code for notice in answer.notices]
