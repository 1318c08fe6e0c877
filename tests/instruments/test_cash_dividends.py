"""Options on shares with cash dividends, against QuantLib and brute force."""

import datetime as dt

import numpy as np
import pytest
import QuantLib as ql

from covarisk import InputError, TrainSettings, prepare, price, train
from covarisk.core.generator import ChunkRandom
from covarisk.market.factors import price_of
from tests.cases import THIS_CLOSE, book, option, small_market, stock
from tests.quantlib import contract_of, escrowed

TODAY = dt.date(2027, 1, 4)
QUARTERLY = {"2027-01-13": 1.9, "2027-04-14": 1.9, "2027-07-14": 1.9, "2027-10-13": 1.9}


def unit(market, terms, pricing="auto"):
    return price(market, book(terms), pricing=pricing, seed=1).positions[0]


def days_to(day):
    return (dt.date.fromisoformat(str(day)) - TODAY).days


def escrow(dividends, day, rate, expiry="2028-01-04"):
    """The value, `day` days from now, of the dividends after it."""
    waits = {days_to(ex_date) - day: amount for ex_date, amount in dividends.items() if ex_date <= expiry}
    return sum(amount * np.exp(-rate * wait / 365) for wait, amount in waits.items() if wait > 0)


def scenario_losses(market, *positions, count=2000, **settings):
    ready = prepare(train(market, book(*positions), TrainSettings(cover=THIS_CLOSE, seed=1, **settings)))
    scenarios = ready.gaussian_scenarios(ChunkRandom(1, 0), count)
    return scenarios, ready.losses_in(scenarios)


@pytest.mark.parametrize(
    ("side", "strike", "rate", "vol", "expiry", "dividends"),
    [
        ("call", 100, 0.04, 0.3, "2028-01-04", QUARTERLY),
        ("put", 125, 0.06, 0.2, "2028-01-04", QUARTERLY),
        ("call", 100, -0.01, 0.2, "2027-09-19", QUARTERLY),
        ("put", 100, -0.01, 0.2, "2027-09-19", QUARTERLY),
        ("call", 90, 0.02, 0.2, "2028-01-04", {"2027-01-05": 4}),
        ("call", 100, 0.04, 0.2, "2027-03-19", {"2027-03-19": 2}),
        ("call", 99, 0.04, 0.01, "2028-01-04", QUARTERLY),  # the dividends dwarf volatility
        ("call", 5, 0.04, 0.3, "2028-01-04", QUARTERLY),  # and the strike
    ],
)
def test_americans_against_finite_differences(side, strike, rate, vol, expiry, dividends):
    market = small_market(rate=rate, X={"vol": vol, "dividends": dividends})
    terms = option("american", option=side, strike=strike, expiry=expiry)
    exact = contract_of(terms, escrowed(market)).NPV()
    assert unit(market, terms).unit_value == pytest.approx(exact, rel=5e-4)
    simulated = unit(market, terms, "simulate")
    assert simulated.unit_value == pytest.approx(exact, abs=4 * simulated.standard_error + 1e-3 * exact)


@pytest.mark.parametrize(("side", "strike"), [("call", 90), ("put", 110)])
def test_americans_with_a_yield_too_against_a_binomial_tree(side, strike):
    """QuantLib discounts its escrow at the rate less the yield, so it has another model."""
    rate, carry, sign, steps = 0.06, 0.03, 1 if side == "call" else -1, 8 * 365
    net = 100 - escrow(QUARTERLY, 0, rate)
    up, values = np.exp(0.25 / steps**0.5), np.zeros(steps + 2)
    chance = (np.exp(carry / steps) - 1 / up) / (up - 1 / up)
    for step in range(steps, -1, -1):
        held = np.exp(-rate / steps) * (chance * values[1:] + (1 - chance) * values[:-1])
        share = net * up ** np.arange(-step, step + 1, 2) + escrow(QUARTERLY, step / 8 - sign * 1e-9, rate)
        values = np.maximum(held, sign * (share - strike))
    market = small_market(rate=rate, X={"vol": 0.25, "dividends": QUARTERLY, "dividend_yield": rate - carry})
    terms = option("american", option=side, strike=strike)
    assert unit(market, terms).unit_value == pytest.approx(values[0], rel=3e-4)
    simulated = unit(market, terms, "simulate")
    assert simulated.unit_value == pytest.approx(
        values[0], abs=4 * simulated.standard_error + 1e-3 * values[0]
    )


@pytest.mark.parametrize(
    ("side", "expiry", "dividends"),
    [
        ("call", "2027-03-19", {"2027-01-06": 2, "2027-01-20": 1}),
        ("put", "2027-03-19", {"2027-01-06": 2, "2027-01-20": 1}),
        ("call", "2027-01-22", {"2027-01-21": 8}),
    ],
)
def test_sheets_serve_the_cover_while_ex_dates_pass(side, expiry, dividends):
    asset, terms = {"dividends": dividends, "vol_of_vol": 0.8}, option("american", option=side, expiry=expiry)
    model = train(small_market(X=asset), book(terms), TrainSettings(seed=1))
    assert model.report.passed
    for day in 5, 6, 8:
        later = small_market(f"2027-01-0{day}", rate=0.055, X=asset | {"spot": 103, "vol": 0.25})
        ready = prepare(model, later)
        assert ready.refitted == 0
        assert ready.value == pytest.approx(unit(later, terms).unit_value, rel=1e-3)
        scenarios = ready.gaussian_scenarios(ChunkRandom(1, 0), 2000)
        fresh = prepare(train(later, book(terms), TrainSettings(cover=THIS_CLOSE, seed=1))).losses_in(
            scenarios
        )
        assert np.std(ready.losses_in(scenarios) - fresh) < 0.005 * fresh.std()


def test_simulated_sheets_use_no_lattice(monkeypatch):
    market = small_market(X={"dividends": {"2027-01-13": 2, "2027-02-10": 2}})
    terms = option("american", strike=95, expiry="2027-03-19")
    exact = scenario_losses(market, terms)[1]
    monkeypatch.delattr("covarisk.claims.early_exercise.american.by_lattice")
    assert np.abs(scenario_losses(market, terms, pricing="simulate")[1] - exact).max() < 0.01 * exact.std()


@pytest.mark.parametrize("dividends", [{"2027-01-13": 3}, {"2027-01-08": 3, "2027-01-18": 3}])
@pytest.mark.parametrize("expiry", ["2027-01-15", "2027-03-19"])
def test_a_deep_call_takes_the_dividend_as_the_share_does(dividends, expiry):
    market = small_market(rate=0, X={"dividends": dividends})
    call = option("american", strike=50, expiry=expiry)
    scenarios, losses = scenario_losses(market, call)
    settled = min(expiry, "2027-01-18")
    share = 100 * np.exp(scenarios.of(price_of("X"), dt.date.fromisoformat(settled)))
    assert losses == pytest.approx(100 - share - escrow(dividends, 0, 0, settled), abs=2e-3)
    if settled < expiry:
        assert scenario_losses(market, stock(), call | {"quantity": -1})[1] == pytest.approx(0, abs=2e-3)


def test_a_call_is_exercised_inside_the_horizon_where_quantlib_would():
    """After its only dividend the call is a European, so Black's formula values holding on."""
    market = small_market(X={"dividends": {"2027-01-13": 2}})
    terms = option("american", strike=95, expiry="2027-03-19")
    scenarios, losses = scenario_losses(market, terms)
    at_ex_date, at_horizon = (
        100 * np.exp(scenarios.of(price_of("X"), dt.date(2027, 1, day)).astype(float)) for day in (13, 18)
    )

    def held(spots, days):
        discount, total_vol = np.exp(-0.05 * days / 365), 0.2 * (days / 365) ** 0.5
        return np.array(
            [ql.blackFormula(ql.Option.Call, 95, spot / discount, total_vol, discount) for spot in spots]
        )

    gain = at_ex_date + 2 - 95 - held(at_ex_date, 65)
    assert 0.2 < np.mean(gain > 0) < 0.8
    later = np.where(gain > 0, at_horizon + 2 - 95, held(at_horizon, 60))
    clear = np.abs(gain) > 0.005
    assert losses[clear] == pytest.approx(contract_of(terms, escrowed(market)).NPV() - later[clear], abs=5e-3)


@pytest.mark.parametrize("average", ["arithmetic", "geometric"])
def test_asians_against_brute_force(average):
    fixings = ["2027-01-12", "2027-01-13", "2027-03-01", "2027-06-01", "2027-10-12", "2027-12-01"]
    times = np.array([days_to(day) / 365 for day in fixings])
    forwards = [100 - escrow(QUARTERLY, 0, 0.05, day) for day in fixings] * np.exp(0.05 * times)
    steps = np.random.default_rng(1).standard_normal((400_000, 6)) * np.diff(times, prepend=0) ** 0.5
    prices = forwards * np.exp(0.2 * steps.cumsum(1) - 0.02 * times)
    means = prices.mean(1) if average == "arithmetic" else np.exp(np.log(prices).mean(1))
    payoffs = np.exp(-0.05) * np.maximum(means - 98, 0)
    terms = option("asian", average=average, fixings=fixings, strike=98)
    found = unit(small_market(X={"dividends": QUARTERLY}), terms).unit_value
    assert found == pytest.approx(payoffs.mean(), abs=4 * payoffs.std() / len(payoffs) ** 0.5)


@pytest.mark.parametrize("ex_date", ["2027-01-14", "2027-12-25"])
def test_barriers_and_lookbacks_feel_the_date_of_a_dividend(ex_date):
    """An even yield would be out by 0.4 to 1.6. Daily steps miss 0.5826 of their deviation of an extreme."""
    dividends, step = {ex_date: 4}, 0.25 / 365**0.5
    to_come = np.array([escrow(dividends, day, 0.05) for day in range(366)])
    moves = step * np.random.default_rng(1).standard_normal((20_000, 365))
    net = (100 - to_come[0]) * np.exp((np.r_[moves, -moves] + 0.05 / 365 - step**2 / 2).cumsum(1))
    lowest, last = np.minimum((net + to_come[1:]).min(1), 100) * np.exp(-0.5826 * step), net[:, -1]
    market = small_market(X={"vol": 0.25, "dividends": dividends})
    for terms, payoffs, allowed in (
        (
            option("barrier", barrier=90, barrier_type="down-and-out"),
            (last - 100).clip(0) * (lowest > 90),
            0.0,
        ),
        (option("lookback", strike=None), last - lowest, 0.4),  # a tenth of the dividend
    ):
        noise = 4 * payoffs.std() / len(payoffs) ** 0.5
        assert unit(market, terms).unit_value == pytest.approx(
            np.exp(-0.05) * payoffs.mean(), abs=allowed + noise
        )


def test_a_barrier_between_several_dividends_stays_in_the_cover():
    asset = {"dividends": {"2027-01-06": 1, "2027-01-13": 2, "2027-02-20": 2}, "vol_of_vol": 0.6}
    terms = option("barrier", option="put", barrier=94, barrier_type="down-and-in", expiry="2027-03-05")
    model = train(small_market(X=asset), book(terms), TrainSettings(seed=1))
    for spot in 95, 98, 101, 110:
        later = small_market("2027-01-05", X=asset | {"spot": spot})
        ready = prepare(model, later)
        assert (ready.refitted, ready.value) == (0, pytest.approx(unit(later, terms).unit_value, abs=5e-3))


def test_barriers_keep_parity_and_say_what_they_assume():
    market = small_market(X={"dividends": QUARTERLY})
    out, knock_in = (option("barrier", barrier=90, barrier_type=f"down-and-{end}") for end in ("out", "in"))
    both = price(market, book(out, knock_in))
    assert both.value == pytest.approx(unit(market, option()).unit_value, rel=1e-9)
    assert any("Cash dividends are priced as a yield" in warning for warning in both.warnings)
    assert not price(market, book(option(), option("american"))).warnings
    assert unit(small_market(X={"dividends": QUARTERLY, "spot": 90.001}), out).unit_value < 0.002


@pytest.mark.parametrize(
    "terms",
    [
        option("barrier", option="put", barrier=130, barrier_type="up-and-out"),
        option("asian", option="put", average="arithmetic", fixings=["2027-06-01", "2027-12-01"]),
        option("american", option="put"),
    ],
)
def test_sheets_hold_after_a_crash(terms):
    market = small_market(X={"dividends": QUARTERLY | {"2027-01-13": 1e-9}, "vol": 0.4})
    ready = prepare(train(market, book(terms), TrainSettings(seed=1)))
    scenarios = ready.gaussian_scenarios(ChunkRandom(1, 0), 1)
    scenarios.block[:] = np.log(0.1)
    crashed = small_market("2027-01-18", X={"dividends": QUARTERLY, "vol": 0.4, "spot": 10})
    assert ready.value - ready.losses_in(scenarios) == pytest.approx(
        unit(crashed, terms).unit_value, rel=1e-3
    )


@pytest.mark.parametrize("ex_day", [1, 9, 14])
def test_extremes_around_an_ex_date_against_brute_force(ex_day):
    """The price drops as its ex-date begins. Fine steps miss 0.5826 of their deviation of an extreme."""
    market = small_market(X={"dividends": {str(TODAY + dt.timedelta(ex_day)): 3}})
    lookbacks = [option("lookback", option=side, expiry="2027-01-18") for side in ("call", "put")]
    scenarios = scenario_losses(market, *lookbacks, count=40_000)[0]
    step = 0.2 / (365 * 20) ** 0.5
    moves = np.random.default_rng(1).normal(-(step**2) / 2, step, (20_000, 14 * 20))
    gross = 100 * np.exp(np.c_[np.zeros(len(moves)), moves.cumsum(1)])
    drop = 20 * (ex_day - 1)
    for statistic, side in ("high", 1), ("low", -1):
        reached = gross * np.exp(side * 0.5826 * step)
        before = reached[:, : drop + 1] if drop else gross[:, :1]
        brute = (side * np.c_[before, reached[:, drop:] - 3]).max(1) * side
        drawn = 100 * np.exp(scenarios.of(price_of("X"), None, statistic))
        assert drawn.mean() == pytest.approx(brute.mean(), abs=5 * brute.std() / len(brute) ** 0.5)
        assert drawn.std() == pytest.approx(brute.std(), rel=0.04)


def test_what_cannot_be_priced_is_refused_by_name():
    greedy = small_market(X={"dividends": {"2027-03-01": 60, "2027-09-01": 60}})
    with pytest.raises(InputError, match="dividends of X up to 2028-01-04 are worth 117"):
        unit(greedy, option())
    assert unit(greedy, option(expiry="2027-06-01", strike=40)).unit_value > 0
    heston = {"v0": 0.04, "kappa": 1, "theta": 0.04, "sigma": 0.3, "rho": -0.5}
    with pytest.raises(InputError, match="Heston underlying with cash dividends"):
        unit(small_market(X={"heston": heston, "dividends": QUARTERLY}), option("american"))
