"""The biases of the pricing methods, on seeded random contracts: `python -m benchmarks pricing`."""

import datetime as dt
from functools import partial

import numpy as np
import QuantLib as ql

from benchmarks.speed import autocallable, scripted_notes
from covarisk import Market, price
from tests.cases import book, option, small_market
from tests.instruments.smiles import smiled
from tests.quantlib import black_scholes, contract_of, escrowed, heston

TODAY, CONTRACTS = dt.date(2027, 1, 4), 40
PATHS = 2**21  # so that noise is small beside a bias
DAILY_PATHS = 400_000
DIVIDENDS = {  # by days to the ex-date
    "1 a quarter, from day 9": dict.fromkeys(range(9, 365, 91), 1),
    "4 on day 10": {10: 4},
    "4 on day 182": {182: 4},
    "4 on day 355": {355: 4},
}


def day(days):
    return str(TODAY + dt.timedelta(int(days)))


def value(market, terms, **settings):
    return price(market, book(terms), seed=1, **settings).value


def drawn(random, kind, longest=730, **asset):
    """A market and an option, struck within about one deviation of the spot."""
    days, vol = random.integers(20, longest), random.uniform(0.12, 0.6)
    usual = {"dividend_yield": random.uniform(0, 0.05)} | ({} if "heston" in asset else {"vol": vol})
    market = small_market(rate=random.uniform(0, 0.07), X=usual | asset)
    strike = 100 * np.exp(random.uniform(-1, 1) * vol * (days / 365) ** 0.5)
    return market, option(kind, option=str(random.choice(["call", "put"])), strike=strike, expiry=day(days))


def under_heston(random, kind):
    ranges = {
        "v0": (0.02, 0.12),
        "kappa": (0.5, 4),
        "theta": (0.02, 0.12),
        "sigma": (0.2, 0.8),
        "rho": (-0.9, 0),
    }
    return drawn(random, kind, heston={name: random.uniform(*ends) for name, ends in ranges.items()})


def knocking_out(random, terms):
    is_up = random.random() < 0.5
    barrier = 100 * np.exp(random.uniform(0.08, 0.3) * (1 if is_up else -1))
    return terms | {"barrier": barrier, "barrier_type": "up-and-out" if is_up else "down-and-out"}


def american(random, **settings):
    market, terms = drawn(random, "american")
    engine = ql.QdFpAmericanEngine(black_scholes(market), ql.QdFpAmericanEngine.highPrecisionScheme())
    return market, terms, value(market, terms, **settings) - contract_of(terms, engine).NPV()


def american_with_dividends(random):
    plain, terms = drawn(random, "american")
    dates = [
        date for days in range(random.integers(1, 19), 730, 91) if (date := day(days)) <= terms["expiry"]
    ]
    paid = dict.fromkeys(dates, random.uniform(0.3, 2))
    market = small_market(rate=plain.rate, X={"vol": plain.asset("X").vol, "dividends": paid})
    return market, terms, value(market, terms) - contract_of(terms, escrowed(market, 2000, 1000)).NPV()


def heston_paths(random):
    market, terms = under_heston(random, "european")
    exact = contract_of(terms, ql.AnalyticHestonEngine(ql.HestonModel(heston(market)))).NPV()
    return market, terms, value(market, terms, pricing="simulate", inner_paths=PATHS) - exact


def heston_american(random):
    market, terms = under_heston(random, "american")
    engine = ql.FdHestonVanillaEngine(ql.HestonModel(heston(market)), 200, 400, 60)
    return market, terms, value(market, terms) - contract_of(terms, engine).NPV()


def against_paths(market, terms):
    return (
        market,
        terms,
        value(market, terms) - value(market, terms, pricing="simulate", inner_paths=PATHS // 4),
    )


def heston_barrier(random):
    market, terms = under_heston(random, "barrier")
    return against_paths(market, knocking_out(random, terms))


def smile_barrier(random):
    market = smiled(shape={"vol": random.uniform(0.15, 0.35), "rho": random.uniform(-0.7, 0)})
    return against_paths(market, knocking_out(random, drawn(random, "barrier", longest=270)[1]))


METHODS = {
    "An American, by its boundary | QuantLib's most precise scheme": american,
    "An American with cash dividends | QuantLib's escrowed model": american_with_dividends,
    "A simulated American | QuantLib's most precise scheme": partial(american, pricing="simulate"),
    "A European on Heston paths | QuantLib's formula": heston_paths,
    "An American under Heston | QuantLib's finite differences": heston_american,
    "A barrier under Heston | Our own paths": heston_barrier,
    "A barrier on a smile | Our own paths": smile_barrier,
}


def share_of_the_money(market, terms, error):
    return error / value(market, option(expiry=terms["expiry"]))


def induction_errors():
    """On a notional of 100: of the built-in autocallable on one name, and of its script."""
    for terms in autocallable.CASES.values():
        if len(terms[0]) == 1:
            case = autocallable.case_of(*terms)
            market, (note,) = Market.parse(case["market"]), case["portfolio"]["positions"]
            times = (
                np.array([(dt.date.fromisoformat(date) - TODAY).days for date in note["observations"]]) / 365
            )
            exact = autocallable.brute_force(market, 1.0, times, np.array([terms[3]]), np.array(terms[0]))
            script = scripted_notes.autocallable(["N0"], note["observations"])
            yield value(market, note) - exact, value(market, script) - exact


def dividend_errors(dividends, vol=0.25, rate=0.04):
    """Of one-year contracts that take cash dividends as a yield: each one's error, value and noise."""
    to_come = [
        sum(cash * np.exp(-rate * (ex - days) / 365) for ex, cash in dividends.items() if ex > days)
        for days in range(366)
    ]
    random, step = np.random.default_rng(1), vol / 365**0.5
    net, (low, high) = np.full(DAILY_PATHS, 100 - to_come[0]), np.full((2, DAILY_PATHS), 100.0)
    for days in range(1, 366):
        before, move = net, rate / 365 - step**2 / 2 + step * random.standard_normal(DAILY_PATHS)
        net = before * np.exp(move)
        reach = np.sqrt(move**2 - 2 * step**2 * np.log(random.random(DAILY_PATHS)))  # a Brownian bridge's
        low = np.minimum(low, before * np.exp((move - reach) / 2) + to_come[days])
        high = np.maximum(high, before * np.exp((move + reach) / 2) + to_come[days])
    market = small_market(
        rate=rate, X={"vol": vol, "dividends": {day(ex): cash for ex, cash in dividends.items()}}
    )
    for terms, payoffs in (
        (option("barrier", barrier=90, barrier_type="down-and-out"), (net - 100).clip(0) * (low > 90)),
        (option("barrier", barrier=130, barrier_type="up-and-out"), (net - 100).clip(0) * (high < 130)),
        (option("lookback"), high - 100),
    ):
        exact = np.exp(-rate) * payoffs.mean()
        yield value(market, terms) - exact, exact, payoffs.std() / DAILY_PATHS**0.5


def main():
    for name, method in METHODS.items():
        random = np.random.default_rng(1)
        errors = np.array([share_of_the_money(*method(random)) for _ in range(CONTRACTS)])
        print(f"| {name} | {np.sqrt(np.mean(errors**2)):.4%} | {np.abs(errors).max():.4%} |", flush=True)
    built_in, script = np.abs([*induction_errors()]).max(0)
    print(
        f"Backward induction, at worst: {built_in:.4f} for the built-in note and {script:.4f} for its script"
    )
    for name, dividends in DIVIDENDS.items():
        cells = (
            f"{error:+.2f} ± {noise:.2f} on {exact:.2f}" for error, exact, noise in dividend_errors(dividends)
        )
        print(f"| {name} | {' | '.join(cells)} |", flush=True)
