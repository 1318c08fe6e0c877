"""Answers: books and a market in, risk figures out."""

import numpy as np

from covarisk.core.generator import ChunkRandom
from covarisk.risk.covar import covar as _covar
from covarisk.risk.matrix import matrix as _matrix
from covarisk.risk.prepare import prepare as _prepare
from covarisk.risk.query import Query
from covarisk.scenarios.bootstrap import Bootstrap
from covarisk.scenarios.mixing import Mixer
from covarisk.training.sample_book import sample_model


def warm_up() -> None:
    """Compiles the kernels of answering and refitting, or loads them from the disk cache."""
    book = _prepare(sample_model())
    _covar(book, book, Query(scenarios=2048, seed=0, budget_seconds=900))
    _matrix({"sample": book}, Query(scenarios=16384, seed=0, budget_seconds=900))
    Mixer(np.ones((1, 1), np.float32), np.ones(1, np.float32)).mix(ChunkRandom(0, 0).normals(0, 2, 4))
    one = np.ones((1, 1), np.float32)
    Bootstrap(["A"], one, 0).shocks(["A"], Mixer(one), one, ChunkRandom(0, 0))
