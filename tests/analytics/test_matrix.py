import numpy as np
import pytest
from scipy.stats import norm

from covarisk import InputError, Query, matrix, prepare
from tests.analytics.pairs import HORIZON, assert_honest, ready
from tests.cases import read, stock


def stock_loss(vol, score):
    return -100 * np.expm1(-vol * np.sqrt(HORIZON) * score - vol**2 * HORIZON / 2)


def test_single_stocks_match_the_formula_with_honest_errors():
    vols, (z_alpha, z_beta) = {"X": 0.2, "Y": 0.3, "Z": 0.25}, norm.ppf([0.95, 0.9])
    books = {symbol: ready(stock(symbol)) for symbol in vols}
    answers = [matrix(books, Query(beta=0.9, scenarios=20_000, seed=seed)) for seed in range(12)]
    rho = np.where(np.eye(3), 1, 0.5)
    stressed, calm = (
        stock_loss(np.array([*vols.values()])[:, None], rho * z + np.sqrt(1 - rho**2) * z_beta)
        for z in (z_alpha, 0)
    )
    for truth, values, errors in (
        (stressed, "covar", "standard_error"),
        (stressed - calm, "delta_covar", "delta_standard_error"),
    ):
        gaps = np.array([getattr(answer, values) for answer in answers]) - truth
        assert_honest(gaps.ravel(), np.ravel([getattr(answer, errors) for answer in answers]))
    assert answers[0].var == pytest.approx([stock_loss(vol, z_beta) for vol in vols.values()], rel=0.04)


def test_each_books_shortfall_matches_the_lognormal_formula():
    answer = matrix({"x": ready(stock()), "y": ready(stock("Y"))}, Query(scenarios=200_000, seed=1))
    market = ready(stock()).ledger.market
    for symbol, es, error in zip("XY", answer.es, answer.es_standard_error, strict=True):
        asset, life = market.asset(symbol), answer.horizon_days / 365
        in_tail = np.exp(asset.drift * life) * norm.cdf(norm.ppf(0.05) - asset.vol * life**0.5) / 0.05
        assert es == pytest.approx(asset.spot * (1 - in_tail), abs=4 * error)


def test_dealers_match_their_reference(trained):
    books = dict(zip("ba", map(prepare, trained("dealers")), strict=True))
    answer, reference = (
        matrix(books, Query(scenarios=300_000, seed=0, budget_seconds=900)),
        read("dealers/reference")["figures"][0],
    )
    for name, value, error in [
        ("covar", answer.covar[0][1], answer.standard_error[0][1]),
        ("delta_covar", answer.delta_covar[0][1], answer.delta_standard_error[0][1]),
        ("var", answer.covar[0][0], answer.standard_error[0][0]),
        ("given_var", answer.covar[1][1], answer.standard_error[1][1]),
    ]:
        assert abs(value - reference[name]["value"]) < 3 * error + 0.005 * value, name


def test_twins_riskless_books_tolerance_and_repeatability():
    books = {"x": ready(stock()), "twice": ready(stock(quantity=2)), "none": ready(), "y": ready(stock("Y"))}
    answer = matrix(books, Query(tolerance=0.01, seed=1))
    assert answer.covar[1][0] == pytest.approx(2 * answer.covar[0][0], rel=1e-5)
    assert [row[2] for row in answer.covar] == answer.var
    assert answer.covar[2] == [0] * 4
    assert answer.stopped_by == "tolerance"
    errors = np.delete(answer.standard_error, 2, 0) / np.delete(answer.covar, 2, 0)
    assert np.sqrt(np.mean(errors**2)) <= 0.01
    assert matrix(books, Query(scenarios=answer.scenarios, seed=1)).covar == answer.covar
    with pytest.raises(InputError, match="1 to 100"):
        matrix(dict.fromkeys(map(str, range(101)), books["x"]))
