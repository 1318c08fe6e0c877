"""Where scenarios are drawn: stratified along two directions, and more often where they inform the answer."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from covarisk.core.arrays import Array
from covarisk.core.generator import ChunkRandom, Lane
from covarisk.core.kernels import kernel
from covarisk.core.seeds import stream
from covarisk.estimators.directions import index_direction, least_squares, unit
from covarisk.estimators.quantiles import upper_quantiles
from covarisk.estimators.sample import BLOCK, LossModel, Sample
from covarisk.estimators.window import HALF_WIDTHS

_CENTRES = np.arange(-4.9, 5, 0.2)
_EDGES = np.r_[0, ndtr(_CENTRES[:-1] + 0.1), 1]  # the outer bins run to infinity
_MASSES = np.diff(_EDGES)
_PLAIN_SHARE = 0.12  # always drawn from the plain law, which bounds the weights whatever the book
# A rank-one lattice, even in the square, in an order that keeps a partial last block even too.
_LATTICE = np.arange(BLOCK) * 49 * np.array([[1], [49]]) % BLOCK / BLOCK
_PILOT = 2048
_WINGS = 0.08  # the interest of a window's sides, which only fix its curvature, against its centre's

# From a pilot sample, each scenario's mean squared influence on the figures wanted, up to a factor.
Interest = Callable[[Sample], Array]


@dataclass(frozen=True)
class Axis:
    """A direction of the latent normals, with the share of scenarios that each bin along it gets."""

    direction: Array
    shares: Array

    def draw(self, uniforms: Array) -> tuple[Array, Array]:
        """Projections on the direction, and their weights."""
        ends = np.cumsum(self.shares)
        bins = np.minimum(np.searchsorted(ends, uniforms), len(ends) - 1)
        weights = (_MASSES / self.shares)[bins]
        return ndtri(np.clip(_EDGES[bins + 1] - (ends[bins] - uniforms) * weights, 1e-13, 1 - 1e-13)), weights


@dataclass(frozen=True)
class Proposal:
    """With no axes, the scenario model's own law."""

    axes: Sequence[Axis] = ()

    def draw(self, dimensions: int, random: ChunkRandom, count: int) -> tuple[Array, Array]:
        """Latent normals [dimensions, count] and their weights."""
        latent, weights = random.normals(Lane.LATENT, dimensions, count), np.ones(count)
        if self.axes:
            shifts = random.uniforms(Lane.STRATA, 2, count // BLOCK, 1)
            uniforms = ((_LATTICE[:, None] + shifts) % 1).reshape(2, count)
            for axis, own in zip(self.axes, uniforms, strict=False):
                projections, own_weights = axis.draw(own)
                _project_onto(latent, axis.direction.astype(np.float32), projections.astype(np.float32))
                weights *= own_weights
        return latent, weights


def learn(
    model: LossModel, seed: int, given: int, interest: Interest, target: tuple[int, float] | None = None
) -> Proposal:
    """A proposal from two pilot samples, which depend on the seed alone and are not counted in any figure.

    The first axis follows book `given`. A second follows what else drives the `target` (book, level).
    """
    if not model.dimensions:
        return Proposal()
    count = max(_PILOT, 4 * model.dimensions)
    latent, sample = _pilot(model, Proposal(), stream(seed, "first pilot"), count)
    direction = index_direction(latent, sample.losses[given], model.market_direction())
    if not direction.any() and target:
        direction = index_direction(latent, sample.losses[target[0]], model.market_direction())
    if not direction.any():
        return Proposal()

    wide = _normalised(_MASSES + 0.7 / len(_MASSES))  # reaches the furthest level allowed
    latent, sample = _pilot(model, Proposal([Axis(direction, wide)]), stream(seed, "second pilot"), _PILOT)
    wanted, along = interest(sample), direction.astype(np.float32) @ latent
    near = np.exp(-(((along - _CENTRES[:, None]) / 0.15) ** 2) / 2)
    axes = [Axis(direction, _shares(np.sqrt(near @ wanted / (near.sum(1) + 1e-9))))]
    if target and model.dimensions > 1:
        axes += _second_axis(latent, sample, direction, wanted, given, *target)
    return Proposal(axes)


def near_quantile(sample: Sample, book: int, level: float) -> Array:
    """The interest of a window at a book's quantile, and of the few scenarios that rank it."""
    losses, centre = sample.losses[book], ndtri(level)
    offsets = HALF_WIDTHS[0] * np.array([-1.1, -0.45, 0.45, 1.1])
    top, high, low, bottom = upper_quantiles(
        losses, sample.weights, ndtr(offsets - centre) * sample.weights.sum()
    )
    return np.select(
        [losses < bottom, losses < low, losses <= high, losses <= top], [0, _WINGS, 1, _WINGS], 0.04
    )


def _second_axis(
    latent: Array, sample: Sample, first: Array, wanted: Array, given: int, book: int, level: float
) -> list[Axis]:
    """Leans toward B's upper tail in the window, as far as one direction explains B there."""
    rows = np.flatnonzero(wanted >= _WINGS)
    if len(rows) < 200:
        return []
    inside, a, b = latent[:, rows], sample.losses[given, rows], sample.losses[book, rows]
    inside -= np.outer(first, first @ inside).astype(np.float32)
    trend = np.vander((a - a.mean()) / (a.std() + 1e-300), 3)
    rest = b - trend @ np.linalg.lstsq(trend, b)[0]
    if rest.std() <= 1e-4 * b.std():
        return []
    rest /= rest.std()
    # The lean is sized on scenarios that the direction was not fitted to.
    trial = unit(least_squares(inside[:, ::2], rest[::2])) @ inside[:, 1::2]
    cosine = float(trial @ rest[1::2]) / (np.linalg.norm(trial) * np.linalg.norm(rest[1::2]) + 1e-30)
    explained = min(cosine, 0.95)
    if explained < 0.3:
        return []
    direction = least_squares(inside, rest)
    beyond = ndtr((explained * _CENTRES - ndtri(level)) / math.sqrt(1 - explained**2))
    tail = 1 - level
    influence = np.sqrt(beyond * (1 - 2 * tail) + tail**2)  # the root mean square of 1{B beyond} − tail
    return [Axis(unit(direction - (direction @ first) * first), _shares(influence, plain=0.3))]


def _pilot(model: LossModel, proposal: Proposal, key: int, count: int) -> tuple[Array, Sample]:
    size = min(model.chunk_size, _PILOT)
    latents, parts = [], []
    for chunk in range(math.ceil(count / size)):
        random = ChunkRandom(key, chunk)
        latent, weights = proposal.draw(model.dimensions, random, size)
        latents.append(latent)
        parts.append(Sample(model.losses(latent, random)[0], weights))
    return np.concatenate(latents, axis=1), Sample.joined(parts)


def _shares(density: Array, plain: float = _PLAIN_SHARE) -> Array:
    shares: Array = plain * _MASSES + (1 - plain) * _normalised(_MASSES * (density + 1e-12))
    return shares


def _normalised(shares: Array) -> Array:
    normalised: Array = shares / shares.sum()
    return normalised


@kernel
def _project_onto(latent: Array, direction: Array, projections: Array) -> None:
    """Moves each scenario along the unit `direction` until it has the given projection."""
    for row in range(len(latent)):
        normals, weight = latent[row], direction[row]
        for scenario in range(len(projections)):
            projections[scenario] -= weight * normals[scenario]
    for row in range(len(latent)):
        normals, weight = latent[row], direction[row]
        for scenario in range(len(projections)):
            normals[scenario] += weight * projections[scenario]
