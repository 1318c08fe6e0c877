"""The paper's baselines, which batch the scenarios that they label: plain nesting and coupled smoothing."""

import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from covarisk.analytics.answers import CovarAnswer
from covarisk.analytics.model_error import Variance, interval
from covarisk.core.arrays import Array
from covarisk.core.errors import InputError
from covarisk.core.seeds import fresh_seed, stream
from covarisk.core.threads import serial_blas
from covarisk.engine.query import Query
from covarisk.estimators.batching import batching_quantile, concomitants
from covarisk.instruments.portfolio import Portfolio
from covarisk.market.closes import Closes
from covarisk.market.market import Market
from covarisk.paper.allocation import Batches, batches_for
from covarisk.positions.currencies import currency_warnings, one_currency
from covarisk.positions.ledger import Ledger
from covarisk.scenarios.horizon import Horizon
from covarisk.smoothers import eligible
from covarisk.smoothers.tuning import tune
from covarisk.surfaces.settings import TrainSettings
from covarisk.training.fits.two_level import TwoLevel

CHECKED_SCENARIOS, CHECKING_PATHS = 32, 512  # of the careful labels that measure `model_error`
_MOST_FLOATS = 5 * 10**8  # risk factors of all scenarios, which are held at once: 2 GB


def naive_covar(
    method: str,
    market: Market,
    portfolio: Portfolio,
    given: Portfolio,
    settings: TrainSettings | None = None,
    query: Query | None = None,
    *,
    closes: Closes | None = None,
    progress: Callable[[float], None] | None = None,
) -> CovarAnswer:
    """CoVaR by `nested` simulation or `coupled` smoothing, with pseudo-random inner paths.

    Γ, m and l come from `settings`, and k and h from `query`; the paper's rules fill in the rest.
    Options are simulated unless `pricing` is set to auto. There is no deadline.
    """
    started, tell = time.monotonic(), progress or (lambda _: None)
    settings, query = settings or TrainSettings(), query or Query()
    check_method(method)
    if query.scenario_model not in ("auto", "gaussian"):
        raise InputError(f"scenario_model: method {method} has gaussian scenarios only")
    if query.trading_days or query.horizon_days not in (None, settings.horizon_days):
        raise InputError(f"method {method} takes its horizon from the training's horizon_days alone")
    if method == "nested" and (settings.smoother != "auto" or settings.hyperparameters):
        raise InputError("method nested uses no smoother: choose coupled")
    eligible(settings.smoother, settings.hyperparameters)
    batches = batches_for(method, settings, query)
    seed = seed_of(query, settings)
    ledgers = [Ledger(market, book, closes) for book in (given, portfolio)]
    if batches.allocation.points * 3 * len({*given.symbols, *portfolio.symbols}) > _MOST_FLOATS:
        raise InputError(
            f"{batches.allocation.points} scenarios of these books do not fit in memory: use fewer"
        )
    pricing = settings.pricing if "pricing" in settings.model_fields_set else "simulate"
    warnings = [warning for ledger in ledgers for warning in ledger.warnings]
    currencies = [ledger.currency for ledger in ledgers]
    currency = one_currency(currencies, "books")
    warnings += (
        currency_warnings(currencies)
        + Horizon.of_calendar_days(market.as_of, settings.horizon_days).warnings()
    )
    with serial_blas():
        simulation = TwoLevel(ledgers, settings.horizon_days, pricing, seed, plain=True)
        share = 1.0 if method == "nested" else 0.5
        sample = simulation.sample(batches.allocation, lambda done: tell(share * done))
        losses = sample.losses.copy()
        for book in range(2 if method == "coupled" and sample.features else 0):
            fixed, seconds = settings.hyperparameters, settings.tuning_seconds
            smoother = tune(
                settings.smoother,
                sample.points,
                losses[book],
                seed=seed,
                fixed=fixed,
                seconds=seconds and seconds / 2,
            ).smoother
            losses[book] = smoother.fit(sample.points, losses[book], seed).predict(sample.points)
            warnings += smoother.warnings(len(sample.features))
            tell(0.75 + book / 4)
        misfit = _misfit(simulation, sample.values[1], losses[1])
    return CovarAnswer(
        **batched_figures(method, losses, batches, query, misfit, warnings),
        as_of=market.as_of,
        currency=currency,
        horizon_days=settings.horizon_days,
        scenario_model="gaussian",
        seed=seed,
        elapsed_seconds=time.monotonic() - started,
    )


def seed_of(query: Query, settings: TrainSettings) -> int:
    """The one seed of a call that both trains and answers."""
    return next(seed for seed in (query.seed, settings.seed, fresh_seed()) if seed is not None)


def check_method(method: str) -> None:
    if method not in ("nested", "coupled"):
        raise InputError(f"method: choose nested or coupled, not {method!r}")


def batched_figures(
    method: str, losses: Array, batches: Batches, query: Query, misfit: float, warnings: list[str]
) -> dict[str, Any]:
    """The fields of a `CovarAnswer` that follow from losses [given and portfolio, scenarios]."""
    given_vars, picks = concomitants(losses[0], losses[1], batches.size, query.alpha)
    value, variance = batching_quantile(picks, query.beta)
    biased = (
        f"Method {method} took {batches.batches} batches of {batches.size} scenarios, with {batches.paths} "
        "inner paths each. Batching is biased, often by several percent, and the interval leaves that out."
    )
    return {
        "covar": value,
        "interval": interval(value, [Variance(variance), Variance(misfit**2)]),
        "standard_error": math.sqrt(variance),
        "model_error": misfit,
        "given_var": given_vars.mean(),
        "given_var_standard_error": given_vars.std(ddof=1) / math.sqrt(len(given_vars)),
        "alpha": query.alpha,
        "beta": query.beta,
        "scenarios": batches.allocation.points,
        "stopped_by": "scenarios",
        "refitted": 0,
        "extrapolated": 0,
        "warnings": list(dict.fromkeys([*warnings, biased])),
    }


def _misfit(simulation: TwoLevel, value: float, losses: Array) -> float:
    """The root mean square error of the second book's losses, against far better labels for a few of them."""
    scenarios = simulation.scenarios(len(losses)).take(np.arange(min(CHECKED_SCENARIOS, len(losses))))
    careful = TwoLevel(simulation.ledgers, simulation.horizon_days, simulation.pricing, simulation.seed)
    fresh = value - careful.values_in(scenarios, CHECKING_PATHS, stream(simulation.seed, "check"))[1]
    return float(np.sqrt(np.mean((losses[: len(fresh)] - fresh) ** 2)))
