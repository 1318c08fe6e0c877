"""Simulators for `covarisk.nested` whose CoVaR is known without it.

In each, A's true loss rises with one direction u of the normals alone. So A is at its VaR exactly where u is
at its quantile, and B's law there needs no window and no smoother.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.stats import ncx2, norm, t


def _gaussian(factors, rng):
    return rng.standard_normal((len(factors), 2))


@dataclass(frozen=True)
class Problem:
    dimensions: int
    outer: Callable
    losses: Callable  # the true ones, from the factors
    direction: np.ndarray
    noise: Callable = _gaussian
    size: float = 1.0

    def inner(self, factors, rng):
        return np.column_stack(self.losses(factors)) + self.size * self.noise(factors, rng)

    def covar(self, alpha=0.95, beta=0.95, batches=40):
        """By brute force on the plane where A is at its VaR: right to about 0.05%."""
        rng, u, found = np.random.default_rng(0), self.direction / np.linalg.norm(self.direction), []
        for _ in range(batches):
            normals = rng.standard_normal((100_000, self.dimensions))
            normals += np.outer(norm.ppf(alpha) - normals @ u, u)
            found.append(self.losses(self.outer(normals))[1])
        return float(np.quantile(np.concatenate(found), beta))


class Quadratic(Problem):
    """A = u + u² / 20, and B = u / 2 + v + |rest|² / 10, where v is one of the rest. u mixes all normals."""

    def __init__(self, dimensions=4, size=3.0):
        axes = np.linalg.qr(np.random.default_rng(1).standard_normal((dimensions, dimensions)))[0]

        def losses(factors):
            u, *rest = (factors @ axes).T
            return u + u**2 / 20, u / 2 + rest[0] + np.square(rest).sum(0) / 10

        super().__init__(dimensions, np.asarray, losses, axes[:, 0], size=size)

    def covar(self, alpha=0.95, beta=0.95):
        """Exact: v + |rest|² / 10 is a non-central χ² over 10, less 2.5. A turns 20 deviations away."""
        return norm.ppf(alpha) / 2 + ncx2.ppf(beta, self.dimensions - 1, 25) / 10 - 2.5


def _weights(count, seed):
    weights = np.random.default_rng(seed).uniform(0.2, 1, count)
    return weights / np.linalg.norm(weights)


def kinked(dimensions):
    """Both books have sold calls on baskets."""
    u, v = _weights(dimensions, 1), _weights(dimensions, 2) * (-1) ** np.arange(dimensions)

    def losses(x):
        a, b = x @ u, x @ (0.5 * u + 0.85 * v)
        return a + np.maximum(a - 1, 0), 0.3 * b + 2 * np.maximum(b - 1.5, 0) + 0.3 * np.abs(x[:, 0])

    return Problem(dimensions, np.asarray, losses, u, size=3.0)


def options(names=30):
    """A put on each of many lognormal prices, with the payoff as the inner draw, and one common factor."""
    strikes, u = np.linspace(90, 110, names), np.r_[0.6 * names, np.full(names, 0.8)]

    def outer(z):
        return 100 * np.exp(-0.08 * (0.6 * z[:, :1] + 0.8 * z[:, 1:]))

    def losses(prices):
        score = np.log(prices / strikes) / 0.1 + 0.05
        puts = strikes * norm.cdf(0.1 - score) - prices * norm.cdf(-score)
        return -np.log(prices / 100).sum(1) * 100, puts[:, ::3].sum(1) - 5 * names / 3

    def noise(prices, rng):
        ends = prices * np.exp(0.1 * rng.standard_normal(prices.shape) - 0.005)
        paid = np.maximum(strikes - ends, 0)[:, ::3].sum(1) - 5 * names / 3
        return np.column_stack([100 * (np.log(prices / ends) - 0.005).sum(1), paid - losses(prices)[1]])

    return Problem(names + 1, outer, losses, u, noise)


def digital():
    """B jumps close to its CoVaR."""

    def losses(x):
        return x[:, 0], 0.5 * x[:, 0] + x[:, 1] + (x[:, 1] + 0.3 * x[:, 2] > 1.5)

    return Problem(3, np.asarray, losses, np.eye(3)[0], size=2.0)


def wild_noise():
    """Student's t with 3 degrees of freedom, and larger where the books lose."""
    quadratic = Quadratic()

    def noise(x, rng):
        return rng.standard_t(3, (len(x), 2)) * np.exp(0.4 * quadratic.losses(x)[0].clip(-4, 4))[:, None]

    return Problem(4, np.asarray, quadratic.losses, quadratic.direction, noise)


def scales(copies=1):
    """Factors from 1e-6 to 1e9 in size, one that never moves, and more of them than normals."""
    quadratic, sizes, levels = Quadratic(), np.array([1e-6, 1, 1e3, 1]), np.array([0, 1e9, 5e3, -3])

    def outer(z):
        mixes = np.tanh(z @ np.random.default_rng(2).standard_normal((4, copies)) / 2)
        return np.column_stack([z * sizes + levels, np.full(len(z), 7.0), mixes])

    return Problem(
        4, outer, lambda x: quadratic.losses((x[:, :4] - levels) / sizes), quadratic.direction, size=3
    )


def heavy_factors():
    """Two factors from six normals: one has the tails of Student's t with 3 degrees of freedom."""

    def outer(z):
        return np.column_stack(
            [np.exp(z[:, :3].sum(1) / 3**0.5), t.ppf(norm.cdf(z[:, 3:].sum(1) / 3**0.5), 3)]
        )

    def losses(x):
        return x[:, 0], np.log(x[:, 0]) + np.minimum(np.abs(x[:, 1]), 5)

    return Problem(6, outer, losses, np.r_[np.ones(3), np.zeros(3)], size=3.0)


def rough():
    """B ripples in ten factors, faster than any of the smoothers can follow."""

    def losses(x):
        return x[:, 0], 0.5 * x[:, 0] + x[:, 1] + 0.7 * np.sin(3 * x[:, 2:6].sum(1)) * np.sign(
            x[:, 6:].prod(1)
        )

    return Problem(10, np.asarray, losses, np.eye(10)[0], size=2.0)
