"""Hedges, against a closed form and against what-if."""

import math

import numpy as np
import pytest
from scipy.optimize import minimize_scalar
from scipy.special import ndtri

from covarisk import InputError, Query, ScenarioSet, WhatIf, exposure, group, hedges, measures, what_if
from covarisk.analytics import hedge_sizes
from covarisk.training.untrained import untrained
from tests.analytics.pairs import HORIZON, MARKET
from tests.books.desks import DESKS, WORLD
from tests.cases import book, option, small_market, stock
from tests.contracts.examples import EXPIRY
from tests.histories import gaussian_history

QUERY = Query(seed=2, scenarios=2**15)


def by_id(answer):
    return {row.id: row for row in answer.hedges}


def test_the_best_size_is_the_normal_laws():
    """At vols of 1%, prices are normal to a thousandth. Given Y, X and Z have a correlation of 1/3."""
    market = small_market(**{name: {"vol": 0.01} for name in "XYZ"})
    portfolio, given = untrained(market, book(stock("X", 1000))), exposure(market, "long:Y")
    answer = hedges(portfolio, given, Query(seed=0, scenarios=2**16), trades=[stock("Z", 10) | {"id": "z"}])

    def covar_with(shares):
        rest = math.sqrt(0.75 * (1000**2 + shares**2) + 2 * 0.25 * 1000 * shares)
        return math.sqrt(HORIZON) * ndtri(0.95) * (0.5 * (1000 + shares) + rest)

    row, best = by_id(answer)["z"], minimize_scalar(covar_with, bounds=(-3000, 0), method="bounded")
    assert not row.at_bound
    assert row.trade["quantity"] == 10 * row.size
    assert row.covar == pytest.approx(
        covar_with(10 * row.size), abs=4 * row.standard_error + 2e-3 * answer.covar
    )
    assert covar_with(10 * row.size) - best.fun < 4 * answer.standard_error
    assert answer.covar == pytest.approx(covar_with(0), abs=4 * answer.standard_error + 2e-3 * answer.covar)
    sold = by_id(answer)["X"]
    assert (sold.size, sold.at_bound) == (pytest.approx(-1000, abs=1), False)
    assert abs(sold.covar) < 1e-3 * answer.covar
    assert [row.reduction for row in answer.hedges] == sorted(
        (row.reduction for row in answer.hedges), reverse=True
    )


def test_a_bet_on_the_given_book_stops_at_the_bound_and_is_named():
    market = small_market(correlation=0, X={}, Y={})
    answer = hedges(untrained(market, book(stock("X", 100))), exposure(market, "long:Y"), QUERY)
    bet = by_id(answer)["Y"]
    assert bet.at_bound
    assert bet.size == pytest.approx(-100, rel=0.03)
    assert bet.var == pytest.approx(math.sqrt(2) * answer.var, rel=0.05)
    assert any(one.startswith("CoVaR goes on falling with the size of Y,") for one in answer.warnings)
    assert any(one.endswith("bets more than hedges: Y.") for one in answer.warnings)


def test_each_trade_gives_its_figures_in_a_what_if():
    firm = group({name: untrained(WORLD, book(*DESKS[name])) for name in ("equity", "europe")})
    given, put = exposure(WORLD, "long:CL"), option(option="put", expiry=EXPIRY, multiplier=100)
    answer = hedges(firm, given, QUERY, trades=[put, put | {"expiry": "2026-12-01"}])
    rows = by_id(answer)
    assert rows.keys() == {"X", "Y", "CL", "fx:EUR", "trades[0]", "trades[1]"}
    assert (rows["trades[1]"].size, rows["trades[1]"].reduction) == (0, 0)
    for row in answer.hedges:
        after = what_if(firm, given, WhatIf.parse({"trades": [row.trade]}), QUERY).after
        assert row.covar == pytest.approx(
            after.covar, abs=4 * math.hypot(row.standard_error, after.standard_error)
        )
    hedged = group({"firm": firm, "hedge": untrained(WORLD, book(rows["trades[0]"].trade))})
    assert rows["trades[0]"].var == pytest.approx(measures(hedged, None, QUERY).var.value, rel=0.03)


@pytest.mark.parametrize("seed", [None, 6, 8])
def test_it_replays_whatever_the_batches(monkeypatch, seed):
    pair = untrained(MARKET, book(stock("X"), option(underlying="Z"))), exposure(MARKET, "long:Y")
    first = hedges(*pair, Query(tolerance=0.004, horizon_days=7, seed=seed))
    monkeypatch.setattr(hedge_sizes, "_MOST_LOSSES", 1)
    again = hedges(*pair, Query(seed=first.seed, scenarios=first.scenarios, horizon_days=7))
    assert first.stopped_by == "tolerance"
    assert (again.covar, again.hedges) == (first.covar, first.hedges)


@pytest.mark.parametrize("model", ["filtered", "historical", "uploaded"])
def test_selling_the_book_is_a_perfect_hedge_under_any_model(model):
    source = gaussian_history({"X": 0.2, "Y": 0.3}, 0.2, 700, 0)
    if model == "uploaded":
        rows = 0.05 * np.random.default_rng(0).standard_normal((2, 2500))
        source = ScenarioSet(returns=dict(zip("XY", rows.tolist(), strict=True)))
    query = Query(seed=0, scenarios=2**14, scenario_model=model)
    answer = hedges(untrained(MARKET, book(stock("X", 50))), exposure(MARKET, "long:Y"), query, source=source)
    assert by_id(answer)["X"].size == pytest.approx(-50, rel=1e-3)


def test_books_with_no_risk_or_no_prices_need_no_hedge():
    assert {
        row.size for row in hedges(untrained(MARKET, book()), exposure(MARKET, "long:Y"), QUERY).hedges
    } == {0}
    answer = hedges(exposure(WORLD, "long:spread:BBB"), exposure(WORLD, "long:rate:USD:2"), QUERY)
    assert (answer.hedges, answer.covar > 0) == ([], True)


def test_bad_trades_are_named():
    pair = exposure(MARKET, "long:X"), exposure(MARKET, "long:Y")
    with pytest.raises(InputError, match=r"trades\[0\].*quantity"):
        hedges(*pair, QUERY, trades=[{"type": "stock", "underlying": "X"}])
    with pytest.raises(InputError, match=r"trades\[0\].*no symbol W"):
        hedges(*pair, QUERY, trades=[stock("W")])
