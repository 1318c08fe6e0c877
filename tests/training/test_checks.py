"""What validation covers: the edge of the cover, and contracts that are fitted during a request."""

import pytest

from covarisk import Query, TrainSettings, covar, prepare, train
from covarisk.positions.ledger import Ledger
from covarisk.surfaces.grid_sheet import GridSheet
from covarisk.surfaces.settings import Cover
from covarisk.training.checks import refit_check
from covarisk.training.checks.corner import far_corners
from tests.cases import book, option, small_market, stock

ON_SHEETS = TrainSettings(smoother="spline", seed=1)


def spoil_sheets(monkeypatch, error):
    values = GridSheet.values
    monkeypatch.setattr(GridSheet, "values", lambda sheet, leg, *more: values(sheet, leg, *more) + error(leg))


def test_the_corners_reach_both_ends_of_the_cover():
    ledger = Ledger(small_market(X={"dividend_yield": 0.02}), book(option()))
    markets = [corner.market for corner in far_corners(ledger, Cover(), ledger.holdings)]
    found = [sorted(market.level(factor) for market in markets) for factor in ledger.live()[0].factors]
    ends = [85, 115], [0.2 / 1.5, 0.3], [0.01, 0.03], [0.04, 0.06]
    assert found == [pytest.approx(pair, rel=1e-5) for pair in ends]
    assert {str(market.as_of) for market in markets} == {"2027-01-08"}


@pytest.mark.parametrize("side", [-1, 1])
def test_a_fit_that_is_wrong_only_near_the_edge_of_the_cover_fails(monkeypatch, side):
    market, portfolio = small_market(rate=0.0, X={"vol": 0.05}), book(option(), stock())
    assert train(market, portfolio, ON_SHEETS).report.passed
    spoil_sheets(monkeypatch, lambda leg: 0.5 * (side * leg.x > 0.11) * leg.x)
    assert "edge of the cover" in train(market, portfolio, ON_SHEETS).report.reason


def test_a_refit_states_its_error_and_a_bad_one_is_named(monkeypatch):
    market, query = small_market(X={}, Y={}), Query(seed=1, scenarios=16384)
    model, given = (train(market, book(stock(symbol)), ON_SHEETS) for symbol in "XY")
    good = prepare(model, portfolio=book(option(id="new")))
    assert good.misfit > 0
    assert not any("failed" in warning for warning in good.warnings)
    exact = covar(good, prepare(given), query).covar

    model.refit_checks.clear()
    spoil_sheets(monkeypatch, lambda leg: 0.2 * leg.conditions.total_vol)
    bad = prepare(model, portfolio=book(option(id="new")))
    answer = covar(bad, prepare(given), query)
    assert answer.model_error == pytest.approx(abs(answer.covar - exact), rel=0.2)

    monkeypatch.setattr(refit_check, "checked_closely", lambda *_: pytest.fail("it was checked again"))
    assert prepare(model, portfolio=book(option(id="new"))).misfit == bad.misfit
    monkeypatch.undo()
    spoil_sheets(monkeypatch, lambda leg: 0.2 * leg.x)
    worse = prepare(model, portfolio=book(option(id="worse", strike=101)))
    assert any("failed validation" in warning and "worse" in warning for warning in worse.warnings)


def test_a_sheet_beside_formulas_is_still_checked_at_the_edge(monkeypatch):
    asian = option("asian", average="arithmetic", fixings=["2027-12-04", "2028-01-04"])
    market, portfolio = small_market(rate=0.0, X={"vol": 0.05}), book(asian, option(option="put"), stock())
    assert train(market, portfolio, TrainSettings(seed=1)).report.passed
    monkeypatch.setattr("covarisk.training.fits.second_try._FINE", float("inf"))  # no other smoother steps in
    spoil_sheets(monkeypatch, lambda leg: 0.5 * (leg.x > 0.11) * leg.x)
    assert "edge of the cover" in train(market, portfolio, TrainSettings(seed=1)).report.reason
