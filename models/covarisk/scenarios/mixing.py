"""Turning independent normals into correlated ones."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.sparse import csr_array

from covarisk.core.arrays import Array
from covarisk.core.kernels import kernel
from covarisk.market.dependence import Dependence, LoadedDependence

_FEWEST_NAMES_FOR_SOURCES = 64  # below this the dense product is cheap
_MOST_SOURCES = 48
_MOST_ITERATIONS, _CHECK_EVERY = 60, 5  # a check multiplies the whole matrix out
# An eigenvalue is a source only if it exceeds the diagonal's uncertainty, which is large at first.
_ROUGH_ITERATIONS, _LEAST_ROUGH_EIGENVALUE, _LEAST_EIGENVALUE = 20, 1.0, 0.02
_STALLED = 0.8  # of the last check's error: the matrix then has no such form
_ROUNDING = 1e-4  # matrices are usually stored to four decimals


@dataclass(frozen=True)
class Mixer:
    """correlation = loadings · loadingsᵀ + diag(own²) + local · localᵀ."""

    loadings: Array
    own: Array | None = None
    local: csr_array | None = None  # a column for each cluster

    @property
    def dimensions(self) -> int:
        """How many independent normals a scenario takes."""
        names = 0 if self.own is None else len(self.own)
        clusters = 0 if self.local is None else self.local.shape[1]
        return int(self.loadings.shape[1] + names + clusters)

    def mix(self, normals: Array) -> Array:
        """[dimensions, n] to [names, n]."""
        sources = self.loadings.shape[1]
        mixed: Array = self.loadings @ normals[:sources]
        if self.own is not None:
            _add_own(mixed, self.own, normals[sources:])
        if self.local is not None:
            mixed += self.local @ normals[-self.local.shape[1] :]
        return mixed

    def all_together(self) -> Array:
        """The direction of the normals in which every name rises."""
        parts = self.loadings.sum(0), self.own, None if self.local is None else self.local.sum(axis=0)
        return np.concatenate([part for part in parts if part is not None])


def mixer_among(dependence: Dependence, ids: Sequence[str]) -> Mixer:
    """A few names take fewer normals from their own matrix than from a factor form."""
    if not isinstance(dependence, LoadedDependence) or len(ids) < max(
        _FEWEST_NAMES_FOR_SOURCES, dependence.width
    ):
        return mixer_for(dependence.among(ids))
    common, local, own_variance = dependence.loadings_of(ids)
    return Mixer(
        np.ascontiguousarray(common, np.float32),
        np.sqrt(own_variance).astype(np.float32),
        local.astype(np.float32) if local.nnz else None,
    )


def mixer_for(correlation: Array) -> Mixer:
    return _mixer(np.ascontiguousarray(correlation, float).tobytes(), len(correlation))


@lru_cache(8)
def _mixer(data: bytes, size: int) -> Mixer:
    correlation = np.frombuffer(data).reshape(size, size)
    if size >= _FEWEST_NAMES_FOR_SOURCES and (mixer := _factor_form(correlation)):
        return mixer
    try:
        root = np.linalg.cholesky(correlation)
    except np.linalg.LinAlgError:  # singular
        values, vectors = np.linalg.eigh(correlation)
        kept = values > 1e-10
        root = vectors[:, kept] * np.sqrt(values[kept])
        root /= np.linalg.norm(root, axis=1, keepdims=True)
    return Mixer(np.ascontiguousarray(root, np.float32))


def _factor_form(correlation: Array) -> Mixer | None:
    """A few sources plus each name's noise, by principal factors, if that meets every entry's rounding."""
    size = len(correlation)
    basis = correlation[:, np.linspace(0, size - 1, min(_MOST_SOURCES, size // 5)).astype(int)]
    common, own_variance, last_error = correlation.copy(), np.full(size, 0.5), np.inf
    for iteration in range(_MOST_ITERATIONS):
        np.fill_diagonal(common, 1 - own_variance)
        basis = np.linalg.qr(common @ basis)[0]
        values, vectors = np.linalg.eigh(basis.T @ common @ basis)
        kept = values > (_LEAST_ROUGH_EIGENVALUE if iteration < _ROUGH_ITERATIONS else _LEAST_EIGENVALUE)
        loadings = basis @ vectors[:, kept] * np.sqrt(values[kept])
        own_variance = np.maximum(1 - np.sum(loadings**2, 1), 0)
        if (iteration + 1) % _CHECK_EVERY == 0:
            error = np.abs(loadings @ loadings.T + np.diag(own_variance) - correlation).max()
            if error <= _ROUNDING:
                return Mixer(
                    np.ascontiguousarray(loadings, np.float32), np.sqrt(own_variance).astype(np.float32)
                )
            if iteration > _ROUGH_ITERATIONS and error > _STALLED * last_error:
                break
            last_error = error
    return None


@kernel
def _add_own(mixed: Array, own: Array, normals: Array) -> None:
    for name in range(len(own)):
        row, noise, weight = mixed[name], normals[name], own[name]
        for scenario in range(len(row)):
            row[scenario] += weight * noise[scenario]
