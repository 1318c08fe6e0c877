"""Where a scenario's time goes on the paper's books, on one core."""

import timeit

import numpy as np

from benchmarks.common import ready_books, row
from covarisk import Query
from covarisk.core.generator import ChunkRandom
from covarisk.core.threads import serial_blas
from covarisk.engine.chunks import Chunks
from covarisk.engine.clock import Clock
from covarisk.engine.shared import SharedScenarios
from covarisk.engine.steering import proposal_for
from covarisk.scenarios.models import Gaussian


def main():
    shared, random = SharedScenarios(ready_books("paper", 0)[::-1], Gaussian()), ChunkRandom(1, 0)
    chunks, count = Chunks(shared, proposal_for(shared, Clock(Query(), None)), 1), shared.chunk_size
    latent, dense, generator = chunks.latent(0)[0], np.ones((100, 100), np.float32), np.random.default_rng(0)
    scenarios = shared.scenarios(latent, random)
    parts = {
        "Whole loop": lambda: shared.losses(chunks.latent(0)[0], random),
        "Drawing candidates and screening them": lambda: chunks.latent(0),
        "Paths and extremes": lambda: shared.scenarios(latent, random),
        "Random numbers (210 normals, 200 exponentials)": lambda: (
            random.normals(0, 210, count),
            random.exponentials(0, 200, count),
        ),
        "Table look-ups for both books": lambda: shared.losses_in(scenarios),
        "For scale: the same numbers from NumPy's generator": lambda: (
            generator.standard_normal((210, count), np.float32),
            generator.standard_exponential((200, count), np.float32),
        ),
        "For scale: one dense 100 × 100 product": lambda: dense @ latent[:100],
    }
    with serial_blas():
        for name, work in parts.items():
            row(name, f"{1e6 * min(timeit.repeat(work, number=5, repeat=10)) / 5 / count:.2f} µs a scenario")
