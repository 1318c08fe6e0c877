"""`covarisk.nested` with its defaults, on simulators whose CoVaR is known: rows of docs/performance.md."""

import numpy as np

from benchmarks.common import ROOT, by_seed, row, timed
from covarisk import Query, nested
from tests import simulators

SOURCES = [
    *sorted(ROOT.glob("models/covarisk/smoothers/*.py")),
    *sorted(ROOT.glob("models/covarisk/research/*.py")),
    ROOT / "tests/simulators.py",
]
OTHERS = {
    "Quadratic in 20 factors": simulators.Quadratic(20),
    "Calls on baskets of 3": simulators.kinked(3),
    "Calls on baskets of 20": simulators.kinked(20),
    "Puts on 30 prices, with payoffs as draws": simulators.options(),
    "A jump near the CoVaR": simulators.digital(),
    "Student's t noise that grows with the loss": simulators.wild_noise(),
    "Factors from 1e-6 to 1e9, six from four normals": simulators.scales(),
    "Two heavy-tailed factors from six normals": simulators.heavy_factors(),
    "Ripples that no smoother follows": simulators.rough(),
}


def measured(name, problem, seeds, query):
    """Relative errors, the share of intervals that hold the truth, and a line on both."""

    def work(seed):
        fit, seconds = timed(nested, problem.outer, problem.inner, dimensions=problem.dimensions, seed=seed)
        answer = fit.covar(query)
        return answer.covar, *answer.interval, answer.model_error, seconds + answer.elapsed_seconds

    truth = problem.covar()
    covar, low, high, model, seconds = np.array(by_seed(f"nested-{name}", seeds, work, SOURCES)).T
    errors, covered = covar / truth - 1, (low <= truth) & (truth <= high)
    line = (
        f"RMSE {np.sqrt(np.mean(errors**2)):.2%}, bias {errors.mean():+.2%}, "
        f"worst {np.abs(errors).max():.2%}, {np.sum(np.abs(errors) <= 0.01)} within 1%, "
        f"model error {np.sqrt(np.mean(model**2)) / truth:.2%}, "
        f"{covered.sum()} of {seeds} covered, {np.median(seconds):.1f} s each"
    )
    return errors, covered.mean(), line


def main():
    for size in 1.0, 3.0:
        errors, covered, line = measured(f"quadratic-{size:g}", simulators.Quadratic(size=size), 100, Query())
        met = np.sqrt(np.mean(errors**2)) <= 0.01 and 0.9 <= covered <= 0.99
        row(f"Quadratic, inner noise {size:g}", line, "RMSE 1%, 90 to 99 covered", met)


def others():
    for number, (name, problem) in enumerate(OTHERS.items()):
        row(name, measured(f"other-{number}", problem, 10, Query(scenarios=2**17))[2])
