"""A small one-layer network, fitted by Levenberg-Marquardt: no torch, and quick to evaluate.

It suits values that turn on a few combinations of many features, as with claims on several names.
"""

from typing import Literal

import numpy as np
from scipy.linalg import LinAlgError, cho_factor, cho_solve

from covarisk.core.arrays import Array
from covarisk.smoothers.base import Arrays, Choice, Smoother, blocks

_DECAY = 4.0  # the weights' prior precision
_MOST_RETRIES = 8
_POINTS_A_WEIGHT = 4  # in a sample, at least


class Compact(Smoother):
    rows_at_once = 2048  # it has so few units

    kind: Literal["compact"] = "compact"
    width: int = 20
    steps: int = 40
    rough: bool = False  # takes each step's curvature from a sample: enough where the labels are noisy

    @classmethod
    def candidates(cls, points: int, dimensions: int) -> list[Choice]:
        """About eight points for each weight, at least."""
        return [{"width": int(np.clip(points // (8 * (dimensions + 2)), 2, 24))}]

    def solve(self, z: Array, y: Array, seed: int) -> tuple[Arrays, Choice]:
        return self.solve_with_trust(z, y, seed, np.ones(len(y)))

    def solve_with_trust(self, z: Array, y: Array, seed: int, trust: Array) -> tuple[Arrays, Choice]:
        """Most steps only find the shape, for which a sample of the points is enough."""
        random, size = np.random.default_rng(seed), z.shape[1] + 1
        weights = random.normal(0, size**-0.5, (size + 1) * self.width + size)
        weights[size * self.width :] *= 0.1
        order, fewest = random.permutation(len(y)), _POINTS_A_WEIGHT * len(weights)
        if self.rough:
            sample, last = np.arange(min(fewest, len(y))), 2 * self.steps // 3
            z, y, trust = z[order], y[order], trust[order]
        else:
            sample, last = order[: max(len(y) // 4, fewest)], self.steps // 4
        weights, damping = self._descend(
            weights, 1e-2, z[sample], y[sample], trust[sample], self.steps - last
        )
        return {"weights": self._descend(weights, damping, z, y, trust, last)[0]}, {}

    def _descend(
        self, weights: Array, damping: float, z: Array, y: Array, trust: Array, steps: int
    ) -> tuple[Array, float]:
        z, trust, count = z.astype(np.float32), trust.astype(np.float32), _POINTS_A_WEIGHT * len(weights)
        inputs = np.column_stack([np.ones(len(z), np.float32), z])
        misses = trust * (y - self._fit(weights, z))
        for step in range(steps):
            sample, trusted = inputs, trust
            if self.rough and count < len(y):
                rows = (step * count + np.arange(count)) % len(y)
                sample, trusted = inputs[rows], trust[rows]
            gram = self._gram(weights, sample, trusted) * (len(y) / len(sample))
            slope = self._slope(weights, inputs, trust * misses.astype(np.float32))
            decay = _DECAY * max(float(np.mean(misses**2)), 1e-9)
            cost = misses @ misses + decay * weights @ weights
            for retry in range(_MOST_RETRIES):
                damped = gram + (damping * 4**retry * len(y) + decay) * np.eye(len(gram))
                try:
                    root = cho_factor(damped, check_finite=False)
                except LinAlgError:  # rounding, in single precision
                    continue
                tried = weights + cho_solve(root, slope - decay * weights, check_finite=False)
                left = trust * (y - self._fit(tried, z))
                if left @ left + decay * tried @ tried < cost:
                    weights, misses, damping = tried, left, max(damping * 4**retry / 3, 1e-10)
                    break
            else:
                break
        return weights, damping

    def evaluate(self, arrays: Arrays, z: Array) -> Array:
        return self._fit(arrays["weights"], z)

    def _layers(self, weights: Array, size: int) -> tuple[Array, Array, Array]:
        """The hidden layer [size, width], the output [width] and a linear part [size]. Biases come first."""
        single, split = weights.astype(np.float32), size * self.width
        return single[:split].reshape(size, self.width), single[split:-size], single[-size:]

    def _fit(self, weights: Array, z: Array) -> Array:
        hidden, output, linear = self._layers(weights, z.shape[1] + 1)
        z = z.astype(np.float32, copy=False)
        units = hidden[1:].T @ z.T  # long rows, which NumPy loops over fastest
        units += hidden[0, :, None]
        fitted: Array = output @ np.tanh(units, out=units) + (z @ linear[1:] + linear[0])
        return fitted

    def _slope(self, weights: Array, inputs: Array, misses: Array) -> Array:
        """The Jacobian times the misses."""
        hidden, output, _ = self._layers(weights, inputs.shape[1])
        units = np.tanh(hidden.T @ inputs.T)
        inner = inputs.T @ ((1 - units**2) * misses).T * output
        return np.concatenate([inner.ravel(), units @ misses, misses @ inputs], dtype=float)

    def _gram(self, weights: Array, inputs: Array, trust: Array) -> Array:
        """The Jacobian times its transpose."""
        hidden, output, _ = self._layers(weights, inputs.shape[1])
        gram = np.zeros((len(weights), len(weights)))
        for rows in blocks(len(inputs), 1024):
            block = inputs[rows].T.copy()
            units = np.tanh(hidden.T @ block)
            inner = block[:, None] * ((1 - units**2) * output[:, None])
            jacobian = np.concatenate([inner.reshape(hidden.size, -1), units, block])  # [weights, rows]
            jacobian *= trust[rows]
            gram += jacobian @ jacobian.T
        return gram
