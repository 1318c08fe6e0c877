"""The deadline loop: draws chunks of scenarios on all cores until the answer is precise enough, or due.

A figure depends on the seed and the scenario count alone, never on threads or on when it was looked at.
"""

import math
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from covarisk.core.arrays import Array
from covarisk.core.errors import DeadlineError, InputError
from covarisk.core.generator import ChunkRandom
from covarisk.core.seeds import fresh_seed, stream
from covarisk.core.threads import serial_blas, thread_count
from covarisk.estimators.proposal import Proposal
from covarisk.estimators.sample import Estimates, LossModel, Sample, scenarios_needed
from covarisk.risk.answers import StoppedBy
from covarisk.risk.query import MOST_SCENARIOS, Query

_SEGMENT, _LARGEST_SEGMENT = 2**17, 2**22  # scenarios that are measured together and then dropped
_FIRST_LOOK = 8  # times the scenarios needed: stopping sooner would favour runs whose error looks small
_SECONDS_TO_MEASURE = 3e-7  # for each scenario and unit of `Statistic.cost`, until it has been timed


class Statistic(Protocol):
    cost: float  # of `measure`, against that of one CoVaR

    def measure(self, sample: Sample) -> Estimates:
        """Figures from one segment. Those of several segments are averaged."""

    def imprecision(self, estimates: Estimates, count: int) -> float:
        """The relative standard error that `tolerance` bounds."""


class Clock:
    """One request's seed and time."""

    def __init__(
        self, query: Query, started: float | None, progress: Callable[[float], None] | None = None
    ) -> None:
        self.query, self.seed = query, fresh_seed() if query.seed is None else query.seed
        self.started = time.monotonic() if started is None else started
        self.deadline = self.started + query.budget_seconds
        self.tell = progress or (lambda _: None)
        self._wall, self._cpu = time.monotonic(), time.thread_time()

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self.started

    def slowdown(self) -> float:
        """Wall time over this thread's CPU time so far: how much other work delays ours."""
        return max((time.monotonic() - self._wall) / max(time.thread_time() - self._cpu, 1e-3), 1.0)

    def refuse(self, needed: int) -> DeadlineError:
        query = self.query
        return DeadlineError(
            f"alpha {query.alpha:g} and beta {query.beta:g} need at least {needed} scenarios, which do not fit in "
            "the time left; raise budget_seconds"
        )

    def keep_time(self) -> None:
        if time.monotonic() > self.deadline:
            raise DeadlineError("the budget ran out before any scenario was drawn; raise budget_seconds")


def require_enough(query: Query) -> int:
    """The scenarios that the levels need; raises if the query fixes fewer."""
    needed = scenarios_needed(query.alpha, query.beta)
    if query.scenarios and query.scenarios < needed:
        raise InputError(
            f"scenarios: {query.scenarios} are too few for alpha {query.alpha:g} and beta {query.beta:g}; "
            f"at least {needed} are needed"
        )
    return needed


@dataclass(frozen=True)
class Outcome:
    estimates: Estimates
    scenarios: int
    extrapolated: int
    stopped_by: StoppedBy


class Chunks:
    """Chunks of scenarios, in order."""

    def __init__(self, model: LossModel, proposal: Proposal, seed: int) -> None:
        self._model, self._proposal, self._key = model, proposal, stream(seed, "scenarios")
        self.count = self.extrapolated = 0
        self.seconds = 0.0  # the wall time of the slowest recent chunk

    def latent(self, chunk: int, count: int | None = None) -> tuple[Array, Array, ChunkRandom]:
        """A chunk's latent normals, their weights and its other random numbers."""
        random = ChunkRandom(self._key, chunk)
        return *self._proposal.draw(self._model.dimensions, random, count or self._model.chunk_size), random

    def up_to(self, pool: ThreadPoolExecutor, count: int, stop_at: Callable[[], float]) -> Iterator[Sample]:
        """Draws until there are `count` scenarios, or the next chunk would end after `stop_at()`."""
        size = self._model.chunk_size

        def draw(chunk: int) -> tuple[Sample, Array] | None:
            started = time.monotonic()
            if started + self.seconds > stop_at():
                return None
            latent, weights, random = self.latent(chunk)
            losses, beyond = self._model.losses(latent, random)
            self.seconds = max(time.monotonic() - started, 0.8 * self.seconds)
            kept = slice(count - chunk * size)
            return Sample(losses, weights)[kept], beyond[kept]

        for drawn in pool.map(draw, range(self.count // size, math.ceil(count / size))):
            if drawn is None:
                return
            self.count += len(drawn[0])
            self.extrapolated += int(drawn[1].sum())
            yield drawn[0]


@contextmanager
def workers() -> Iterator[ThreadPoolExecutor]:
    pool = ThreadPoolExecutor(thread_count())
    try:
        with serial_blas():
            yield pool
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def run(
    model: LossModel, proposal: Proposal, statistic: Statistic, clock: Clock, spare: float = 0.0
) -> Outcome:
    """`spare` is the CPU time, in seconds, that the caller needs after the run."""
    query, needed, size = clock.query, require_enough(clock.query), model.chunk_size
    chunks, slowdown = Chunks(model, proposal, clock.seed), clock.slowdown()
    segment = min(max(_SEGMENT, 2 ** math.ceil(math.log2(8 * needed))), _LARGEST_SEGMENT)
    parts: list[Sample] = []
    finished: list[Future[Estimates]] = []
    seconds_each = _SECONDS_TO_MEASURE * statistic.cost * slowdown

    def stop_at() -> float:
        held = min(chunks.count + 4 * size, 3 * segment)
        return (
            clock.deadline
            - 1.5 * seconds_each * held
            - slowdown * (0.004 + spare)
            - 0.01 * query.budget_seconds**0.5
        )

    target = query.scenarios or (_FIRST_LOOK * needed if query.tolerance else MOST_SCENARIOS)
    with workers() as pool:
        while True:
            if not query.scenarios:
                target = min(math.ceil(target / size) * size, MOST_SCENARIOS // size * size)
            late = False
            while chunks.count < target and not late:
                wave, began, before = min(target, chunks.count + _SEGMENT), time.monotonic(), chunks.count
                parts += chunks.up_to(pool, wave, stop_at)
                late = chunks.count < wave
                pace = (chunks.count - before) / max(time.monotonic() - began, 1e-9)
                if chunks.count < needed and (
                    late or needed - chunks.count > 2 * pace * (stop_at() - time.monotonic())
                ):
                    raise clock.refuse(needed)
                while chunks.count >= (len(finished) + 2) * segment:
                    finished.append(pool.submit(_measure_parts, statistic, parts[: segment // size]))
                    del parts[: segment // size]
                clock.tell(
                    min(
                        max(
                            chunks.count / target if query.scenarios else 0,
                            clock.elapsed / query.budget_seconds,
                        ),
                        1,
                    )
                )

            began, rest = time.monotonic(), chunks.count - len(finished) * segment
            last = _measure_parts(statistic, parts)
            seconds_each = (time.monotonic() - began) / rest
            estimates = _averaged(
                [each.result() for each in finished] + [last], [segment] * len(finished) + [rest]
            )
            imprecision = statistic.imprecision(estimates, chunks.count)
            stopped_by: StoppedBy | None = None
            if chunks.count in (query.scenarios, MOST_SCENARIOS // size * size):
                stopped_by = "scenarios"
            elif not query.scenarios and query.tolerance and imprecision <= query.tolerance:
                stopped_by = "tolerance"
            elif late or time.monotonic() + chunks.seconds > stop_at():
                stopped_by = "budget"
            if stopped_by:
                return Outcome(estimates, chunks.count, chunks.extrapolated, stopped_by)
            growth = 1.1 * (imprecision / query.tolerance) ** 2 if math.isfinite(imprecision) else 4.0
            target = int(chunks.count * min(max(growth, 1.2), 8.0))


def _measure_parts(statistic: Statistic, parts: list[Sample]) -> Estimates:
    return statistic.measure(Sample.joined(parts))


def _averaged(segments: list[Estimates], counts: list[int]) -> Estimates:
    shares = np.array(counts) / sum(counts)
    values, variances = (np.array(each) for each in zip(*segments, strict=True))
    # About the first, so that figures which are equal in every segment stay exactly equal.
    return Estimates(
        values[0] + np.tensordot(shares, values - values[0], 1), np.tensordot(shares**2, variances, 1)
    )
