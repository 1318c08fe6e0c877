"""Running the paper's experiments. Each finished replication is a file, so an interrupted run resumes."""

import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from covarisk.core.errors import InputError
from covarisk.core.seeds import stream
from covarisk.core.threads import serial_blas
from covarisk.paper import published
from covarisk.paper.replication import Case, installed_smoothers, replicate, timed_run
from covarisk.training.fits.allocation import Allocation


@dataclass(frozen=True)
class Plan:
    replications: Mapping[int, int]  # at each budget
    batches: int  # k = h in the decoupled rows
    timed: Mapping[str, tuple[int, int, int]]  # m, l and k = h for each smoother's timed run


FULL = Plan(
    dict(zip(published.BUDGETS, (20, 10, 5), strict=True)),
    500,
    {name: (timing.points, timing.paths, timing.batches) for name, timing in published.TIMINGS.items()},
)
QUICK = Plan({10**4: 3, 10**5: 2}, 250, dict.fromkeys(published.TIMINGS, (5000, 10, 250)))


@dataclass(frozen=True)
class Results:
    plan: Plan
    covar: float  # the true one
    # By budget, replication and estimator.
    estimates: dict[int, list[dict[str, float]]] = field(default_factory=dict)
    timed: dict[str, dict[str, Any]] = field(default_factory=dict)  # by smoother


def run_experiments(
    case: Case, plan: Plan, folder: Path, seed: int, tell: Callable[[float], None]
) -> Results:
    """Reads the replications that `folder` holds, and runs the others."""
    folder.mkdir(parents=True, exist_ok=True)
    results, smoothers = Results(plan, case.covar), installed_smoothers()
    timed = [name for name in plan.timed if name in smoothers]
    total, done = sum(plan.replications.values()) + len(timed), 0

    def kept(work: Callable[[], dict[str, Any]], *name: str | int) -> dict[str, Any]:
        nonlocal done
        path = folder / f"{'-'.join(map(str, name))}.json"
        if not path.exists():
            with serial_blas():
                path.with_suffix(".part").write_text(json.dumps(work(), indent=1))
            path.with_suffix(".part").replace(path)  # so a file is whole or absent
        done += 1
        tell(done / total)
        try:
            found: dict[str, Any] = json.loads(path.read_bytes())
        except ValueError:
            raise InputError(f"{path} is damaged: delete it, and it is computed again") from None
        return found

    for budget, count in plan.replications.items():
        winners: dict[str, Any] = {}  # the first replication's serve the rest
        for index in range(count):
            work = partial(replicate, case, budget, plan.batches, stream(seed, budget, index) >> 1, winners)
            found = kept(work, "seed", seed, "budget", budget, "k", plan.batches, *smoothers, index)
            results.estimates.setdefault(budget, []).append(found["estimates"])
            winners = found["winners"]
    for name in timed:
        points, paths, batches = plan.timed[name]
        work = partial(timed_run, case, name, Allocation(points, paths), batches, stream(seed, name) >> 1)
        results.timed[name] = kept(work, "seed", seed, "timed", name, *plan.timed[name])
    return results
