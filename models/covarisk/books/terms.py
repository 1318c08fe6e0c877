"""A loss is a sum of terms, and a term may be scaled by a factor."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from covarisk.core.arrays import Array
from covarisk.market.factors import Factor
from covarisk.scenarios.block import Scenarios
from covarisk.surfaces.sheet import no_departures


class Term(Protocol):
    """A part of a book's loss."""

    def losses(self, scenarios: Scenarios, beyond: Array) -> Array:
        """[n]. Marks extrapolated scenarios in `beyond`."""

    def departures(self, scenarios: Scenarios) -> Array:
        """Each replicate's loss less the fit's, by driver: [REPLICATES, drivers, n]."""


class Sum:
    def __init__(self, terms: Sequence[Term]) -> None:
        self._terms = terms

    def losses(self, scenarios: Scenarios, beyond: Array) -> Array:
        total = np.zeros(len(scenarios))
        for term in self._terms:
            total += term.losses(scenarios, beyond)
        return total

    def departures(self, scenarios: Scenarios) -> Array:
        total = no_departures(scenarios)
        for term in self._terms:
            total += term.departures(scenarios)
        return total


class Converted:
    """A term in a foreign currency, worked out at today's exchange rate, of what is worth `value` today.

    If that rate grows by g, loss = g · the term + value · (1 − g).
    """

    def __init__(self, term: Term, fx: Factor, value: float) -> None:
        self._term, self._fx, self._value = term, fx, value

    def losses(self, scenarios: Scenarios, beyond: Array) -> Array:
        rise = np.expm1(scenarios.of(self._fx), dtype=float)
        losses: Array = (1 + rise) * self._term.losses(scenarios, beyond) - rise * self._value
        return losses

    def departures(self, scenarios: Scenarios) -> Array:
        departures: Array = np.exp(scenarios.of(self._fx)) * self._term.departures(scenarios)
        return departures


class TimesMove:
    """A term that is a slope, times the move of its rate from `level`."""

    def __init__(self, slope: Term, rate: Factor, level: float) -> None:
        self._slope, self._rate, self._level = slope, rate, np.float32(level)

    def losses(self, scenarios: Scenarios, beyond: Array) -> Array:
        losses: Array = (scenarios.of(self._rate) - self._level) * self._slope.losses(scenarios, beyond)
        return losses

    def departures(self, scenarios: Scenarios) -> Array:
        departures: Array = (scenarios.of(self._rate) - self._level) * self._slope.departures(scenarios)
        return departures
