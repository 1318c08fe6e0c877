"""Randomised quasi-Monte Carlo draws for inner paths."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cache, lru_cache

import numpy as np
from scipy.special import ndtri

from covarisk.core.arrays import Array
from covarisk.core.kernels import inline, kernel

_SOBOL_DIMENSIONS = 64  # later coordinates carry little variance, and are pseudo-random
_MOST_PCA_STEPS = 64  # beyond this the bridge's linear cost wins
_FEWEST_WIDENED = 8


@dataclass
class Draws:
    """`sets` independent point sets of `paths` points. One set may serve any number of design points.

    The first coordinate is a shifted lattice, drawn from a wider normal law and weighted back, which tames
    the tails. The others are Owen-scrambled Sobol points. `plain` gives pseudo-random points instead.
    """

    key: int
    paths: int
    sets: int = 1
    plain: bool = False
    _motions: dict[tuple[object, ...], tuple[Array, Array, Array]] = field(default_factory=dict, repr=False)

    def normals(self, dimensions: int) -> tuple[Array, Array]:
        """Normals [sets, paths, dimensions], most even in the first, and weights [sets, paths] of sum 1."""
        generator = np.random.Generator(np.random.SFC64(self.key))
        shape = (self.sets, self.paths)
        if self.plain:
            return generator.standard_normal((*shape, dimensions)), np.full(shape, 1 / self.paths)
        lead = ndtri((np.arange(self.paths) + generator.uniform(1e-9, 1 - 1e-9, (self.sets, 1))) / self.paths)
        width = 1.0 if self.paths < _FEWEST_WIDENED else 1.6 if dimensions == 1 else 1.25
        weights = np.exp((1 - width**2) / 2 * lead**2)
        weights /= weights.sum(1, keepdims=True)
        normals = np.empty((*shape, dimensions))
        normals[..., 0] = width * lead
        if even := min(dimensions - 1, _SOBOL_DIMENSIONS):
            scrambles = generator.integers(0, 2**32, (self.sets, even), dtype=np.uint32)
            _scrambled_normals(_sobol(self.paths), scrambles, normals)
        if rest := dimensions - 1 - even:
            normals[..., -rest:] = generator.standard_normal((*shape, rest))
        return normals, weights

    def brownian(
        self, times: Sequence[float], factors: int = 1, spare: int = 0
    ) -> tuple[Array, Array, Array]:
        """Independent Brownian motions at `times`, with their largest moves on the most even coordinates.

        Returns motions [sets, paths, factors, steps], further normals [sets, paths, spare], and weights.
        """
        times = tuple(times)
        if (times, factors, spare) not in self._motions:
            used = len(times) * factors
            normals, weights = self.normals(used + spare)
            motions = np.empty((self.sets, self.paths, factors, len(times)))
            for factor in range(factors):
                own = np.ascontiguousarray(normals[..., factor:used:factors]).reshape(-1, len(times))
                motions[:, :, factor] = _motion(own, times).reshape(self.sets, self.paths, -1)
            self._motions[times, factors, spare] = motions, normals[..., used:], weights
        return self._motions[times, factors, spare]


def _motion(normals: Array, times: tuple[float, ...]) -> Array:
    if len(times) == 1:
        return normals * math.sqrt(times[0])
    if len(times) <= _MOST_PCA_STEPS:
        motion: Array = normals @ _principal_components(times)
        return motion
    return _bridge(normals, np.array((0.0, *times)), _bridge_order(len(times)))


@lru_cache(256)
def _principal_components(times: tuple[float, ...]) -> Array:
    values, vectors = np.linalg.eigh(np.minimum.outer(times, times))
    vectors *= np.where(vectors[-1] < 0, -1, 1)  # like-signed on like grids, so their noise cancels
    return np.ascontiguousarray((vectors * np.sqrt(np.maximum(values, 0))).T[::-1])


@lru_cache(256)
def _bridge_order(steps: int) -> Array:
    """Rows of (left, middle, right) grid points, coarsest first; point 0 is the start."""
    spans, order = [(0, steps)], []
    for left, right in spans:
        if right - left > 1:
            middle = (left + right) // 2
            order.append((left, middle, right))
            spans += [(left, middle), (middle, right)]
    return np.array(order)


@kernel
def _bridge(normals: Array, times: Array, order: Array) -> Array:
    left, middle, right = times[order[:, 0]], times[order[:, 1]], times[order[:, 2]]
    share = (middle - left) / (right - left)
    deviation = np.sqrt(share * (right - middle))
    motion, point = np.empty(normals.shape), np.zeros(len(times))
    for path in range(len(normals)):
        point[-1] = math.sqrt(times[-1]) * normals[path, 0]
        for k in range(len(order)):
            start = point[order[k, 0]]
            mean = start + share[k] * (point[order[k, 2]] - start)
            point[order[k, 1]] = mean + deviation[k] * normals[path, k + 1]
        for k in range(len(times) - 1):
            motion[path, k] = point[k + 1]
    return motion


def _sobol(paths: int) -> Array:
    return _reversed_sobol(max(12, (paths - 1).bit_length()))[:paths]


@cache
def _reversed_sobol(power: int) -> Array:
    """Sobol points with their bits reversed, in natural order: with the lattice they form a net."""
    from scipy.stats import qmc  # slow to import, and one-step contracts never need it

    with warnings.catch_warnings(action="ignore"):
        points = qmc.Sobol(_SOBOL_DIMENSIONS, scramble=False, bits=32).random_base2(power)
    index = np.arange(2**power)
    natural = np.empty(points.shape, np.uint32)
    natural[index ^ (index >> 1)] = points * 2.0**32
    return _reverse_all(natural)


@inline
def _reverse(bits: np.uint32) -> np.uint32:
    bits = np.uint32(((bits >> 1) & 0x55555555) | ((bits & 0x55555555) << 1))
    bits = np.uint32(((bits >> 2) & 0x33333333) | ((bits & 0x33333333) << 2))
    bits = np.uint32(((bits >> 4) & 0x0F0F0F0F) | ((bits & 0x0F0F0F0F) << 4))
    bits = np.uint32(((bits >> 8) & 0x00FF00FF) | ((bits & 0x00FF00FF) << 8))
    return np.uint32((bits >> 16) | (bits << 16))


@kernel
def _reverse_all(points: Array) -> Array:
    for row in range(len(points)):
        for column in range(points.shape[1]):
            points[row, column] = _reverse(points[row, column])
    return points


@inline
def _normal_quantile(p: float) -> float:
    """Acklam's rational approximation: relative error below 1.2e-9."""
    tail = min(p, 1 - p)
    if tail > 0.02425:
        q = p - 0.5
        r = q * q
        top = ((-39.69683028665376 * r + 220.9460984245205) * r - 275.9285104469687) * r + 138.3577518672690
        top = (top * r - 30.66479806614716) * r + 2.506628277459239
        low = ((-54.47609879822406 * r + 161.5858368580409) * r - 155.6989798598866) * r + 66.80131188771972
        return q * top / ((low * r - 13.28068155288572) * r + 1)
    q = math.sqrt(-2 * math.log(tail))
    top = ((-7.784894002430293e-3 * q - 0.3223964580411365) * q - 2.400758277161838) * q - 2.549732539343734
    top = (top * q + 4.374664141464968) * q + 2.938163982698783
    low = ((7.784695709041462e-3 * q + 0.3224671290700398) * q + 2.445134137142996) * q + 3.754408661907416
    return math.copysign(top / (low * q + 1), p - 0.5)


@kernel
def _scrambled_normals(points: Array, scrambles: Array, normals: Array) -> None:
    """Owen scrambling by the Laine-Karras hash (Burley, 2020), into all coordinates but the first."""
    for group in range(len(scrambles)):
        for path in range(len(points)):
            for column in range(scrambles.shape[1]):
                bits = np.uint32(points[path, column] + scrambles[group, column])
                bits = np.uint32(bits ^ (bits * np.uint32(0x6C50B47C)))
                bits = np.uint32(bits ^ (bits * np.uint32(0xB82F1E52)))
                bits = np.uint32(bits ^ (bits * np.uint32(0xC7AFE638)))
                bits = np.uint32(bits ^ (bits * np.uint32(0x8D22F6E6)))
                normals[group, path, column + 1] = _normal_quantile((float(_reverse(bits)) + 0.5) / 2.0**32)
