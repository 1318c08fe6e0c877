"""The correlation between risk factors, as users give it: its checks and its repair."""

from collections import Counter
from collections.abc import Mapping, Sequence, Set
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator
from scipy.sparse import csr_array

from covarisk.core.arrays import Array
from covarisk.core.errors import listed
from covarisk.core.fields import Frozen, Number, Symbol
from covarisk.core.rows import Rows, rows_of
from covarisk.market.dependence import MOST_UNDERLYINGS, DenseDependence, Dependence, LoadedDependence

_MOST_FACTORS = MOST_UNDERLYINGS + 1000
_ROUNDING = 1e-7  # float noise forgiven in symmetry, the diagonal and eigenvalues
_ROUNDED_LOADINGS = 1e-3  # how far squares may add up past 1, as those of loadings to four decimals can


class Correlation(Frozen):
    """A positive semi-definite `matrix`, or its factor form: `loadings` on independent sources.

    `repair` accepts a matrix that is not, and uses the nearest that is; it scales down loadings that are too
    large.
    """

    symbols: Annotated[tuple[Symbol, ...], Field(min_length=1, max_length=_MOST_FACTORS)]
    matrix: Rows | None = None
    loadings: Rows | None = Field(
        None, description="A row for each symbol. Two symbols' correlation is the product of their rows"
    )
    clusters: Annotated[tuple[dict[Symbol, Number], ...], Field(max_length=_MOST_FACTORS)] | None = Field(
        None, description="Further columns of loadings, each by symbol, for what only a few symbols share"
    )
    repair: bool | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.dependence  # noqa: B018 (making it checks the numbers)
        return self

    @cached_property
    def dependence(self) -> Dependence:
        """What simulation uses, repaired if that was asked for and needed."""
        if repeated := [symbol for symbol, count in Counter(self.symbols).items() if count > 1]:
            raise ValueError(f"symbols repeats {listed(repeated)}")
        matrix = self.__dict__["matrix"]  # as it was given
        if matrix is not None and self.loadings is None:
            return self._dense(matrix)
        if self.loadings is not None and matrix is None:
            return self._loaded(self.loadings)
        raise ValueError("give either matrix or loadings" + ("" if matrix is None else ", not both"))

    if not TYPE_CHECKING:

        def __getattribute__(self, name):
            """Programs read `matrix` of any market, so the factor form multiplies it out when they do."""
            value = super().__getattribute__(name)
            return self._whole_matrix if name == "matrix" and value is None else value

    @cached_property
    def _whole_matrix(self) -> Rows:
        return rows_of(self.dependence.among(self.symbols))

    @classmethod
    def of_valid_matrix(cls, symbols: Sequence[str], matrix: Array, **others: Any) -> "Correlation":
        """Without the checks, whose time grows with the cube of the size."""
        correlation = cls.model_construct(symbols=tuple(symbols), matrix=rows_of(matrix), **others)
        correlation.__dict__["dependence"] = DenseDependence(symbols, _symmetric(matrix))
        return correlation

    def without(self, ids: Set[str]) -> "Correlation | None":
        if not (kept := tuple(name for name in self.symbols if name not in ids)):
            return None
        if not isinstance(self.dependence, LoadedDependence):
            return Correlation.of_valid_matrix(kept, self.dependence.among(kept))
        common, local, _ = self.dependence.loadings_of(kept)
        columns = local.tocsc()
        clusters = [
            {kept[row]: float(value) for row, value in zip(rows, values, strict=True)}
            for rows, values in zip(
                *(np.split(part, columns.indptr[1:-1]) for part in (columns.indices, columns.data)),
                strict=True,
            )
            if len(rows)
        ]
        return Correlation.parse({"symbols": kept, "loadings": rows_of(common), "clusters": clusters or None})

    def renamed(self, symbols: Sequence[str]) -> "Correlation":
        names = dict(zip(self.symbols, symbols, strict=True))
        clusters = [
            {names[name]: value for name, value in cluster.items()} for cluster in self.clusters or ()
        ]
        fields = {name: value for name, value in self if name in self.model_fields_set}
        return Correlation(**fields | {"symbols": symbols} | ({"clusters": clusters} if clusters else {}))

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        copy = super().model_copy(update=update, deep=deep)
        if update:
            for derived in "dependence", "_whole_matrix":
                copy.__dict__.pop(derived, None)
        return copy

    def _dense(self, rows: Sequence[Sequence[float]]) -> Dependence:
        size = len(self.symbols)
        if self.clusters:
            raise ValueError("clusters go with loadings, not with a matrix")
        if (given := _rectangle(rows)) is None or given.shape != (size, size):
            raise ValueError(f"matrix must be {size} by {size}: a row and a column for each symbol")
        self._refuse(given, np.abs(given) > 1 + _ROUNDING, "lies outside -1 to 1")
        wrong = np.diag(np.abs(np.diag(given) - 1) > _ROUNDING)
        self._refuse(given, wrong, "is on the diagonal and must be 1")
        if (matrix := _symmetric(given)) is not given:
            wrong = np.abs(given - given.T) > _ROUNDING
            self._refuse(given, wrong, "differs from its mirror; it must be symmetric")
        if _is_semidefinite(matrix):
            return DenseDependence(self.symbols, matrix)
        if not self.repair:
            raise ValueError(
                f"matrix is no correlation matrix: its smallest eigenvalue is "
                f'{np.linalg.eigvalsh(matrix)[0]:.4g}. Add "repair": true to use the nearest valid one'
            )
        matrix = nearest_correlation(matrix)
        warning = f"The correlation was repaired; its largest change is {np.abs(matrix - given).max():.4g}."
        return DenseDependence(self.symbols, matrix, [warning])

    def _refuse(self, given: Array, wrong: Array, reason: str) -> None:
        if wrong.any():
            row, column = np.argwhere(wrong)[0]
            pair = f"{self.symbols[row]} with {self.symbols[column]}"
            raise ValueError(f"matrix entry {given[row, column]:g} for {pair} {reason}")

    def _loaded(self, rows: Sequence[Sequence[float]]) -> Dependence:
        if len(rows) != len(self.symbols):
            raise ValueError(
                f"loadings must have a row for each of {len(self.symbols)} symbols, not {len(rows)}"
            )
        if (common := _rectangle(rows)) is None:
            odd = next(place for place, row in enumerate(rows) if len(row) != len(rows[0]))
            raise ValueError(
                f"loadings has {len(rows[0])} numbers for {self.symbols[0]} and {len(rows[odd])} for "
                f"{self.symbols[odd]}: every row must have as many"
            )
        local = self._cluster_loadings()
        with np.errstate(over="ignore"):
            shared = np.einsum("ij,ij->i", common, common) + local.power(2).sum(axis=1)
        excessive = [
            f"{self.symbols[row]} ({shared[row]:.4g})"
            for row in np.flatnonzero(shared > 1 + _ROUNDED_LOADINGS)
        ]
        if excessive and not (self.repair and np.isfinite(shared).all()):
            raise ValueError(
                f"the squared loadings of {listed(excessive)} add up to more than 1: each must be a symbol's "
                'correlation with a source, not its beta. Add "repair": true to scale them down'
            )
        if shared.max() > 1:
            scale = 1 / np.sqrt(np.maximum(shared, 1))[:, None]
            common, local = common * scale, csr_array(local.multiply(scale))
        warning = f"The correlation was repaired: the loadings of {listed(excessive)} were scaled down."
        return LoadedDependence(self.symbols, common, local, [warning] if excessive else [])

    def _cluster_loadings(self) -> csr_array:
        """[symbols, clusters]."""
        clusters, rows = self.clusters or (), {name: row for row, name in enumerate(self.symbols)}
        members = [name for cluster in clusters for name in cluster]
        if unknown := sorted(set(members) - rows.keys()):
            raise ValueError(f"clusters names {listed(unknown)}, not among the symbols")
        values = np.array([value for cluster in clusters for value in cluster.values()], float)
        columns = np.repeat(np.arange(len(clusters)), np.array([*map(len, clusters)], int))
        places = np.array([rows[name] for name in members], int), columns
        return csr_array((values, places), shape=(len(rows), len(clusters)))


def _rectangle(rows: Sequence[Sequence[float]]) -> Array | None:
    """None if the rows differ in length."""
    try:
        return np.asarray(rows, float)
    except ValueError:
        return None


def _symmetric(matrix: Array) -> Array:
    return matrix if np.array_equal(matrix, matrix.T) else (matrix + matrix.T) / 2


def _is_semidefinite(matrix: Array) -> bool:
    lifted = matrix.copy()
    np.fill_diagonal(lifted, np.diag(matrix) + _ROUNDING * len(matrix))
    try:
        np.linalg.cholesky(lifted)
    except np.linalg.LinAlgError:
        return False
    return True


def nearest_correlation(matrix: Array, iterations: int = 100) -> Array:
    """Nearest in the Frobenius norm, by alternating projections (Higham, 2002)."""
    unit, correction = matrix.copy(), np.zeros_like(matrix)
    for _ in range(iterations):
        values, vectors = np.linalg.eigh(unit - correction)
        definite: Array = (vectors * np.maximum(values, 0)) @ vectors.T
        correction += definite - unit
        unit = definite.copy()
        np.fill_diagonal(unit, 1)
        if np.abs(unit - definite).max() < 1e-9:
            break
    scale = np.sqrt(np.diag(definite))
    definite /= np.outer(scale, scale)
    return definite
