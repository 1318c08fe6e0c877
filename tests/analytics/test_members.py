"""Members' shares of a group's CoVaR, VaR and expected shortfall."""

import math

import numpy as np
import pytest
from scipy.stats import norm

from covarisk import Market, Query, ScenarioSet, contributions, exposure, group, measures
from covarisk.analytics import members
from covarisk.training.untrained import untrained
from tests.analytics.pairs import HORIZON, MARKET, assert_honest
from tests.cases import book, option, stock
from tests.histories import gaussian_history

# Spreads move normally, so these books have the closed forms of a joint normal law.
VOLS, CORRELATION = (
    np.array([0.01, 0.02, 0.005, 0.01]),
    np.array([[1, 0.5, -0.3, 0.6], [0.5, 1, 0.2, 0.4], [-0.3, 0.2, 1, -0.1], [0.6, 0.4, -0.1, 1]]),
)
SPREADS = Market.parse(
    {
        "as_of": "2027-01-04",
        "rate": 0.03,
        "currency": "USD",
        "underlyings": {},
        "spreads": {name: {"level": 0.02, "vol": vol} for name, vol in zip("ABCD", VOLS, strict=True)},
        "correlation": {"symbols": [f"spread:{name}" for name in "ABCD"], "matrix": CORRELATION.tolist()},
    }
)
COVARIANCE = 1e8 * HORIZON * np.outer(VOLS, VOLS) * CORRELATION
Z = norm.ppf(0.95)
PER_DEVIATION = COVARIANCE[:3, :3].sum(1) / math.sqrt(COVARIANCE[:3, :3].sum())
TRUTH = np.r_[Z * PER_DEVIATION, norm.pdf(Z) / 0.05 * PER_DEVIATION]


@pytest.fixture(scope="module")
def pair():
    *desks, given = (exposure(SPREADS, f"long:spread:{name}") for name in "ABCD")
    return group(dict(zip("abc", desks, strict=True))), given


def shares(answer):
    """Values, then standard errors."""
    figures = [row.var for row in answer.members] + [row.es for row in answer.members]
    return np.array([(one.value, one.standard_error) for one in figures]).T


def assert_add_up(answer):
    var, es = shares(answer)[0].reshape(2, -1).sum(1)
    assert (var, es) == pytest.approx((answer.var.value, answer.es.value), rel=1e-12)


@pytest.mark.parametrize("is_given", [False, True])
def test_shares_of_var_and_es_are_the_normal_laws_and_have_honest_errors(pair, is_given):
    given = pair[1] if is_given else None
    answers = [measures(pair[0], given, Query(seed=seed, scenarios=2**14)) for seed in range(24)]
    values, errors = np.moveaxis([shares(answer) for answer in answers], 1, 0)
    assert [row.id for row in answers[0].members] == ["a", "b", "c"]
    assert_add_up(answers[0])
    assert_honest(values - TRUTH, errors)
    assert np.all(np.abs(values.mean(0) - TRUTH) < 4 * errors.mean(0) / math.sqrt(24))


def test_contributions_have_the_normal_laws_shares_and_replay(pair):
    answer = contributions(*pair, Query(tolerance=0.003, seed=5))
    slopes = COVARIANCE[:3, 3] / COVARIANCE[3, 3]
    rest = COVARIANCE[:3, :3] - np.outer(slopes, COVARIANCE[3, :3])
    truth = Z * (slopes * math.sqrt(COVARIANCE[3, 3]) + rest.sum(1) / math.sqrt(rest.sum()))
    for row, covar, var, es in zip(answer.members, truth, *TRUTH.reshape(2, 3), strict=True):
        assert row.contribution == pytest.approx(covar, abs=4 * row.standard_error)
        assert row.var == pytest.approx(var, abs=4 * row.var_standard_error)
        assert row.es == pytest.approx(es, abs=4 * row.es_standard_error)
    assert sum(row.contribution for row in answer.members) == pytest.approx(answer.covar, rel=1e-12)
    assert contributions(*pair, Query(seed=5, scenarios=answer.scenarios)).members == answer.members


def desks(**lots):
    return group({name: untrained(MARKET, book(*positions)) for name, positions in lots.items()})


def test_uploaded_rows_give_each_members_mean_over_the_worst():
    returns = 0.05 * np.random.default_rng(1).standard_normal((2, 1000))
    source = ScenarioSet(returns=dict(zip("XY", returns.tolist(), strict=True)))
    whole = desks(x=[stock("X", 2)], y=[stock("Y", -1)])
    answer = measures(whole, None, Query(scenario_model="uploaded"), source=source)
    losses = np.array([[-200], [100]]) * returns
    worst = np.argsort(losses.sum(0))[-50:]
    assert [row.es.value for row in answer.members] == pytest.approx(losses[:, worst].mean(1), rel=1e-4)
    assert_add_up(answer)


@pytest.mark.parametrize("model", ["filtered", "historical", "replay"])
def test_shares_add_up_under_models_of_history(model):
    whole = desks(x=[stock("X", 2)], y=[stock("Y"), option(quantity=-1)], empty=[])
    source, query = gaussian_history({"X": 0.2, "Y": 0.3}, 0.5, 900, 0), Query(scenario_model=model, seed=0)
    query = query.model_copy(update={"scenarios": 2**14, "alpha": 0.8, "beta": 0.9})
    alone = measures(whole, None, query, source=source)
    assert_add_up(alone)
    assert (alone.members[2].var.value, alone.members[2].es.value) == (0, 0)
    rows = contributions(whole, exposure(MARKET, "long:X"), query, source=source).members
    error = math.hypot(rows[0].es_standard_error, alone.members[0].es.standard_error)
    assert rows[0].es == pytest.approx(alone.members[0].es.value, abs=4 * error)


def test_a_capped_loss_is_shared_where_it_is_capped():
    """Both calls end worthless in most scenarios, so each member's share is its premium."""
    near = {"expiry": "2027-01-11"}
    whole = desks(a=[option(strike=101, **near)], b=[option(strike=103, quantity=3, **near)])
    answer = measures(whole, None, Query(seed=0, scenarios=2**13))
    premiums = [member.value for member in whole.members.values()]
    assert shares(answer)[0] == pytest.approx(premiums * 2, rel=1e-4)


def test_a_group_of_no_risk_has_shares_that_cancel():
    answer = measures(desks(a=[stock()], b=[stock(quantity=-1)]), None, Query(seed=0, scenarios=2**13))
    assert answer.var.value == 0
    assert shares(answer)[0].reshape(2, 2).sum(1) == pytest.approx([0, 0], abs=1e-9)


def test_plain_books_have_no_members_and_too_many_are_warned_of(pair, monkeypatch):
    query = Query(seed=0, scenarios=2**12)
    for answer in measures(pair[1], None, query), measures(pair[1], pair[0], query):
        assert "members" not in answer.model_dump()
    assert "members" not in contributions(pair[1], pair[0], query).model_dump()
    monkeypatch.setattr(members, "_MOST_MEMBERS", 2)
    answer = contributions(*pair, query)
    assert [row.var for row in answer.members] == [None] * 3
    assert answer.warnings[-1].startswith("Members' shares of var and es are left out")
