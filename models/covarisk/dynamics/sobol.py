"""Normals from Owen-scrambled Sobol points."""

import math
from functools import cache

import numpy as np

from covarisk.core.arrays import Array
from covarisk.core.kernels import inline, kernel

SOBOL_DIMENSIONS = 64  # later coordinates carry little variance, and are pseudo-random


def fill_scrambled(normals: Array, scrambles: Array) -> None:
    """Fills coordinates 1 to d of `normals` [sets, paths, more than d], given uint32 keys [sets, d]."""
    paths = normals.shape[1]
    _scrambled_normals(_reversed_sobol(max(12, (paths - 1).bit_length()))[:paths], scrambles, normals)


@cache
def _reversed_sobol(power: int) -> Array:
    """Sobol points with their bits reversed, in natural order: with the lattice they form a net."""
    from scipy.stats import qmc  # slow to import, and one-step contracts never need it

    points = qmc.Sobol(SOBOL_DIMENSIONS, scramble=False, bits=32).random_base2(power)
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
