"""How much the surfaces' own error moves a CoVaR, and the interval that covers it."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from covarisk.core.arrays import Array
from covarisk.engine.chunks import Chunks
from covarisk.engine.shared import SharedScenarios
from covarisk.surfaces.sheet import REPLICATES

# Scenarios: those drawn, those of them nearest to A's VaR, and those of these nearest to CoVaR too.
_PROBE, _NEAR_VAR, _NEAR_BOTH = 1024, 192, 32


class Variance(NamedTuple):
    """An estimated variance, with its degrees of freedom."""

    value: float
    freedom: float = math.inf


class Probe:
    """One small chunk, kept for looking at the surfaces in the scenarios that decide the answer."""

    def __init__(self, shared: SharedScenarios, chunks: Chunks) -> None:
        latent, _, random = chunks.latent(0, _PROBE)
        self._shared, self._scenarios = shared, shared.scenarios(latent, random)
        self.losses = shared.losses_in(self._scenarios)[0]

    def model_variance(
        self, given: int, book: int, given_var: float, covar: float, flat_doubt: float
    ) -> Variance:
        """To first order, δCoVaR = E[δB − slope · δA | both at their levels] + slope · E[δA | A at its VaR].

        Replicates give δ. Underlyings have independent streams, so their variances add.
        Where a tie-break ranks A, its doubt takes the place of δA and of `flat_doubt`.
        """
        near = np.argpartition(np.abs(self.losses[given] - given_var), _NEAR_VAR)[:_NEAR_VAR]
        a, b = self.losses[given, near] - given_var, self.losses[book, near] - covar
        riskless = self._shared.is_riskless(given, self.losses[given])
        tie_break = self._shared.tie_break_at(given, given_var)
        slope = 0.0 if riskless or tie_break else _slope(self.losses[given], self.losses[book], given_var)
        closest = np.argsort(np.abs(b - slope * a))[:_NEAR_BOTH]
        picked = {row: self._scenarios[row].take(near) for row in (given, book)}
        of_a, of_b = (self._shared.departures(row, picked[row]) for row in (given, book))
        shifts = (of_b - slope * of_a)[..., closest].mean(2) + slope * of_a.mean(2)
        by_name = np.sum(shifts**2, 0) / (REPLICATES * (REPLICATES - 1))
        # A's bias moves its VaR and leaves the ranking; only B's own misfit is sure to move the answer.
        books = self._shared.books
        in_a, in_b = (books[row].table_errors(picked[row]) for row in (given, book))
        interpolation = float((in_b - slope * in_a)[closest].mean() + slope * in_a.mean())
        misfit = books[book].misfit ** 2 + interpolation**2
        if books[given] is not books[book]:
            misfit += (slope * books[given].misfit / 2) ** 2
            if tie_break:
                misfit += tie_break.doubt**2 * float(self.losses[book].var())
        if not tie_break:
            misfit += flat_doubt**2
        return total(
            [*(Variance(variance, REPLICATES - 1) for variance in by_name.tolist()), Variance(misfit)]
        )


def _slope(given: Array, losses: Array, given_var: float) -> float:
    """How B's mean rises with A, over the half of the scenarios that is nearest to A's VaR."""
    near = np.argpartition(np.abs(given - given_var), len(given) // 2)[: len(given) // 2]
    a = given[near] - given[near].mean()
    return float(a @ losses[near] / (a @ a)) if np.ptp(a) > 1e-6 * np.ptp(losses) else 0.0


def total(parts: list[Variance]) -> Variance:
    """The sum, with Satterthwaite's degrees of freedom."""
    value = sum(part.value for part in parts)
    scatter = sum((part.value / value) ** 2 / part.freedom for part in parts) if value else 0.0
    return Variance(value, 1 / scatter if scatter else math.inf)


def interval(centre: float, parts: list[Variance]) -> tuple[float, float]:
    """The 95% interval."""
    variance = total(parts)
    reach = float(stdtrit(min(variance.freedom, 1e6), 0.975)) * math.sqrt(variance.value)
    return centre - reach, centre + reach
