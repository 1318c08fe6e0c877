"""Randomised quasi-Monte Carlo draws for inner paths."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.special import ndtri

from covarisk.core.arrays import Array
from covarisk.core.generator import ChunkRandom, Lane
from covarisk.dynamics.brownian import motion_at
from covarisk.dynamics.sobol import SOBOL_DIMENSIONS, fill_rows, fill_scrambled

_FEWEST_WIDENED = 8  # paths: with fewer, uneven weights add more noise than wider tails take away
# The first coordinate's deviation where it is the only one, and where others share the payoff's variance.
_LONE_WIDTH, _WIDTH = 1.6, 1.25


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
    _normals: dict[int, tuple[Array, Array]] = field(default_factory=dict, repr=False)
    _motions: dict[tuple[object, ...], tuple[Array, Array, Array]] = field(default_factory=dict, repr=False)
    _rows: dict[int, tuple[Array, Array]] = field(default_factory=dict, repr=False)

    def normals(self, dimensions: int) -> tuple[Array, Array]:
        """Normals [sets, paths, dimensions], most even in the first, and weights [sets, paths] of sum 1."""
        generator = np.random.Generator(np.random.SFC64(self.key))
        shape = (self.sets, self.paths)
        if self.plain:
            return generator.standard_normal((*shape, dimensions)), np.full(shape, 1 / self.paths)
        lead = ndtri((np.arange(self.paths) + generator.uniform(1e-9, 1 - 1e-9, (self.sets, 1))) / self.paths)
        normals = np.empty((*shape, dimensions))
        normals[..., 0], weights = self._widened(lead, dimensions)
        if even := min(dimensions - 1, SOBOL_DIMENSIONS):
            scrambles = generator.integers(0, 2**32, (self.sets, even), dtype=np.uint32)
            fill_scrambled(normals, scrambles)
        if rest := dimensions - 1 - even:
            normals[..., -rest:] = self._uneven(rest).swapaxes(1, 2)
        return normals, weights

    def rows(self, dimensions: int) -> tuple[Array, Array]:
        """The same points in float32 and shape [sets, dimensions, paths]. One set comes ten times as fast."""
        if dimensions not in self._rows:
            if self.plain or self.sets > 1:
                normals, weights = self.normals(dimensions)
                rows = np.ascontiguousarray(normals.swapaxes(1, 2), np.float32)
            else:
                generator = np.random.Generator(np.random.SFC64(self.key))
                rows = np.empty((1, dimensions, self.paths), np.float32)
                shift = generator.uniform(1e-9, 1 - 1e-9)
                even = min(dimensions, 1 + SOBOL_DIMENSIONS)
                fill_rows(rows[0, :even], shift, generator.integers(0, 2**32, even - 1, dtype=np.uint32))
                rows[0, even:] = self._uneven(dimensions - even)[0]
                rows[:, 0], weights = self._widened(rows[:, 0], dimensions)
            self._rows[dimensions] = rows, weights.astype(np.float32, copy=False)
        return self._rows[dimensions]

    def _uneven(self, dimensions: int) -> Array:
        """[sets, dimensions, paths]."""
        return ChunkRandom(self.key, 0).normals(Lane.LATENT, self.sets, dimensions, self.paths)

    def _widened(self, lead: Array, dimensions: int) -> tuple[Array, Array]:
        width = 1.0 if self.paths < _FEWEST_WIDENED else _LONE_WIDTH if dimensions == 1 else _WIDTH
        weights = np.exp((1 - width**2) / 2 * lead**2)
        return width * lead, weights / weights.sum(1, keepdims=True)

    def brownian(self, times: Sequence[float], count: int = 1, spare: int = 0) -> tuple[Array, Array, Array]:
        """`count` independent Brownian motions at `times`, their largest moves on the most even coordinates.

        Returns motions [sets, paths, count, steps], further normals [sets, paths, spare], and weights.
        """
        times = tuple(times)
        if (times, count, spare) not in self._motions:
            used = len(times) * count
            if used + spare not in self._normals:  # each day of a cover has other times, but as many
                self._normals[used + spare] = self.normals(used + spare)
            normals, weights = self._normals[used + spare]
            motions = np.empty((self.sets, self.paths, count, len(times)))
            for motion in range(count):
                coordinates = np.ascontiguousarray(normals[..., motion:used:count]).reshape(-1, len(times))
                motions[:, :, motion] = motion_at(times, coordinates).reshape(self.sets, self.paths, -1)
            self._motions[times, count, spare] = motions, normals[..., used:], weights
        return self._motions[times, count, spare]
