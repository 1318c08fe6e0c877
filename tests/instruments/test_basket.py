"""Options on several names: prices, surfaces and terms."""

import math

import numpy as np
import pytest
from scipy.special import ndtr

from covarisk import InputError, Market, Model, Portfolio, Query, TrainSettings, covar, prepare, price, train
from covarisk.claims.several_names.least_of import least_of
from covarisk.dynamics.correlated import Correlated
from covarisk.market.assets import Heston
from covarisk.training.checks.validation import check
from tests.cases import THIS_CLOSE, book, read, small_market, stock

PUBLISHED = [case for case in read("published-prices")["cases"] if case["source"] in ("stulz", "krekel")]
PAIR = next(case for case in read("pairs") if case["name"] == "worst-of")
PAIR_MARKET, PAIR_BOOK = Market.parse(PAIR["market"]), Portfolio.parse(PAIR["portfolio"])
HESTON = {"v0": 0.09, "kappa": 2, "theta": 0.05, "sigma": 0.5, "rho": -0.7}
SMALL = {"cover": THIS_CLOSE, "seed": 1}

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def basket(combine="min", **terms):
    usual = {"weights": {"X": 1, "Y": 1}, "option": "put", "strike": 100, "expiry": "2028-01-04"}
    return {"type": "basket", "quantity": 1, "combine": combine} | usual | terms


def unit(market, position):
    return price(market, book(position), pricing="simulate", seed=1).positions[0]


def pair_model(pricing):
    return train(PAIR_MARKET, PAIR_BOOK, TrainSettings(horizon_days=7, pricing=pricing, seed=1))


def pair_covar(ready, **query):
    market = ready.ledger.market
    given = train(market, Portfolio.parse(PAIR["given"]), TrainSettings(horizon_days=7))
    return covar(ready, prepare(given), Query(seed=1, scenarios=200_000, **query))


@pytest.fixture(scope="module")
def model():
    return pair_model("simulate")


@pytest.mark.parametrize("case", PUBLISHED, ids=lambda case: case["id"])
def test_published_value_by_simulation(case):
    found = unit(Market.parse(case["market"]), case["position"])
    assert found.standard_error < 1e-4 * case["value"]
    assert found.unit_value == pytest.approx(case["value"], abs=case["tolerance"] + 4 * found.standard_error)


def test_a_spread_with_no_strike_is_margrabes_exchange_option():
    spread = basket("sum", weights={"X": 1, "Y": -1}, option="call", strike=1e-9)
    found, deviation = unit(small_market(X={}, Y={"vol": 0.3}), spread), math.sqrt(0.04 + 0.09 - 0.06)
    assert found.unit_value == pytest.approx(100 * math.erf(deviation / 8**0.5), abs=4 * found.standard_error)


def test_a_heston_name_beside_a_lognormal_one_against_euler_steps():
    random, paths, steps = np.random.default_rng(0), 60_000, 100
    x, y, variance = np.zeros(paths), np.zeros(paths), np.full(paths, 0.09)
    for _ in range(steps):
        first, second, own = random.standard_normal((3, paths)) / math.sqrt(steps)
        now = np.maximum(variance, 0)
        x += (0.05 - now / 2) / steps + np.sqrt(now) * first
        y += (0.05 - 0.02) / steps + 0.2 * (0.8 * first + 0.6 * second)
        variance += 2 * (0.05 - now) / steps + 0.5 * np.sqrt(now) * (-0.7 * first + math.sqrt(0.51) * own)
    payoffs = 100 * math.exp(-0.05) * np.maximum(np.exp(np.minimum(x, y)) - 1, 0)
    found = unit(small_market(correlation=0.8, X={"heston": HESTON}, Y={}), basket(option="call"))
    noise = math.hypot(payoffs.std() / math.sqrt(paths), found.standard_error)
    assert found.unit_value == pytest.approx(payoffs.mean(), abs=4 * noise)


def test_the_least_of_two_normals_has_its_sampled_moments():
    correlation, means, deviations = (
        np.array([[1, 0.3], [0.3, 1]]),
        np.array([0.1, 0.0]),
        np.array([0.2, 0.5]),
    )
    draws = means + deviations * np.random.default_rng(0).multivariate_normal([0, 0], correlation, 10**6)
    least, law = draws.min(1), least_of(means[None], deviations[None], correlation)
    skew = np.mean((least - least.mean()) ** 3) / least.std() ** 3
    assert (law.mean[0], law.deviation[0]) == pytest.approx((least.mean(), least.std()), abs=2e-3)
    assert (law.skew[0], law.shares[0, 1]) == pytest.approx((skew, draws.argmin(1).mean()), abs=0.012)


@pytest.mark.parametrize("pricing", ["auto", "simulate"])
def test_the_worst_of_pair(model, pricing):
    trained = model if pricing == "simulate" else pair_model(pricing)
    answer = pair_covar(prepare(trained))
    assert trained.report.passed
    assert answer.covar == pytest.approx(PAIR["covar"], rel=0.01)
    assert answer.interval[0] < PAIR["covar"] < answer.interval[1]
    assert 0 < answer.model_error < 0.01 * PAIR["covar"]


def next_close(correlation):
    moved = PAIR_MARKET.to_json() | {"as_of": "2027-01-07", "rate": 0.05}
    moved["underlyings"]["Y"] |= {"spot": 228, "vol": 0.39, "drift": -0.1, "dividend_yield": 0.015}
    moved["underlyings"]["W"] |= {"spot": 49, "vol": 0.3}
    moved["correlation"]["matrix"] = [[1, 0.3, 0.3], [0.3, 1, correlation], [0.3, correlation, 1]]
    return Market.parse(moved)


@pytest.mark.parametrize("correlation", [0.55, 0.95, 0.05])
def test_a_later_close_needs_no_refit_at_any_positive_correlation(model, correlation):
    market = next_close(correlation)
    ready = prepare(model, market)
    assert ready.refitted == 0
    assert ready.value == pytest.approx(price(market, PAIR_BOOK, seed=1).value, rel=0.002)


def test_a_later_close_gives_what_a_fit_at_that_close_gives(model):
    market, stock_only = next_close(0.8), TrainSettings(horizon_days=7, seed=1)
    refitted = prepare(train(market, book(stock("Y")), stock_only), portfolio=PAIR_BOOK)
    assert refitted.refitted == 1
    assert pair_covar(prepare(model, market)).covar == pytest.approx(pair_covar(refitted).covar, rel=0.005)


def test_a_model_of_one_close_refits_for_another_correlation_and_repeats_itself():
    markets = [small_market(correlation=each, X={}, Y={}) for each in (0.5, 0.6)]
    model = train(markets[0], book(basket()), TrainSettings(**SMALL, inner_paths=20_000))
    first, again = (prepare(each, markets[1]) for each in (model, Model.from_files(model.to_files())))
    assert (first.refitted, first.value) == (1, again.value)
    assert any("refitted" in warning for warning in first.warnings)
    assert first.value == pytest.approx(unit(markets[1], basket()).unit_value, rel=0.002)


def test_the_artifact_gives_the_same_answer(model):
    loaded = Model.from_files(model.to_files())
    first, again = (pair_covar(prepare(each)) for each in (model, loaded))
    assert (again.covar, again.model_error, again.refitted) == (first.covar, first.model_error, 0)


def test_wild_scenarios_are_counted_and_follow_the_payoff(model):
    fitted = prepare(model).fitted[0]
    for growth, value in (0.01, 95 * math.exp(-0.045 * 219 / 365) - 0.87), (20, 0):
        path = fitted.holding.flat_path(PAIR_MARKET.as_of.replace(day=11), np.array([growth]), False)
        valuation, cash = fitted.holding.valuation_after(path, {})
        assert (fitted.value_today - fitted.loss(valuation, cash)).item() == pytest.approx(value, abs=0.1)
        assert all(sheet.beyond(valuation.legs[0]) for sheet in fitted.horizon_sheets.values())


@pytest.mark.parametrize(
    ("names", "position"),
    [
        ({f"N{i}": {"vol": 0.2 + i / 50, "vol_of_vol": 0.9} for i in range(10)}, {"combine": "max"}),
        ({"X": {"heston": HESTON}, "Y": {}}, {"combine": "sum", "weights": {"X": 2, "Y": -1}}),
        ({"X": {}}, {"expiry": "2027-01-19"}),
        ({"X": {"vol": 0, "real_vol": 0.2}, "Y": {}}, {}),
    ],
    ids=["ten names", "heston spread", "one name near expiry", "no volatility"],
)
def test_surfaces_pass_validation(names, position):
    terms = basket(**{"weights": dict.fromkeys(names, 1), "option": "call"} | position)
    assert train(small_market(**names), book(terms), TrainSettings(**SMALL)).report.passed


def test_the_users_smoother_and_budget_are_honoured():
    chosen = {"smoother": "linear", "design_points": 300, "paths_per_point": 40}
    model = train(small_market(X={}, Y={}), book(basket()), TrainSettings(**SMALL, **chosen))
    (sheet,) = Model.from_files(model.to_files()).sheets
    assert (sheet.surface.smoother.kind, model.report.contracts[0].payoffs) == ("linear", 12_000)
    assert model.report.passed


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"weights": {"X": 1, "Y": -1}}, "Y is negative"),
        ({"weights": {"X": 1, "Y": 0}}, "0 to Y"),
        ({"weights": {"X": -1}, "combine": "sum"}, "at least one that is positive"),
        ({"weights": {f"N{i}": 1 for i in range(11)}}, "at most 10"),
    ],
)
def test_bad_weights_are_refused(terms, message):
    with pytest.raises(InputError, match=message):
        book(basket(**terms))


def test_a_worst_of_holds_when_volatilities_move_apart():
    names = {"X": {"vol": 0.39}, "Y": {"vol": 0.32}, "Z": {"vol": 0.18}}
    call = basket(weights=dict.fromkeys(names, 1), option="call", expiry="2027-04-04")
    model = train(small_market(correlation=0.5, **names), book(call), TrainSettings(seed=1))
    assert model.report.passed  # at the cover's corners, where the spots are 15% apart too
    for sides in (1, -1, 1), (-1, 1, -1):
        moved = {
            name: {"spot": 100 + 4.5 * side, "vol": terms["vol"] / 1.499**side}
            for (name, terms), side in zip(names.items(), sides, strict=True)
        }
        later = prepare(model, small_market("2027-01-08", **moved), refit=False)
        assert (
            check(later, model.settings, 1.0, lambda _: None).tail_error < 0.04 * model.report.loss_deviation
        )


def test_wandering_variances_loosen_the_correlation_of_returns():
    heston = Heston(v0=0.09, kappa=1.5, theta=0.09, sigma=0.8, rho=0)
    random, paths, steps = np.random.default_rng(0), 20_000, 50
    returns, variances = np.zeros((2, paths)), np.full((2, paths), 0.09)
    for _ in range(steps):
        shocks, vols = random.standard_normal((3, paths)) / math.sqrt(steps), np.sqrt(variances.clip(0))
        returns += vols * shocks[0]
        variances += 1.5 * (0.09 - vols**2) / steps + 0.8 * vols * shocks[1:]
    dynamics = Correlated((heston, heston), (), ((1.0, 1.0), (1.0, 1.0)), 365)
    assert dynamics.correlation_of_returns == pytest.approx(np.corrcoef(returns), abs=0.05)


def test_a_spread_has_no_bias_where_the_feller_condition_fails():
    """With no leverage, an exchange option is Margrabe's given the variances, which are drawn exactly."""
    kappa, theta, sigma, life, steps = 1.0, 0.04, 0.9, 182 / 365, 100
    random, variances, apart = np.random.default_rng(0), np.full((2, 30_000), theta), 0.0
    unit = sigma**2 * -math.expm1(-kappa * life / steps) / (4 * kappa)
    for step in range(steps + 1):
        share = 0.5 if step in (0, steps) else 1
        apart = apart + share * life / steps * (variances.sum(0) - 1.8 * np.sqrt(variances.prod(0)))
        centres = variances * math.exp(-kappa * life / steps) / unit
        variances = unit * random.noncentral_chisquare(4 * kappa * theta / sigma**2, centres)
    values = 100 * (2 * ndtr(np.sqrt(apart) / 2) - 1)

    own = {"heston": {"v0": theta, "kappa": kappa, "theta": theta, "sigma": sigma, "rho": 0}}
    spread = basket(weights={"X": 1, "Y": -1}, combine="sum", option="call", strike=1e-9, expiry="2027-07-05")
    market = small_market(correlation=0.9, X=own, Y=own)
    priced = price(market, book(spread), inner_paths=2**16, seed=1)
    error = math.hypot(priced.standard_error, values.std() / math.sqrt(len(values)))
    assert error < 0.005 * priced.value
    assert priced.value == pytest.approx(values.mean(), abs=3 * error)

    model = train(market, book(spread), TrainSettings(cover=THIS_CLOSE, seed=1))
    ready, (fit,) = prepare(Model.from_files(model.to_files())), model.contracts.values()
    assert 0.015 < fit.misfit.step_bias / priced.value < 0.045
    assert ready.misfit >= fit.misfit.step_bias
    assert ready.value == pytest.approx(values.mean(), rel=0.012)  # three errors of a fit and the correction
