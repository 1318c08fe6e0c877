"""A multilayer perceptron. Only training needs torch: the fit is served from its weights."""

import math
from importlib.util import find_spec
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from covarisk.core.arrays import Array
from covarisk.core.fields import Number
from covarisk.smoothers.base import FEW_DIMENSIONS, Arrays, Choice
from covarisk.smoothers.ridge import combine, ridge
from covarisk.smoothers.trended import Trended

_WATCHED_SHARE = 0.15  # of the points, kept out of the descent to stop it early
_SEARCHED = ("width", "depth", "activation", "learning_rate", "dropout", "batch_size")


class Mlp(Trended):
    kind: Literal["mlp"] = "mlp"
    width: Annotated[int, Field(ge=1, le=1024)] = 64
    depth: Annotated[int, Field(ge=1, le=8)] = Field(1, description="Hidden layers")
    activation: Literal["sigmoid", "tanh", "relu", "silu"] = "silu"
    learning_rate: Annotated[Number, Field(gt=0, le=1)] = 0.01
    dropout: Annotated[Number, Field(ge=0, le=0.9)] = 0.0
    batch_size: Annotated[int, Field(ge=1, le=10**6)] = 256
    steps: Annotated[int, Field(ge=1, le=10**6)] = Field(1000, description="At most, before an early stop")

    @classmethod
    def candidates(cls, points: int, dimensions: int) -> list[Choice]:
        if dimensions > FEW_DIMENSIONS:
            shared: list[Choice] = [{"trend": trend, "steps": 500} for trend in (2, 1)]
            rows = [
                (64, 1, "silu", 0.003, 0.0, 256),
                (64, 1, "sigmoid", 0.008, 0.0, 256),
                (64, 1, "relu", 0.01, 0.2, 128),
                (32, 2, "tanh", 0.003, 0.1, 512),
            ]
        else:
            shared = [{"stretch": 0.25, "steps": 150 if dimensions <= 3 else 1500}]
            rows = [
                (48, 2, "silu", 0.02, 0.0, 256),
                (64, 1, "tanh", 0.03, 0.0, 256),
                (64, 1, "sigmoid", 0.1, 0.0, 128),
                (32, 2, "tanh", 0.02, 0.0, 128),
                (32, 3, "silu", 0.01, 0.0, 512),
                (96, 1, "relu", 0.01, 0.05, 256),
            ]
        return [dict(zip(_SEARCHED, row, strict=True)) | more for row in rows for more in shared]

    @classmethod
    def missing(cls) -> str | None:
        if find_spec("torch"):
            return None
        return 'smoother mlp needs torch: run pip install ".[mlp]" in the covarisk source folder'

    def solve_rest(self, u: Array, rest: Array, seed: int) -> tuple[Arrays, Choice]:
        from covarisk.smoothers.descent import descend

        generator = np.random.default_rng(seed)
        order = generator.permutation(len(u))
        watched, used = np.split(order, [math.ceil(_WATCHED_SHARE * len(u))])
        size = float(rest.std()) or 1.0
        layers = descend(self, self._initial(u, generator), u, rest / size, used, watched, generator)
        arrays = {f"layer{index}": layer.astype(u.dtype) for index, layer in enumerate(layers[:-1])}
        # Descent is slow to settle the last layer, which least squares solves exactly.
        solved = ridge(lambda rows: self._hidden(arrays, rows), u[used], rest[used])[0]
        hidden, outputs = self._hidden(arrays, u[watched]), [size * layers[-1][:, 0].astype(u.dtype), solved]
        errors = [np.mean((combine(hidden, output) - rest[watched]) ** 2) for output in outputs]
        return arrays | {"output": outputs[int(np.argmin(errors))]}, {}

    def evaluate_rest(self, arrays: Arrays, u: Array) -> Array:
        return combine(self._hidden(arrays, u), arrays["output"])

    def _initial(self, u: Array, generator: np.random.Generator) -> list[Array]:
        """Layers [1 + inputs, outputs], biases first. The output starts at 0, so at the trend alone."""
        steepness = 2.0 if u.shape[1] <= FEW_DIMENSIONS else 0.5
        first = generator.normal(0, steepness, (u.shape[1], self.width))
        bends = u[generator.integers(len(u), size=self.width)]  # each unit bends at one of the points
        layers = [np.vstack([-np.sum(bends * first.T, 1), first])]
        layers += [
            generator.normal(0, self.width**-0.5, (1 + self.width, self.width)) for _ in range(1, self.depth)
        ]
        return [*layers, np.zeros((1 + self.width, 1))]

    def _hidden(self, arrays: Arrays, u: Array) -> Array:
        for index in range(self.depth):
            u = combine(u, arrays[f"layer{index}"])
            if self.activation == "relu":
                u = np.maximum(u, 0)
            elif self.activation == "tanh":
                u = np.tanh(u)
            else:
                sigmoid = 0.5 + 0.5 * np.tanh(u / 2)
                u = sigmoid if self.activation == "sigmoid" else u * sigmoid
        return u
