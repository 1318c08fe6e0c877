"""One book at its VaR and at its median: what CoVaR and ΔCoVaR are conditioned on."""

import math

import numpy as np
from scipy.special import ndtri

from covarisk.core.arrays import Array
from covarisk.core.kernels import kernel
from covarisk.engine.query import Query
from covarisk.estimators.flatness import is_flat
from covarisk.estimators.proposal import near_quantile
from covarisk.estimators.readings import Readings
from covarisk.estimators.sample import Estimates, RoundedLosses, Sample
from covarisk.estimators.width import chosen_rows
from covarisk.estimators.window import Quantile, Ranked, conditional_quantiles, windows_of

MEDIAN = 0.5
# A deviation counts as at most so many times that of the losses clipped to these levels, found on a few.
_MOST_OVER_CLIPPED, _CLIPPED_AT, _CLIPPING_SAMPLE = 3, (0.002, 0.998), 2000


def settled_losses(shared: RoundedLosses, sample: Sample) -> Array:
    """The losses, with those of a riskless book freed of rounding noise."""
    riskless = np.array([[shared.is_riskless(book, losses)] for book, losses in enumerate(sample.losses)])
    return np.where(riskless, sample.losses[:, :1], sample.losses) if riskless.any() else sample.losses


def deviation(losses: Array, weights: Array) -> float:
    """The scale that `tolerance` is judged on. A few outliers must not make any error look small."""
    low, high = np.quantile(losses[:: max(len(losses) // _CLIPPING_SAMPLE, 1)], _CLIPPED_AT)
    whole = _clipped_deviation(losses, weights, -math.inf, math.inf)
    return min(whole, _MOST_OVER_CLIPPED * _clipped_deviation(losses, weights, low, high) or math.inf)


@kernel
def _clipped_deviation(losses: Array, weights: Array, low: float, high: float) -> float:
    first, mass, mean, squares = min(max(losses[0], low), high), 0.0, 0.0, 0.0
    for scenario in range(len(losses)):
        loss = losses[scenario] if losses[scenario] > low else low
        gap, weight = (loss if loss < high else high) - first, weights[scenario]
        mass, mean, squares = mass + weight, mean + weight * gap, squares + weight * gap * gap
    return math.sqrt(max(squares / mass - (mean / mass) ** 2, 0))


class Conditioning:
    """A book's rankings and windows, which serve every book that is given it."""

    def __init__(self, losses: Array, weights: Array, query: Query, median_count: int | None = None) -> None:
        """The median is read from the first `median_count` scenarios, or from all."""
        self._beta, self.at_var = query.beta, Ranked(losses, weights, query.alpha)
        self.at_median = self.at_var
        if query.alpha != MEDIAN:
            self.at_median = Ranked(losses[:median_count], weights[:median_count], MEDIAN)
        self.windows = windows_of(self.at_var, query.beta)
        # Where the two conditions are one, ΔCoVaR is exactly 0.
        self.is_calm = self.at_var.value == self.at_median.value
        self._median_windows = [] if self.is_calm else windows_of(self.at_median, query.beta)

    def readings(self, losses: Array, noise: float) -> Readings:
        """What `covar_and_delta` and `flat_warnings` need, for one book's losses [n] or several [books, n].

        Each book has a quantile in the window of each width. `noise` is the given book's.
        """
        stressed = calm = conditional_quantiles(self.at_var, self.windows, losses, self._beta)
        if not self.is_calm:
            calm = conditional_quantiles(self.at_median, self._median_windows, losses, self._beta)
        return Readings.of(
            {"by_width": stressed, "median_by_width": calm, "given_var": self.at_var.quantile()},
            given_deviation=deviation(self.at_var.losses, self.at_var.weights),
            riskless=not np.ptp(self.at_var.losses),
            atom=not self.windows,
            calm=self.is_calm,
            flat=is_flat(self.at_var, self.windows, noise),
            flat_median=not self.is_calm and is_flat(self.at_median, self._median_windows, noise),
        )


def covar_and_delta(
    by_width: Estimates, median_by_width: Estimates, is_calm: bool, count: int, query: Query
) -> tuple[Estimates, Estimates]:
    """For each row of [books, widths], or for one.

    The two windows' errors are added as independent: where they overlap, that overstates ΔCoVaR's.
    """
    in_tail = count * (1 - query.alpha)
    covar = chosen_rows(by_width, in_tail)
    if is_calm:
        return covar, Estimates(*np.zeros_like(covar))
    stressed, calm = (chosen_rows(figure, in_tail, kinked=True) for figure in (by_width, median_by_width))
    return covar, Estimates(stressed.values - calm.values, stressed.variances + calm.variances)


def flat_warnings(book: str, readings: Readings) -> list[str]:
    """`book` completes "the loss of"."""
    at_var, at_median = readings.fact("flat"), readings.fact("flat_median")
    if not (at_var or at_median):
        return []
    level, figures = ("VaR", "covar and delta_covar are") if at_var else ("median", "delta_covar is")
    return [
        f"The loss of {book} hardly changes near its {level}, so {figures} poorly determined. "
        "Standard errors leave that out."
    ]


def conditioning_interest(pilot: Sample, book: int, alpha: float) -> Array:
    """A window's scenarios count by the inverse square of its mass, and the median's holds far more."""
    share = min(max(math.exp(-(float(ndtri(alpha)) ** 2)), 0.02), 1.0)
    return near_quantile(pilot, book, alpha) + share * near_quantile(pilot, book, MEDIAN)


def relative_error(figure: Quantile, scale: float) -> float:
    """What `tolerance` bounds; infinite while the sample is too thin."""
    if not math.isfinite(figure.value + figure.variance):
        return math.inf
    return math.sqrt(figure.variance) / max(abs(figure.value), scale, 1e-300)
