"""A smoother is a frozen choice of hyperparameters. It fits a surface, which is plain arrays."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, TypeAlias

import numpy as np
from pydantic import Field

from covarisk.core.arrays import Array
from covarisk.core.errors import InputError
from covarisk.core.fields import Frozen, Number
from covarisk.core.threads import serial_blas

Arrays: TypeAlias = dict[str, Array]
Choice: TypeAlias = dict[str, Any]  # some hyperparameters, by name
Penalty = Annotated[Number, Field(ge=1e-14, le=1e6)]

FEW_DIMENSIONS = 16  # above this, noise dwarfs rounding and single precision halves the cost
MOST_TRIED_TERMS = 1300  # of a basis that tuning tries unasked: a fit's time grows with their cube
ROWS_AT_ONCE = 512  # keeps a block of features in cache, and memory flat in m


class Smoother(Frozen):
    rows_at_once: ClassVar[int] = ROWS_AT_ONCE

    kind: str

    @classmethod
    @abstractmethod
    def candidates(cls, points: int, dimensions: int) -> list[Choice]:
        """What tuning tries for data of this shape, the likeliest first."""

    @classmethod
    def missing(cls) -> str | None:
        """What must be installed before it can fit."""
        return None

    def warnings(self, dimensions: int) -> list[str]:
        return []

    @abstractmethod
    def solve(self, z: Array, y: Array, seed: int) -> tuple[Arrays, Choice]:
        """The arrays for standardised data, and any hyperparameters that the fit chose itself."""

    @abstractmethod
    def evaluate(self, arrays: Arrays, z: Array) -> Array:
        """The standardised fit [n] at standardised points [n, d]."""

    def solve_with_trust(self, z: Array, y: Array, seed: int, trust: Array) -> tuple[Arrays, Choice]:
        """As `solve`, with each point's miss times its `trust`. Most kinds treat all points alike."""
        return self.solve(z, y, seed)

    def fit(self, x: Array, y: Array, seed: int = 0, trust: Array | None = None) -> "Surface":
        """A surface through labels y [m] at points x [m, d]."""
        if x.ndim != 2 or y.shape != x.shape[:1] or len(y) < 2 or not x.shape[1]:
            raise InputError(f"a smoother needs x [m, d] and y [m] with m ≥ 2, not {x.shape} and {y.shape}")
        if not (np.isfinite(x).all() and np.isfinite(y).all()):
            raise InputError("a smoother's points and labels must be finite")
        if reason := self.missing():
            raise InputError(reason)
        precision = np.float64 if x.shape[1] <= FEW_DIMENSIONS else np.float32
        varies = x.max(0) > x.min(0)
        centre = x.mean(0, dtype=float).astype(precision)
        gain = (varies / np.where(varies, x.std(0, dtype=float), 1)).astype(precision)
        level = np.array([y.mean(), y.std()], float)
        with serial_blas():  # sums split over threads would round differently on another machine
            z = (x.astype(precision, copy=False) - centre) * gain
            data = z, (y - level[0]) / (level[1] or 1), seed
            arrays, chosen = self.solve(*data) if trust is None else self.solve_with_trust(*data, trust)
        arrays |= {"centre": centre, "gain": gain, "level": level}
        return Surface(
            self.model_copy(update=chosen), {k: np.ascontiguousarray(v) for k, v in arrays.items()}
        )


@dataclass(frozen=True)
class Surface:
    """Stored as `smoother.to_json()` and `arrays`, which are C-contiguous."""

    smoother: Smoother
    arrays: Arrays

    def predict(self, x: Array) -> Array:
        """The fit [n] at points x [n, d]."""
        centre, gain, (mean, deviation) = (self.arrays[name] for name in ("centre", "gain", "level"))
        fitted = np.empty(len(x))
        for rows in blocks(len(x), self.smoother.rows_at_once):
            z = (x[rows].astype(centre.dtype, copy=False) - centre) * gain
            fitted[rows] = self.smoother.evaluate(self.arrays, z)
        result: Array = mean + deviation * fitted
        return result

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in self.arrays.values())


def blocks(count: int, size: int = ROWS_AT_ONCE) -> list[slice]:
    return [slice(start, start + size) for start in range(0, count, size)]
