"""Counter-based random numbers for scenarios: Philox4x32-7 (Salmon et al., 2011) and Box-Muller.

The logarithm, sine and cosine are polynomials in float32, so that the whole loop compiles to SIMD.
Uniforms have 31 bits, which puts the largest normal at 6.66.
"""

import math
from enum import IntEnum, unique
from typing import Any, NamedTuple

import numpy as np
from numba import types

from covarisk.core.arrays import Array
from covarisk.core.kernels import inline, kernel
from covarisk.core.simd import reinterpreting

_f32, _u32, _u64 = np.float32, np.uint32, np.uint64


@unique
class Lane(IntEnum):
    """What each of a chunk's streams is for. A new number changes the answer for every seed."""

    LATENT = 0
    STRATA = 1
    BRIDGE = 2
    HIGHS = 3
    LOWS = 4
    VARIANCE = 5
    SCREEN = 6
    PICKS = 16
    JITTER = 17


class ChunkRandom(NamedTuple):
    """The random numbers of one chunk of scenarios. Each `lane` is an independent stream."""

    key: int
    chunk: int

    def normals(self, lane: int, *shape: int) -> Array:
        return self._filled(_fill_normals, lane, shape)

    def exponentials(self, lane: int, *shape: int) -> Array:
        return self._filled(_fill_exponentials, lane, shape)

    def fill_exponentials(self, lane: int, out: Array) -> None:
        """The same, into a contiguous float32 array."""
        if out.size % 4:
            out[:] = self.exponentials(lane, *out.shape)
        else:
            self._fill(_fill_exponentials, lane, out.reshape(4, -1))

    def uniforms(self, lane: int, *shape: int) -> Array:
        """In (0, 1), in double precision."""
        return self._filled(_fill_uniforms, lane, shape, np.float64)

    def _filled(self, fill: Any, lane: int, shape: tuple[int, ...], dtype: Any = np.float32) -> Array:
        size = math.prod(shape)
        out = np.empty((4, (size + 3) // 4), dtype)
        self._fill(fill, lane, out)
        return out.reshape(-1)[:size].reshape(shape)

    def _fill(self, fill: Any, lane: int, out: Array) -> None:
        fill(out[0], out[1], out[2], out[3], self.chunk, int(lane), self.key & 0xFFFFFFFF, self.key >> 32)


_bits_of, _float_of = reinterpreting(types.float32, types.int32), reinterpreting(types.int32, types.float32)


@inline
def _round(a: Any, b: Any, c: Any, d: Any, key0: Any, key1: Any) -> tuple[Any, Any, Any, Any, Any, Any]:
    first, second = _u64(a) * _u64(0xD2511F53), _u64(c) * _u64(0xCD9E8D57)
    return (
        _u32(_u32(second >> _u64(32)) ^ b ^ key0),
        _u32(second),
        _u32(_u32(first >> _u64(32)) ^ d ^ key1),
        _u32(first),
        _u32(key0 + _u32(0x9E3779B9)),
        _u32(key1 + _u32(0xBB67AE85)),
    )


@inline
def _philox(index: int, chunk: int, lane: int, low: int, high: int) -> tuple[Any, Any, Any, Any]:
    a, b, c, d, key0, key1 = _u32(index), _u32(chunk), _u32(lane), _u32(0), _u32(low), _u32(high)
    for _ in range(7):  # the fewest rounds that its authors found to pass BigCrush
        a, b, c, d, key0, key1 = _round(a, b, c, d, key0, key1)
    return a, b, c, d


@inline
def _exponential(bits: Any) -> Any:
    """−log u, with u = 2^exponent · m and log m = 2 atanh((m − 1) / (m + 1))."""
    u = (_f32(np.int32(bits >> _u32(1))) + _f32(0.5)) * _f32(2.0**-31)
    shifted = np.int32(_bits_of(u) - np.int32(0x3F3504F3))  # puts m between √½ and √2
    m = _float_of(np.int32((shifted & np.int32(0x7FFFFF)) + np.int32(0x3F3504F3)))
    s = (m - _f32(1)) / (m + _f32(1))
    t = s * s
    series = _f32(2) + t * (_f32(2 / 3) + t * (_f32(2 / 5) + t * (_f32(2 / 7) + t * _f32(2 / 9))))
    return abs(_f32(np.int32(shifted >> np.int32(23))) * _f32(math.log(2)) + s * series)


@inline
def _normal_pair(radius_bits: Any, angle_bits: Any) -> tuple[Any, Any]:
    radius = np.sqrt(_f32(2) * _exponential(radius_bits))
    half = _f32(np.int32(angle_bits)) * _f32(math.pi / 2**32)  # half the angle, within ±π/2
    t = half * half
    sine = _f32(1 / 120) + t * (_f32(-1 / 5040) + t * (_f32(1 / 362880) + t * _f32(-1 / 39916800)))
    sine = half * (_f32(1) + t * (_f32(-1 / 6) + t * sine))
    cosine = _f32(-1 / 720) + t * (_f32(1 / 40320) + t * (_f32(-1 / 3628800) + t * _f32(1 / 479001600)))
    cosine = _f32(1) + t * (_f32(-1 / 2) + t * (_f32(1 / 24) + t * cosine))
    return radius * (cosine * cosine - sine * sine), radius * _f32(2) * sine * cosine


@kernel
def _fill_normals(w: Array, x: Array, y: Array, z: Array, chunk: int, lane: int, low: int, high: int) -> None:
    for index in range(len(w)):
        a, b, c, d = _philox(index, chunk, lane, low, high)
        w[index], x[index] = _normal_pair(a, b)
        y[index], z[index] = _normal_pair(c, d)


@kernel
def _fill_exponentials(
    w: Array, x: Array, y: Array, z: Array, chunk: int, lane: int, low: int, high: int
) -> None:
    for index in range(len(w)):
        a, b, c, d = _philox(index, chunk, lane, low, high)
        w[index] = _exponential(a)
        x[index] = _exponential(b)
        y[index] = _exponential(c)
        z[index] = _exponential(d)


@kernel
def _fill_uniforms(
    w: Array, x: Array, y: Array, z: Array, chunk: int, lane: int, low: int, high: int
) -> None:
    for index in range(len(w)):
        a, b, c, d = _philox(index, chunk, lane, low, high)
        w[index], x[index] = (a + 0.5) / 2.0**32, (b + 0.5) / 2.0**32
        y[index], z[index] = (c + 0.5) / 2.0**32, (d + 0.5) / 2.0**32
