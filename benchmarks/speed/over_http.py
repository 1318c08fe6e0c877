"""Both stages over HTTP against the NumPy baseline, and the plot of error against time."""

import numpy as np

from benchmarks.common import ROOT, paper_server, ready_books, reference, row, timed, train_both
from benchmarks.peers import paper_baseline
from covarisk import Query, covar
from tests.cases import DATA

PAIR = {"portfolio": "portfolio", "given": "given"}


def baseline(seed, m=10_000, size=500):
    market = paper_baseline.Market(DATA / "paper/market.json")
    return paper_baseline.estimate(market, m, 10, size, size, np.random.default_rng(seed))


def main():
    theirs = baseline(0)
    with paper_server() as client:
        train_both(client)
        trainings, firsts, repeats = [], [], []
        for _ in range(5):
            trainings.append(timed(train_both, client)[1])
            firsts.append(timed(client.call, "GET", "/covar", params=PAIR)[1])
            repeats.append(timed(client.call, "GET", "/covar", params=PAIR)[1])
    for name, ours, stage in (
        ("Training both books over HTTP, Γ = 10⁵", trainings, "stage1_seconds"),
        ("`GET /covar`, first after training", firsts, "stage2_seconds"),
        ("`GET /covar`, again", repeats, "stage2_seconds"),
    ):
        ratio = theirs[stage] / np.median(ours)
        row(
            name,
            f"{np.median(ours):.2f} s against {theirs[stage]:.1f} s: {ratio:.1f}×",
            "≥ 30×, aim 50×",
            ratio >= 30,
        )


def plot():
    """Each point is the RMSE and the mean time of both stages together, over three seeds."""
    from matplotlib.figure import Figure

    def ours(seed, inner_paths, tolerance):
        return covar(
            *ready_books("paper", seed, inner_paths=inner_paths), Query(seed=seed, tolerance=tolerance)
        ).covar

    curves = {
        "paper's method in NumPy": (
            lambda *each: baseline(*each)["covar"],
            [(1000, 150), (3000, 300), (10_000, 500)],
        ),
        "covarisk": (ours, [(10**3, 0.01), (10**4, 0.0005), (10**5, 0.0002)]),
    }
    figure = Figure((6.4, 3.8), layout="constrained")
    axes = figure.subplots()
    ours(0, 10**3, 0.01)
    for name, (estimate, sizes) in curves.items():
        runs = np.array([[timed(estimate, seed, *size) for seed in range(3)] for size in sizes])
        errors = np.sqrt(np.mean((runs[..., 0] / reference("paper")[0] - 1) ** 2, 1))
        axes.loglog(runs[..., 1].mean(1), 100 * errors, "o-", label=name)
        row(
            name,
            ", ".join(
                f"{error:.3%} in {time:.1f} s"
                for error, time in zip(errors, runs[..., 1].mean(1), strict=True)
            ),
        )
    axes.set(xlabel="Training and answering, seconds", ylabel="Relative RMSE of CoVaR, %")
    axes.grid(which="both", alpha=0.25)
    axes.legend()
    figure.savefig(ROOT / "docs/error-against-time.png", dpi=110)
