"""One replication of the paper's experiments: every estimator once, on shared labels and scenarios."""

import time
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from covarisk.analytics.covar import covar
from covarisk.books.book import Book
from covarisk.books.joint_book import JointBook
from covarisk.core.arrays import Array
from covarisk.core.generator import ChunkRandom, Lane
from covarisk.core.seeds import stream
from covarisk.engine.query import Query
from covarisk.engine.shared import SharedScenarios
from covarisk.estimators.batching import batching_quantile, concomitants
from covarisk.instruments.portfolio import Portfolio
from covarisk.market.market import Market
from covarisk.paper.allocation import batches_for
from covarisk.paper.published import PHASES
from covarisk.positions.ledger import Ledger
from covarisk.scenarios.models import Gaussian
from covarisk.smoothers import SMOOTHERS
from covarisk.smoothers.base import Smoother
from covarisk.smoothers.tuning import tune
from covarisk.surfaces.settings import THIS_CLOSE, Pricing, TrainSettings
from covarisk.training.fits.allocation import Allocation
from covarisk.training.fits.two_level import TwoLevel, TwoLevelSample
from covarisk.training.joint import fit_joint
from covarisk.training.prepare import prepare
from covarisk.training.train import train

# The paper's smoothers: least squares with no penalty, and no trend under the other two.
TEXTBOOK: dict[str, dict[str, Any]] = {"linear": {"penalty": 1e-12}, "krr": {"trend": 0}, "mlp": {"trend": 0}}
_LEVEL, _HORIZON_DAYS = 0.95, 14
_FEWEST_SCENARIOS = 2000
_SCREENED_OUT = 0.8  # of the scenarios: those in which A loses least are never a batch's pick
_CHUNK = 5000  # scenarios


@dataclass(frozen=True)
class Case:
    market: Market
    given: Portfolio
    portfolio: Portfolio
    covar: float  # the true one

    def ledgers(self) -> list[Ledger]:
        return [Ledger(self.market, book) for book in (self.given, self.portfolio)]

    @cached_property
    def exact_books(self) -> list[Book]:
        """From closed forms."""
        return _per_contract(self, "auto", None, 0)


def installed_smoothers() -> list[str]:
    return [name for name in TEXTBOOK if not SMOOTHERS[name].missing()]


def replicate(case: Case, budget: int, batches: int, seed: int, winners: Mapping[str, Any]) -> dict[str, Any]:
    """Each estimator's CoVaR, and the hyperparameters used. Smoothers that `winners` leaves out are tuned.

    Decoupled batching takes `batches` batches of as many scenarios. The window estimator takes Γ / 5
    scenarios, and Γ on the default surfaces, which are cheap to read.
    """
    ledgers, settings = case.ledgers(), TrainSettings(inner_paths=budget)
    nested, coupled = (batches_for(method, settings, Query()) for method in ("nested", "coupled"))
    simulation = TwoLevel(ledgers, _HORIZON_DAYS, "simulate", seed, plain=True)
    samples = {
        allocation: simulation.sample(allocation, lambda _: None)
        for allocation in {nested.allocation, coupled.allocation}
    }
    estimates = {"nested": _batched(samples[nested.allocation].losses, nested.size)}
    sample = samples[coupled.allocation]

    chosen, pairs = {}, {}
    for name in installed_smoothers():
        chosen[name] = SMOOTHERS[name].parse(winners[name]) if name in winners else _tuned(name, sample, seed)
        pairs[name] = _fitted(ledgers, sample, chosen[name], seed)
        fitted = np.array([book.joint.surface.predict(sample.points) for book in pairs[name]])
        estimates[f"coupled {name}"] = _batched(fitted, coupled.size)

    batched: dict[str, list[Book]] = {f"decoupled {name}": [*pair] for name, pair in pairs.items()}
    batched["exact losses, batching"] = case.exact_books
    estimates |= _second_stage(batched, batches, seed, defaultdict(float), screen=case.exact_books[0])

    def windowed(books: Sequence[Book], scenarios: int) -> float:
        query = Query(scenarios=max(scenarios, _FEWEST_SCENARIOS), seed=seed, budget_seconds=900)
        return covar(books[1], books[0], query).covar

    estimates |= {f"decoupled {name}, window": windowed(pair, budget // 5) for name, pair in pairs.items()}
    estimates["default"] = windowed(_per_contract(case, "simulate", budget, seed), budget)
    return {
        "estimates": estimates,
        "winners": {name: smoother.to_json() for name, smoother in chosen.items()},
    }


def timed_run(case: Case, name: str, allocation: Allocation, batches: int, seed: int) -> dict[str, Any]:
    """One decoupled estimate, and the CPU seconds of each of its five phases for both books."""
    ledgers, seconds = case.ledgers(), dict.fromkeys(PHASES, 0.0)
    simulation = TwoLevel(ledgers, _HORIZON_DAYS, "simulate", seed, plain=True)
    simulation.sample(Allocation(4, 1), lambda _: None)  # loads the kernels
    with _timed(seconds, "simulation"):
        sample = simulation.sample(allocation, lambda _: None)
    with _timed(seconds, "tuning"):
        smoother = _tuned(name, sample, seed)
    with _timed(seconds, "fitting"):
        books = _fitted(ledgers, sample, smoother, seed)
    return {"estimate": _second_stage({name: [*books]}, batches, seed, seconds)[name], "seconds": seconds}


def _tuned(name: str, sample: TwoLevelSample, seed: int) -> Smoother:
    """One search, on the portfolio's labels, serves both books."""
    return tune(name, sample.points, sample.losses[1], seed=seed, fixed=TEXTBOOK[name]).smoother


def _fitted(ledgers: list[Ledger], sample: TwoLevelSample, smoother: Smoother, seed: int) -> list[JointBook]:
    return [
        JointBook(ledger, _HORIZON_DAYS, fit_joint(ledger, sample, book, smoother, seed))
        for book, ledger in enumerate(ledgers)
    ]


def _per_contract(case: Case, pricing: Pricing, budget: int | None, seed: int) -> list[Book]:
    settings = TrainSettings(pricing=pricing, inner_paths=budget, cover=THIS_CLOSE, seed=seed)
    return [prepare(train(case.market, book, settings)) for book in (case.given, case.portfolio)]


def _second_stage(
    pairs: Mapping[str, list[Book]],
    batches: int,
    seed: int,
    seconds: dict[str, float],
    screen: Book | None = None,
) -> dict[str, float]:
    """Each pair's batching estimate, on the same fresh scenarios.

    A batch's pick lies in A's worst twentieth, so with `screen` only that book's worst fifth is evaluated.
    """
    shared = SharedScenarios([book for pair in pairs.values() for book in pair], Gaussian())
    losses = np.full((2 * len(pairs), batches**2), -np.inf, np.float32)
    for chunk, first in enumerate(range(0, batches**2, _CHUNK)):
        count = min(_CHUNK, batches**2 - first)
        with _timed(seconds, "scenarios"):
            random = ChunkRandom(stream(seed, "second stage"), chunk)
            scenarios = shared.scenarios(random.normals(Lane.LATENT, shared.dimensions, count), random)
        kept = np.arange(count)
        if screen:
            rough = screen.losses_in(scenarios[0])
            kept = np.flatnonzero(rough >= np.quantile(rough, _SCREENED_OUT))
            scenarios = [scenarios[0].take(kept)] * len(scenarios)
        with _timed(seconds, "estimation"):
            losses[:, first + kept] = shared.losses_in(scenarios)[0]
    with _timed(seconds, "estimation"):
        return {name: _batched(losses[2 * pair : 2 * pair + 2], batches) for pair, name in enumerate(pairs)}


def _batched(losses: Array, size: int) -> float:
    return batching_quantile(concomitants(losses[0], losses[1], size, _LEVEL)[1], _LEVEL).value


@contextmanager
def _timed(seconds: dict[str, float], phase: str) -> Iterator[None]:
    started = time.process_time()
    yield
    seconds[phase] += time.process_time() - started
