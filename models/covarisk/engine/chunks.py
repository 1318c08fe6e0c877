"""Drawing scenarios in chunks, on all cores and against a deadline."""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from typing import Any

import numpy as np

from covarisk.core.abandonment import AbandonablePool
from covarisk.core.arrays import Array
from covarisk.core.generator import ChunkRandom
from covarisk.core.seeds import stream
from covarisk.core.threads import serial_blas, thread_count
from covarisk.engine.clock import Stopwatch
from covarisk.engine.turns import turn
from covarisk.estimators.sample import LossModel, Sample, Sampler

# Freeing a block this large, untouched, teaches glibc's allocator to keep a chunk's arrays for the next.
# Otherwise it hands them back to the system, and page faults take a tenth of the loop.
_KEPT_BYTES = 30 * 2**20
_FADING = 0.8  # for each later chunk, of a slow chunk's timings: one stall must not set the margins for good


class Chunks:
    """Chunks of scenarios, in order."""

    def __init__(self, model: LossModel, proposal: Sampler, seed: int) -> None:
        self._model, self._proposal, self._key = model, proposal, stream(seed, "scenarios")
        self.count = self.extrapolated = 0
        self.seconds = 0.0  # the wall time of the slowest recent chunk
        self.slowdown = 1.0  # its wall time over its CPU time
        self._cpu_seconds = 0.0  # of the last chunk

    def latent(self, chunk: int, count: int | None = None) -> tuple[Array, Array, ChunkRandom]:
        """A chunk's latent normals, their weights and its other random numbers."""
        random = ChunkRandom(self._key, chunk)
        return *self._proposal.draw(self._model.dimensions, random, count or self._model.chunk_size), random

    def up_to(self, pool: ThreadPoolExecutor, count: int, stop_at: Callable[[], float]) -> Iterator[Sample]:
        """Draws until there are `count` scenarios, or the next chunk would end after `stop_at()`."""
        size = self._model.chunk_size

        def draw(chunk: int) -> tuple[Sample, Array] | None:
            watch = Stopwatch()
            with turn(self._cpu_seconds, urgent=chunk == 0):  # a first figure before better ones
                if time.monotonic() + self.seconds > stop_at():
                    return None
                latent, weights, random = self.latent(chunk)
                losses, beyond = self._model.losses(latent, random)
            self._cpu_seconds = watch.cpu
            self.seconds = max(watch.wall, _FADING * self.seconds)
            self.slowdown = max(watch.slowdown(), _FADING * self.slowdown)
            kept = slice(count - chunk * size)
            return Sample(losses, weights)[kept], beyond[kept]

        futures = [pool.submit(draw, chunk) for chunk in range(self.count // size, math.ceil(count / size))]
        for future in futures:
            if not (done_by([future], stop_at()) and (drawn := future.result())):
                break  # a chunk that is late is left behind, never waited for
            self.count += len(drawn[0])
            self.extrapolated += int(drawn[1].sum())
            yield drawn[0]
        for future in futures:
            future.cancel()

    def exactly(self, count: int, stop_at: float) -> Sample | None:
        """The first `count` scenarios, on workers of their own. None if they are not drawn by `stop_at`."""
        with workers() as pool:
            parts = list(self.up_to(pool, count, lambda: stop_at))
        return Sample.joined(parts) if self.count == count else None


def done_by(futures: Sequence[Future[Any]], instant: float) -> bool:
    return not wait(futures, max(instant - time.monotonic(), 0)).not_done


@contextmanager
def workers() -> Iterator[ThreadPoolExecutor]:
    np.empty(_KEPT_BYTES, np.uint8)
    pool = AbandonablePool(thread_count())
    try:
        with serial_blas():
            yield pool
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
