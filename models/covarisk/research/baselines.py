"""The paper's baselines on a user's simulator."""

from typing import Any

import numpy as np

from covarisk.core.arrays import Array
from covarisk.core.errors import InputError
from covarisk.core.seeds import stream
from covarisk.engine.query import Query
from covarisk.paper.allocation import batches_for
from covarisk.paper.naive import CHECKED_SCENARIOS, CHECKING_PATHS, batched_figures, check_method
from covarisk.research.choice import learner_for
from covarisk.research.simulator import Simulator
from covarisk.surfaces.settings import TrainSettings

_MOST_FLOATS = 10**8  # risk factors of all scenarios, which are held at once: 0.8 GB


def baseline(
    method: str,
    simulator: Simulator,
    factor_count: int,
    smoother: Any,
    inner_paths: int,
    query: Query,
    seed: int,
) -> dict[str, Any]:
    """The figures of an answer, from draws of its own."""
    check_method(method)
    if (scenarios := query.scenarios or (query.batches or 0) * (query.batch_size or 0)) > inner_paths:
        raise InputError(
            f"scenarios: method {method} labels all {scenarios}, and inner_paths is {inner_paths}"
        )
    batches = batches_for(method, TrainSettings(inner_paths=inner_paths), query)
    if batches.allocation.points * factor_count > _MOST_FLOATS:
        raise InputError(f"{batches.allocation.points} scenarios do not fit in memory: ask for fewer")
    random = np.random.default_rng(stream(seed, method, "scenarios"))
    points = simulator.plain(batches.allocation.points, random, factor_count)
    labels = simulator.labels(points, batches.paths, stream(seed, method, "labels"))
    losses, warnings = labels.losses, []
    noise = float(labels.noise[1, 1].mean())
    if method == "coupled":
        learners = [learner_for(smoother, points, of_book, seed) for of_book in losses]
        fits = (learner.fit(points, of_book, seed) for learner, of_book in zip(learners, losses, strict=True))
        losses = np.array([fit.predict(points) for fit in fits])
        warnings = [warning for learner in learners for warning in learner.warnings(points.shape[1])]
        noise = _squared_misfit(simulator, points, losses[1], seed)
    elif batches.paths == 1:
        noise = _squared_misfit(simulator, points, losses[1], seed)
    return batched_figures(method, losses, batches, query, noise**0.5, warnings)


def _squared_misfit(simulator: Simulator, points: Array, losses: Array, seed: int) -> float:
    """Of the portfolio's losses, against fresh labels for a few of them."""
    fresh = simulator.labels(points[:CHECKED_SCENARIOS], CHECKING_PATHS, stream(seed, "check"))
    excess = (losses[:CHECKED_SCENARIOS] - fresh.losses[1]) ** 2 - fresh.noise[1, 1]
    return max(float(excess.mean()), 0.0)
