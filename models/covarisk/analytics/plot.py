"""What a picture of a pair's losses needs."""

import math

import numpy as np
from pydantic import Field

from covarisk.analytics.conditioning import Conditioning
from covarisk.core.arrays import Array
from covarisk.core.fields import Frozen
from covarisk.core.seeds import stream
from covarisk.engine.chunks import Chunks
from covarisk.engine.shared import SharedScenarios
from covarisk.estimators.proposal import Proposal
from covarisk.estimators.quantiles import upper_quantiles

LAW_LEVELS = np.linspace(0.0025, 0.9975, 200)
PLOTTED_SCENARIOS, _BINS = 600, 30


class LossPlot(Frozen):
    given_losses: list[float] = Field(description="Equally likely scenarios")
    losses: list[float] = Field(description="The portfolio's, in the same scenarios")
    edges: list[float] = Field(
        description="Of a histogram of the portfolio's loss where `given` is at its VaR"
    )
    shares: list[float] = Field(description="The probability of each bin; the outer ones take in the tails")


def plain_losses(shared: SharedScenarios, seed: int) -> Array:
    """Unweighted joint losses [books, points]."""
    chunks = Chunks(shared, Proposal(), stream(seed, "plot"))
    latent, _, random = chunks.latent(0, 2 ** math.ceil(math.log2(PLOTTED_SCENARIOS)))
    return shared.losses(latent, random)[0][:, :PLOTTED_SCENARIOS]


def conditional_law(given: Conditioning, losses: Array) -> Array:
    """B's quantiles at `LAW_LEVELS` where A is at its VaR: a window's losses, moved to its centre."""
    rows = given.at_var.ties
    values = losses[rows]
    if given.windows:
        window = given.windows[:3][-1]
        rows, powers = window.scenarios, np.vander(window.offsets, 3)
        root = np.sqrt(given.at_var.weights[rows])
        trend = np.linalg.lstsq(powers * root[:, None], losses[rows] * root)[0]
        values = losses[rows] - powers[:, :2] @ trend[:2]
    weights = given.at_var.weights[rows]
    return upper_quantiles(values, weights, (1 - LAW_LEVELS) * weights.sum())


def loss_plot(points: Array, law: Array) -> LossPlot:
    edges = np.histogram_bin_edges(law, _BINS)
    below = np.interp(edges[1:-1], law, LAW_LEVELS, left=0, right=1)
    return LossPlot(
        given_losses=_rounded(points[0]),
        losses=_rounded(points[1]),
        edges=edges.tolist(),
        shares=np.diff(np.r_[0, below, 1]).round(6).tolist(),
    )


def _rounded(values: Array) -> list[float]:
    return [float(f"{value:.5g}") for value in values]
