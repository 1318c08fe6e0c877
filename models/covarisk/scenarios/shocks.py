"""Scenario models: the law of the standardised price shocks over the whole horizon."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple, Protocol

import numpy as np
from scipy.special import chdtri, ndtr

from covarisk.core.arrays import Array
from covarisk.core.generator import ChunkRandom
from covarisk.scenarios.mixing import Mixer


class Shocks(NamedTuple):
    """log return = (drift − σ²/2) τ + σ√τ · scale · normal."""

    normal: Array  # [names, n], float32
    scale: Array | None = None  # [n]; it also scales the path on the way


class ScenarioModel(Protocol):
    def dimensions(self, mixer: Mixer) -> int:
        """How many independent normals a scenario takes. Estimators may steer these."""

    def shocks(self, symbols: Sequence[str], mixer: Mixer, latent: Array, random: ChunkRandom) -> Shocks:
        """From latent normals [dimensions, n]. Other draws take a `Lane` of their own from `random`."""


@dataclass(frozen=True)
class Gaussian:
    def dimensions(self, mixer: Mixer) -> int:
        return mixer.dimensions

    def shocks(self, symbols: Sequence[str], mixer: Mixer, latent: Array, random: ChunkRandom) -> Shocks:
        return Shocks(mixer.mix(latent))


@dataclass(frozen=True)
class StudentT:
    """One mixing draw a scenario scales every shock by √((dof − 2) / χ²), which keeps their variance."""

    dof: float

    def dimensions(self, mixer: Mixer) -> int:
        return mixer.dimensions + 1

    def shocks(self, symbols: Sequence[str], mixer: Mixer, latent: Array, random: ChunkRandom) -> Shocks:
        log_scale = np.interp(latent[-1], *_log_scale_by_score(self.dof))
        return Shocks(mixer.mix(latent[:-1]), np.exp(log_scale).astype(np.float32))


@lru_cache(16)
def _log_scale_by_score(dof: float) -> tuple[Array, Array]:
    scores = np.linspace(-7, 7, 1401)
    return scores, np.log((dof - 2) / chdtri(dof, ndtr(scores))) / 2
