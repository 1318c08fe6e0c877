"""Short-gamma books, whose losses are not monotone, in a 20 s budget and against the release."""

import math

import numpy as np

from benchmarks.common import PEERS, ready_books, reference, row
from benchmarks.peers import release
from covarisk import Query, covar
from tests.cases import DATA

ROUNDS, SEEDS_A_ROUND = 4, 3


def against_release():
    """The two take turns, so that a change in the machine's speed falls on both."""
    script, sources = PEERS / "timed_answers.py", (release.tree(), release.ROOT)
    runs = [
        [
            release.run(source, script, DATA / "dealers", SEEDS_A_ROUND * turn, SEEDS_A_ROUND)
            for source in sources
        ]
        for turn in range(ROUNDS)
    ]
    (theirs, ours), value = np.concatenate(runs, 1).transpose(0, 2, 1), reference("dealers")[0]
    for name, (wall, cpu, scenarios, figures) in ("the release", theirs), ("covarisk", ours):
        row(
            f"Dealers to a standard error of 0.1%, {name}",
            f"{wall.mean():.2f} s ({cpu.mean():.2f} CPU s), {scenarios.mean():,.0f} scenarios; "
            f"mean {figures.mean():,.0f}, scatter {figures.std(ddof=1) / value:.3%}",
        )
    ratio, cpu_ratio = (theirs.mean(1) / ours.mean(1))[:2]
    row(
        "Dealers, against the release", f"{ratio:.1f}× ({cpu_ratio:.1f}× in CPU)", "≥ 4×, aim 10×", ratio >= 4
    )


def main():
    against_release()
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
