"""The design points of a user's simulator: plain ones first, then more where both books lose."""

import math
from typing import NamedTuple

import numpy as np
from joblib import delayed

from covarisk.core.arrays import Array
from covarisk.core.seeds import stream
from covarisk.core.threads import on_all_cores
from covarisk.research.choice import Fitted, predicted, rough_learner
from covarisk.research.scores import Scores
from covarisk.research.simulator import CHECKING_DRAWS, Labels, Simulator, in_joblib, joined
from covarisk.surfaces.settings import TrainSettings
from covarisk.training import joint
from covarisk.training.fits.allocation import Allocation, allocate

# The budget beyond this many points goes into paths, which cost the smoothers nothing.
_FEWEST_POINTS, _POINTS_A_FACTOR = 4000, 400
_PLAIN_SHARE = 0.25  # of the points: they fit the rough surfaces that aim the rest
_CANDIDATES, _KEPT = 2**14, 2**9  # one in 32 reaches the tails' joint 1%
_STILL_PLAIN = 0.15  # of the aimed points, in case the rough surfaces mislead
# In `Scores`, with their shares: both books between 90% and 99%, and the median that ΔCoVaR needs.
_TARGETS = {(1.8, 1.6): 0.7, (0.0, 1.6): 0.15}
_TARGET_WIDTH = 0.8


class Design(NamedTuple):
    points: Array  # [points, risk factors]
    labels: Labels
    paths: int  # inner draws at each point: the paper's l


def design_of(simulator: Simulator, inner_paths: int, seed: int) -> Design:
    """It takes at most `inner_paths` draws."""
    random = np.random.default_rng(stream(seed, "design"))
    factor_count = simulator.plain(_KEPT, random).shape[1]
    count, paths = _allocation(inner_paths, factor_count)
    plain = simulator.plain(int(_PLAIN_SHARE * count), random, factor_count)
    in_joblib([delayed(simulator.check_rows_are_independent)(plain[:1], stream(seed, "copies"))])
    count -= math.ceil(max(count * paths + CHECKING_DRAWS - inner_paths, 0) / paths)
    first = simulator.labels(plain, paths, stream(seed, "plain labels"))
    rough = [rough_learner(plain, losses, seed).fit(plain, losses, seed) for losses in first.losses]
    aimed = _aimed(simulator, rough, factor_count, count - len(plain), seed)
    labels = joined([first, simulator.labels(aimed, paths, stream(seed, "aimed labels"))])
    return Design(np.concatenate([plain, aimed]), labels, paths)


def _allocation(inner_paths: int, factor_count: int) -> Allocation:
    growth = math.sqrt(max(inner_paths / joint.DEFAULT.payoffs, 1))
    most = min(int(max(_FEWEST_POINTS, _POINTS_A_FACTOR * factor_count) * growth), joint.MOST_POINTS)
    paths = allocate(TrainSettings(inner_paths=inner_paths), joint.DEFAULT, most).paths
    return Allocation(min(inner_paths // paths, joint.MOST_POINTS), paths)


def _aimed(simulator: Simulator, rough: list[Fitted], factor_count: int, count: int, seed: int) -> Array:
    def candidates(batch: int) -> tuple[Array, Array, np.random.Generator]:
        random = np.random.default_rng(stream(seed, "candidates", batch))
        factors = simulator.plain(_CANDIDATES, random, factor_count)
        return factors, predicted(rough, factors), random

    scores = Scores(candidates(-1)[1])

    def kept(batch: int) -> Array:
        factors, losses, random = candidates(batch)
        odds = _odds(scores.of(losses))
        chosen: Array = factors[random.choice(_CANDIDATES, _KEPT, replace=False, p=odds / odds.sum())]
        return chosen

    return np.concatenate(on_all_cores(kept, range(math.ceil(count / _KEPT))))[:count]


def _odds(scores: Array) -> Array:
    """The wanted density of points over the plain one."""
    odds = np.full(scores.shape[1], _STILL_PLAIN)
    for centre, share in _TARGETS.items():
        gaps = (scores - np.array(centre)[:, None]) / _TARGET_WIDTH
        odds += share / _TARGET_WIDTH**2 * np.exp((scores**2 - gaps**2).sum(0) / 2)
    capped: Array = np.minimum(odds, _CANDIDATES / _KEPT)
    return capped
