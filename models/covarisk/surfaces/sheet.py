"""Sheets: fitted surfaces, each for one claim over a box of conditions."""

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, ClassVar, Self

import numpy as np

from covarisk.claims.base import Claim, Leg
from covarisk.core.arrays import Array
from covarisk.dynamics.base import Conditions, Dynamics
from covarisk.scenarios.block import Scenarios

REPLICATES = 4  # independent fits whose scatter measures the surfaces' error
SLACK = 1e-9  # float noise forgiven at the edge of a box


def no_departures(scenarios: Scenarios) -> Array:
    """[REPLICATES, drivers, n]: each replicate's loss less the fit's, where all agree with it."""
    return np.zeros((REPLICATES, len(scenarios.index.drivers), len(scenarios)))


@lru_cache(16384)
def signature(claim: Claim, dynamics: Dynamics) -> str:
    """A claim's name in stored models. If a release changes a claim's fields, its contracts are refitted."""
    return hashlib.blake2b(repr((claim, dynamics)).encode(), digest_size=8).hexdigest()


@dataclass(frozen=True)
class SheetPlan:
    """What one sheet must span. For a claim on several names, each bound is a tuple with one for each."""

    symbols: tuple[str, ...]
    claim: Claim
    dynamics: Dynamics
    low: Conditions
    high: Conditions
    x_range: tuple[Any, Any]  # where scenarios fall; a sheet may span more
    for_today: bool = field(compare=False)  # or for the horizon
    close: str = field(default="", kw_only=True)  # if the sheet serves just one: a digest of it

    @property
    def signature(self) -> str:
        return signature(self.claim, self.dynamics)

    def lies_within(self, lowest: Iterable[float], highest: Iterable[float]) -> bool:
        """Whether a single name's conditions stay in this box."""
        edges = zip(lowest, highest, self.low, self.high, strict=True)
        return all(least - SLACK <= low and high <= most + SLACK for least, most, low, high in edges)


class Stored(ABC):
    """A part of the artifact."""

    kind: ClassVar[str]  # its tag there

    @abstractmethod
    def stored(self) -> tuple[dict[str, Any], dict[str, Array]]:
        """JSON data and arrays."""

    @classmethod
    @abstractmethod
    def restore(cls, data: dict[str, Any], arrays: dict[str, Array]) -> Self: ...


class Sheet(Stored):
    signature: str
    payoffs: int  # how many it learnt from; 0 if from a formula
    misfit: float = 0.0  # held-out error that replicates do not show, in the claim's units

    def misfit_at(self, leg: Leg) -> float:
        """`misfit` at the close where `leg` is today's."""
        return self.misfit

    @abstractmethod
    def covers(self, plan: SheetPlan) -> bool:
        """Whether it can serve a plan of the same signature."""

    @abstractmethod
    def values(self, leg: Leg, replicates: bool = False) -> Array:
        """The claim's value [1, n] at n ≥ 1 points, followed if asked by its `REPLICATES` rows, if any."""

    def beyond(self, leg: Leg) -> Any:
        """Where `values` extrapolates with no exact asymptote to go by."""
        return False
