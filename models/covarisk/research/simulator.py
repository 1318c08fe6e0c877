"""A user's two functions, with everything that they return checked."""

import inspect
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from joblib import Parallel, delayed

from covarisk.core.arrays import Array
from covarisk.core.errors import InputError
from covarisk.core.seeds import stream
from covarisk.core.threads import thread_count

Outer = Callable[[Array], Any]
Inner = Callable[[Array, np.random.Generator], Any]

_MOST_ROWS, _MOST_NORMALS = 4096, 2**22  # in a call of `outer`: 32 MB
_POINTS_A_TASK = 500  # enough rows to hide a call's overhead, and few enough to share among workers
_COPIES = 16  # of one scenario. Independent rows all agree, and then all differ, once in 2³¹ at most
CHECKING_DRAWS = 2 * _COPIES
_LARGEST = 1e100  # its square, summed, is still a number


class Labels(NamedTuple):
    """Means of inner draws. The given book comes first."""

    losses: Array  # [2, points]
    noise: Array  # [2, 2, points]: each mean's covariance, or 0 where one draw cannot tell it


@dataclass(frozen=True)
class Simulator:
    outer: Outer
    inner: Inner
    dimensions: int

    def __post_init__(self) -> None:
        _check_takes("outer", self.outer, "normals")
        _check_takes("inner", self.inner, "factors", "rng")

    @property
    def rows_at_once(self) -> int:
        """A power of two, and so whole blocks of the estimators."""
        return min(_MOST_ROWS, 1 << (_MOST_NORMALS // self.dimensions).bit_length() - 1)

    def plain(self, count: int, random: np.random.Generator, factor_count: int | None = None) -> Array:
        """The risk factors of equally likely scenarios."""
        sizes = np.diff([*range(0, count, self.rows_at_once), count])
        return np.concatenate(
            [self.factors(random.standard_normal((size, self.dimensions)), factor_count) for size in sizes]
        )

    def factors(self, normals: Array, factor_count: int | None = None) -> Array:
        """Risk factors [n, k]. `factor_count` is the k of earlier calls."""
        factors = _numbers("outer", self.outer(np.array(normals, float, order="C")))
        if factors.ndim != 2 or len(factors) != len(normals) or not factors.shape[1]:
            hint = "; for one factor, add an axis with [:, None]" if factors.shape == (len(normals),) else ""
            raise InputError(
                f"outer returned shape {factors.shape} for normals of shape {normals.shape}; it must return "
                f"risk factors of shape ({len(normals)}, k), a row for each scenario{hint}"
            )
        if factor_count not in (None, factors.shape[1]):
            raise InputError(
                f"outer's shape changed: {factor_count} risk factors, and then {factors.shape[1]}"
            )
        _check_finite("outer", factors, "normals", normals)
        return factors

    def draw(self, factors: Array, random: np.random.Generator) -> Array:
        """One draw [n, 2] of both losses."""
        losses = _numbers("inner", self.inner(factors.copy(), random))  # it may write to its argument
        if losses.shape != (len(factors), 2):
            hint = "; use np.column_stack([a, b])" if losses.shape == (2, len(factors)) else ""
            raise InputError(
                f"inner returned shape {losses.shape} for factors of shape {factors.shape}; it must return "
                f"shape ({len(factors)}, 2), one draw of A's loss and B's in each row{hint}"
            )
        _check_finite("inner", losses, "factors", factors)
        return losses

    def labels(self, factors: Array, paths: int, key: int) -> Labels:
        """The same on any number of threads or workers."""
        parts = in_joblib(
            delayed(_labels)(self, (factors[start : start + _POINTS_A_TASK],), paths, stream(key, start))
            for start in range(0, len(factors), _POINTS_A_TASK)
        )
        return joined(parts)

    def check_rows_are_independent(self, factors: Array, key: int) -> None:
        """At factors [1, k]. A shock that all rows share would not average out, nor show in refits."""
        copies, random = np.repeat(factors, _COPIES, 0), np.random.default_rng(key)
        first, second = self.draw(copies, random), self.draw(copies, random)
        if ((np.ptp(first, axis=0) == 0) & (np.ptp(second, axis=0) == 0) & (first[0] != second[0])).any():
            raise InputError(
                "inner's noise is shared by all rows: give each row its own, as with "
                "rng.standard_normal(len(factors))"
            )


def joined(parts: Iterable[Labels]) -> Labels:
    return Labels(*(np.concatenate(arrays, axis=-1) for arrays in zip(*parts, strict=True)))


def in_joblib(tasks: Iterable[Any]) -> list[Any]:
    """On threads, unless `joblib.parallel_config` names another backend."""
    return list(Parallel(thread_count(), prefer="threads")(tasks))


def _labels(simulator: Simulator, points: tuple[Array], paths: int, key: int) -> Labels:
    """The points are in a tuple, since Dask cannot recover a bare array from a dead worker."""
    (factors,), random = points, np.random.default_rng(key)
    first = simulator.draw(factors, random).T.copy()
    sums, products = np.zeros_like(first), np.zeros((2, *first.shape))
    for _ in range(paths - 1):
        gap = simulator.draw(factors, random).T - first  # about a draw, so that no digits cancel
        sums += gap
        products += gap * gap[:, None]
    scatter = products - sums * sums[:, None] / paths
    return Labels(first + sums / paths, scatter / (paths * max(paths - 1, 1)))


def _check_takes(name: str, function: Any, *arguments: str) -> None:
    if not callable(function):
        raise InputError(f"{name} must be a function, and got {function!r:.60}")
    try:
        inspect.signature(function).bind(*arguments)
    except TypeError as error:
        raise InputError(f"{name} must take ({', '.join(arguments)}): {error}") from None
    except ValueError:  # a compiled function may not tell
        pass


def _numbers(name: str, result: Any) -> Array:
    try:
        if result is not None and not np.iscomplexobj(result):
            return np.asarray(result, float)
    except (TypeError, ValueError):
        pass
    raise InputError(f"{name} must return an array of real numbers, and returned {result!r:.80}")


def _check_finite(name: str, result: Array, kind: str, arguments: Array) -> None:
    if (bad := ~(np.abs(result) < _LARGEST)).any():
        row, column = np.argwhere(bad)[0]
        found = "NaN" if np.isnan(result[row, column]) else f"{result[row, column]:g}"
        where = np.array2string(arguments[row], precision=4, threshold=8, max_line_width=200)
        raise InputError(
            f"{name} returned {found} in column {column}, for the {kind} {where}. Every value must be "
            f"finite, and {bad.any(1).sum()} of these {len(result)} rows are not"
        )
