"""Reference prices and CoVaRs for American options, lookbacks and Heston markets."""

import math

import pytest

from covarisk import Market, Portfolio, Query, TrainSettings, covar, prepare, price, train
from tests.cases import book, read

CASES = [
    case
    for case in read("published-prices")["cases"]
    if case["id"].startswith(("american", "lookback", "heston"))
]
PAIRS = {case["name"]: case for case in read("pairs")}


@pytest.mark.parametrize("pricing", ["auto", "simulate"])
@pytest.mark.parametrize("case", CASES, ids=lambda case: case["id"])
def test_published_value(case, pricing):
    found = price(Market.parse(case["market"]), book(case["position"]), pricing=pricing, seed=1).positions[0]
    assert found.unit_value == pytest.approx(case["value"], abs=case["tolerance"] + 4 * found.standard_error)
    # The ten-year call struck at twice the spot is a small difference of large numbers.
    noise = 0.02 if case["id"] == "heston_11" else 2e-3
    assert found.standard_error <= (pricing == "simulate") * noise * case["value"]


@pytest.mark.parametrize("pricing", ["auto", "simulate"])
@pytest.mark.parametrize("name", ["american", "heston"])
def test_one_stock_against_one_contract(name, pricing):
    case = PAIRS[name]
    market, query = Market.parse(case["market"]), Query(seed=2, tolerance=0.002, budget_seconds=900)
    settings = TrainSettings(pricing=pricing, horizon_days=case["horizon_days"], seed=1)
    models = [train(market, Portfolio.parse(case[side]), settings) for side in ("portfolio", "given")]
    answer = covar(*map(prepare, models), query)
    error = math.hypot(answer.standard_error, answer.model_error, case["standard_error"])
    assert all(model.report.passed for model in models)
    assert answer.covar == pytest.approx(case["covar"], abs=min(4 * error, 0.01 * case["covar"]))

    moved = market.to_json() | {"as_of": "2027-01-05", "rate": 0.047}
    own = moved["underlyings"]["Y"]
    own |= {"spot": 236} | ({"vol": 0.35} if "vol" in own else {"heston": own["heston"] | {"v0": 0.12}})
    later = Market.parse(moved)
    kept = covar(*(prepare(model, later) for model in models), query)
    exact = settings.model_copy(update={"pricing": "auto"})
    fresh = covar(*(prepare(train(later, model.portfolio, exact)) for model in models), query)
    assert kept.refitted == 0
    assert kept.covar == pytest.approx(fresh.covar, rel=0.01)
