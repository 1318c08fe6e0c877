"""Why CoVaR moved, against closed forms and against covar at each close."""

import datetime as dt
import math
from itertools import permutations

import numpy as np
import pytest
from scipy.special import ndtri

from covarisk import (
    Closes,
    DeadlineError,
    InputError,
    Market,
    Query,
    ScenarioSet,
    StateError,
    calibrate,
    covar,
    explain,
    exposure,
    group,
)
from covarisk.analytics.explain import answer as explaining
from covarisk.estimators.shapley import every_coalition, outer_coalitions, shapley_values
from covarisk.training.untrained import untrained
from tests.analytics.pairs import HORIZON, assert_honest
from tests.books.desks import DESKS, WORLD
from tests.cases import book, option, small_market, stock
from tests.contracts.examples import EXAMPLES, EXPIRY
from tests.histories import gaussian_history

MONDAY, TUESDAY, FRIDAY = "2027-01-04", "2027-01-05", "2027-01-08"
QUERY = Query(seed=1, scenarios=2**14)
PUT = option(option="put", strike=95, quantity=-10, expiry=EXPIRY, booked=MONDAY)


def market(as_of=MONDAY, rate=0.05, correlation=0.5, **changes):
    return small_market(as_of, rate, correlation, **{"X": {}, "Y": {"vol": 0.3}} | changes)


def edited(base, **fields):
    return Market.parse(base.to_json() | fields)


def at(close, *positions, given="long:Y", closes=None):
    return untrained(close, book(*positions), closes=closes), exposure(close, given)


def moved(answer):
    assert math.fsum(answer.parts.values()) == pytest.approx(answer.after - answer.before, abs=1e-12)
    assert answer.parts.keys() >= {"trades", "time", "prices", "volatility", "correlation"}
    return {part for part, change in answer.parts.items() if change}


def assert_agrees(answer, before, after, query=QUERY, source=None):
    sides = (answer.before, answer.before_standard_error), (answer.after, answer.after_standard_error)
    for (value, error), books in zip(sides, (before, after), strict=True):
        own = covar(*books, query.model_copy(update={"scenarios": 2**15}), source=source)
        assert value == pytest.approx(own.covar, abs=4 * math.hypot(error, own.standard_error))


@pytest.mark.parametrize(
    ("part", "close", "position"),
    [
        ("trades", market(), PUT | {"quantity": -14}),
        ("time", market(FRIDAY), PUT | {"booked": FRIDAY}),
        ("prices", market(X={"spot": 96}), PUT),
        ("volatility", market(X={"vol": 0.25}), PUT),
        ("volatility", market(), PUT | {"vol": 0.3}),
        ("correlation", market(correlation=0.2), PUT),
        ("rates", market(rate=0.01), PUT),
        ("carry", market(X={"dividends": {"2027-02-10": 2}}), PUT),
    ],
)
def test_one_change_gets_the_whole_move(part, close, position):
    before, after = at(market(), PUT), at(close, position)
    answer = explain(before, after, QUERY)
    assert moved(answer) == {part}
    assert answer.parts[part] == answer.change == answer.after - answer.before
    assert_agrees(answer, before, after)


def test_no_change_is_no_move_and_what_no_book_feels_is_none_either():
    answer = explain(at(market(Z={}), stock()), at(market(rate=0.01, Z={"spot": 50}), stock()), QUERY)
    assert (moved(answer), answer.change) == (set(), 0)


def stock_covar(trades, prices, volatility, correlation):
    """Of shares of X given shares of Y. Each argument says whether that part has changed."""
    units, spot = (10, 13)[trades], (100, 90)[prices]
    deviation, rho = (0.2, 0.3)[volatility] * math.sqrt(HORIZON), (0.5, -0.2)[correlation]
    fall = ndtri(0.95) * (rho + math.sqrt(1 - rho**2))
    return -units * spot * math.expm1(-(deviation**2) / 2 - deviation * fall)


def by_every_order():
    names = ["trades", "prices", "volatility", "correlation"]
    parts = dict.fromkeys(names, 0.0)
    for order in permutations(names):
        state = dict.fromkeys(names, 0)
        for name in order:
            parts[name] += (stock_covar(**state | {name: 1}) - stock_covar(**state)) / 24
            state[name] = 1
    return parts


@pytest.fixture(scope="module")
def four_changes():
    later = market(correlation=-0.2, X={"spot": 90, "vol": 0.3})
    return at(market(), stock("X", 10)), at(later, stock("X", 13))


def test_parts_are_the_closed_forms_shapley_values_with_honest_errors(four_changes):
    truth = by_every_order()
    answers = [explain(*four_changes, Query(seed=seed, scenarios=2**16)) for seed in range(6)]
    assert moved(answers[0]) == truth.keys()
    gaps = np.array([[one.parts[name] - truth[name] for name in truth] for one in answers])
    errors = np.array([[one.standard_errors[name] for name in truth] for one in answers])
    assert_honest((gaps / np.sqrt(np.mean(errors**2, 0))).ravel(), np.ones(gaps.size))


def test_going_back_turns_every_sign(four_changes):
    there, back = explain(*four_changes, QUERY), explain(*four_changes[::-1], QUERY)
    error = math.hypot(there.before_standard_error, there.after_standard_error)
    assert there.parts == pytest.approx({name: -part for name, part in back.parts.items()}, abs=4 * error)


def test_large_books_take_each_part_first_and_last(four_changes, monkeypatch):
    monkeypatch.setattr(explaining, "_MOST_SECONDS_FOR_EVERY_MIX", 0)
    answer, truth = explain(*four_changes, QUERY), by_every_order()
    assert any(warning.startswith("It would take too long") for warning in answer.warnings)
    assert {name: answer.parts[name] for name in moved(answer)} == pytest.approx(
        truth, abs=0.01 * answer.before
    )


def test_first_and_last_are_exact_where_only_pairs_interact():
    def worth(some):
        return 3 * ("a" in some) + 2 * ({"a", "b"} <= some) - 4 * ({"b", "c"} <= some)

    for coalitions in every_coalition, outer_coalitions:
        values = shapley_values("abcde", {some: worth(some) for some in coalitions("abcde")})
        assert values == pytest.approx([4, -1, -2, 0, 0])


def test_it_replays_from_its_count_and_seed():
    books = at(market(), PUT), at(market(TUESDAY, X={"spot": 98}), PUT)
    first = explain(*books, Query(tolerance=0.0015))
    again = explain(*books, Query(seed=first.seed, scenarios=first.scenarios))
    assert first.stopped_by == "tolerance"
    assert (again.before, again.after, again.parts) == (first.before, first.after, first.parts)
    assert (first.since, first.as_of) == (dt.date(2027, 1, 4), dt.date(2027, 1, 5))


def test_a_deadline_drops_the_round_that_it_cuts_short(monkeypatch):
    books, runs = (at(market(), PUT), at(market(X={"spot": 98}), PUT)), iter(range(5))

    def late(*arguments, on_time=explaining.whole_run):
        if next(runs, None) is None:
            raise DeadlineError("late")
        return on_time(*arguments)

    whole = explain(*books, Query(seed=1, scenarios=2**15))
    monkeypatch.setattr(explaining, "whole_run", late)
    cut = explain(*books, Query(seed=1))
    assert (cut.stopped_by, cut.scenarios, cut.parts) == ("budget", 2**15, whole.parts)
    with pytest.raises(DeadlineError):
        explain(*books, Query(seed=1))


AUTOCALL = EXAMPLES["autocallable"] | {"initial_levels": {"X": 100}, "quantity": 1000, "booked": MONDAY}
HELD = [PUT, stock("X", 5) | {"booked": MONDAY}, AUTOCALL]
RESTATED = [
    PUT | {"strike": 23.75, "quantity": -40, "booked": TUESDAY},
    stock("X", 20) | {"booked": TUESDAY},
    AUTOCALL | {"initial_levels": {"X": 25}, "booked": TUESDAY},
]


@pytest.fixture(scope="module")
def monday():
    return at(market(), *HELD)


@pytest.mark.parametrize("positions", [HELD, RESTATED])
def test_a_split_is_no_trade_and_no_price_move(monday, positions):
    split = edited(market(TUESDAY, X={"spot": 25}), splits={"X": 4})
    after = at(split, *positions, closes=Closes().with_markets([market()]))
    assert moved(explain(monday, after, QUERY)) == {"time"}


def test_a_split_changes_no_part():
    before, new = at(market(), *HELD[:2]), option(strike=104, quantity=3, expiry=EXPIRY)
    whole = explain(before, at(market(TUESDAY, X={"spot": 96}), *HELD[:2], new), QUERY)
    split = edited(market(TUESDAY, X={"spot": 24}), splits={"X": 4})
    after = at(split, *RESTATED[:2], new | {"strike": 26, "quantity": 12})
    assert moved(whole) == {"time", "prices", "trades"}
    assert explain(before, after, QUERY).parts == pytest.approx(whole.parts, abs=1e-3 * whole.before)


def test_a_new_symbol_is_no_trade_if_the_market_records_it():
    query = QUERY.model_copy(update={"scenario_model": "gaussian"})
    renamed = small_market(TUESDAY, Y={"vol": 0.3}, Z={"spot": 97})
    recorded = edited(renamed, calibration={"vols": {}, "renames": {"X": "Z"}})
    before, put = at(market(), PUT), PUT | {"underlying": "Z"}
    plain = explain(before, at(market(TUESDAY, X={"spot": 97}), PUT), query)
    answer = explain(before, at(recorded, put), query)
    assert moved(answer) == {"time", "prices"}
    assert answer.parts == pytest.approx(plain.parts, abs=4 * plain.after_standard_error)
    unrecorded = explain(before, after := at(renamed, put), query)
    assert moved(unrecorded) == {"time", "trades"}
    assert unrecorded.warnings[0].endswith("their own moves are in no part: X, Z.")
    assert_agrees(unrecorded, before, after)


def test_an_expiry_and_a_dividend_are_time():
    before = at(market(X={"dividends": {TUESDAY: 3}}), stock(), PUT | {"expiry": "2027-01-07", "strike": 99})
    answer = explain(before, at(market(FRIDAY, X={"spot": 97}), stock()), QUERY)
    assert moved(answer) == {"time"}


@pytest.mark.parametrize("later", [[], [{"booked": MONDAY}], [{"booked": FRIDAY, "knocked": True}]])
def test_a_barrier_hit_on_the_way_is_no_trade(later):
    """It takes both the days and the prices, which share it."""
    barrier = option("barrier", barrier=95, barrier_type="down-and-out", expiry=EXPIRY, quantity=10)
    closes = Closes.parse({"prices": {"X": {MONDAY: 100, TUESDAY: 94}}})
    after = at(market(FRIDAY), stock(), *(barrier | terms for terms in later), closes=closes)
    answer = explain(before := at(market(), stock(), barrier), after, QUERY)
    assert moved(answer) == {"time", "prices"}
    assert answer.parts["prices"] == pytest.approx(answer.change / 2, rel=0.05)
    assert_agrees(answer, before, after)


def test_moving_a_position_between_members_is_no_trade():
    def firm(close, **desks):
        return group({name: at(close, *lots)[0] for name, lots in desks.items()}), exposure(close, "short:Y")

    before = firm(market(), a=[PUT, stock()], b=[stock("Y")])
    after = firm(
        market(X={"spot": 97}), a=[PUT | {"quantity": -4}, stock("Y")], c=[PUT | {"quantity": -6}, stock()]
    )
    assert moved(explain(before, after, QUERY)) == {"prices"}


def test_rates_credit_and_currencies_have_their_own_parts():
    bond, positions = DESKS["credit"][0], [stock("Y", 2), option(quantity=-2, expiry=EXPIRY)]
    curves = {"USD": {"tenors": [2, 10], "rates": [0.06, 0.06], "vols": [0.012, 0.01]}}
    later = edited(WORLD, curves=curves, fx={"EUR": {"spot": 1.2, "vol": 0.1}})
    before = at(WORLD, bond | {"price": 95}, *positions, given="short:rate:USD:10")
    after = at(later, bond | {"price": 80}, *positions, given="short:rate:USD:10")
    answer = explain(before, after, QUERY)
    assert moved(answer) == {"fx", "rates", "credit"}
    assert_agrees(answer, before, after)


def test_a_trade_that_the_earlier_close_cannot_value_is_warned_of():
    """The swap's period began between the closes, and nothing states the rate of the one before."""
    swap = {
        "type": "swap",
        "quantity": 100,
        "fixed_rate": 0.05,
        "start": "2026-01-06",
        "maturity": "2029-01-06",
    }
    after = at(market(FRIDAY), stock(), swap)
    answer = explain(at(market(), stock()), after, QUERY)
    assert moved(answer) == {"time", "trades"}
    assert answer.warnings[0].startswith("The terms of these hold at only one")


@pytest.fixture(scope="module")
def history():
    return gaussian_history({"X": 0.2, "Y": 0.3}, 0.5, 700, 3)


def test_filtered_scenarios_take_volatility_and_correlation_from_history(history):
    days = history.dates[-4], history.dates[-1]
    before, after = (at(calibrate(history, as_of=day), stock("X", 10)) for day in days)
    answer = explain(before, after, Query(seed=0, scenarios=2**16), source=history)
    assert answer.scenario_model == "filtered"
    assert moved(answer) >= {"prices", "volatility", "correlation"}
    assert_agrees(answer, before, after, source=history)
    # A share's loss is in proportion to its price.
    rise = math.log(after[0].value / before[0].value) * (answer.before + answer.after) / 2
    assert answer.parts["prices"] == pytest.approx(rise, rel=0.02)


def test_an_edited_vol_is_volatility_alone_under_filtered_scenarios(history):
    close = calibrate(history)
    names = close.to_json()["underlyings"]
    wilder = edited(close, underlyings=names | {"X": names["X"] | {"vol": 0.4}})
    assert moved(explain(at(close, stock()), at(wilder, stock()), QUERY, source=history)) == {"volatility"}


@pytest.mark.parametrize("model", ["historical", "replay", "student_t"])
def test_other_models_agree_with_covar(history, model):
    query = Query(seed=0, scenarios=2**14, alpha=0.8, beta=0.9, scenario_model=model, trading_days=2)
    before, after = at(market("2026-12-31"), stock()), at(market(X={"spot": 90}), stock())
    source = None if model == "student_t" else history
    answer = explain(before, after, query, source=source)
    assert ("scenario_model" in answer.parts) == bool(source)
    assert_agrees(answer, before, after, query, source)


def test_uploaded_rows_serve_both_closes():
    rows = 0.05 * np.random.default_rng(0).standard_normal((2, 2500))
    source = ScenarioSet(returns=dict(zip("XY", rows.tolist(), strict=True)))
    books = at(market(), stock()), at(market(X={"spot": 90}), stock("X", 2))
    answer = explain(*books, Query(scenario_model="uploaded"), source=source)
    assert answer.parts["trades"] == pytest.approx(0.95 * answer.before, rel=1e-4)
    assert answer.parts["prices"] == pytest.approx(-0.15 * answer.before, rel=1e-4)


def test_a_change_of_model_is_a_part_of_its_own(history):
    later = calibrate(history)
    answer = explain(at(edited(later, calibration=None), stock()), at(later, stock()), QUERY, source=history)
    assert moved(answer) == {"scenario_model"}
    assert answer.warnings[0].startswith("The earlier close has gaussian scenarios and the later filtered")


def test_closes_that_cannot_be_compared_are_refused():
    monday = at(market(), stock())
    with pytest.raises(InputError, match="2027-01-05 is later than that of 2027-01-04"):
        explain(at(market(TUESDAY), stock()), monday, QUERY)
    with pytest.raises(StateError, match="base currency"):
        explain(monday, at(edited(market(), currency="EUR"), stock()), QUERY)
    with pytest.raises(StateError, match="different horizons"):
        explain(monday, (exposure(market(), "long:X", horizon_days=7),) * 2, QUERY)
