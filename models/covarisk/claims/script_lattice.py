"""A script on one lognormal name whose state takes few values, by backward induction over log prices.

That covers flags and counts, as notes with calls and barriers have. Their jumps make paths the noisiest.
"""

import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np
from scipy.fft import irfft, rfft
from scipy.ndimage import map_coordinates

from covarisk.core.arrays import Array
from covarisk.scripts.machine import ALIVE, CASH, FIRST_VARIABLE, advance
from covarisk.scripts.program import Program

_REACH = 6.0  # total vols past the furthest start
_FEWEST_CELLS, _MOST_CELLS = 1024, 4096
_CELLS_A_STEP, _FEWEST_CELLS_A_STEP = 4.0, 1.0  # in the deviation of the shortest step, at the lowest vol
_PROBES = 2**16  # prices at which a script is run, which place its jumps within the cells
_MOST_STATES, _MOST_RUNS = 32, 32  # on one date; and stretches of prices that lead from one to another
_MOST_OUTCOMES = 200  # each takes about a millisecond

_State = tuple[float, ...]


class _Outcome(NamedTuple):
    """What one date does to one state, in each cell."""

    cash: Array
    shares: dict[_State, Array]  # of the cell's prices that lead on to each state


class Lattice(NamedTuple):
    low: float  # the first cell's middle
    width: float  # of a cell
    cells: int
    outcomes: list[dict[_State, _Outcome]]  # by date

    @classmethod
    def of(
        cls, program: Program, steps: Array, starts: Array, spread: tuple[float, float, float]
    ) -> "Lattice | None":
        """For starts [n, a price and the variables], or None if it would be too large.

        `spread` is the narrowest deviation of a step, the widest of the whole life, and the largest drift.
        """
        narrowest, widest, drift = spread
        logs, reach = np.log(starts[:, 0]), _REACH * widest + drift
        span = float(np.ptp(logs)) + 2 * reach
        cells = int(
            np.clip(2 ** math.ceil(math.log2(_CELLS_A_STEP * span / narrowest)), _FEWEST_CELLS, _MOST_CELLS)
        )
        if _FEWEST_CELLS_A_STEP * span / cells > narrowest:
            return None
        edge = float(logs.min()) - reach
        prices = np.exp(edge + span * (np.arange(_PROBES) + 0.5) / _PROBES)[None, None]
        states, outcomes = set(map(tuple, starts[:, 1:].tolist())), []
        known: dict[tuple[bytes, _State], _Outcome] = {}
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
        return cls(edge + span / cells / 2, span / cells, cells, outcomes)

    def values(self, starts: Array, variances: Array, drifts: Array, interest: Array) -> Array:
        """[G, n], from each step's variance, mean and interest [dates, G]."""
        waves, later = 2 * math.pi * np.fft.rfftfreq(self.cells, self.width), dict[_State, Array]()
        moves: dict[bytes, Array] = {}  # most steps are as long as another
        for date in reversed(range(len(self.outcomes))):
            step = np.array([variances[date], drifts[date], interest[date]]).round(14)[..., None]
            if (move := moves.get(step.tobytes())) is None:
                move = moves[step.tobytes()] = np.exp(
                    -step[0] * waves**2 / 2 + 1j * step[1] * waves - step[2]
                )
            before = {
                state: cash + sum(share * later[after] for after, share in shares.items() if after in later)
                for state, (cash, shares) in self.outcomes[date].items()
            }
            # The ends wrap around, too far from any start to be felt.
            later = {state: irfft(move * rfft(values)) for state, values in before.items()}
        found, places = (
            np.empty((variances.shape[1], len(starts))),
            (np.log(starts[:, 0]) - self.low) / self.width,
        )
        for state, values in later.items():
            own = (starts[:, 1:] == state).all(1)
            found[:, own] = [map_coordinates(row, [places[own]], mode="nearest") for row in values]
        return found


def _outcome(program: Program, scripts: Array, state: _State, prices: Array, cells: int) -> _Outcome | None:
    """None if the state goes on to too many others, or if some price is at fault. Paths then decide."""
    rows = np.empty((FIRST_VARIABLE + len(state), _PROBES))
    rows[:] = np.array([1, 0, *state])[:, None]
    if advance(program.code, scripts, prices, rows)[0] >= 0:
        return None
    alive, variables = rows[ALIVE] != 0, rows[FIRST_VARIABLE:]
    changes = (alive[1:] != alive[:-1]) | (alive[1:] & (variables[:, 1:] != variables[:, :-1]).any(0))
    if len(ends := np.r_[0, np.flatnonzero(changes) + 1, _PROBES]) > _MOST_RUNS:
        return None
    leads: dict[_State, Array] = defaultdict(lambda: np.zeros(_PROBES))
    for first, last in zip(ends[:-1].tolist(), ends[1:].tolist(), strict=True):
        if alive[first]:
            leads[tuple(variables[:, first].tolist())][first:last] = 1
    return _Outcome(
        _by_cell(rows[CASH], cells), {later: _by_cell(own, cells) for later, own in leads.items()}
    )


def _by_cell(values: Array, cells: int) -> Array:
    """Each probe is shared by three cells as a parabola shares it, so a jump costs no order of accuracy."""
    offsets = (np.arange(size := _PROBES // cells) + 0.5) / size - 0.5
    weights = np.array([(offsets**2 - offsets) / 2, 1 - offsets**2, (offsets**2 + offsets) / 2]) / size
    below, own, above = weights @ values.reshape(cells, size).T
    shared: Array = np.roll(below, -1) + own + np.roll(above, 1)
    return shared
