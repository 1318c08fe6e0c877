"""`regression_covar`, against statsmodels, a linear programme and Gaussian formulas."""

import io
import json

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm
from sklearn.linear_model import QuantileRegressor

from covarisk import InputError, regression_covar
from covarisk.research.quantile_fit import quantile_fits
from tests.regression_peer import by_statsmodels
from tests.service.commands import run_command

MEASURES = ["var", "covar", "delta_covar"]


def invented(days=1002, seed=0):
    """Prices whose volatility follows yesterday's `fear`. NEW is listed late, and GONE ends in zeros."""
    rng, dates = np.random.default_rng(seed), pd.bdate_range("2020-01-01", periods=days, name="date")
    states = pd.DataFrame({"fear": rng.uniform(1, 3, days), "slope": rng.standard_normal(days)}, dates)
    moves = (
        (rng.standard_t(5, (days, 1)) + rng.standard_t(5, (days, 4)))
        * 0.004
        * states[["fear"]].shift().values
    )
    prices = pd.DataFrame(100 * np.nancumprod(1 + moves, 0), dates, ["MARKET", "BANK", "NEW", "GONE"])
    prices.loc[dates[:200], "NEW"], prices.loc[dates[703:], "GONE"] = np.nan, 0.0
    return prices, states


def returns_of(prices):
    return prices / prices.shift() - 1


@pytest.mark.parametrize("with_states", [False, True])
def test_it_agrees_with_statsmodels(with_states):
    prices, states = invented()
    terms = {"states": states if with_states else None, "alpha": 0.975, "beta": 0.9}
    ours = regression_covar(returns_of(prices), "MARKET", **terms, resamples=0)
    theirs = by_statsmodels(returns_of(prices), "MARKET", **terms)
    assert ours[MEASURES].to_numpy() == pytest.approx(theirs[MEASURES].to_numpy(), rel=1e-3)
    assert ours["observations"].to_dict() == {"BANK": 1001, "NEW": 801, "GONE": 703}
    assert "NEW (801), GONE (703)" in ours.attrs["warnings"][0]


def test_weighted_fits_with_many_ties_reach_the_linear_programmes_optimum():
    rng = np.random.default_rng(1)
    x = np.column_stack([np.ones(300), rng.integers(0, 3, (300, 2)), 1e4 * (rng.random(300) < 0.02)])
    y, counts = np.rint(x[:, 1] + rng.standard_normal(300)), rng.poisson(1, (8, 300))
    for level in 0.5, 0.95:
        for weights, ours in zip(counts, quantile_fits(x, y, level, counts), strict=True):
            peer = QuantileRegressor(quantile=level, alpha=0, fit_intercept=False).fit(x, y, weights)
            misses = y - np.array([ours, peer.coef_]) @ x.T
            costs = (misses * (level - (misses < 0))) @ weights
            assert costs[0] == pytest.approx(costs[1], rel=1e-7)


def test_bootstrap_errors_match_the_scatter_about_the_gaussian_truth():
    samples, z, scores = 60, norm.ppf(0.95), []
    for seed in range(samples):
        firm, rest = np.random.default_rng(seed).standard_normal((2, 834))
        table = pd.DataFrame({"system": 0.6 * firm + 0.8 * rest, "firm": firm})
        row = regression_covar(table, "system", resamples=100).loc["firm"]
        errors = row[[f"{name}_standard_error" for name in MEASURES]].to_numpy()
        scores.append((row[MEASURES].to_numpy() - [z, 1.4 * z, 0.6 * z]) / errors)
    assert np.abs(np.mean(scores, 0)).max() < 3.5 / samples**0.5
    assert np.std(scores, 0) == pytest.approx(1, abs=3.5 / (2 * samples) ** 0.5)


def test_a_return_meets_only_the_states_known_before_it():
    prices, states = invented()
    returns = returns_of(prices[["MARKET", "BANK"]])
    daily = regression_covar(returns, "MARKET", states=states, by_date=True).loc["BANK"]
    assert daily["var"].corr(states["fear"].shift()) > 0.9
    assert daily.mean().to_numpy() == pytest.approx(
        regression_covar(returns[::-1], "MARKET", states=states, resamples=0)
        .loc["BANK", MEASURES]
        .to_numpy(float)
    )
    weekly = returns_of(prices.resample("W").last())[
        ["MARKET", "BANK"]
    ]  # dated on Sundays, which states lack
    found = regression_covar(weekly, "MARKET", states=states, resamples=0)
    assert found.equals(regression_covar(weekly, "MARKET", states=states.resample("W").last(), resamples=0))
    stale = regression_covar(returns, "MARKET", states=states[:500], resamples=0)
    assert stale.loc["BANK", "observations"] == 500 and "no earlier states" in stale.attrs["warnings"][0]


def test_a_failure_is_one_loss_however_it_is_written():
    prices = invented()[0][["MARKET", "GONE"]]
    plain, filled = (
        regression_covar(table, "MARKET", resamples=0)
        for table in (returns_of(prices), returns_of(prices)[1:].fillna(0))
    )
    assert plain.equals(filled) and "after the failure of GONE" in filled.attrs["warnings"][0]
    with np.errstate(divide="ignore"):
        logs = regression_covar(np.log(prices).diff(), "MARKET", resamples=0)
    assert logs.loc["GONE", "observations"] == 702 and "Infinite returns of GONE" in logs.attrs["warnings"][0]


def test_bad_input_is_named_and_a_bad_column_spoils_no_other():
    prices, states = invented()
    returns = returns_of(prices)
    found = regression_covar(returns.assign(CASH=0.0, NONE=np.nan), "MARKET", resamples=0)
    assert found["covar"].isna().tolist() == [False] * 3 + [True] * 2
    assert "No figures for CASH, which never moves." in found.attrs["warnings"]
    for cause, table, terms in [
        ("look like prices", prices, {}),
        ("no column 'MARKET'", returns[["BANK", "NEW"]], {}),
        ("must be a DataFrame", returns.to_numpy(), {}),
        ("column note must hold numbers", returns.assign(note="x"), {}),
        ("has 29 usable rows", returns[:30], {}),
        ("the worst 0.05 is 0.95", returns, {"alpha": 0.05}),
        ("give both the same dates", returns, {"states": states.reset_index(drop=True)}),
        ("a state is constant", returns, {"states": states.assign(twice=2 * states["fear"])}),
        ("more than one row is dated", pd.concat([returns, returns]), {}),
    ]:
        with pytest.raises(InputError, match=cause):
            regression_covar(table, "MARKET", **terms)


def test_the_command_gives_the_same_from_prices_or_returns(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    prices, states = invented()
    for name, table in {"prices": prices, "states": states, "returns": returns_of(prices)}.items():
        table.to_csv(f"{name}.csv")
    expected = regression_covar(returns_of(prices), "MARKET", states=states, resamples=20)
    for source in "--prices prices.csv", "--returns returns.csv":
        outcome = run_command(
            f"regression-covar {source} --system market --states states.csv --resamples 20 --csv"
        )
        found = pd.read_csv(io.StringIO(outcome.output), index_col="symbol").loc[expected.index]
        assert found.to_numpy() == pytest.approx(expected.to_numpy(), rel=1e-9)
    weekly = json.loads(
        run_command("regression-covar --prices prices.csv --system MARKET --weekly --json").output
    )
    expected = regression_covar(returns_of(prices.resample("W").last()), "MARKET")
    assert {row["symbol"]: row["covar"] for row in weekly["symbols"]} == pytest.approx(
        expected["covar"].to_dict()
    )
    assert "ΔCoVaR" in run_command("regression-covar --returns returns.csv --system MARKET").output
    assert "give either" in run_command("regression-covar --system MARKET").errors
    (tmp_path / "bad.csv").write_text("date,fear\n2020-01-01,1\n2020-01-02,high\n")
    refused = run_command("regression-covar --prices prices.csv --system MARKET --states bad.csv")
    assert refused.code == 2 and "row 3" in refused.errors
