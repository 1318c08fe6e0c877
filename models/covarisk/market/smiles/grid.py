"""A surface's quotes as seen from one close: the arbitrage among them, and the smile through them."""

import datetime as dt
import hashlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from covarisk.core.arrays import Array
from covarisk.core.dates import DAYS_A_YEAR, after
from covarisk.market.smiles.black import black
from covarisk.market.smiles.fit import Targets, fitted, knots_for
from covarisk.market.smiles.spline import Splines, interpolant

# Arbitrage within these is rounding: of a vol to a tenth of a point, and of a price, for a forward of 1.
_ROUNDED_VOL, _ROUNDED_PRICE = 5e-4, 1e-5
_TOLERANCES = 1e-5, 1e-3  # of the fit, in vol: at the money, and where an option is worthless
_SMOOTHING = 0.05  # light, so that quotes with no arbitrage are met
_LEAST_NOTED = 5e-5  # a move in vol
_MOST_NAMED = 3  # moves in a note


class Arbitrage(NamedTuple):
    expiry: dt.date
    moneyness: float
    reason: str


@dataclass(frozen=True)
class Grid:
    """Grids are equal if they have the same days left, moneyness and vols."""

    key: str
    days: Array = field(compare=False)
    moneyness: Array = field(compare=False)
    vols: Array = field(compare=False)  # [expiry, moneyness]

    @classmethod
    def of(cls, days: Array, moneyness: Array, vols: Array) -> "Grid":
        numbers = np.concatenate([vols.shape, days, moneyness, vols.ravel()]).astype("<f8")
        return cls(hashlib.sha256(numbers.tobytes()).hexdigest()[:16], days, moneyness, vols)

    @property
    def lives(self) -> Array:
        return self.days / DAYS_A_YEAR

    def worst_arbitrage(self, as_of: dt.date) -> Arbitrage | None:
        """Among the quotes alone, which is quick. Rounding does not count."""
        cheap, dear = (
            self._calls(np.maximum(self.vols + move, 1e-9)) for move in (-_ROUNDED_VOL, _ROUNDED_VOL)
        )
        for kind, profits in self._profits(cheap, dear):
            if profits.max() > _ROUNDED_PRICE:
                row, column = np.unravel_index(profits.argmax(), profits.shape)
                reason = kind.format(f"the vol of {self.vols[row, column]:.4g}")
                return Arbitrage(after(as_of, int(self.days[row])), float(self.moneyness[column]), reason)
        return None

    def _profits(self, cheap: Array, dear: Array) -> Iterator[tuple[str, Array]]:
        """From trades that cannot lose, by the quote at fault."""
        strikes, calls = np.append(0, self.moneyness), np.pad(dear, ((0, 0), (1, 0)), constant_values=1)
        places, butterflies = np.arange(1, len(strikes) - 1), np.zeros_like(cheap)
        for step in 2 ** np.arange(len(places).bit_length()):
            low, high = np.maximum(places - step, 0), np.minimum(places + step, len(strikes) - 1)
            share = (strikes[places] - strikes[low]) / (strikes[high] - strikes[low])
            butterflies[:, :-1] = cheap[:, :-1] - (1 - share) * calls[:, low] - share * calls[:, high]
            yield "butterfly arbitrage: {} is too high beside those of the strikes around it", butterflies
        spreads = cheap - np.minimum.accumulate(dear, axis=1)
        yield "butterfly arbitrage: {} makes a call dearer than one of a lower strike", spreads
        calendars = np.maximum.accumulate(cheap, axis=0) - dear
        yield "calendar arbitrage: {} gives less total variance than an earlier expiry has", calendars

    def _calls(self, vols: Array) -> Array:
        return black(1, np.log(self.moneyness), vols * np.sqrt(self.lives)[:, None])

    def splines(self) -> Splines:
        """Through the quotes if that leaves no arbitrage, and else as near to them as it can be."""
        lives, k, vols = self.lives, np.log(self.moneyness), self.vols
        if len(k) == 1:  # no smile: the same vol on both sides
            k, vols = k + np.array([-0.5, 0, 0.5]), np.tile(vols, 3)
        variances = vols**2 * lives[:, None]
        plain = interpolant(lives, k, variances)
        if plain.is_free_of_arbitrage():
            return plain
        # Tolerances grow as the fourth root of 1 / vega, so a repair prefers to move what is worth least.
        tightest, loosest = np.log(_TOLERANCES)
        tolerances = np.exp(np.minimum(tightest + k**2 / variances / 8, loosest))
        rows, columns = np.indices(vols.shape).reshape(2, -1)
        targets = Targets(rows, k[columns], vols.ravel(), tolerances.ravel())
        return fitted(lives, knots_for(lives, targets, k), targets, _SMOOTHING)

    def notes(self, splines: Splines, as_of: dt.date) -> tuple[str, ...]:
        """On the quotes that the splines miss, those whose price moved most first."""
        vols = np.sqrt(splines.at(np.log(self.moneyness))[0] / self.lives[:, None])
        moves, changes = vols - self.vols, np.abs(self._calls(vols) - self._calls(self.vols))
        moved = sorted(
            map(tuple, np.argwhere(np.abs(moves) > _LEAST_NOTED)), key=lambda place: -changes[place]
        )
        if not moved:
            return ()
        named = [
            f"by {100 * moves[row, column]:+.2f} vol points at moneyness {self.moneyness[column]:g} "
            f"and expiry {after(as_of, int(self.days[row]))}"
            for row, column in moved[:_MOST_NAMED]
        ]
        if others := [abs(moves[place]) for place in moved[_MOST_NAMED:]]:
            named.append(f"and {len(others)} more by up to {100 * max(others):.2f}")
        return (f"the surface was repaired to remove arbitrage, which moved its vols {', '.join(named)}",)
