"""Relative RMSE of CoVaR on the paper's books, with both trained afresh for each seed."""

import numpy as np

from benchmarks.common import by_seed, ready_books, reference, row
from covarisk import Query, covar

RUNS = {  # name: seeds, settings, tolerance, target
    "Γ = 10⁴": (40, {"inner_paths": 10**4}, 0.0002, 0.003),
    "Γ = 10⁵": (20, {"inner_paths": 10**5}, 0.0002, 0.001),
    "Γ = 10⁶": (10, {"inner_paths": 10**6}, 0.0002, 0.0005),
    "default settings, cover and tolerance": (20, {"cover": {}}, 0.001, 0.0015),
}


def main():
    for index, (name, (seeds, settings, tolerance, target)) in enumerate(RUNS.items()):

        def estimate(seed, settings=settings, tolerance=tolerance, offset=1000 * index):
            query = Query(seed=seed + offset, tolerance=tolerance, budget_seconds=900)
            return covar(*ready_books("paper", seed + offset, **settings), query).covar

        errors = np.array(by_seed(f"accuracy-{index}", seeds, estimate)) / reference("paper")[0] - 1
        rmse = np.sqrt(np.mean(errors**2))
        row(
            f"RMSE, {name}, {seeds} seeds",
            f"{rmse:.3%} (bias {errors.mean():+.3%})",
            f"≤ {target:.2%}",
            rmse <= target,
        )
