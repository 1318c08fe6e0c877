"""How often the 95% interval holds the truth, over 200 seeds.

Seeds in a row share a training. At the default Γ its error is a hundredth of the sampling error.
"""

from functools import lru_cache

import numpy as np

from benchmarks.common import by_seed, ready_books, reference, row
from covarisk import Query, covar

SEEDS = 200
RUNS = {  # name: case, inner paths, trainings, query
    "paper, Γ = 500, 4,096 scenarios": ("paper", 500, 50, {"scenarios": 4096}),
    "paper, default Γ, tolerance 0.001": ("paper", None, 4, {"tolerance": 0.001}),
    "dealers, Γ = 2,000, 4,096 scenarios": ("dealers", 2000, 50, {"scenarios": 4096}),
    "dealers, default Γ, tolerance 0.0025": ("dealers", None, 4, {"tolerance": 0.0025}),
}


def truth(case):
    """The dealers' reference is too noisy to judge a narrow interval, so a long run by formula stands in."""
    if case == "paper":
        return reference(case)[0]

    def long_run(seed):
        query = Query(seed=10**6 + seed, scenarios=10**7, budget_seconds=900)
        return covar(*ready_books(case, 0, pricing="auto"), query).covar

    return np.mean(by_seed(f"truth-{case}", 4, long_run))


def main():
    for index, (name, (case, inner_paths, trainings, query)) in enumerate(RUNS.items()):
        books = lru_cache(1)(ready_books)

        def interval(seed, books=books, case=case, inner_paths=inner_paths, trainings=trainings, query=query):
            pair = books(case, seed * trainings // SEEDS, inner_paths=inner_paths, smoother="spline")
            answer = covar(*pair, Query(seed=seed, budget_seconds=900, **query))
            return *answer.interval, answer.standard_error, answer.model_error

        low, high, sampling, model = np.array(by_seed(f"coverage-{index}", SEEDS, interval)).T
        true = truth(case)
        share = np.mean((low <= true) & (true <= high))
        sizes = f"standard error {sampling.mean() / true:.2%}, model error {model.mean() / true:.3%}"
        row(f"Coverage, {name}", f"{share:.1%} ({sizes})", "90% to 99%", 0.9 <= share <= 0.99)
