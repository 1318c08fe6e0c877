"""A script on one lognormal name whose state takes few values, by backward induction over log prices.

That covers flags and counts, as notes with calls and barriers have. Their jumps make paths the noisiest.
"""

import math
from collections import defaultdict
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.fft import irfft, rfft
from scipy.ndimage import map_coordinates

from covarisk.core.arrays import Array
from covarisk.scripts.machine import ALIVE, CASH, FIRST_VARIABLE, advance
from covarisk.scripts.program import Program

# The lattice ends this many total vols past the furthest start, and wraps around there. Paths go that far
# with a chance of 1e-12, so its cash may be so many times the value.
_REACH, _MOST_CASH = 7.0, 1e6
_FEWEST_CELLS, _CHEAP_CELLS, _MOST_CELLS = 1024, 4096, 16384
_CELLS_A_STEP = 2.0  # in the deviation of the shortest step, at the lowest vol; twice as many if cheap
_PROBES, _CLOSER = 2**15, 256  # prices at which a script is run: over the lattice, and again around each jump
_MOST_STATES, _MOST_JUMPS = 32, 32  # on one date
_JUMP = 0.005  # of the cash's range: no smooth payoff that the lattice can take moves so much between probes
_MOST_OUTCOMES = 200  # each takes about a millisecond

_State = tuple[float, ...]


class _Outcome(NamedTuple):
    """What one date does to one state, in each cell."""

    cash: Array
    shares: dict[_State, Array]  # of the cell's prices that lead on to each state


class Moves(NamedTuple):
    """Of each step to a date, under G conditions: each is [dates, G]."""

    variances: Array
    drifts: Array
    interest: Array


def script_values(program: Program, steps: Array, starts: Array, moves: Moves) -> Array | None:
    """[G, n] for starts [n, a price and the variables], or None where a lattice would be large or rough."""
    logs, narrowest = np.log(starts[:, 0]), math.sqrt(moves.variances.min())
    reach = _REACH * math.sqrt(moves.variances.sum(0).max()) + np.abs(moves.drifts.cumsum(0)).max()
    edge, span = float(logs.min()) - reach, float(np.ptp(logs)) + 2 * reach
    cells = 2 ** math.ceil(math.log2(_CELLS_A_STEP * span / narrowest))
    cells = max(cells, min(2 * cells, _CHEAP_CELLS), _FEWEST_CELLS)
    if cells > _MOST_CELLS:
        return None
    prices = np.exp(edge + span * (np.arange(_PROBES) + 0.5) / _PROBES)
    if not (outcomes := _outcomes(program, steps, set(map(tuple, starts[:, 1:].tolist())), prices, cells)):
        return None
    found, places = np.empty((moves.variances.shape[1], len(starts))), (logs - edge) * cells / span - 0.5
    for state, values in _rolled_back(
        outcomes, moves, 2 * math.pi * np.fft.rfftfreq(cells, span / cells)
    ).items():
        in_state = (starts[:, 1:] == state).all(1)
        found[:, in_state] = [map_coordinates(row, [places[in_state]], mode="nearest") for row in values]
    largest = max(np.abs(outcome.cash).max() for on_date in outcomes for outcome in on_date.values())
    return found if largest <= _MOST_CASH * np.abs(found).mean() else None


def _outcomes(
    program: Program, steps: Array, states: set[_State], prices: Array, cells: int
) -> list[dict[_State, _Outcome]] | None:
    """By date, for each state that can be reached."""
    outcomes, known = [], dict[tuple[bytes, _State], _Outcome]()
    for scripts in np.split(steps * (0, 1, 1), np.flatnonzero(np.diff(steps[:, 0])) + 1):
        if len(states) > _MOST_STATES or len(known) > _MOST_OUTCOMES:
            return None
        for state in states:
            if (scripts.tobytes(), state) not in known:
                if (outcome := _outcome(program, scripts, state, prices, cells)) is None:
                    return None
                known[scripts.tobytes(), state] = outcome
        outcomes.append({state: known[scripts.tobytes(), state] for state in sorted(states)})
        states = {later for outcome in outcomes[-1].values() for later in outcome.shares}
    return outcomes


def _rolled_back(outcomes: list[dict[_State, _Outcome]], moves: Moves, waves: Array) -> dict[_State, Array]:
    """Each first state's values [G, cells]. A step is a convolution, so a product of Fourier transforms."""
    later, known = dict[_State, Array](), dict[bytes, Array]()  # most steps are as long as another
    for on_date, step in zip(outcomes[::-1], np.stack(moves, 1)[::-1, ..., None].round(14), strict=True):
        if (move := known.get(step.tobytes())) is None:
            move = known[step.tobytes()] = np.exp(-step[0] * waves**2 / 2 + 1j * step[1] * waves - step[2])
        before = {
            state: cash + sum(share * later[after] for after, share in shares.items() if after in later)
            for state, (cash, shares) in on_date.items()
        }
        later = {state: irfft(move * rfft(values)) for state, values in before.items()}
    return later


def _outcome(program: Program, scripts: Array, state: _State, prices: Array, cells: int) -> _Outcome | None:
    """None if the state goes on to too many others, or if some price is at fault. Paths then decide."""
    if (rows := _run(program, scripts, state, prices)) is None:
        return None
    changes = _differ(rows[:, 1:], rows[:, :-1], np.inf)
    least = _JUMP * np.ptp(rows[CASH])
    jumps = np.flatnonzero(_differ(rows[:, 1:], rows[:, :-1], least))
    if len(jumps) > _MOST_JUMPS or np.diff(jumps).min(initial=2) < 2:
        return None
    # A closer look says how far past the middle of its two probes each jump lies.
    between = prices[jumps, None] + np.diff(prices)[jumps, None] * (np.arange(_CLOSER) + 0.5) / _CLOSER
    if (closer := _run(program, scripts, state, between.ravel())) is None:
        return None
    late = 0.5 - _differ(closer, rows[:, jumps].repeat(_CLOSER, 1), least).reshape(-1, _CLOSER).mean(1)

    def by_cell(values: Array) -> Array:
        values[jumps] += late * (values[jumps] - values[jumps + 1])
        return _by_cell(values, cells)

    ends = np.r_[0, np.flatnonzero(changes) + 1, _PROBES]
    leads = defaultdict[_State, Array](lambda: np.zeros(_PROBES))
    for first, last in pairwise(ends.tolist()):
        if rows[ALIVE, first]:
            leads[tuple(rows[FIRST_VARIABLE:, first].tolist())][first:last] = 1
    return _Outcome(by_cell(rows[CASH]), {later: by_cell(leading) for later, leading in leads.items()})


def _run(program: Program, scripts: Array, state: _State, prices: Array) -> Array | None:
    rows = np.empty((FIRST_VARIABLE + len(state), len(prices)))
    rows[:] = np.array([1, 0, *state])[:, None]
    return rows if advance(program.code, scripts, prices[None, None], rows)[0] < 0 else None


def _differ(rows: Array, others: Array, least_cash: float) -> Array:
    moved = (rows[ALIVE] != 0) & (rows[FIRST_VARIABLE:] != others[FIRST_VARIABLE:]).any(0)
    differ: Array = moved | (rows[ALIVE] != others[ALIVE]) | (np.abs(rows[CASH] - others[CASH]) > least_cash)
    return differ


def _by_cell(values: Array, cells: int) -> Array:
    """Each probe is shared by three cells as a parabola shares it, so a jump costs no order of accuracy."""
    offsets = (np.arange(size := _PROBES // cells) + 0.5) / size - 0.5
    weights = np.array([(offsets**2 - offsets) / 2, 1 - offsets**2, (offsets**2 + offsets) / 2]) / size
    below, within, above = weights @ values.reshape(cells, size).T
    shared: Array = np.roll(below, -1) + within + np.roll(above, 1)
    return shared
