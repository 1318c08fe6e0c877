"""Smiles that have moved by more than a scale: as events draw nearer, or by one vol point."""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from covarisk.core.arrays import Values

LEAST_ORDINARY_SHARE = 0.01  # of an option's variance: with less left beside its events, it cannot hold them


class Variances(Protocol):
    """What pricing reads of a smile."""

    def variance(self, k: Values, life: float, order: int = 0) -> Values: ...

    def __hash__(self) -> int: ...


@dataclass(frozen=True)
class Aged:
    """Events keep their dates: those that the smile has in an option's life give way to those to come."""

    smile: Variances
    lives: tuple[float, ...]  # 0, and those of its expiries
    quoted: tuple[float, ...]  # the variance of the events up to each; between them the smile has it evenly
    elapsed: float  # years
    passed: float  # the variance of the events in them

    def variance(self, k: Values, life: float, order: int = 0) -> Values:
        variance = self.smile.variance(k, life, order)
        inside, to_expiry = np.interp([life, life + self.elapsed], self.lives, self.quoted)
        if order or inside > (1 - LEAST_ORDINARY_SHARE) * self.smile.variance(0.0, life):
            return variance
        ordinary = np.maximum(variance - inside, LEAST_ORDINARY_SHARE * variance)
        return ordinary + max(to_expiry - self.passed, 0)


@dataclass(frozen=True)
class Lifted:
    """Every implied vol, plus `lift`."""

    smile: Variances
    lift: float

    def variance(self, k: Values, life: float, order: int = 0) -> Values:
        total_vol, added = np.sqrt(self.smile.variance(k, life)), self.lift * math.sqrt(life)
        if not order:
            return (total_vol + added) ** 2
        scaled = (1 + added / total_vol) * self.smile.variance(k, life, order)
        return scaled - (order - 1) * added * self.smile.variance(k, life, 1) ** 2 / (2 * total_vol**3)
