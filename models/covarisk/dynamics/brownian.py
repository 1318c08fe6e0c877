"""Brownian motion from normals, with the largest moves on the first coordinates."""

import math
from functools import lru_cache

import numpy as np

from covarisk.core.arrays import Array
from covarisk.core.kernels import kernel

_MOST_PCA_STEPS = 64  # beyond this the bridge's linear cost wins


def motion_at(times: tuple[float, ...], normals: Array) -> Array:
    """[paths, times] from independent normals of that shape."""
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
