"""Drawing several candidates for each scenario that is valued, and keeping those that inform the answer.

A *sketch* guesses both losses from the moves to the horizon, at a tenth of the cost of paths and tables. A
candidate is kept with a chance that follows its sketch, and its weight is divided by that chance. So a poor
sketch costs precision, which the standard error shows, and never biases a figure.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from covarisk.core.arrays import Array
from covarisk.core.generator import ChunkRandom, Lane
from covarisk.core.kernels import kernel
from covarisk.core.seeds import stream
from covarisk.estimators.proposal import Proposal
from covarisk.estimators.sample import BLOCK

_FLOATS_A_BATCH = 2**18  # of candidates: with their moves, they stay in a core's cache
_UNITS = 2.0**20  # of a block's mean claim: chances are whole numbers, so that exactly BLOCK are kept
_NEARLY_SURE = 0.995  # the largest chance is at least this, and at most 1
_STRIDE = 49  # between the places of neighbouring picks, which keeps a partial last block even
_f32 = np.float32


@dataclass(frozen=True)
class Sketch:
    """A's and B's losses, each as a constant plus a parabola in every move."""

    moves: Callable[[Array], Array]  # [moves, n] from latent normals
    constants: Array  # [2]
    terms: Array  # [moves, A and B, line and square]

    def losses(self, latent: Array) -> Array:
        return _parabolas(self.moves(latent), self.constants, self.terms)


class Priorities(NamedTuple):
    """By the even cells that hold a candidate's sketches of A and of B. The outer cells run to infinity."""

    a_low: float
    a_step: float
    edges: Array  # for each cell of A, B's quantile there, from which B is counted
    b_low: float
    b_step: float
    priorities: Array  # [cells of A, cells of B]
    strata: Array  # likewise

    def of(self, sketched: Array) -> tuple[Array, Array]:
        """Each candidate's priority and stratum. Strata next to each other are alike."""
        return _graded(sketched, *self)


@dataclass(frozen=True)
class Screen:
    """Keeps one in `ratio` of a proposal's scenarios. Blocks stay independent."""

    candidates: Proposal
    sketch: Sketch
    priorities: Priorities
    ratio: int
    worth: float  # as forecast

    def draw(self, dimensions: int, random: ChunkRandom, count: int) -> tuple[Array, Array]:
        """Latent normals [dimensions, count] and their weights."""
        latent, weights = np.empty((dimensions, count), np.float32), np.empty(count)
        batch = BLOCK * max(_FLOATS_A_BATCH // (BLOCK * self.ratio * dimensions), 1)
        uniforms = random.uniforms(Lane.SCREEN, count // BLOCK, 2)
        for first in range(0, count, batch):
            of_batch = ChunkRandom(stream(random.key, "candidates", first), random.chunk)
            drawn, likelihoods = self.candidates.draw(
                dimensions, of_batch, self.ratio * min(batch, count - first)
            )
            graded = self.priorities.of(self.sketch.losses(drawn))
            _keep(drawn, likelihoods, *graded, self.ratio, uniforms, first, latent, weights)
        return latent, weights


@kernel
def _parabolas(moves: Array, constants: Array, terms: Array) -> Array:
    losses = np.empty((2, moves.shape[1]), np.float32)
    a, b = losses[0], losses[1]
    for candidate in range(len(a)):
        a[candidate], b[candidate] = constants[0], constants[1]
    for row in range(len(moves)):
        a_line = terms[row, 0, 0]
        a_square = terms[row, 0, 1]
        b_line = terms[row, 1, 0]
        b_square = terms[row, 1, 1]
        move = moves[row]
        for candidate in range(len(a)):
            x = move[candidate]
            a[candidate] += x * (a_line + x * a_square)
            b[candidate] += x * (b_line + x * b_square)
    return losses


@kernel
def _cells(values: Array, low: float, step: float, count: int) -> Array:
    cells, start, stretch, last = np.empty(len(values), np.uint32), _f32(low), _f32(1 / step), _f32(count - 1)
    for candidate in range(len(values)):
        place = (values[candidate] - start) * stretch
        place = place if place > 0 else _f32(0)
        cells[candidate] = np.int32(place if place < last else last)
    return cells


@kernel
def _graded(
    sketched: Array,
    a_low: float,
    a_step: float,
    edges: Array,
    b_low: float,
    b_step: float,
    priority_by_cell: Array,
    stratum_by_cell: Array,
) -> tuple[Array, Array]:
    a_cells, b = _cells(sketched[0], a_low, a_step, len(edges)), sketched[1]
    priorities, strata = np.empty(len(b), np.float32), np.empty(len(b), np.uint32)
    for candidate in range(len(b)):
        priorities[candidate] = b[candidate] - edges[a_cells[candidate]]
    b_cells = _cells(priorities, b_low, b_step, priority_by_cell.shape[1])
    for candidate in range(len(b)):
        cell = a_cells[candidate], b_cells[candidate]
        priorities[candidate], strata[candidate] = priority_by_cell[cell], stratum_by_cell[cell]
    return priorities, strata


@kernel
def _keep(
    drawn: Array,
    likelihoods: Array,
    priorities: Array,
    strata: Array,
    ratio: int,
    uniforms: Array,
    first: int,
    latent: Array,
    weights: Array,
) -> None:
    """Fills `latent` and `weights` from column `first`, with a block from every `ratio` blocks of `drawn`."""
    size = ratio * BLOCK
    claims = np.empty(size, np.int64)
    picks = np.empty(BLOCK + 1, np.uint32)
    columns = np.empty(len(likelihoods) // ratio, np.uint32)
    for block in range(len(likelihoods) // size):
        start, draws = block * size, uniforms[first // BLOCK + block]
        spacing = _claim(likelihoods[start : start + size], priorities[start : start + size], claims)
        _pick(claims, strata[start : start + size], spacing, draws[0], picks)
        for pick in range(BLOCK):
            place = block * BLOCK + (pick * _STRIDE + int(draws[1] * BLOCK)) % BLOCK
            columns[place] = start + picks[pick]
            weights[first + place] = (
                likelihoods[start + picks[pick]] * spacing / (claims[picks[pick]] * ratio)
            )
    for row in range(len(latent)):
        source, kept = drawn[row], latent[row, first:]
        for place in range(len(columns)):
            kept[place] = source[columns[place]]


@kernel
def _claim(likelihoods: Array, priorities: Array, claims: Array) -> int:
    """Fills `claims` in proportion to likelihood · priority, but none above the spacing, sum / BLOCK."""
    total = 0.0
    for candidate in range(len(claims)):
        total += likelihoods[candidate] * priorities[candidate]
    scale = _UNITS * len(claims) / total
    for candidate in range(len(claims)):
        claims[candidate] = np.int64(scale * likelihoods[candidate] * priorities[candidate]) + 1
    cap = int(_UNITS * len(claims) / BLOCK)
    while True:
        spacing = 0
        for candidate in range(len(claims)):
            spacing += min(claims[candidate], cap)
        if BLOCK * cap <= spacing:
            break
        cap = max(int(_NEARLY_SURE * spacing / BLOCK), 1)
    for candidate in range(len(claims)):
        claims[candidate] = BLOCK * min(claims[candidate], cap)
    return spacing


@kernel
def _pick(claims: Array, strata: Array, spacing: int, uniform: float, picks: Array) -> None:
    """Systematic sampling: lays the claims end to end, by stratum, and picks those under even points."""
    to_point = np.zeros(strata.max() + 1, np.int64)  # from the end of a stratum's claims so far
    for candidate in range(len(claims)):
        to_point[strata[candidate]] += claims[candidate]
    ahead = np.int64(uniform * spacing)
    for stratum in range(len(to_point)):
        length, to_point[stratum] = to_point[stratum], ahead
        ahead -= length
        while ahead < 0:
            ahead += spacing
    count = np.uint64(0)
    for candidate in range(len(claims)):
        left = to_point[strata[candidate]] - claims[candidate]
        picks[count], to_point[strata[candidate]] = candidate, left + (spacing & (left >> 63))
        count += np.uint64(left < 0)
