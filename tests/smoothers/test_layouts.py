"""Every smoother in both layouts, from training to the answer, against books priced by closed forms."""

from functools import cache

import numpy as np
import pytest

import covarisk
from covarisk import InputError, Model, Query, StateError, TrainSettings
from covarisk.positions.ledger import Ledger
from covarisk.smoothers import SMOOTHERS
from covarisk.surfaces.features import features_of
from covarisk.training.fits import grid
from covarisk.training.fits.allocation import Allocation, allocate
from covarisk.training.train import check_trainable
from tests.cases import THIS_CLOSE, book, books_of, market_of, option, small_market, stock

MARKET = small_market(X={}, Y={"vol": 0.3})
WEEKLY = {"first": "2027-01-11", "every_days": 7}
GIVEN = book(stock("X", 2), stock("Y"))
PORTFOLIO = book(
    option("asian", quantity=3, average="geometric", fixings=WEEKLY),
    option("barrier", underlying="Y", quantity=2, barrier=70, barrier_type="down-and-out"),
)
QUERY = Query(estimator="batching", scenarios=10**4, seed=3)  # the same scenarios for every model
# Fixed, to keep the search short.
QUICK = {
    "mlp": {
        "width": 24,
        "depth": 1,
        "activation": "tanh",
        "learning_rate": 0.03,
        "dropout": 0,
        "batch_size": 256,
        "steps": 200,
    },
    "kernel": {"trend": 2, "stretch": 0.5},
    "linear": {"degree": 2, "cross": 1},
    "spline": {"other_intervals": 1, "intervals": 6},
    "krr": {"centres": 64, "kernel": "matern52", "stretch": 0.5},
}


def trained(portfolio=PORTFOLIO, market=MARKET, **settings):
    usual = {"pricing": "simulate", "seed": 1, "cover": THIS_CLOSE}
    return covarisk.train(market, portfolio, TrainSettings.parse(usual | settings))


def answer(model, market=MARKET, portfolio=None):
    given = covarisk.prepare(trained(GIVEN, market))
    return covarisk.covar(covarisk.prepare(model, market, portfolio), given, QUERY)


@cache
def exact():
    return answer(trained(pricing="auto")).covar


@pytest.mark.parametrize("layout", ["per_contract", "joint"])
@pytest.mark.parametrize("smoother", SMOOTHERS)
def test_a_stored_model_passes_and_answers_within_its_stated_error(smoother, layout):
    if reason := SMOOTHERS[smoother].missing():
        pytest.skip(reason)
    fixed = QUICK.get(smoother, {})
    model = trained(
        smoother=smoother, layout=layout, design_points=1500, paths_per_point=32, hyperparameters=fixed
    )
    assert model.report.passed, model.report.reason
    for search in model.report.tuning:
        assert search["winner"].items() >= (fixed | {"kind": smoother}).items()
        assert (search["design_points"], search["paths_per_point"]) == (1500, 32)
    assert model.report.tuning[0]["trials"]
    found = answer(Model.from_files(model.to_files()))
    assert found.covar == answer(model).covar
    assert found.refitted == 0
    assert abs(found.covar - exact()) < 2 * found.model_error < 0.05 * exact()


@pytest.mark.parametrize("layout", ["per_contract", "joint"])
def test_a_poor_fit_fails_the_gate_and_widens_the_interval(layout):
    blurred = {"bandwidth": 3, "trend": 0, "stretch": 0}
    model = trained(smoother="kernel", layout=layout, inner_paths=2000, hyperparameters=blurred)
    assert not model.report.passed
    found = answer(model)
    assert abs(found.covar / exact() - 1) > 0.2
    assert found.interval[0] < exact() < found.interval[1]


def test_scattered_sheets_serve_a_later_close_within_the_budget():
    model = trained(smoother="linear", inner_paths=20_000, cover={})
    assert all(0 < contract.payoffs <= 20_000 for contract in model.report.contracts)
    later = small_market("2027-01-05", X={"spot": 92, "vol": 0.26}, Y={"spot": 108, "vol": 0.24})
    found = answer(model, later)
    assert found.refitted == 0
    assert found.covar == pytest.approx(answer(trained(market=later, pricing="auto"), later).covar, rel=0.01)


def test_past_its_ends_a_sheet_follows_the_payoff():
    put = book(option(option="put", strike=150, expiry="2027-01-19"))
    prepared = covarisk.prepare(trained(put, smoother="kernel", inner_paths=5000))
    assert prepared.value == pytest.approx(150 * np.exp(-0.05 * 15 / 365) - 100, abs=0.3)


def test_a_joint_model_refits_for_other_positions_or_another_close():
    model = trained(smoother="linear", layout="joint", inner_paths=20_000)
    assert covarisk.prepare(model, portfolio=book(*reversed(PORTFOLIO.positions))).refitted == 0
    doubled = answer(model, portfolio=book(*2 * PORTFOLIO.positions))
    assert doubled.covar == pytest.approx(2 * exact(), rel=0.002)
    assert any("joint model covers only" in warning for warning in doubled.warnings)
    assert covarisk.prepare(model, small_market(X={"vol": 0.21}, Y={"vol": 0.3})).refitted == 1
    with pytest.raises(StateError, match="layout per_contract"):
        covarisk.contributions(covarisk.prepare(model), covarisk.prepare(trained(GIVEN)))


def test_the_papers_books_have_its_300_risk_factors():
    assert len(features_of([Ledger(market_of("paper"), each) for each in books_of("paper")], 14)) == 300


def test_the_kernel_warning_reaches_the_report_and_the_answer():
    market = small_market(**{symbol: {} for symbol in "ABCDEFXY"})
    model = trained(book(*map(stock, "ABCDEFXY")), market, smoother="kernel", layout="joint", inner_paths=500)
    for warnings in model.report.warnings, answer(model, market).warnings:
        assert any("poor choice in 8 dimensions" in warning for warning in warnings)


def test_auto_searches_only_when_the_grid_spline_is_poor(monkeypatch):
    put = book(option(option="put"))
    assert not trained(put, inner_paths=10_000).report.tuning
    monkeypatch.setattr(grid, "_LEVELS", [(50.0, 0)] * len(grid._LEVELS))  # four knots
    report = trained(put, inner_paths=10_000).report
    assert report.passed
    choice = report.tuning[0]
    assert choice["error"] == min(trial["error"] for trial in choice["trials"])
    assert (choice["winner"], choice["error"]) == ({"design": "scattered"}, report.tail_error)


def test_unknown_hyperparameters_are_refused_before_training():
    with pytest.raises(InputError, match="has no 'depth'"):
        check_trainable(MARKET, PORTFOLIO, TrainSettings(smoother="krr", hyperparameters={"depth": 2}))


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({}, (500, 8)),
        ({"inner_paths": 10**4}, (1000, 10)),
        ({"inner_paths": 10**6}, (50_000, 20)),
        ({"inner_paths": 10**4, "design_points": 300}, (300, 33)),
        ({"inner_paths": 10**4, "paths_per_point": 1}, (10**4, 1)),
        ({"paths_per_point": 3}, (500, 3)),
    ],
)
def test_the_budget_is_split_as_asked(settings, expected):
    assert allocate(TrainSettings(**settings), Allocation(500, 8), 50_000) == expected
