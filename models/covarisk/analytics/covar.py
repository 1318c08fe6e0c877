"""CoVaR: how much book B can lose when book A loses its VaR."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from covarisk.analytics.answers import CovarAnswer
from covarisk.analytics.conditioning import deviation, relative_error
from covarisk.analytics.details import run_details
from covarisk.analytics.model_error import Probe, Variance, interval
from covarisk.books.book import Book, one_market
from covarisk.core.errors import DeadlineError
from covarisk.core.threads import serial_blas
from covarisk.engine.chunks import Chunks, workers
from covarisk.engine.clock import Clock
from covarisk.engine.margins import after_batching
from covarisk.engine.query import Query
from covarisk.engine.resampled import run_books, source_freedom
from covarisk.engine.run import Outcome, require_enough
from covarisk.engine.scenario_choice import ScenarioSource, scenarios_for
from covarisk.engine.shared import SharedScenarios
from covarisk.engine.steering import proposal_for
from covarisk.estimators.batching import batch_shape, batching_quantile, concomitants
from covarisk.estimators.flatness import doubt_if_flat
from covarisk.estimators.proposal import Proposal
from covarisk.estimators.readings import Readings
from covarisk.estimators.sample import BLOCK, RoundedLosses, Sample
from covarisk.estimators.source_error import law_error
from covarisk.estimators.width import chosen
from covarisk.estimators.window import Quantile, Ranked, conditional_quantiles, windows_of

_SECONDS_A_BOOK = 0.002  # of CPU after the run, to find model errors and answer
_WAVE = 2**17  # scenarios that batching holds at once
_FREEDOM_A_TAIL_SCENARIO = 1.5  # where few lie beyond both levels, they limit the error's precision


def covar(
    portfolio: Book,
    given: Book,
    query: Query | None = None,
    *,
    source: ScenarioSource = None,
    started: float | None = None,
    progress: Callable[[float], None] | None = None,
) -> CovarAnswer:
    """The β-quantile of `portfolio`'s loss where `given`'s loss equals its α-quantile.

    The budget counts from `started`, a `time.monotonic()` instant; by default from now.
    `source` is a `PriceHistory` or, for uploaded scenarios, a `ScenarioSet`.
    """
    one_market([given, portfolio])
    return covar_of_pairs([given, portfolio], Clock(query or Query(), started, progress), source)[0]


def covar_of_pairs(books: Sequence[Book], clock: Clock, source: ScenarioSource = None) -> list[CovarAnswer]:
    """One answer for each (given, portfolio) in turn of `books`, all on the same scenarios."""
    query = clock.query
    with serial_blas():
        if query.estimator == "auto":
            require_enough(query)
        clock.keep_time()
        shared = scenarios_for(books, clock, source)
        shared.condition_on(shared.books[::2], [query.alpha], clock.deadline)
        proposal = proposal_for(shared, clock) if query.estimator == "auto" else Proposal()
        probe = Probe(shared, Chunks(shared, proposal, clock.seed))
        if query.estimator == "auto":
            outcome = run_books(
                shared,
                proposal,
                PairStatistic(shared, query, proposal.worth),
                clock,
                spare=_SECONDS_A_BOOK * len(books),
            )
        else:
            outcome = batched(shared, clock)
        return [
            _answer(shared, probe, pair, outcome, clock, proposal.worth) for pair in range(len(books) // 2)
        ]


class PairStatistic:
    def __init__(self, shared: RoundedLosses, query: Query, worth: float) -> None:
        self._shared, self._query, self._worth, self.cost = shared, query, worth, shared.book_count / 2

    def measure(self, sample: Sample) -> Readings:
        return Readings.stacked([self._pair(sample, given) for given in range(0, len(sample.losses), 2)])

    def _pair(self, sample: Sample, given: int) -> Readings:
        a, b, weights = sample.losses[given], sample.losses[given + 1], sample.weights
        if riskless := self._shared.is_riskless(given, a):
            a = np.full(len(a), a[0])
        ranked = Ranked(a, weights, self._query.alpha)
        windows = windows_of(ranked, self._query.beta)
        return Readings.of(
            {
                "by_width": conditional_quantiles(ranked, windows, b, self._query.beta),
                "given_var": ranked.quantile(),
            },
            deviation=deviation(b, weights),
            riskless=riskless,
            flat_doubt=doubt_if_flat(ranked, windows, b, self._shared.noise(given)),
            atom=not windows,
        )

    def imprecision(self, readings: Readings, count: int) -> float:
        return max(
            relative_error(covar_of(readings[pair], count * self._worth, self._query), scale)
            for pair, scale in enumerate(readings.facts["deviation"])
        )


def covar_of(pair: Readings, count: float, query: Query) -> Quantile:
    if "covar" in pair.figures:  # batching has no windows to choose from
        return pair.figure("covar")
    return chosen(pair.figures["by_width"], count * (1 - query.alpha))


def batched(shared: RoundedLosses, clock: Clock) -> Outcome:
    query, pairs = clock.query, range(0, shared.book_count, 2)
    batches, size = batch_shape(query.alpha, query.beta, query.scenarios, query.batches, query.batch_size)
    chunks, picks = Chunks(shared, Proposal(), clock.seed), []
    left: list[Sample] = []
    stop_at = clock.deadline - after_batching(clock.slowdown())
    with workers() as pool:
        while chunks.count < batches * size:
            wave = min(batches * size, chunks.count + _WAVE)
            left += chunks.up_to(pool, wave, lambda: stop_at)
            if chunks.count < wave:
                raise DeadlineError(
                    f"{batches} batches of {size} do not fit in the budget; raise budget_seconds"
                )
            held = Sample.joined(left)
            picks.append([concomitants(held.losses[a], held.losses[a + 1], size, query.alpha) for a in pairs])
            left = [held[len(held) // size * size :]]
            clock.tell(chunks.count / (batches * size))
    readings = [
        Readings.of(
            {
                "covar": batching_quantile(losses, query.beta),
                "given_var": Quantile(given.mean(), given.var(ddof=1) / len(given)),
            },
            riskless=shared.is_riskless(2 * pair, given),
            flat_doubt=0.0,
            atom=False,
        )
        for pair, (given, losses) in enumerate(np.concatenate(picks, axis=2))
    ]
    return Outcome(Readings.stacked(readings), chunks.count, chunks.extrapolated, "scenarios")


def conditioning_warnings(shared: SharedScenarios, given: int, readings: Readings) -> list[str]:
    """From the readings of one pair, whose given book has this row."""
    is_flat = bool(readings.fact("flat_doubt"))
    return given_warnings(
        readings, is_flat and not shared.tie_break_at(given, readings.figure("given_var").value)
    )


def given_warnings(readings: Readings, is_flat: bool) -> list[str]:
    warnings = []
    if is_flat:
        warnings.append("The given book's loss hardly changes near its VaR, so covar is poorly determined.")
    if readings.fact("riskless") == 1:
        warnings.append("The given book has no risk, so covar is the portfolio's own VaR.")
    elif readings.fact("atom"):
        warnings.append(
            "The given book loses its VaR, to within rounding, in a whole range of scenarios; "
            "covar is taken over all of them."
        )
    return warnings


def _answer(
    shared: SharedScenarios, probe: Probe, pair: int, outcome: Outcome, clock: Clock, worth: float
) -> CovarAnswer:
    query, readings = clock.query, outcome.readings[pair]
    value, variance = covar_of(readings, outcome.scenarios * worth, query)
    given_var = readings.figure("given_var")
    if not math.isfinite(value + variance):
        raise clock.refuse(2 * outcome.scenarios)
    sampling = Variance(variance, sampling_freedom(outcome.scenarios, query, source_freedom(shared)))
    flat_doubt = readings.fact("flat_doubt")
    surfaces = probe.model_variance(2 * pair, 2 * pair + 1, given_var.value, value, flat_doubt)
    warnings = conditioning_warnings(shared, 2 * pair, readings) + estimator_warnings(query)
    return CovarAnswer(
        covar=value,
        interval=interval(value, [sampling, surfaces]),
        standard_error=math.sqrt(variance),
        model_error=math.sqrt(surfaces.value),
        law_error=law_error(outcome.law_runs, lambda of_run, count: covar_of(of_run[pair], count, query)),
        given_var=given_var.value,
        given_var_standard_error=math.sqrt(given_var.variance),
        **run_details(shared, outcome, clock, warnings, slice(2 * pair, 2 * pair + 2)),
    )


def sampling_freedom(scenarios: int, query: Query, of_source: float = math.inf) -> float:
    """The degrees of freedom of a CoVaR's standard error."""
    in_tail = scenarios * (1 - query.alpha) * (1 - query.beta)
    return max(min(scenarios / BLOCK - 1, _FREEDOM_A_TAIL_SCENARIO * in_tail, of_source), 2)


def estimator_warnings(query: Query) -> list[str]:
    if query.estimator != "batching":
        return []
    return [
        "Batching is biased by the noise in each batch's VaR, often by several percent. "
        "The interval leaves that out."
    ]
