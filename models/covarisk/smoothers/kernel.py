"""Nadaraya-Watson smoothing with a Gaussian kernel."""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from covarisk.core.arrays import Array
from covarisk.core.fields import Number
from covarisk.smoothers.base import FEW_DIMENSIONS, Arrays, Choice, blocks
from covarisk.smoothers.trended import Trended, squared_distances

_MOST_SOUND_DIMENSIONS = 6


class Kernel(Trended):
    kind: Literal["kernel"] = "kernel"
    bandwidth: Annotated[Number, Field(ge=1e-4, le=100)] = Field(
        0.1, description="In units of the data's radius"
    )
    centres: Annotated[int, Field(ge=2, le=50_000)] = Field(
        2048, description="More points than this are pooled with their neighbours, which bounds the cost"
    )

    @classmethod
    def candidates(cls, points: int, dimensions: int) -> list[Choice]:
        if dimensions > FEW_DIMENSIONS:
            widths = (0.3, 0.2, 0.5, 0.12)
            return [
                {"bandwidth": width, "trend": trend, "centres": 512} for width in widths for trend in (2, 1)
            ]
        gap = min(points, cls().centres) ** (-1 / (dimensions + 1))
        return [
            {"bandwidth": float(f"{gap * factor:.3g}"), "trend": trend, "stretch": stretch}
            for factor in (0.7, 0.45, 1.1, 0.3, 1.7, 2.6, 0.2)
            for trend, stretch in [(2, 0.5), (2, 1.0), (2, 0.0), (0, 0.5)][: 4 if dimensions > 1 else 1]
        ]

    def warnings(self, dimensions: int) -> list[str]:
        if dimensions <= _MOST_SOUND_DIMENSIONS:
            return []
        return [
            f"kernel smoothing is a poor choice in {dimensions} dimensions, where no point has near "
            "neighbours, so it adds little to its trend: prefer linear, krr or mlp"
        ]

    def solve_rest(self, u: Array, rest: Array, seed: int) -> tuple[Arrays, Choice]:
        counts: Array = np.ones(len(u))
        if len(u) > self.centres:
            seeds = u[np.random.default_rng(seed).choice(len(u), self.centres, replace=False)]
            cell = np.concatenate([squared_distances(u[rows], seeds).argmin(1) for rows in blocks(len(u))])
            cell = np.unique(cell, return_inverse=True)[1]
            counts, rest = np.bincount(cell), np.bincount(cell, rest)
            u = (np.stack([np.bincount(cell, column) for column in u.T], 1) / counts[:, None]).astype(u.dtype)
        return {"points": u, "sums": np.stack([rest, counts], 1).astype(u.dtype)}, {}

    def evaluate_rest(self, arrays: Arrays, u: Array) -> Array:
        exponent = squared_distances(u, arrays["points"])
        exponent -= exponent.min(1, keepdims=True)  # the nearest point always counts, so nothing is 0 / 0
        exponent *= -0.5 / self.bandwidth**2
        np.maximum(exponent, -60, out=exponent)  # exp is slow where it underflows
        labels, weights = (np.exp(exponent, out=exponent) @ arrays["sums"]).T
        mean: Array = labels / weights
        return mean
