"""The hard case: short-gamma books, whose losses are not monotone, in a 20 s budget."""

import math

from benchmarks.common import ready_books, reference, row
from covarisk import Query, covar


def main():
    books = ready_books("dealers", 0)
    for level, target in (0.95, 0.002), (0.99, 0.01):
        answer = covar(*books, Query(alpha=level, beta=level, budget_seconds=20, tolerance=0, seed=1))
        value, error = reference("dealers", level)
        relative, gap = (
            answer.standard_error / value,
            (answer.covar - value) / math.hypot(error, answer.standard_error),
        )
        measured = f"standard error {relative:.3%} from {answer.scenarios / 1e6:.0f} million scenarios; "
        measured += f"{gap:+.1f} errors from the reference"
        row(
            f"Dealers at {level}/{level}, 20 s",
            measured,
            f"≤ {target:.1%}, no bias",
            relative <= target and abs(gap) < 3,
        )
