from collections import defaultdict

import numpy as np
import pytest

from covarisk.paper import experiment, published, replication
from covarisk.paper.experiment import Plan, Results, run_experiments
from covarisk.paper.plots import plot_accuracy, plot_convergence
from covarisk.paper.replication import Case
from covarisk.paper.summary import errors, slope, tables
from covarisk.smoothers import mlp
from tests.cases import book, option, small_market, stock

# Both books fall with the one price, so CoVaR is the portfolio's loss at that price's 5% quantile, 93.68.
CASE = Case(small_market(), book(stock()), book(stock(quantity=10), option()), 66.99)
PLAN = Plan({10**4: 2, 2 * 10**4: 1}, 100, {"linear": (500, 4, 50)})


def test_an_interrupted_run_resumes_and_writes_its_tables(tmp_path, monkeypatch):
    monkeypatch.setattr(mlp, "find_spec", lambda name: None)
    monkeypatch.setitem(replication.TEXTBOOK, "krr", {"trend": 0, "kernel": "gaussian", "length_scale": 4})
    ran = []
    monkeypatch.setattr(
        experiment, "replicate", lambda *args: ran.append(args) or replication.replicate(*args)
    )

    def interrupt(done):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run_experiments(CASE, PLAN, tmp_path, 0, interrupt)
    results = run_experiments(CASE, PLAN, tmp_path, 0, lambda _: None)
    assert len(ran) == 3
    assert results == run_experiments(CASE, PLAN, tmp_path, 0, lambda _: None)
    assert errors(results, "default", 10**4).rmse < 0.01
    assert errors(results, "coupled linear", 10**4).bias > 0.1  # batches of 20
    text = tables(results)
    assert "Γ = 10⁴, 2 replications" in text
    assert "+24.41% | 13.56% | 27.93% |" in text
    assert "| linear, CPU seconds | 500 × 4 | 50 |" in text
    for plot in plot_accuracy, plot_convergence:
        plot(results, tmp_path / "plot.png")
        assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")


def test_screening_scenarios_changes_no_estimate():
    pairs, seconds = {"exact": CASE.exact_books}, defaultdict(float)
    screened = replication._second_stage(pairs, 200, 1, seconds, screen=CASE.exact_books[0])
    assert screened == replication._second_stage(pairs, 200, 1, seconds)


def test_statistics_of_known_errors():
    estimates = {budget: [{"x": 10 + each / budget**0.25} for each in (10, 70)] for budget in (10**4, 10**8)}
    results = Results(PLAN, 10, estimates)
    assert errors(results, "x", 10**4) == pytest.approx((0.4, 0.3, 0.5))
    assert slope(results, "x")[0] == pytest.approx(-0.25)


def test_the_published_figures_agree_with_each_other():
    bias, deviation, rmse = np.concatenate(list(published.ERRORS.values())).T
    assert np.hypot(bias, deviation) == pytest.approx(rmse, abs=1.1e-4)
    totals = [sum(timing.seconds) for timing in published.TIMINGS.values()]
    assert totals == pytest.approx([909.08, 909.88, 912.31], abs=0.011)
