"""Where scenarios are drawn: stratified along two directions, and more often where they inform the answer."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
from scipy.special import ndtr, ndtri

from covarisk.core.arrays import Array
from covarisk.core.generator import ChunkRandom, Lane
from covarisk.core.kernels import kernel
from covarisk.core.seeds import stream
from covarisk.core.threads import on_all_cores
from covarisk.estimators.directions import index_direction, least_squares, unit
from covarisk.estimators.quantiles import upper_quantiles
from covarisk.estimators.sample import BLOCK, LossModel, Sample
from covarisk.estimators.window import HALF_WIDTHS

_CENTRES = np.arange(-4.9, 5, 0.2)  # of the bins along an axis, in normal scores
_EDGES = np.r_[0, ndtr(_CENTRES[:-1] + 0.1), 1]  # the outer bins run to infinity
_MASSES = np.diff(_EDGES)
_PLAIN_SHARE = 0.12  # always drawn from the plain law, which bounds the weights whatever the book
# A rank-one lattice, even in the square, in an order that keeps a partial last block even too.
_LATTICE = np.arange(BLOCK) * 49 * np.array([[1], [49]]) % BLOCK / BLOCK
_PILOT = 2048  # scenarios
_GUIDES = 256  # even cells of the uniforms, each of which knows its first bin
# Normal scores, right to float32, in a table by the leading bits of a tail: 512 cells for each halving.
_LEAST_TAIL, _CELL_BITS = 2.0**-43, 14
_FIRST_BITS, _LAST_BITS = np.array([_LEAST_TAIL, 0.6], np.float32).view(np.int32).tolist()
_SCORES = ndtri(np.arange(_FIRST_BITS, _LAST_BITS, 2**_CELL_BITS, dtype=np.int32).view(np.float32))
_SMOOTHING = 0.25  # in normal scores, of a plane's shares
_WINGS = 0.08  # the interest of a window's sides, which only fix its curvature, against its centre's
_BEYOND = 0.04  # likewise of greater losses, which only count towards its rank
_PILOT_SMOOTHING = 0.15  # in normal scores, of the interest along the first axis
_EVEN_WEIGHT = 0.7  # added evenly over the second pilot's bins, so that it reaches the furthest level allowed
# A second axis needs so many pilot scenarios in the window, and must explain B there to this correlation.
_FEWEST_FOR_SECOND_AXIS, _LEAST_EXPLAINED = 200, 0.3
_MOST_EXPLAINED, _SECOND_PLAIN_SHARE = 0.95, 0.3  # both allow for a direction that a pilot got wrong

# From a pilot sample, each scenario's mean squared influence on the figures wanted, up to a factor.
Interest = Callable[[Sample], Array]


@dataclass(frozen=True)
class Axis:
    """A direction of the latent normals, with the share of scenarios that each bin along it gets."""

    direction: Array
    shares: Array  # [bins], or on a second axis [the first's bins, bins]


@dataclass(frozen=True)
class Proposal:
    """With no axes, the scenario model's own law. It has at most two, at right angles."""

    axes: Sequence[Axis] = ()
    worth: ClassVar[float] = 1.0

    def draw(self, dimensions: int, random: ChunkRandom, count: int) -> tuple[Array, Array]:
        """Latent normals [dimensions, count] and their weights."""
        latent = random.normals(Lane.LATENT, dimensions, count)
        if not self.axes:
            return latent, np.ones(count)
        shifts = random.uniforms(Lane.STRATA, 2, count // BLOCK)
        return latent, _stratify(latent, _LATTICE, shifts, *self._tables, _EDGES[1:], _SCORES)

    @cached_property
    def _tables(self) -> tuple[Array, Array, Array, Array]:
        """The directions, and the guides, ends and weights of the bins in every row of shares."""
        shares = np.vstack([axis.shares for axis in self.axes])
        ends, cells = np.cumsum(shares, 1), np.arange(_GUIDES) / _GUIDES
        ends[:, -1] = 1
        guides = np.array([np.searchsorted(row, cells) for row in ends], np.uint8)
        return np.array([axis.direction for axis in self.axes], np.float32), guides, ends, _MASSES / shares


def learn(
    model: LossModel,
    seed: int,
    given: int | None,
    interest: Interest,
    target: tuple[int, float] | None = None,
) -> Proposal:
    """A proposal from two pilot samples, which depend on the seed alone and are not counted in any figure.

    The first axis follows book `given`, or with none the whole market.
    A second follows what else drives the `target` (book, level).
    """
    if not model.dimensions:
        return Proposal()
    direction = unit(model.market_direction())
    if given is not None:
        latent, sample = pilot(
            model, Proposal(), stream(seed, "first pilot"), max(_PILOT, 4 * model.dimensions)
        )
        direction = index_direction(latent, sample.losses[given], model.market_direction())
        if not direction.any() and target:
            direction = index_direction(latent, sample.losses[target[0]], model.market_direction())
    if not direction.any():
        return Proposal()

    wide = _normalised(_MASSES + _EVEN_WEIGHT / len(_MASSES))
    latent, sample = pilot(model, Proposal([Axis(direction, wide)]), stream(seed, "second pilot"), _PILOT)
    wanted, along = interest(sample), direction.astype(np.float32) @ latent
    near = np.exp(-(((along - _CENTRES[:, None]) / _PILOT_SMOOTHING) ** 2) / 2)
    axes = [Axis(direction, _shares(np.sqrt(near @ wanted / (near.sum(1) + 1e-9))))]
    if target and given is not None and model.dimensions > 1:
        axes += _second_axis(latent, sample, direction, wanted, given, *target)
    return Proposal(axes)


def aimed(first: Array, latent: Array, weights: Array, influences: Array) -> tuple[Proposal, Array]:
    """The best proposal in a plane through direction `first`, and the weights it would give these scenarios.

    They are many, and each has a root mean square influence. Shares vary freely over the plane, since the
    scenarios that count often lie along a bend.
    """
    mean = latent @ (weights * influences).astype(np.float32)
    second = unit(mean - (mean @ first) * first)
    cells = np.searchsorted(_CENTRES[:-1] + 0.1, np.array([first, second], np.float32) @ latent)
    near, size = np.exp(-(((_CENTRES - _CENTRES[:, None]) / _SMOOTHING) ** 2) / 2), len(_CENTRES)
    squares, masses = (
        near @ np.bincount(cells[0] * size + cells[1], parts, size**2).reshape(size, size) @ near
        for parts in (weights * influences**2, weights)
    )
    plain = np.outer(_MASSES, _MASSES)
    shares = _PLAIN_SHARE * plain + (1 - _PLAIN_SHARE) * _normalised(
        plain * np.sqrt(squares / (masses + 1e-12))
    )
    axes = [Axis(first, shares.sum(1)), Axis(second, shares / shares.sum(1, keepdims=True))]
    return Proposal(axes), (plain / shares)[cells[0], cells[1]]


def near_quantile(sample: Sample, book: int, level: float) -> Array:
    """The interest of a window at a book's quantile, and of the few scenarios that rank it."""
    losses, centre = sample.losses[book], ndtri(level)
    offsets = HALF_WIDTHS[0] * np.array([-1.1, -0.45, 0.45, 1.1])
    top, high, low, bottom = upper_quantiles(
        losses, sample.weights, ndtr(offsets - centre) * sample.weights.sum()
    )
    return np.select(
        [losses < bottom, losses < low, losses <= high, losses <= top], [0, _WINGS, 1, _WINGS], _BEYOND
    )


def _second_axis(
    latent: Array, sample: Sample, first: Array, wanted: Array, given: int, book: int, level: float
) -> list[Axis]:
    """Leans toward B's upper tail in the window, as far as one direction explains B there."""
    rows = np.flatnonzero(wanted >= _WINGS)
    if len(rows) < _FEWEST_FOR_SECOND_AXIS:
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
    explained = min(cosine, _MOST_EXPLAINED)
    if explained < _LEAST_EXPLAINED:
        return []
    direction = least_squares(inside, rest)
    beyond = ndtr((explained * _CENTRES - ndtri(level)) / math.sqrt(1 - explained**2))
    tail = 1 - level
    influence = np.sqrt(beyond * (1 - 2 * tail) + tail**2)  # the root mean square of 1{B beyond} − tail
    return [
        Axis(unit(direction - (direction @ first) * first), _shares(influence, plain=_SECOND_PLAIN_SHARE))
    ]


def pilot(model: LossModel, proposal: Proposal, key: int, count: int) -> tuple[Array, Sample]:
    """At least `count` scenarios, with their latent normals."""
    size = min(model.chunk_size, _PILOT)
    chunks = range(math.ceil(count / size))
    latents = np.empty((model.dimensions, len(chunks) * size), np.float32)

    def draw(chunk: int) -> Sample:
        random = ChunkRandom(key, chunk)
        latent, weights = proposal.draw(model.dimensions, random, size)
        latents[:, chunk * size : (chunk + 1) * size] = latent
        return Sample(model.losses(latent, random)[0], weights)

    return latents, Sample.joined(on_all_cores(draw, chunks))


def _shares(density: Array, plain: float = _PLAIN_SHARE) -> Array:
    shares: Array = plain * _MASSES + (1 - plain) * _normalised(_MASSES * (density + 1e-12))
    return shares


def _normalised(shares: Array) -> Array:
    normalised: Array = shares / shares.sum()
    return normalised


@kernel
def _stratify(
    latent: Array,
    lattice: Array,
    shifts: Array,
    directions: Array,
    guides: Array,
    ends: Array,
    ratios: Array,
    edges: Array,
    scores: Array,
) -> Array:
    """Moves each block along the axes, to the lattice plus that block's shift. Returns the weights."""
    count = latent.shape[1]
    weights, projections, rows = np.ones(count), np.empty(count, np.float32), np.zeros(count, np.uint32)
    uniforms, bins, bits = np.empty(count), np.empty(count, np.uint32), projections.view(np.int32)
    follows = np.uint32(len(ends) > 2)  # whether the second axis has a row for each bin of the first
    for axis in range(len(directions)):  # in short loops, which the processor runs far ahead in
        for block in range(count // BLOCK):
            in_block, shift = uniforms[block * BLOCK :], shifts[axis, block]
            for point in range(BLOCK):
                in_block[point] = lattice[axis, point] + shift - np.floor(lattice[axis, point] + shift)
        for scenario in range(count):
            uniform, row = uniforms[scenario], rows[scenario]
            at = np.uint32(guides[row, np.uint32(uniform * _GUIDES)])
            at = np.uint32(at + (ends[row, at] < uniform))
            while ends[row, at] < uniform:
                at = np.uint32(at + 1)
            bins[scenario] = at
        for scenario in range(count):
            row, at = rows[scenario], bins[scenario]
            uniforms[scenario] = edges[at] - (ends[row, at] - uniforms[scenario]) * ratios[row, at]
            weights[scenario] *= ratios[row, at]
            rows[scenario] = 1 + follows * at
        for scenario in range(count):
            projections[scenario] = max(min(uniforms[scenario], 1 - uniforms[scenario]), _LEAST_TAIL)
        for scenario in range(count):
            place = np.uint32(bits[scenario] - _FIRST_BITS)
            cell = np.uint32(place >> _CELL_BITS)
            share = np.float32(place & (2**_CELL_BITS - 1)) / np.float32(2**_CELL_BITS)
            score = scores[cell] + share * (scores[cell + np.uint32(1)] - scores[cell])
            projections[scenario] = math.copysign(score, np.float32(uniforms[scenario] - 0.5))
        _project_onto(latent, directions[axis], projections)
    return weights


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
