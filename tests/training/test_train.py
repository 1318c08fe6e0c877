import itertools

import numpy as np
import pytest

from covarisk import Query, TrainSettings, covar, prepare, price, train
from covarisk.claims.base import Claim
from covarisk.core.parallel import in_parallel
from covarisk.dynamics.base import Dynamics
from tests.cases import THIS_CLOSE, book, books_of, market_of, option, small_market, stock
from tests.contracts.examples import EXAMPLES

MARKET, BOOK = market_of("dealers"), books_of("dealers")[0]


@pytest.mark.parametrize("cover", [THIS_CLOSE, {}], ids=["this close", "default cover"])
@pytest.mark.parametrize(("inner_paths", "passes"), [(64, False), (20_000, True)])
def test_the_gate_fails_a_starved_budget(inner_paths, passes, cover):
    model = train(
        MARKET, BOOK, TrainSettings(pricing="simulate", inner_paths=inner_paths, cover=cover, seed=1)
    )
    assert model.report.passed == passes
    assert passes or "Raise inner_paths" in model.report.reason
    assert any("failed validation" in warning for warning in prepare(model).warnings) != passes
    assert all(
        inner_paths / 2 < each.payoffs <= inner_paths for each in model.report.contracts if each.payoffs
    )


def quoted_at(spot):
    """Contracts whose cash does not depend on the level at which their names are quoted."""
    return {
        "digital": option("digital", strike=spot),
        "basket": EXAMPLES["worst-of put"] | {"weights": {"X": 100 / spot, "Y": 100 / spot}},
        "autocallable": EXAMPLES["autocallable"] | {"initial_levels": {"X": spot, "Y": spot}},
    }


@pytest.mark.parametrize("kind", quoted_at(1))
def test_the_gate_is_as_strict_on_an_index_as_on_a_cheap_share(kind):
    starved = TrainSettings(pricing="simulate", smoother="spline", inner_paths=64, cover=THIS_CLOSE, seed=1)
    for spot in 1, 40_000:
        market = small_market(X={"spot": spot}, Y={"spot": spot})
        report = train(market, book(quoted_at(spot)[kind]), starved).report
        assert not report.passed
        assert report.allowed_error == pytest.approx(starved.max_error * report.loss_deviation, rel=0.05)


def kinds_of(base):
    return [base, *(kind for child in base.__subclasses__() for kind in kinds_of(child))]


HESTON = {"heston": {"v0": 0.04, "kappa": 2, "theta": 0.04, "sigma": 0.3, "rho": -0.7}}


@pytest.mark.parametrize("underlying", [{}, HESTON], ids=["gbm", "heston"])
def test_simulate_touches_no_formula(monkeypatch, underlying):
    for base, names in (Claim, ["formula"]), (Dynamics, ["put", "below", "solve"]):
        for kind, name in itertools.product(kinds_of(base), names):
            monkeypatch.setattr(kind, name, lambda *_: pytest.fail("a formula was used"))
    market, portfolio = small_market(X=underlying, Y={}, Z={}), book(*EXAMPLES.values())
    settings = TrainSettings(
        pricing="simulate", inner_paths=2000, smoother="spline", cover=THIS_CLOSE, seed=1
    )
    model = train(market, portfolio, settings)
    assert all(sheet.payoffs for sheet in model.sheets)
    prices = price(market, portfolio, pricing="simulate", inner_paths=256, seed=1)
    assert all(position.standard_error for position in prices.positions[1:])
    assert prepare(model, portfolio=book(option(strike=99, expiry="2027-02-03"))).refitted


def test_threads_do_not_change_the_surfaces(monkeypatch):
    portfolio = book(*(EXAMPLES[name] for name in ("knock-in", "digital", "arithmetic asian")))
    models = []
    for threads in "1", "3":
        monkeypatch.setenv("COVARISK_THREADS", threads)
        models.append(train(small_market(), portfolio, TrainSettings(pricing="simulate", seed=7)))
    assert models[0].to_files()["surfaces.safetensors"] == models[1].to_files()["surfaces.safetensors"]
    assert models[0].report == models[1].report


def test_model_error_matches_the_scatter_between_trainings():
    market, query = small_market(X={}, Y={}), Query(seed=1, scenarios=8192)
    portfolio = book(option("digital", underlying="Y"))
    given = prepare(train(market, book(stock())))
    exact = covar(prepare(train(market, portfolio)), given, query).covar
    settings = (
        TrainSettings(pricing="simulate", inner_paths=8000, cover=THIS_CLOSE, seed=seed) for seed in range(60)
    )
    answers = [covar(prepare(train(market, portfolio, each)), given, query) for each in settings]
    ratio = np.mean([(each.covar - exact) ** 2 for each in answers]) / np.mean(
        [each.model_error**2 for each in answers]
    )
    # The root mean square of 60 errors is known to about 10%.
    assert np.sqrt(ratio) == pytest.approx(1, abs=0.3)


@pytest.mark.filterwarnings("error")
def test_progress_rises_to_one_and_can_abort():
    seen = []
    train(MARKET, BOOK, TrainSettings(cover=THIS_CLOSE), progress=seen.append)
    assert seen == sorted(seen)
    assert seen[-1] == 1
    with pytest.raises(ZeroDivisionError):
        train(MARKET, BOOK, progress=lambda done: 1 / (done < 0.2))


@pytest.mark.parametrize(("payoffs", "together"), [(None, 16), (10**4, 16), (2 * 10**6, 5), (10**8, 1)])
def test_a_large_budget_makes_short_tasks(monkeypatch, payoffs, together):
    monkeypatch.setenv("COVARISK_THREADS", "2")
    sizes = list(in_parallel(lambda items: [len(items)] * len(items), range(800), payoffs))
    assert sizes == [together] * 800
