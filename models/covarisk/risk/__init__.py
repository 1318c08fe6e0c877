"""Answers: books and a market in, risk figures out."""

import numpy as np

from covarisk.core.generator import ChunkRandom, Lane
from covarisk.risk.covar import covar as _covar
from covarisk.risk.prepare import prepare as _prepare
from covarisk.risk.query import Query
from covarisk.scenarios.bootstrap import Bootstrap
from covarisk.scenarios.mixing import Mixer
from covarisk.training.sample_book import sample_model


def warm_up() -> None:
    """Compiles the kernels of answering and refitting, or loads them from the disk cache."""
    book = _prepare(sample_model())
    _covar(book, book, Query(scenarios=2048, seed=0, budget_seconds=900))
    one, random = np.ones((1, 1), np.float32), ChunkRandom(0, 0)
    Mixer(one, own=one[0]).mix(random.normals(Lane.LATENT, 2, 4))
    Bootstrap(["A"], one, 0).shocks(["A"], Mixer(one), one, random)
