"""How risk factors move together, held once as arrays: a whole matrix, or loadings on a few sources."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from covarisk.core.arrays import Array

MOST_UNDERLYINGS = 5000
_ROWS_AT_ONCE = 256  # of a matrix that is too large to form


class Dependence(ABC):
    """By factors' ids. A market makes it once, and all its books share it.

    A factor with no row, as one that stands still may be, is independent.
    """

    def __init__(self, ids: Sequence[str], warnings: Sequence[str] = ()) -> None:
        self.rows = {name: row for row, name in enumerate(ids)}
        self.warnings = list(warnings)

    @property
    @abstractmethod
    def nbytes(self) -> int: ...

    @abstractmethod
    def _block(self, rows: Array, columns: Array) -> Array: ...

    def among(self, ids: Sequence[str]) -> Array:
        """Their correlation matrix."""
        return self.between(ids, ids)

    def between(self, first: Sequence[str], second: Sequence[str]) -> Array:
        """Correlations [first, second]."""
        rows, columns = self._numbered(first, second)
        block: Array = (rows[:, None] == columns).astype(float)
        has_row, has_column = rows >= 0, columns >= 0
        block[np.ix_(has_row, has_column)] = self._block(rows[has_row], columns[has_column])
        return block

    def times(self, first: Sequence[str], second: Sequence[str], values: Array) -> Array:
        """`between(first, second) @ values`."""
        return self.between(first, second) @ values

    def closest(self, ids: Sequence[str]) -> float:
        """The size of the strongest correlation between two of them."""
        return max(
            float(np.abs(np.triu(self.between(ids[start : start + _ROWS_AT_ONCE], ids[start:]), 1)).max())
            for start in range(0, len(ids), _ROWS_AT_ONCE)
        )

    def _numbered(self, *sides: Sequence[str]) -> list[Array]:
        """Rows. An id with none gets a negative number of its own."""
        absent: dict[str, int] = {}
        return [
            np.array(
                [
                    self.rows[name] if name in self.rows else absent.setdefault(name, ~len(absent))
                    for name in ids
                ],
                int,
            )
            for ids in sides
        ]


class DenseDependence(Dependence):
    def __init__(self, ids: Sequence[str], matrix: Array, warnings: Sequence[str] = ()) -> None:
        super().__init__(ids, warnings)
        self.matrix = matrix

    @property
    def nbytes(self) -> int:
        return self.matrix.nbytes

    def _block(self, rows: Array, columns: Array) -> Array:
        block: Array = self.matrix[np.ix_(rows, columns)]
        return block


class Loadings(NamedTuple):
    """correlation = common · commonᵀ + local · localᵀ + diag(own_variance)."""

    common: Array
    local: csr_array  # a column for each cluster
    own_variance: Array


class LoadedDependence(Dependence):
    """The factor form. Each factor's own variance is what its loadings leave of 1."""

    def __init__(
        self, ids: Sequence[str], common: Array, local: csr_array | None = None, warnings: Sequence[str] = ()
    ) -> None:
        super().__init__(ids, warnings)
        self._common, self._local = common, csr_array((len(ids), 0)) if local is None else local

    @property
    def nbytes(self) -> int:
        return self._common.nbytes

    @property
    def width(self) -> int:
        """How many sources all share."""
        return int(self._common.shape[1])

    def loadings_of(self, ids: Sequence[str]) -> Loadings:
        """With only the clusters that join two of them."""
        common, local, _ = self._at(*self._numbered(ids))
        return _with_own(common, local[:, np.flatnonzero(np.diff(local.tocsc().indptr) > 1)])

    def times(self, first: Sequence[str], second: Sequence[str], values: Array) -> Array:
        rows, columns = self._numbered(first, second)
        left, right = self._at(rows), self._at(columns)
        unshared = np.zeros(
            (len(self.rows) + len(rows) + len(columns), values.shape[1])
        )  # absent ids at the end
        np.add.at(unshared, columns, right.own_variance[:, None] * values)
        product: Array = left.common @ (right.common.T @ values) + left.local @ (right.local.T @ values)
        product += unshared[rows]
        return product

    def _block(self, rows: Array, columns: Array) -> Array:
        block: Array = self._common[rows] @ self._common[columns].T
        if self._local.nnz:
            block += (self._local[rows] @ self._local[columns].T).toarray()
        block[rows[:, None] == columns] = 1
        return block

    def _at(self, rows: Array) -> Loadings:
        known, places = (rows >= 0)[:, None], np.maximum(rows, 0)
        local = (
            csr_array(self._local[places].multiply(known)) if self._local.nnz else csr_array((len(rows), 0))
        )
        local.eliminate_zeros()
        return _with_own(self._common[places] * known, local)


def _with_own(common: Array, local: csr_array) -> Loadings:
    shared = np.einsum("ij,ij->i", common, common) + local.power(2).sum(axis=1)
    return Loadings(common, local, np.maximum(1 - shared, 0))
