"""What backward solves on a grid of log prices share."""

from typing import NamedTuple

import numpy as np

from covarisk.core.arrays import Array
from covarisk.dynamics.base import GridContract


class Bounds(NamedTuple):
    """Where a contract's value is known."""

    ending: Array  # [nodes], at expiry
    edges: Array  # [times, 2], at the lowest and the highest node
    floor: Array  # [nodes]
    alive: Array  # [nodes]: 0 past a barrier, and a half on it

    @classmethod
    def of(cls, contract: GridContract, nodes: Array, left: Array, rate: float, dividend: float) -> "Bounds":
        """`left` is the life left at each time."""
        widths = np.gradient(nodes)
        averaged = contract.payoff(nodes + np.outer(np.linspace(-7 / 16, 7 / 16, 8), widths)).mean(0)
        ending = np.where(np.abs(nodes) < widths, averaged, contract.payoff(nodes))  # smooth at the strike
        alive = 1 - abs(contract.side) * (1 - np.sign(contract.side * (contract.level - nodes))) / 2
        floor = contract.payoff(nodes) if contract.early else np.full(len(nodes), -np.inf)
        forwards = nodes[[0, -1]] + (rate - dividend) * left[:, None]
        edges = np.exp(-rate * left)[:, None] * contract.payoff(forwards)
        edges = np.where(alive[[0, -1]] < 1, contract.if_hit, np.maximum(edges, floor[[0, -1]]))
        return cls(ending, edges, floor, alive)


def between_looks(looks: tuple[float, ...], parts: int) -> tuple[Array, Array]:
    """The life left at the ends of `parts` steps for each look, and whether the barrier applies there."""
    ends, steps = 1 - np.array((*looks[::-1], 0.0)), np.arange(len(looks) * parts + 1)
    return np.interp(steps, steps[::parts], ends), steps % parts == 0


def stencils(nodes: Array, exponential: bool) -> Array:
    """Weights [2, 3, nodes] of the first and second derivative: exact for a line, and for exp or a square."""
    offsets = np.stack([nodes[:-2], nodes[1:-1], nodes[2:]], 1) - nodes[1:-1, None]
    bent = np.expm1(offsets) - offsets if exponential else offsets**2 / 2
    weights = np.zeros((2, 3, len(nodes)))
    weights[..., 1:-1] = np.linalg.inv(np.stack([np.ones_like(bent), offsets, bent], 1)).T[1:]
    return weights
