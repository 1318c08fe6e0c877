"""Scenario models: the law of the drivers' standardised moves."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from types import MappingProxyType
from typing import ClassVar, NamedTuple

import numpy as np
from scipy.special import chdtri, ndtr

from covarisk.core.arrays import Array
from covarisk.core.generator import ChunkRandom
from covarisk.market.dependence import Dependence
from covarisk.market.factors import Factor
from covarisk.market.market import Market
from covarisk.scenarios.index import ScenarioIndex
from covarisk.scenarios.mixing import Mixer


class Motion(NamedTuple):
    """log growth = (drift − σ²/2) t + σ√τ · scale · motion, over a horizon of τ years. All in float32.

    A rate or a spread changes by σ√τ · scale · motion.
    """

    end: Array  # [drivers, n]: at the horizon, with a variance of about 1
    scale: Array | None = None  # [n]
    earlier: Array | None = None  # [steps − 1, drivers with a path, n]; a Brownian bridge if left out
    pace: Array | None = None  # [steps, drivers with a path, n]: each step's variance over a Brownian one's
    vols: Array | None = None  # [shocked vols, n]: their log growth, from a model that `draws_vols`


class ScenarioModel(ABC):
    name: ClassVar[str]
    stretch = 1.0  # the variance of the horizon, over that of its calendar days
    notes: Sequence[str] = ()  # for every answer
    made_up: Mapping[Factor, float] = MappingProxyType({})  # the share of past days that a proxy gave
    draws_vols = False  # whether it moves implied volatilities itself
    has_days = False  # whether it draws each day's move, so that extremes must be sought day by day
    mixes_ends = True  # whether `motion` uses the mixer

    def dependence(self, market: Market) -> Dependence:
        """Of what the model does not draw itself: bridges, and implied volatilities."""
        return market.dependence

    def vols(self, index: ScenarioIndex, market: Market) -> Array:
        """Each driver's volatility."""
        return np.array([market.scenario_vol(driver) * math.sqrt(self.stretch) for driver in index.drivers])

    @abstractmethod
    def dimensions(self, mixer: Mixer) -> int:
        """How many independent normals a scenario takes. Estimators may steer these."""

    def rising(self, mixer: Mixer) -> Array:
        """The direction of the first latent normals in which all drivers rise."""
        return mixer.all_together()

    def sketching(self, index: ScenarioIndex) -> tuple[int, float] | None:
        """How many `ends` there are, and their time over a valued scenario's; None if as for a Gaussian."""
        return None

    def ends(self, index: ScenarioIndex, mixer: Mixer, latent: Array) -> Array:
        """The standardised moves to the horizon that the latent normals fix."""
        end, scale, *_ = self.motion(index, mixer, latent, ChunkRandom(0, 0))
        return end if scale is None else end * scale

    @abstractmethod
    def motion(self, index: ScenarioIndex, mixer: Mixer, latent: Array, random: ChunkRandom) -> Motion:
        """From latent normals [dimensions, n]. Other draws take a `Lane` of their own from `random`."""


@dataclass(frozen=True)
class Gaussian(ScenarioModel):
    name = "gaussian"
    stretch: float = 1.0
    notes: Sequence[str] = ()

    def dimensions(self, mixer: Mixer) -> int:
        return mixer.dimensions

    def motion(self, index: ScenarioIndex, mixer: Mixer, latent: Array, random: ChunkRandom) -> Motion:
        return Motion(mixer.mix(latent))


@dataclass(frozen=True)
class StudentT(ScenarioModel):
    """One mixing draw a scenario scales every move by √((dof − 2) / χ²), which keeps their variance."""

    name = "student_t"
    dof: float = 5.0
    stretch: float = 1.0

    def dimensions(self, mixer: Mixer) -> int:
        return mixer.dimensions + 1

    def motion(self, index: ScenarioIndex, mixer: Mixer, latent: Array, random: ChunkRandom) -> Motion:
        log_scale = np.interp(latent[-1], *_log_scale_by_score(self.dof))
        return Motion(mixer.mix(latent[:-1]), np.exp(log_scale).astype(np.float32))


@lru_cache(16)
def _log_scale_by_score(dof: float) -> tuple[Array, Array]:
    scores = np.linspace(-7, 7, 1401)
    return scores, np.log((dof - 2) / chdtri(dof, ndtr(scores))) / 2
