"""Gradient descent for the perceptron: the one module that imports torch."""

import math
from typing import Protocol

import numpy as np
import torch

from covarisk.core.arrays import Array

_THREADS = torch.get_num_threads()
_STEPS_BETWEEN_LOOKS = 25
_PATIENCE = 8  # looks without a better held-out error


class Recipe(Protocol):
    @property
    def activation(self) -> str: ...
    @property
    def learning_rate(self) -> float: ...
    @property
    def dropout(self) -> float: ...
    @property
    def batch_size(self) -> int: ...
    @property
    def steps(self) -> int: ...


def descend(
    recipe: Recipe,
    start: list[Array],
    points: Array,
    labels: Array,
    used: Array,
    watched: Array,
    generator: np.random.Generator,
) -> list[Array]:
    """Adam on the rows `used`, at a falling rate. Returns the layers that did best on the rows `watched`."""
    x, y = (torch.from_numpy(np.ascontiguousarray(array, np.float32)) for array in (points, labels))
    layers = [torch.tensor(layer, dtype=torch.float32, requires_grad=True) for layer in start]
    activate = getattr(torch.nn.functional, recipe.activation)

    def error(rows: Array, dropout: float) -> torch.Tensor:
        index = torch.from_numpy(rows)
        signal = x.index_select(0, index)
        for layer in layers[:-1]:
            signal = activate(torch.addmm(layer[0], signal, layer[1:]))
            if dropout:  # our own draws, since torch's are shared between threads
                kept = generator.random(signal.shape, np.float32) >= dropout
                signal = signal * torch.from_numpy(kept) / (1 - dropout)
        fitted = torch.addmm(layers[-1][0], signal, layers[-1][1:])
        return torch.nn.functional.mse_loss(fitted[:, 0], y.index_select(0, index))

    optimiser = torch.optim.Adam(layers, recipe.learning_rate, fused=True)
    best, least, stale = start, math.inf, 0
    torch.set_num_threads(1)  # fits run side by side, and must not depend on the cores
    try:
        for step in range(recipe.steps + 1):
            if step % _STEPS_BETWEEN_LOOKS == 0 or step == recipe.steps:
                with torch.no_grad():
                    held_out = float(error(watched, 0.0))
                stale += 1
                if held_out < least:
                    best, least, stale = [layer.detach().numpy().copy() for layer in layers], held_out, 0
                if stale == _PATIENCE or step == recipe.steps:
                    break
            decay = (1 + math.cos(math.pi * step / recipe.steps)) / 2
            optimiser.param_groups[0]["lr"] = recipe.learning_rate * decay
            optimiser.zero_grad()
            batch = used if len(used) <= recipe.batch_size else generator.choice(used, recipe.batch_size)
            torch.autograd.backward(error(batch, recipe.dropout))
            optimiser.step()
    finally:
        torch.set_num_threads(_THREADS)
    return best
