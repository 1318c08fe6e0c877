"""Last night's model at today's close: rolling forward, new trades, splits and what-if."""

import datetime as dt
import time

import numpy as np
import pytest

from covarisk import (
    Closes,
    InputError,
    Model,
    Query,
    StateError,
    TrainSettings,
    WhatIf,
    covar,
    prepare,
    price,
    train,
    what_if,
)
from covarisk.core.generator import ChunkRandom
from covarisk.engine.shared import SharedScenarios
from covarisk.scenarios.models import Gaussian
from tests.cases import book, option, small_market, stock

MONDAY = small_market(X={}, Y={})
KNOCK_IN = option("barrier", option="put", barrier=95, barrier_type="down-and-in")
ASIAN = option("asian", average="arithmetic", fixings={"first": "2027-01-05", "every_days": 91})
QUERY = Query(seed=1, scenarios=40_000)


def close(day, rate=0.05, correlation=0.5, **x):
    return small_market(f"2027-01-{day:02}", rate, correlation, X=x, Y={})


def model_of(*positions, market=MONDAY):
    return train(market, book(*positions), TrainSettings(pricing="simulate", seed=1))


def answer_for(ready):
    return covar(ready, prepare(model_of(stock("Y"), market=ready.ledger.market)), QUERY)


def assert_like_a_fresh_model(ready, market, *positions):
    """The oracle is a model trained on the day, by formula, on terms that were rolled by hand."""
    fresh = prepare(train(market, book(*positions), TrainSettings(seed=2)))
    shared = SharedScenarios([ready, fresh], Gaussian())
    random = ChunkRandom(1, 0)
    (found, expected), _ = shared.losses(random.normals(0, shared.dimensions, 2000), random)
    assert ready.value == pytest.approx(price(market, book(*positions), seed=3).value, rel=1e-3)
    assert np.sqrt(np.mean((found - expected) ** 2)) < 3e-3 * expected.std()
    return ready


def test_every_part_of_the_cover_needs_no_refit():
    positions = option(), option("digital", payout=9), KNOCK_IN | {"barrier": 80}, option(vol=0.3, strike=90)
    friday = close(8, 0.058, -0.2, spot=86, vol=0.29, drift=0.3, dividend_yield=0.009)
    closes = Closes().with_markets(close(day) for day in (5, 6, 7))
    ready = prepare(model_of(*positions), friday, closes=closes)
    carried = positions[3] | {"vol": 0.3 * 0.29 / 0.2}
    assert assert_like_a_fresh_model(ready, friday, *positions[:3], carried).refitted == 0


def test_a_hit_and_a_fixing_roll_forward_from_stored_closes():
    closes = Closes().with_markets([close(5, spot=94)])
    ready = prepare(model_of(KNOCK_IN, ASIAN), close(6), closes=closes)
    rolled = option(option="put"), ASIAN | {"past_fixings": {"2027-01-05": 94}}
    assert assert_like_a_fresh_model(ready, close(6), *rolled).refitted == 0


def test_a_hit_outlives_retraining_and_resizing():
    closes = Closes().with_markets([close(5, spot=94), close(6)])
    booked = book(KNOCK_IN).stamped(dt.date(2027, 1, 4))
    resized = book(KNOCK_IN | {"quantity": 2}).stamped(dt.date(2027, 1, 6), booked)
    ready = prepare(train(close(6), resized, closes=closes), closes=closes)
    assert ready.value == pytest.approx(2 * price(close(6), book(option(option="put"))).value, rel=1e-4)


def test_a_new_trade_is_not_hit_by_closes_before_it():
    ready = prepare(model_of(), close(6), book(KNOCK_IN), closes=Closes().with_markets([close(5, spot=94)]))
    assert assert_like_a_fresh_model(ready, close(6), KNOCK_IN).refitted == 1


@pytest.mark.parametrize("position", [KNOCK_IN, ASIAN])
def test_a_missing_close_names_symbol_and_date(position):
    with pytest.raises(InputError, match="no close of X for 2027-01-05"):
        prepare(model_of(position), close(6))


def test_weekends_and_exchange_holidays_need_no_close():
    ready = prepare(model_of(KNOCK_IN, market=close(15)), close(19))  # the 18th is Martin Luther King Day
    assert ready.value == pytest.approx(price(close(19), book(KNOCK_IN)).value, rel=1e-3)


def test_resized_and_closed_trades_cost_nothing_and_new_ones_are_cached():
    model, positions = model_of(option(), KNOCK_IN), (option(quantity=-40), option(strike=120, id="fresh"))
    first = prepare(model, close(5), book(*positions))
    assert any("fresh" in warning for warning in first.warnings)
    assert assert_like_a_fresh_model(first, close(5), *positions).refitted == 1
    again = prepare(model, close(5), book(*positions))
    assert (again.refitted, answer_for(again).covar) == (0, answer_for(first).covar)


@pytest.mark.parametrize(
    "market", [close(5, spot=70), close(5, vol=0.6), close(5, 0.09), close(25), close(1)]
)
def test_a_market_outside_the_cover_is_refitted(market):
    assert assert_like_a_fresh_model(prepare(model_of(option()), market), market, option()).refitted == 1


def test_a_refit_that_misses_the_deadline_says_what_to_do(monkeypatch):
    model, daily = model_of(), KNOCK_IN | {"monitoring": "daily"}
    monkeypatch.setattr(time, "monotonic", lambda: 5.0)
    with pytest.raises(StateError, match=r"cannot be fitted within the budget.*train the portfolio again"):
        prepare(model, MONDAY, book(daily), deadline=5.0)


def test_a_declared_split_adjusts_everything_together():
    before = (
        stock(quantity=3),
        KNOCK_IN,
        ASIAN | {"fixings": ["2026-12-01", "2027-06-01"], "past_fixings": {"2026-12-01": 90}},
    )
    after = (
        stock(quantity=12),
        KNOCK_IN | {"quantity": 4, "strike": 25, "barrier": 23.75},
        before[2] | {"quantity": 4, "strike": 25, "past_fixings": {"2026-12-01": 22.5}},
    )
    plain = close(5, spot=25.5)
    split, model = plain.model_copy(update={"splits": {"X": 4}}), model_of(*before)
    assert assert_like_a_fresh_model(prepare(model, split), plain, *after).refitted == 0
    assert_like_a_fresh_model(prepare(model, split, book(*after)), plain, *after)  # restated by the user
    assert not any("looks like a split" in warning for warning in prepare(model, split).warnings)
    assert any("looks like a split" in warning for warning in prepare(model, plain).warnings)


def test_what_if_uses_the_same_scenarios_and_changes_nothing():
    portfolio, given = prepare(model_of(option(vol=0.3))), prepare(model_of(stock("Y")))
    doubled = what_if(portfolio, given, WhatIf(trades=[option(vol=0.3)]), QUERY)
    assert doubled.after.covar == pytest.approx(2 * doubled.before.covar, rel=1e-6)
    assert doubled.before.covar == covar(portfolio, given, QUERY).covar

    shocked = what_if(portfolio, given, WhatIf(spot_shocks={"X": -0.2}, vol_shocks={"*": 1, "Y": 0}), QUERY)
    by_hand = prepare(model_of(option(vol=0.6), market=close(4, spot=80, vol=0.4)))
    expected = answer_for(by_hand)
    error = np.hypot(shocked.after.standard_error, expected.standard_error)
    assert shocked.after.covar == pytest.approx(expected.covar, abs=4 * error)
    assert shocked.value_change == pytest.approx(by_hand.value - portfolio.value, abs=1e-3)
    with pytest.raises(InputError, match="no symbol Q"):
        what_if(portfolio, given, WhatIf(spot_shocks={"Q": 0.1}))


def test_a_restated_position_is_not_taken_for_an_old_one_with_its_terms():
    before = option(strike=50), option(), option("lookback", strike=None, extreme=90)
    after = (
        option(strike=25, quantity=2),
        option(strike=50, quantity=2),
        before[2] | {"quantity": 2, "extreme": 45},
    )
    plain = close(5, spot=50)
    split, model = plain.model_copy(update={"splits": {"X": 2}}), train(MONDAY, book(*before))
    stamped = book(*after).stamped(split.as_of, book(*before).stamped(MONDAY.as_of), {"X": {split.as_of: 2}})
    for restated in book(*after), stamped:
        assert prepare(model, split, restated).value == pytest.approx(
            price(plain, book(*after)).value, rel=1e-4
        )


def test_a_later_lot_does_not_inherit_an_earlier_lots_hit():
    lots = KNOCK_IN | {"booked": "2027-01-04"}, KNOCK_IN | {"booked": "2026-12-30", "quantity": 2}
    closes = Closes(prices={"X": {"2026-12-30": 80, "2026-12-31": 100}})
    ready = prepare(train(MONDAY, book(*lots), closes=closes), closes=closes)
    assert_like_a_fresh_model(ready, MONDAY, KNOCK_IN, option(option="put", quantity=2))


def test_a_stored_model_remembers_the_splits_that_it_was_trained_with():
    closes = Closes(splits={"X": {"2026-12-30": 2}})
    model = train(MONDAY, book(stock() | {"booked": "2026-12-01"}), closes=closes)
    assert prepare(Model.from_files(model.to_files())).value == 200


def test_a_close_before_the_booking_is_warned_of():
    ready = prepare(model_of(), MONDAY, book(stock() | {"booked": "2027-01-05"}))
    assert "Booked after this close" in ready.warnings[0]


def test_a_refit_follows_a_forward_that_is_many_spreads_away():
    market = close(5, 0.06, spot=90, vol=0.02, real_vol=0.05)
    position = option("barrier", strike=120, barrier=140, barrier_type="up-and-out", expiry="2031-01-04")
    ready = prepare(model_of(), market, book(position))
    assert ready.value == pytest.approx(price(market, book(position)).value, rel=2e-3)


def test_a_resized_note_with_its_old_levels_is_still_in_the_old_shares():
    note = {"type": "autocallable", "initial_levels": {"X": 100}, "quantity": 10_000}
    note |= {"observations": ["2027-04-05", "2027-07-05"], "coupon": 0.02, "coupon_level": 0.8}
    note |= {"knock_in_level": 0.7}
    split, splits = close(5, spot=25).model_copy(update={"splits": {"X": 4}}), {"X": {close(5).as_of: 4}}
    resized = book(note | {"quantity": 10_001}).stamped(split.as_of, book(note).stamped(MONDAY.as_of), splits)
    priced = price(split, resized, seed=1)
    assert priced.value == pytest.approx(1.0001 * price(close(5), book(note), seed=1).value, rel=1e-6)
    assert "Resized since a split" in priced.warnings[0]


def test_a_hit_goes_with_its_contract_to_a_new_id_or_another_book():
    closes, today = Closes().with_markets([close(5, spot=94)]), close(6)
    held = book(KNOCK_IN | {"id": "old"}).stamped(MONDAY.as_of)
    again = book(KNOCK_IN | {"id": "new"})
    for moved in (
        again.stamped(today.as_of, held),
        again.stamped(today.as_of, elsewhere=lambda: held.positions),
    ):
        priced = price(today, moved, closes=closes)
        assert priced.value == pytest.approx(price(today, book(option(option="put"))).value)
        assert "another id or in another book" in priced.warnings[0]


def test_a_second_floating_lookback_is_a_new_trade():
    first, second = (option("lookback", strike=None, id=name) for name in "ab")
    both = book(first, second).stamped(close(6).as_of, book(first).stamped(MONDAY.as_of))
    assert [one.booked.day for one in both.positions] == [4, 6]
    assert (
        book(second).stamped(close(6).as_of, book(first).stamped(MONDAY.as_of)).positions[0].booked.day == 4
    )


def test_the_models_own_vols_move_with_the_markets():
    ready = prepare(model_of(option(vol=0.3)), close(5, vol=0.4))
    assert_like_a_fresh_model(ready, close(5, vol=0.4), option(vol=0.6))
