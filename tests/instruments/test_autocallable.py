"""Autocallables, against a nested simulation that shares no code with the library."""

import datetime as dt
import math

import numpy as np
import pytest
from scipy.stats import norm, qmc

from covarisk import Closes, InputError, Model, Query, TrainSettings, covar, prepare, price, train
from covarisk.claims.several_names.autocall import NEVER, AutocallClaim
from covarisk.dynamics.base import Conditions
from tests.cases import book, small_market, stock

TODAY, RATE, HORIZON = dt.date(2027, 1, 4), 0.04, 14
DAYS, CALLS = (2, 93, 184, 275), (1.0, 1.0, 0.95, 0.9)
COUPON, COUPON_LEVEL, KNOCK_IN = 0.03, 0.9, 0.7
INITIAL, YIELDS, DRIFT, RHO = np.array([50.0, 200.0]), np.array([0.01, 0.03]), 0.06, 0.6
NOTE = {
    "type": "autocallable",
    "quantity": 1,
    "initial_levels": {"Y": 50, "Z": 200},
    "observations": [str(TODAY + dt.timedelta(day)) for day in DAYS],
    "call_level": CALLS,
    "coupon": COUPON,
    "coupon_level": COUPON_LEVEL,
    "knock_in_level": KNOCK_IN,
}
# Day, spots, vols and coupons missed. By the second close the first observation has passed, at MISSED.
FIRST, LATER = (0, (46, 196), (0.3, 0.25), 0), (3, (43, 181), (0.38, 0.33), 1)
MISSED = Closes.parse({"prices": {"Y": {"2027-01-06": 44}, "Z": {"2027-01-06": 190}}})

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def market_on(day, spots, vols=(0.3, 0.25), **more):
    names = {
        symbol: {"spot": spot, "vol": vol, "dividend_yield": paid, "drift": DRIFT}
        for symbol, spot, vol, paid in zip("YZ", spots, vols, YIELDS, strict=True)
    }
    market = small_market(str(TODAY + dt.timedelta(day)), RATE, RHO, X={}, **names)
    return market.model_copy(update=more)


def shocks(power, steps, rho, seed):
    """Pairs of correlated normals [steps, paths, 2]."""
    normals = norm.ppf(qmc.Sobol(2 * steps, rng=seed).random_base2(power)).reshape(-1, steps, 2)
    return normals.swapaxes(0, 1) @ np.array([[1, rho], [0, math.sqrt(1 - rho**2)]])


def grown(days, growth, vols, shock):
    return np.exp((growth - vols**2 / 2) * days / 365 + vols * math.sqrt(days / 365) * shock)


def observe(day, levels, alive, missed):
    """The cash of one observation for a notional of 100, and the state after it."""
    worst = np.minimum(*levels)
    earned, called = worst >= COUPON_LEVEL, worst >= CALLS[DAYS.index(day)]
    repaid = np.where(worst >= KNOCK_IN, 1, worst) if day == DAYS[-1] else called
    return 100 * alive * (earned * (1 + missed) * COUPON + repaid), alive & ~called, ~earned * (missed + 1)


def inner_paths(day, vols, power, seed):
    """Growth from `day` to each later observation."""
    dates = [date for date in DAYS if date > day]
    steps = zip(np.diff([day, *dates]), shocks(power, len(dates), RHO, seed), strict=True)
    growth = np.cumprod([grown(days, RATE - YIELDS, vols, shock) for days, shock in steps], axis=0)
    return dict(zip(dates, growth, strict=True))


def inner_value(day, levels, missed, paths):
    """For levels [..., 2] and missed coupons [...]."""
    alive, missed, value = True, np.asarray(missed)[..., None], 0.0
    for date, growth in paths.items():
        reached = [levels[..., name, None] * growth[:, name] for name in (0, 1)]
        cash, alive, missed = observe(date, reached, alive, missed)
        value += math.exp(-RATE * (date - day) / 365) * cash.mean(-1)
    return value


def nested(day, spots, vols, missed):
    """Today's value, and the 95% loss given that stock X is at its own: its shock is then known."""
    levels, vols = np.array(spots) / INITIAL, np.array(vols)
    today = inner_value(day, levels, missed, inner_paths(day, vols, 18, 1))
    outer = shocks(15, 2, (RHO - RHO**2) / (1 - RHO**2), 2) * math.sqrt(1 - RHO**2) + RHO * norm.ppf(0.05)
    # X's shock is spread over the horizon's two parts by a bridge; `outer[1]` holds the end.
    end = levels * grown(HORIZON, DRIFT, vols, outer[1])
    cash, alive, missed = np.zeros(len(end)), np.ones(len(end), bool), np.full(len(end), missed)
    if day < DAYS[0]:
        share, free = (DAYS[0] - day) / HORIZON, shocks(15, 2, RHO, 2)[0]
        midway = math.sqrt(share) * outer[1] + math.sqrt(1 - share) * free
        cash, alive, missed = observe(
            DAYS[0], (levels * grown(DAYS[0] - day, DRIFT, vols, midway)).T, alive, missed
        )

    def losses(rows, power):
        paths = inner_paths(day + HORIZON, vols, power, 3)
        blocks = np.array_split(rows, len(rows) * 2**power // 2**16)
        later = np.concatenate([inner_value(day + HORIZON, end[own], missed[own], paths) for own in blocks])
        return today - cash[rows] - alive[rows] * later

    # Few inner paths rank the scenarios, and many value those around the quantile.
    rank = math.ceil(0.95 * len(end))
    around = np.argsort(losses(np.arange(len(end)), 9))[rank - 16 : rank + 15]
    return today, np.median(losses(around, 16))


@pytest.fixture(scope="module")
def model():
    return train(market_on(*FIRST[:3]), book(NOTE), TrainSettings(seed=1))


@pytest.mark.parametrize("close", [FIRST, LATER], ids=["trained close", "later close"])
def test_price_and_covar_against_nested_simulation(model, close):
    market, closes = market_on(*close[:3]), MISSED if close[0] else None
    value, expected = nested(*close)
    found = price(market, book(NOTE), seed=1, closes=closes)
    assert found.value == pytest.approx(value, abs=4 * math.sqrt(2) * found.standard_error)

    ready = prepare(Model.from_files(model.to_files()), market, closes=closes)
    answer = covar(ready, prepare(train(market, book(stock()))), Query(seed=1, scenarios=200_000))
    assert model.report.passed
    assert answer.refitted == 0
    assert ready.value == pytest.approx(value, rel=0.001)
    assert answer.covar == pytest.approx(expected, rel=0.01)
    assert answer.interval[0] < expected < answer.interval[1]


def value_on(day, spots, closes=None, splits=None, **terms):
    return price(market_on(day, spots, splits=splits), book(NOTE | terms), seed=1, closes=closes).value


@pytest.mark.parametrize("spot", [33, 46, 50.5])
def test_one_name_by_induction_against_simulation(spot):
    paths = {date: growth[:, [0, 0]] for date, growth in inner_paths(0, np.full(2, 0.3), 18, 1).items()}
    samples = [
        inner_value(0, np.full(2, spot / 50), 0, {date: growth[part] for date, growth in paths.items()})
        for part in np.split(np.arange(2**18), 16)
    ]
    found = price(market_on(0, (spot, 200)), book(NOTE | {"initial_levels": {"Y": 50}}))
    assert found.standard_error == 0
    assert found.value == pytest.approx(np.mean(samples), abs=4 * np.std(samples, ddof=1) / 4)


def test_a_note_that_is_nearly_sure_to_be_called_passes_validation():
    """At the cover's calm corner its loss varies by a hundredth of a percent of the notional."""
    dates = [str(TODAY + dt.timedelta(25 + 91 * quarter)) for quarter in range(8)]
    note = NOTE | {"initial_levels": {"Y": 50}, "observations": dates, "call_level": 1}
    for seed in range(3):
        assert train(
            market_on(0, (50, 200), (0.25, 0.25)), book(note), TrainSettings(seed=seed)
        ).report.passed


def test_a_yield_may_fall_beside_one_at_zero_with_no_refit():
    def market(paid):
        return small_market(str(TODAY), Y={"spot": 50}, Z={"spot": 200, "dividend_yield": paid})

    model = train(market(0.03), book(NOTE), TrainSettings(seed=1, inner_paths=20_000))
    assert prepare(model, market(0.021)).refitted == 0


@pytest.mark.parametrize("names", [1, 3, 10])
def test_the_outline_is_finite_at_any_market_and_exact_where_nothing_is_random(names):
    random = np.random.default_rng(names)
    calls = (NEVER, NEVER, *(0.0,) * 34)
    claim = AutocallClaim(tuple(np.arange(1, 37) / 36), calls, -0.3, 0.01, True, -0.5, 1.0)
    x = random.normal(0, 1, (names, 500)) * random.choice([0, 0.3, 30], 500)
    vols = random.choice([1e-6, 0.01, 0.4, 4], (names, 500))
    conditions = Conditions(tuple(vols), (0.0,) * names, (0.0,) * names)
    for correlation in np.eye(names), np.ones((names, names)):
        assert all(np.isfinite(part).all() for part in claim.outline(tuple(x), conditions, correlation))
    levels = np.array([0.1, -0.1, -0.4, -1.0])
    still = conditions._replace(total_vol=(1e-6,) * names)
    found = claim.outline([levels + name for name in range(names)], still, np.eye(names))
    assert found.baseline == pytest.approx([1.03, 1.36, 1.0, math.exp(-1)], abs=2e-3)


def test_a_call_pays_the_notional_and_every_missed_coupon_and_ends_the_note():
    assert value_on(93, (50, 210), MISSED) == pytest.approx(106)
    assert value_on(93, (50, 210), MISSED, memory=False) == pytest.approx(103)
    assert value_on(200, (30, 100), MISSED.with_markets([market_on(93, (50, 210))])) == 0


@pytest.mark.parametrize(("spot", "cash"), [(45, 109), (35, 100), (30, 100 * 0.6 / 0.8)])
def test_at_maturity_the_worst_name_decides(spot, cash):
    seasoned = {"alive_after": "2027-08-01", "missed_coupons": 2, "put_strike": 0.8, "call_level": 1}
    assert value_on(275, (spot, 300), **seasoned) == pytest.approx(cash)


def test_the_stated_past_and_stored_closes_agree():
    stated = value_on(3, (43, 181), alive_after="2027-01-06", missed_coupons=1)
    assert stated == value_on(3, (43, 181), MISSED) > value_on(3, (43, 181), alive_after="2027-01-06")


def test_a_split_leaves_the_value_as_it_was():
    after_split = value_on(3, (43, 90.5), MISSED, {"Z": 2}, booked=str(TODAY))
    assert after_split == value_on(3, (43, 181), MISSED)


def test_a_missing_close_is_named(model):
    with pytest.raises(InputError, match="no close of Y for 2027-01-06"):
        prepare(model, market_on(*LATER[:3]))


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"observations": ["2027-03-01", "2027-02-01"]}, "must rise"),
        ({"call_level": [1, None]}, "2 entries for 4 observations"),
        ({"coupon_level": 70}, "70% is 0.7"),
        ({"knock_in_level": 1.1}, "above put_strike"),
        ({"missed_coupons": 1}, "alive_after covers 0"),
        ({"alive_after": "2027-02-01"}, "after the market of 2027-01-04"),
    ],
)
def test_bad_terms_are_refused(terms, message):
    with pytest.raises(InputError, match=message):
        value_on(0, (50, 200), **terms)
