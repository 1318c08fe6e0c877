"""A group against the one book that holds all its members' positions."""

import math

import numpy as np
import pytest
from scipy.special import ndtri

from covarisk import (
    InputError,
    Query,
    ScenarioSet,
    StateError,
    WhatIf,
    contributions,
    covar,
    exposure,
    group,
    matrix,
    measures,
    what_if,
)
from covarisk.core.generator import ChunkRandom
from covarisk.training.exposure import exposure_portfolio, is_exposure
from covarisk.training.untrained import untrained
from tests.analytics.pairs import HORIZON, MARKET, ready
from tests.books.desks import DESKS, WORLD
from tests.cases import book, option, small_market, stock
from tests.contracts.examples import EXAMPLES, EXPIRY
from tests.histories import gaussian_history

QUERY = Query(seed=3, scenarios=2**15)


def plain(*positions, market=MARKET, **terms):
    return untrained(market, book(*positions), **terms)


@pytest.fixture(scope="module")
def firm():
    """The nested group, the merged book and a given book."""
    desks = {name: plain(*positions, market=WORLD) for name, positions in DESKS.items()}
    shares = group({name: desks[name] for name in ("equity", "europe")})
    merged = plain(*(one for positions in DESKS.values() for one in positions), market=WORLD)
    return group({"shares": shares, "credit": desks["credit"]}), merged, exposure(WORLD, "long:CL")


def assert_same(first, second):
    """On one seed they differ by tables and by steering, so by no more than independent runs."""
    assert abs(first.covar - second.covar) <= 4 * math.hypot(first.standard_error, second.standard_error)
    assert first.covar == pytest.approx(second.covar, rel=0.01)


@pytest.mark.parametrize("terms", [{}, {"scenario_model": "student_t"}, {"trading_days": 3}])
def test_it_has_the_covar_of_the_merged_book_on_either_side(firm, terms):
    (whole, merged, given), query = firm, QUERY.model_copy(update=terms)
    assert whole.value == pytest.approx(merged.value, rel=1e-9)
    assert_same(covar(whole, given, query), covar(merged, given, query))
    assert_same(covar(given, whole, query), covar(given, merged, query))


def test_it_loses_what_the_merged_book_does_in_each_scenario(firm):
    whole, merged, _ = firm
    scenarios = merged.gaussian_scenarios(ChunkRandom(0, 0), 2048)
    losses = merged.losses_in(scenarios)
    assert whole.needs == merged.needs
    assert np.abs(whole.losses_in(scenarios) - losses).max() < 1e-3 * losses.std()


@pytest.mark.parametrize("model", ["filtered", "historical", "replay", "uploaded"])
def test_it_takes_any_source_of_scenarios(model):
    lots = [stock("X", 2)], [stock("Y"), option(expiry=EXPIRY)]
    source = gaussian_history({"X": 0.2, "Y": 0.3}, 0.5, 800, 0)
    if model == "uploaded":
        returns = 0.05 * np.random.default_rng(0).standard_normal((2, 1000))
        source = ScenarioSet(returns=dict(zip("XY", returns.tolist(), strict=True)))
    query = Query(seed=1, scenarios=2**14, scenario_model=model)
    books = group({"a": plain(*lots[0]), "b": plain(*lots[1])}), plain(*lots[0], *lots[1])
    whole, merged = (measures(one, None, query, source=source) for one in books)
    assert whole.var.value == pytest.approx(merged.var.value, abs=0.5 * merged.var.standard_error)
    assert whole.es.value == pytest.approx(merged.es.value, abs=0.5 * merged.es.standard_error)


def test_its_positions_are_named_by_their_members(firm):
    whole, merged, given = firm
    ours, theirs = (contributions(one, given, QUERY).positions for one in (whole, merged))
    assert [row.id for row in ours][2:6] == [
        "shares/equity/2",
        "shares/europe/0",
        "shares/europe/1",
        "credit/0",
    ]
    for row, other in zip(ours, theirs, strict=True):
        error = math.hypot(row.standard_error, other.standard_error)
        assert row.contribution == pytest.approx(other.contribution, abs=4 * error)


def test_what_if_shocks_every_member_and_adds_trades_once(firm):
    whole, merged, given = firm
    change = WhatIf.parse(
        {"trades": [stock("X", -2)], "spot_shocks": {"*": -0.03}, "rate_shocks": {"USD": 0.01}}
    )
    ours, theirs = (what_if(one, given, change, QUERY) for one in (whole, merged))
    assert_same(ours.after, theirs.after)
    assert ours.value_change == pytest.approx(theirs.value_change, rel=1e-6)


def test_members_that_hedge_each_other_have_no_risk():
    puts = [option(option="put", strike=strike, expiry=EXPIRY) for strike in (90, 103)]
    short = {str(place): plain(put | {"quantity": -1}) for place, put in enumerate(puts)}
    flat, other = group({"long": plain(*puts)} | short), plain(stock("Y"))
    assert covar(flat, other, QUERY).covar == 0
    assert any("has no risk" in warning for warning in covar(other, flat, QUERY).warnings)


def test_a_flat_group_is_ranked_as_the_merged_book_is():
    far = option(strike=110, expiry="2027-01-25")
    whole, other = group({"a": plain(far), "b": plain(far)}), plain(stock("Y"))
    answer = covar(other, whole, QUERY)
    assert any("flat to rounding" in warning for warning in answer.warnings)
    assert_same(answer, covar(other, plain(far, far), QUERY))


def test_a_joint_member_serves_what_needs_no_contracts():
    joint = ready(stock("X"), layout="joint", smoother="linear", inner_paths=4096)
    whole, given = group({"joint": joint, "other": plain(stock("Y"))}), plain(stock("Z"))
    assert_same(covar(whole, given, QUERY), covar(plain(stock("X"), stock("Y")), given, QUERY))
    with pytest.raises(StateError, match="joint model"):
        contributions(whole, given, QUERY)


def test_members_of_different_horizons_need_one_named():
    whole = group({"a": plain(stock("X")), "b": plain(stock("Y"), horizon_days=7)})
    with pytest.raises(StateError, match=r"different horizons \(7 and 14 days\)"):
        measures(whole, None, QUERY)
    both = matrix(
        {"whole": whole, "merged": plain(stock("X"), stock("Y"))},
        QUERY.model_copy(update={"horizon_days": 14}),
    )
    assert both.var[0] == pytest.approx(both.var[1], rel=1e-4)


def test_it_keeps_its_members_warnings_and_refuses_strangers():
    member = plain(option(expiry="2027-01-01"), EXAMPLES["arithmetic asian"])
    assert any("no trained model" in warning for warning in member.warnings)
    assert group({"a": plain(stock()), "b": member}).warnings == member.warnings
    with pytest.raises(StateError, match="different markets"):
        group({"a": member, "b": plain(stock(), market=small_market("2027-01-05"))})
    with pytest.raises(InputError, match="at least one"):
        group({})


def test_what_was_learnt_of_a_group_serves_only_the_same_members():
    first, given = plain(stock("X")), plain(stock("Z"))
    covar(group({"a": first, "b": plain(stock("Y"))}), given, QUERY)
    members = {"a": first, "b": plain(stock("Y", -5))}
    assert group(members).memo is group(members).memo
    fresh = group({"a": plain(stock("X")), "b": plain(stock("Y", -5))})
    assert covar(group(members), given, QUERY).covar == covar(fresh, given, QUERY).covar


def fall(spot, vol):
    return -spot * math.expm1(-(vol**2) * HORIZON / 2 - ndtri(0.95) * vol * math.sqrt(HORIZON))


@pytest.mark.parametrize(
    ("name", "var"),
    [
        ("long:X", fall(100, 0.2)),
        ("long:CL", fall(70, 0.35)),
        ("long:fx:EUR", fall(1.1, 0.1)),
        ("short:rate:USD:10", 100 * ndtri(0.95) * math.sqrt(HORIZON)),
        ("long:spread:BBB", 50 * ndtri(0.95) * math.sqrt(HORIZON)),
    ],
)
def test_an_exposure_has_its_factors_var(name, var):
    found = measures(exposure(WORLD, name), None, QUERY).var
    assert is_exposure(name)
    assert found.value == pytest.approx(var, abs=4 * found.standard_error + 1e-5 * var)


def test_long_in_a_rate_loses_as_it_falls():
    """With a correlation of 0.4, the spread falls with it. The law is normal, whatever the level."""
    spread, rate = exposure(WORLD, "long:spread:BBB"), exposure(WORLD, "long:rate:USD:10")
    truth = 50 * math.sqrt(HORIZON) * ndtri(0.95) * (0.4 + math.sqrt(1 - 0.4**2))
    shocked = what_if(spread, rate, WhatIf(rate_shocks={"USD": 0.01}), QUERY)
    for answer in shocked.after, contributions(spread, rate, QUERY):
        assert answer.covar == pytest.approx(truth, abs=4 * answer.standard_error)
    assert covar(exposure(WORLD, "long:X"), rate, QUERY).covar > fall(100, 0.2)


def test_exposures_name_what_is_wrong():
    with pytest.raises(InputError, match="no factor 'rate:USD:7'; it has rate:USD:2, rate:USD:10"):
        exposure(WORLD, "long:rate:USD:7")
    with pytest.raises(InputError, match="no position depends on spread:BBB alone"):
        exposure_portfolio(WORLD, "short:spread:BBB")
    assert exposure_portfolio(WORLD, "short:X").positions[0].units == -1
    assert not is_exposure("longs")


def test_a_what_if_refuses_a_trade_with_the_id_of_a_position():
    held = plain(stock() | {"id": "a"})
    with pytest.raises(InputError, match="more than one position has the id a"):
        what_if(held, held, WhatIf.parse({"trades": [stock() | {"id": "a"}]}), QUERY)
