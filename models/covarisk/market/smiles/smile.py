"""Implied variance at any strike and time left, as pricing reads it."""

from bisect import bisect_left
from dataclasses import dataclass, field, replace

import numpy as np

from covarisk.core.arrays import Array, Values
from covarisk.core.kernels import inline, kernel
from covarisk.market.smiles.spline import Splines


@dataclass(frozen=True)
class Smile:
    """Twice differentiable in k = log(strike / forward), and linear in total variance between expiries."""

    key: str  # a digest of the days left, moneyness and vols
    lives: tuple[float, ...] = field(repr=False, compare=False)  # of its expiries, in years
    notes: tuple[str, ...] = field(repr=False, compare=False)  # what was repaired, assumed or left out
    _knots: Array = field(repr=False, compare=False)
    _starts: Array = field(repr=False, compare=False)  # the splines at time 0 and at each expiry
    _rates: Array = field(repr=False, compare=False)  # and what a year adds to them from then on
    _power: float = field(default=1.0, repr=False, compare=False)  # of w over its value at the money

    @classmethod
    def of(cls, key: str, splines: Splines, notes: tuple[str, ...] = ()) -> "Smile":
        lives, knots, pieces = splines
        starts = np.concatenate([np.zeros_like(pieces[:1]), pieces])
        rates = np.zeros_like(starts)
        rates[:-1] = np.diff(starts, axis=0) / np.diff(lives, prepend=0)[:, None, None]
        rates[-1, :, 0] = splines.at_the_money()[-1] / lives[-1]
        return cls(key, tuple(lives.tolist()), notes, np.array(knots), starts, rates)

    def scaled(self, ratio: float) -> "Smile":
        square = ratio**2
        return replace(
            self, key=f"{self.key}*{ratio!r}", _starts=square * self._starts, _rates=square * self._rates
        )

    def steeper(self, power: float) -> "Smile":
        return self if power == 1 else replace(self, key=f"{self.key}^{power!r}", _power=self._power * power)

    def variance(self, k: Values, life: float, order: int = 0) -> Values:
        """w = vol² · life, or its first or second derivative in k."""
        if (power := self._power) == 1:
            return self._spline(k, life, order)
        level, w = self._spline(0.0, life, 0), self._spline(k, life, 0)
        shocked = level * (w / level) ** power
        if not order:
            return shocked
        bend = (order - 1) * (power - 1) * self._spline(k, life, 1) ** 2 / w
        return shocked * power / w * (self._spline(k, life, order) + bend)

    def _spline(self, k: Values, life: float, order: int) -> Values:
        period = bisect_left(self.lives, life)
        elapsed = float(life - self.lives[period - 1] if period else life)
        if isinstance(k, float | int):
            return _at_one(self._knots, self._starts, self._rates, period, elapsed, order, float(k))
        values = np.array(k, dtype=float, order="C")
        _at_each(self._knots, self._starts[period] + elapsed * self._rates[period], order, values.reshape(-1))
        return values[()]


@inline
def _locate(knots: Array, k: float) -> tuple[int, float]:
    """The piece, and the distance from its knot. The search has no branch to mispredict."""
    below, size = 0, len(knots)
    while size > 1:
        half = size // 2
        below += half * (knots[below + half] <= k)
        size -= half
    return below + (knots[0] <= k), k - knots[below]


@inline
def _cubic(pieces: Array, piece: int, x: float, order: int) -> float:
    a, b, c, d = pieces[piece, 0], pieces[piece, 1], pieces[piece, 2], pieces[piece, 3]
    if order == 0:
        return float(a + x * (b + x * (c + x * d)))
    return float(b + x * (2 * c + 3 * x * d) if order == 1 else 2 * c + 6 * x * d)


@kernel
def _at_one(
    knots: Array, starts: Array, rates: Array, period: int, elapsed: float, order: int, k: float
) -> float:
    piece, x = _locate(knots, k)
    return _cubic(starts[period], piece, x, order) + elapsed * _cubic(rates[period], piece, x, order)


@kernel
def _at_each(knots: Array, pieces: Array, order: int, values: Array) -> None:
    """Replaces each k by its result."""
    for place in range(len(values)):
        piece, x = _locate(knots, values[place])
        values[place] = _cubic(pieces, piece, x, order)
