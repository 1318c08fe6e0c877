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
    return _bridge_rows(normals.T.copy(), np.array((0.0, *times)), _bridge_order(len(times)))[1:].T.copy()


def motion_rows(times: tuple[float, ...], normals: Array) -> Array:
    """The same for float32 normals [times, paths]."""
    if len(times) <= _MOST_PCA_STEPS:
        motion: Array = _single_components(times) @ normals
        return motion
    return _bridge_rows(np.ascontiguousarray(normals), np.array((0.0, *times)), _bridge_order(len(times)))[1:]


@lru_cache(256)
def _single_components(times: tuple[float, ...]) -> Array:
    return motion_at(times, np.eye(len(times))).T.astype(np.float32, order="C")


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
def _bridge_rows(normals: Array, times: Array, order: Array) -> Array:
    """[1 + steps, paths], from normals [steps, paths]."""
    motion, paths = np.empty((len(times), normals.shape[1]), normals.dtype), range(normals.shape[1])
    for path in paths:
        motion[0, path], motion[-1, path] = 0, math.sqrt(times[-1]) * normals[0, path]
    for k in range(len(order)):
        left, middle, right = order[k, 0], order[k, 1], order[k, 2]
        share = (times[middle] - times[left]) / (times[right] - times[left])
        deviation = math.sqrt(share * (times[right] - times[middle]))
        for path in paths:
            mean = motion[left, path] + share * (motion[right, path] - motion[left, path])
            motion[middle, path] = mean + deviation * normals[k + 1, path]
    return motion
