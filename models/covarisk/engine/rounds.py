"""Runs in rounds, for answers that compare more books than one sample could hold.

Within a round every book sees the same random numbers, and rounds are independent. A figure depends on the
seed and the scenario count alone.
"""

import math
import time
from collections.abc import Callable, Sequence
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from covarisk.core.errors import DeadlineError
from covarisk.core.seeds import stream
from covarisk.engine.clock import Clock
from covarisk.engine.resampled import run_books
from covarisk.engine.run import Outcome, Statistic, StoppedBy, require_enough, run
from covarisk.engine.shared import SharedScenarios
from covarisk.estimators.readings import Readings
from covarisk.estimators.sample import Estimates, Sampler
from covarisk.estimators.source_error import source_variance
from covarisk.scenarios.bootstrap import Bootstrap
from covarisk.scenarios.uploaded import UploadedRows

FEWEST_FOR_A_SCATTER = 4  # rounds
_TIMES_NEEDED = 8  # the scenarios that the levels need: a quantile's bias is then far below its error
_SMALLEST_ROUND = 2**14
_UNSTEERED = 4  # times as many scenarios, where no proposal can aim them at the tail
_MOST_ROUNDS = 1024  # each one's readings are kept
# A finite source's error is several times one round's drawing, so further rounds would gain nothing.
_MOST_ROUNDS_OF_A_SOURCE = FEWEST_FOR_A_SCATTER
_SPARE_SECONDS = 0.03  # of CPU, to pool the rounds and answer

_Round = TypeVar("_Round")


class Rounds(NamedTuple, Generic[_Round]):
    results: list[_Round]
    stopped_by: StoppedBy


def round_size(shared: SharedScenarios, clock: Clock) -> int:
    size: int = max(2 ** math.ceil(math.log2(_TIMES_NEEDED * require_enough(clock.query))), _SMALLEST_ROUND)
    return size * _UNSTEERED if isinstance(shared.model, Bootstrap) else size


def run_rounds(
    shared: SharedScenarios,
    clock: Clock,
    play: Callable[[int, Clock], _Round],
    imprecision: Callable[[Sequence[_Round]], float],
    most: int = _MOST_ROUNDS,
) -> Rounds[_Round]:
    """`play` gets a round's number and clock. One that the deadline cuts short is dropped."""
    query, results, seconds = clock.query, list[_Round](), 0.0
    sizes = _sizes(shared, clock, most)
    for number, size in enumerate(sizes):
        if results and time.monotonic() + seconds > clock.deadline:
            return Rounds(results, "budget")
        terms, began = {"scenarios": size, "seed": stream(clock.seed, "round", number)}, time.monotonic()
        try:
            results.append(play(number, Clock(query.model_copy(update=terms), clock.started)))
        except DeadlineError:
            if not results:
                raise
            return Rounds(results, "budget")
        seconds = time.monotonic() - began
        may_stop = query.tolerance and not query.scenarios and _is_worth_a_look(len(results))
        if may_stop and imprecision(results) <= query.tolerance:
            return Rounds(results, "tolerance")
    return Rounds(results, "scenarios")


def whole_run(
    shared: SharedScenarios, proposal: Sampler, statistic: Statistic, clock: Clock, source_error: bool = True
) -> Outcome:
    """With a round's clock. Raises `DeadlineError` unless all its scenarios are measured.

    Without `source_error`, past days are not resampled, which is most of the work.
    """
    if isinstance(shared.model, Bootstrap) and not source_error:
        outcome = run(shared, proposal, statistic, clock, _SPARE_SECONDS)
    else:
        outcome = run_books(shared, proposal, statistic, clock, _SPARE_SECONDS, law_error=False)
    if outcome.stopped_by == "budget":
        raise DeadlineError("the budget ran out before every book was valued once; raise budget_seconds")
    return outcome


def pooled(shared: SharedScenarios, runs: Sequence[Outcome], stopped_by: StoppedBy = "scenarios") -> Outcome:
    """One statistic's runs, from several rounds, as one."""
    counts = np.array([outcome.scenarios for outcome in runs])
    stack = Readings.stacked([outcome.readings for outcome in runs])
    readings = stack.averaged(counts / counts.sum())
    if isinstance(shared.model, Bootstrap) and len(runs) > 1:  # all rounds share the luck of the past days
        for name, (values, variances) in stack.figures.items():
            drawing = values.var(0, ddof=1)
            variance = source_variance(variances.mean(0), drawing) + drawing / len(runs)
            readings.figures[name] = Estimates(readings.figures[name].values, variance)
    extrapolated = sum(outcome.extrapolated for outcome in runs)
    return Outcome(readings, int(counts.sum()), extrapolated, stopped_by, seeks_law_error=False)


def _sizes(shared: SharedScenarios, clock: Clock, most: int) -> Sequence[int | None]:
    """Uploaded rows set their own count. Scenarios left over from whole rounds go to the last."""
    if isinstance(shared.model, UploadedRows):
        return [None]
    size, asked = round_size(shared, clock), clock.query.scenarios
    if not asked:
        return [size] * (_MOST_ROUNDS_OF_A_SOURCE if isinstance(shared.model, Bootstrap) else most)
    whole = max(asked // size - 1, 0)
    return [size] * whole + [asked - whole * size]


def _is_worth_a_look(rounds: int) -> bool:
    """A look pools all rounds, so looks grow rarer: eight for each doubling."""
    return rounds >= FEWEST_FOR_A_SCATTER and rounds % max(2 ** (rounds.bit_length() - 4), 1) == 0
