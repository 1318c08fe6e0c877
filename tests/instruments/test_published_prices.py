"""Values from the literature for European, digital, barrier and Asian options under GBM."""

import math

import pytest
from scipy import integrate, stats

from covarisk import Market, price
from tests.cases import book, read

CASES = [
    case
    for case in read("published-prices")["cases"]
    if case["position"]["type"] in ("european", "digital", "barrier", "asian")
    and "vol" in case["market"]["underlyings"]["X"]
]


def priced(case, pricing):
    return price(Market.parse(case["market"]), book(case["position"]), pricing=pricing, seed=1).positions[0]


def as_parameter(case):
    if case["id"] != "asian_arithmetic_04":
        return pytest.param(case, id=case["id"])
    reason = "the published figure is 0.0054 from the exact value, and its tolerance is 0.005"
    return pytest.param(case, id=case["id"], marks=pytest.mark.xfail(reason=reason, strict=True))


@pytest.mark.parametrize("pricing", ["auto", "simulate"])
@pytest.mark.parametrize("case", [*map(as_parameter, CASES)])
def test_published_value(case, pricing):
    found = priced(case, pricing)
    assert found.standard_error < 1e-3 * max(case["value"], 1)
    assert found.unit_value == pytest.approx(case["value"], abs=case["tolerance"] + 4 * found.standard_error)
    if pricing == "auto" and case["position"].get("average") != "arithmetic":
        assert found.standard_error == 0


def test_the_asian_with_two_fixings_against_quadrature():
    """Given the first fixing, it is half a European put."""
    case = next(case for case in CASES if case["id"] == "asian_arithmetic_04")
    rate, name = case["market"]["rate"], case["market"]["underlyings"]["X"]
    carry, vol, first, rest = rate - name["dividend_yield"], name["vol"], 30 / 365, 334 / 365

    def put(shock):
        fixing = 90 * math.exp((carry - vol**2 / 2) * first + vol * math.sqrt(first) * shock)
        strike, forward, spread = 2 * 87 - fixing, fixing * math.exp(carry * rest), vol * math.sqrt(rest)
        d = math.log(forward / strike) / spread + spread / 2
        return (strike * stats.norm.cdf(spread - d) - forward * stats.norm.cdf(-d)) * stats.norm.pdf(shock)

    exact, found = (
        math.exp(-rate * (first + rest)) * integrate.quad(put, -9, 9)[0] / 2,
        priced(case, "simulate"),
    )
    assert found.unit_value == pytest.approx(exact, abs=4 * found.standard_error)
