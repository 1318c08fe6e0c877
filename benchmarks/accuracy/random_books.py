"""How often 95% ranges hold the truth, on random pairs of small option books, against brute force.

A range is the figure ± 1.96 standard errors, the brute force's own added in quadrature. A figure whose
standard error is under 10⁻⁶ of its book's notional claims to be exact, as a capped loss is. Those are counted
apart, so that they cannot pad the coverage, and must be right to validation's 10⁻⁵ of the notional.
"""

import datetime as dt
from typing import NamedTuple

import numpy as np

from benchmarks.accuracy import brute_force
from benchmarks.common import by_seed, row
from covarisk import Market, Portfolio, Query, TrainSettings, contributions, measures, prepare, train

PAIRS, SCENARIOS = 200, 2**15
MEASURES = "given_var", "var", "es", "covar", "delta_covar", "covar_tail", "coes", "mes"
EXACT, ROUNDING = 1e-6, 1e-5  # of the notional
TODAY = dt.date(2027, 1, 4)


def random_pair(seed):
    """Odd seeds have moving volatilities. The portfolio is on Y, on the given book's X, or on both."""
    generator = np.random.default_rng([2027, seed])
    horizon, correlation = int(generator.choice([1, 7, 14])), round(generator.uniform(-0.5, 0.9), 2)
    underlyings = {
        symbol: {
            "spot": spot,
            "vol": round(generator.uniform(0.15, 0.5), 2),
            "vol_of_vol": round(generator.uniform(0.5, 1.5), 2) * (seed % 2),
        }
        for symbol, spot in (("X", 100), ("Y", 250))
    }

    def book(symbols):
        parts = [_strategy(symbol, underlyings[symbol], horizon, generator) for symbol in symbols]
        return {"positions": [position for part in parts for position in part]}

    return {
        "market": {
            "as_of": str(TODAY),
            "rate": 0.045,
            "underlyings": underlyings,
            "correlation": {"symbols": ["X", "Y"], "matrix": [[1, correlation], [correlation, 1]]},
        },
        "horizon_days": horizon,
        "given": book("X"),
        "portfolio": book(str(generator.choice(["Y", "X", "XY"], p=[0.5, 0.2, 0.3]))),
    }


def _strategy(symbol, terms, horizon, generator):
    kind = generator.choice(["spread", "collar", "condor", "last days", "hedged straddle"])
    days = horizon + int(generator.choice([0, 1, 2, 4] if kind == "last days" else [0, 1, 4, 14, 45]))
    side, right = int(generator.choice([-1, 1])), str(generator.choice(["call", "put"]))
    centre, near, wing = generator.uniform([-1, 0.3, 0.3], [1, 1.2, 1])  # in deviations to the expiry
    options, shares = {
        "spread": ([(right, centre, 1), (right, centre + wing, -1)], 0),
        "collar": ([("put", -near, 1), ("call", wing, -1)], 1000),
        "condor": (
            [("put", -near - wing, 1), ("put", -near, -1), ("call", near, -1), ("call", near + wing, 1)],
            0,
        ),
        "last days": ([(right, 1.5 * centre, 1)], 0),
        "hedged straddle": ([("call", centre / 4, 1), ("put", centre / 4, 1)], round(200 * centre) or 1),
    }[kind]
    stock = [{"type": "stock", "underlying": symbol, "quantity": side * shares}] if shares else []
    return stock + [
        {
            "type": "european",
            "underlying": symbol,
            "option": option,
            "strike": round(terms["spot"] * (1 + offset * terms["vol"] * (days / 365) ** 0.5), 1),
            "expiry": str(TODAY + dt.timedelta(days)),
            "quantity": 10 * side * sign,
            "multiplier": 100,
        }
        for option, offset, sign in options
    ]


def ready_books(pair, seed):
    """The portfolio and the given book, trained with the default settings."""
    market, settings = (
        Market.parse(pair["market"]),
        TrainSettings(horizon_days=pair["horizon_days"], seed=seed),
    )
    return [prepare(train(market, Portfolio.parse(pair[side]), settings)) for side in ("portfolio", "given")]


def answers(seed):
    """{name: (value, standard error, notional)}, with lists for `contributions`."""
    portfolio, given = ready_books(random_pair(seed), seed)
    query = Query(scenarios=SCENARIOS, seed=seed, budget_seconds=900)
    answer, positions = measures(portfolio, given, query), contributions(portfolio, given, query).positions
    found = {
        name: (figure.value, figure.standard_error, (given if name == "given_var" else portfolio).notional)
        for name in MEASURES
        for figure in [getattr(answer, name)]
    }
    shares = [(position.contribution, position.standard_error, portfolio.notional) for position in positions]
    return found | {"contributions": np.transpose(shares).tolist()}


def truths(seed):
    return brute_force.truths(random_pair(seed), seed)


class Tally(NamedTuple):
    covered: int
    ranges: int
    right: int
    exact: int


def tally(name, found, true):
    """From each pair's `answers` and `truths`."""
    values, errors, notionals = np.hstack([np.reshape(pair[name], (3, -1)) for pair in found])
    truth, truth_errors = np.hstack([np.reshape(pair[name], (2, -1)) for pair in true])
    gaps, exact = np.abs(values - truth), errors < EXACT * notionals
    covered = gaps <= 1.96 * np.hypot(errors, truth_errors)
    right = gaps <= ROUNDING * notionals + 3 * truth_errors
    return Tally(*(int(flags.sum()) for flags in (covered & ~exact, ~exact, right & exact, exact)))


def main():
    true = by_seed("random-truths", PAIRS, truths, sources=[__file__, brute_force.__file__])
    found = by_seed("random-answers", PAIRS, answers)
    for name in *MEASURES, "contributions":
        covered, ranges, right, exact = tally(name, found, true)
        measured = f"{covered / ranges:.1%} of {ranges}; {right} of {exact} exact figures right"
        row(
            f"Coverage, `{name}`", measured, "92% to 99%", 0.92 <= covered / ranges <= 0.99 and right == exact
        )
