"""The deadline loop: grows a sample of scenarios until the answer is precise enough, or due.

A figure depends on the seed and the scenario count alone, never on threads or on when it was looked at.
"""

import math
import time
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from itertools import takewhile
from typing import Literal, NamedTuple, Protocol

import numpy as np

from covarisk.core.errors import InputError
from covarisk.engine.chunks import Chunks, done_by, workers
from covarisk.engine.clock import Clock, Stopwatch
from covarisk.engine.margins import after_drawing, after_measuring
from covarisk.engine.query import MOST_SCENARIOS, Query
from covarisk.engine.turns import turn
from covarisk.estimators.readings import Readings
from covarisk.estimators.sample import BLOCK, LossModel, Sample, Sampler, scenarios_needed
from covarisk.estimators.source_error import LawRuns

# Scenarios that are measured together and then dropped.
_SMALLEST_SEGMENT, _SEGMENT, _LARGEST_SEGMENT = 2**15, 2**17, 2**22
_FEWEST_BLOCKS = 4  # for a standard error
_FIRST_LOOK = 8  # times the scenarios needed: stopping sooner would favour runs whose error looks small
_SHORT_STEP = 1.3  # the growth between looks, once the variance is within a few times that wanted
_LEAST_STEP, _BLIND_STEP, _LONGEST_STEP = 1.1, 4.0, 8.0  # the blind one is taken while there is no error yet
_HOPED_SLOWDOWN = 4.0  # the most that is assumed while the sample is still too small to answer from
_WORTH_RESUMING = 0.2  # of the budget, which must be left to go on after a stall
# CPU seconds to measure a sample, for each unit of `Statistic.cost`: for each scenario until that has been
# timed, and for any sample at all.
_SECONDS_A_SCENARIO, _SECONDS_A_SAMPLE = 6e-7, 0.005

StoppedBy = Literal["tolerance", "budget", "scenarios"]


class Statistic(Protocol):
    cost: float  # of `measure`, against that of one CoVaR

    def measure(self, sample: Sample) -> Readings:
        """Figures from one segment. Those of several segments are averaged."""

    def imprecision(self, readings: Readings, count: int) -> float:
        """The relative standard error that `tolerance` bounds."""


def require_enough(query: Query) -> int:
    """The scenarios that the levels need; raises if the query fixes fewer. Uploads set the count."""
    needed = max(scenarios_needed(query.alpha, query.beta), _FEWEST_BLOCKS * BLOCK)
    if query.scenarios and query.scenarios < needed and query.scenario_model not in ("uploaded", "replay"):
        raise InputError(
            f"scenarios: {query.scenarios} are too few for {query.levels}; at least {needed} are needed"
        )
    return needed


@dataclass(frozen=True)
class Outcome:
    readings: Readings
    scenarios: int
    extrapolated: int
    stopped_by: StoppedBy
    law_runs: LawRuns | None = None
    seeks_law_error: bool = True


def run(
    model: LossModel, proposal: Sampler, statistic: Statistic, clock: Clock, spare: float = 0.0
) -> Outcome:
    """`spare` is the CPU time, in seconds, that the caller needs after the run."""
    query = clock.query
    most = query.scenarios or MOST_SCENARIOS // model.chunk_size * model.chunk_size
    with workers() as pool:
        sample = _GrowingSample(
            pool,
            Chunks(model, proposal, clock.seed),
            model.chunk_size,
            _segment_for(query, proposal),
            statistic,
            clock,
            spare,
        )
        chunks, seeks_tolerance = sample.chunks, query.tolerance and not query.scenarios
        # Even with no tolerance to meet, an early look leaves a figure to fall back on.
        target = query.scenarios or _FIRST_LOOK * sample.needed
        while True:
            before = chunks.count
            in_time = sample.grow(min(math.ceil(target / model.chunk_size) * model.chunk_size, most))
            look = sample.look()
            imprecision = statistic.imprecision(look.readings, look.scenarios)
            if look.scenarios == most:
                return Outcome(*look, "scenarios")
            if seeks_tolerance and imprecision <= query.tolerance:
                return Outcome(*look, "tolerance")
            # A passing stall can end the drawing far too soon. The look has since timed the machine again.
            worth_going_on = chunks.seconds + (0 if in_time else _WORTH_RESUMING * query.budget_seconds)
            is_stuck = chunks.count == before or look.scenarios < chunks.count
            if is_stuck or time.monotonic() + worth_going_on > sample.stop_at():
                return Outcome(*look, "budget")
            target = int(chunks.count * _growth(imprecision / query.tolerance)) if seeks_tolerance else most


def _segment_for(query: Query, proposal: Sampler) -> int:
    """Screened scenarios each say more, so fewer make a segment, and a look has less to measure again."""
    usual = max(_SEGMENT >> int(math.log2(max(proposal.worth, 1))), _SMALLEST_SEGMENT)
    for_levels: int = 2 ** math.ceil(math.log2(8 * require_enough(query)))
    return min(max(usual, for_levels), _LARGEST_SEGMENT)


def _growth(excess: float) -> float:
    """By what factor to grow a sample whose error is `excess` times the tolerance."""
    if not math.isfinite(excess):
        return _BLIND_STEP
    # Growing by excess² would just meet the tolerance. Far from it, about a third of that is taken: a look
    # costs less than overshooting, errors are rough, and their allowance for bias falls fast.
    return min(max(min(1.05 * excess**2, _SHORT_STEP), 0.35 * excess**2, _LEAST_STEP), _LONGEST_STEP)


class _Look(NamedTuple):
    """The figures from a run's first `scenarios`."""

    readings: Readings
    scenarios: int
    extrapolated: int


class _GrowingSample:
    """Holds at most two segments and a wave. Older ones are measured and dropped, so memory does not grow."""

    def __init__(
        self,
        pool: ThreadPoolExecutor,
        chunks: Chunks,
        chunk_size: int,
        segment: int,
        statistic: Statistic,
        clock: Clock,
        spare: float,
    ) -> None:
        self._pool, self.chunks, self._statistic, self._clock = pool, chunks, statistic, clock
        self.needed, self._chunk_size = require_enough(clock.query), chunk_size
        self._segment = segment
        self._held: list[Sample] = []
        self._measured: list[Future[Readings]] = []
        self._extrapolated: dict[int, int] = {}  # by scenario count, at the end of each chunk
        self._latest: _Look | None = None
        self._seconds_each, self._spare = _SECONDS_A_SCENARIO * statistic.cost, spare
        chunks.slowdown = clock.slowdown()

    def stop_at(self) -> float:
        """When drawing must end, to leave time for measuring."""
        held = min(self.chunks.count + self._chunk_size, 2 * self._segment + max(self._segment, _SEGMENT))
        work = self._spare + _SECONDS_A_SAMPLE * self._statistic.cost + self._seconds_each * held
        slowdown = self.chunks.slowdown
        if self.chunks.count < self.needed:  # to stop now is to refuse, and a burst eases as others stop
            slowdown = min(slowdown, _HOPED_SLOWDOWN)
        return self._clock.deadline - after_drawing(work, slowdown, self._clock.query.budget_seconds)

    def grow(self, count: int) -> bool:
        """Whether `count` was reached in time. Raises as soon as even the needed count is out of reach."""
        chunks, clock, in_time = self.chunks, self._clock, True
        while in_time and chunks.count < count:
            before, began = chunks.count, time.monotonic()
            wave = min(count, self._next_wave())
            for part in chunks.up_to(self._pool, wave, self.stop_at):
                self._held.append(part)
                self._extrapolated[chunks.count] = chunks.extrapolated
            in_time, now = chunks.count == wave, time.monotonic()
            hoped_pace = 2 * (chunks.count - before) / max(now - began, 1e-9) if in_time else 0
            if chunks.count + hoped_pace * max(self.stop_at() - now, 0) < self.needed:
                raise clock.refuse(self.needed)
            while chunks.count >= (len(self._measured) + 2) * self._segment:
                parts = self._segment // self._chunk_size
                self._measured.append(self._pool.submit(_measure_parts, self._statistic, self._held[:parts]))
                del self._held[:parts]
            done = chunks.count / (clock.query.scenarios or math.inf)
            clock.tell(min(max(done, clock.elapsed / clock.query.budget_seconds), 1))
        return in_time

    def look(self) -> _Look:
        """At the whole sample or, if measuring it would end too late, at the most that has been measured."""
        count, closed = self.chunks.count, len(self._measured)
        if self._latest and self._latest.scenarios == count:
            return self._latest
        parts = [*self._measured, self._pool.submit(self._measure_rest, list(self._held))]
        if not done_by(parts, self._clock.deadline - after_measuring(self._spare, self.chunks.slowdown)):
            done = [part.result() for part in takewhile(Future.done, self._measured)]
            if len(done) * self._segment > (self._latest.scenarios if self._latest else self.needed):
                return self._look_at(done, [self._segment] * len(done))
            if self._latest:
                return self._latest
        counts = [self._segment] * closed + [count - closed * self._segment]
        self._latest = self._look_at([part.result() for part in parts], counts)
        return self._latest

    def _next_wave(self) -> int:
        """Waves end where segments do. A short first one shows early whether the needed count is in reach."""
        if not self.chunks.count and self.needed >= _SEGMENT // 8:
            return _SEGMENT // 8
        return (self.chunks.count // _SEGMENT + 1) * _SEGMENT

    def _look_at(self, segments: list[Readings], counts: list[int]) -> _Look:
        readings = Readings.stacked(segments).averaged(np.array(counts) / sum(counts))
        return _Look(readings, sum(counts), self._extrapolated[sum(counts)])

    def _measure_rest(self, parts: list[Sample]) -> Readings:
        watch, count = Stopwatch(), sum(map(len, parts))
        with turn(self._seconds_each * count, urgent=True):
            readings = _measure_parts(self._statistic, parts)
        by_scenario = max(watch.cpu - _SECONDS_A_SAMPLE * self._statistic.cost, watch.cpu / 2)
        self._seconds_each, self.chunks.slowdown = by_scenario / count, watch.slowdown()
        return readings


def _measure_parts(statistic: Statistic, parts: list[Sample]) -> Readings:
    return statistic.measure(Sample.joined(parts))
