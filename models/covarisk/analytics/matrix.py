"""CoVaR and ΔCoVaR of every ordered pair of books, on shared scenarios."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from pydantic import Field

from covarisk.analytics.answers import LAW_ERROR, RunDetails
from covarisk.analytics.conditioning import (
    MEDIAN,
    Conditioning,
    conditioning_interest,
    covar_and_delta,
    flat_warnings,
    settled_losses,
)
from covarisk.analytics.details import run_details
from covarisk.books.book import Book
from covarisk.core.arrays import Array
from covarisk.core.errors import InputError, listed
from covarisk.core.fields import if_any
from covarisk.core.threads import on_all_cores, serial_blas
from covarisk.engine.clock import Clock
from covarisk.engine.query import Query
from covarisk.engine.resampled import run_books
from covarisk.engine.scenario_choice import ScenarioSource, shared_scenarios
from covarisk.engine.shared import SharedScenarios
from covarisk.estimators.proposal import learn
from covarisk.estimators.readings import Readings
from covarisk.estimators.sample import BLOCK, Estimates, Sample, scenarios_needed
from covarisk.estimators.tails import shortfall
from covarisk.estimators.window import Ranked

if TYPE_CHECKING:
    import pandas as pd

MOST_BOOKS = 100
# Dimensions. With more, finding the first book's direction is dear, and serves the others no better.
_MOST_TO_SEARCH = 512
_FEWEST_FOR_MEDIAN = 2**14
_MOST_NEEDED_LOSSES = 5 * 10**6  # books × scenarios needed; a run holds some tens of times as many
_COST_A_BOOK, _COST_A_CELL = 0.5, 0.025  # of measuring one CoVaR: to rank a book, and to read a pair
_SECONDS_A_CELL = 2e-5  # of CPU after the run, to choose its windows and answer

Grid = list[list[float]]


class MatrixAnswer(RunDetails):
    """Row i, column j is portfolio i given j. On the diagonal of `covar` is each book's VaR at alpha."""

    main_table = "covar"

    portfolios: list[str]
    covar: Grid
    standard_error: Grid
    delta_covar: Grid
    delta_standard_error: Grid
    var: list[float] = Field(description="Each book's own VaR at beta")
    var_standard_error: list[float]
    es: list[float] | None = if_any("Each book's own expected shortfall at beta")
    es_standard_error: list[float] | None = if_any()
    law_error: Grid | None = if_any(f"Of covar. {LAW_ERROR}")
    var_law_error: list[float] | None = if_any()

    def _table(self, name: str, value: Any) -> "pd.DataFrame":
        import pandas as pd

        names = pd.Index(self.portfolios, name="portfolio")
        return pd.DataFrame(value, names, names.rename("given") if isinstance(value[0], list) else [name])


def matrix(
    books: Mapping[str, Book],
    query: Query | None = None,
    *,
    source: ScenarioSource = None,
    started: float | None = None,
) -> MatrixAnswer:
    """`books` by name. `tolerance` bounds the root mean square of the CoVaRs' relative errors."""
    query = query or Query()
    if not 1 <= len(books) <= MOST_BOOKS:
        raise InputError(f"a matrix takes 1 to {MOST_BOOKS} books, and got {len(books)}")
    if len(books) > (most := max(_MOST_NEEDED_LOSSES // scenarios_needed(query.alpha, query.beta), 2)):
        raise InputError(
            f"at alpha {query.alpha:g} and beta {query.beta:g} a matrix takes at most {most} books"
        )
    clock = Clock(query, started)
    with serial_blas():
        shared = shared_scenarios(list(books.values()), clock, source)
        shared.condition_on(shared.books, [query.alpha, MEDIAN], clock.deadline)
        statistic = _MatrixStatistic(shared, query)
        follows_market = len(books) > 2 and shared.dimensions > _MOST_TO_SEARCH
        proposal = learn(shared, clock.seed, None if follows_market else 0, statistic.interest)
        clock.keep_time()
        outcome = run_books(shared, proposal, statistic, clock, spare=_SECONDS_A_CELL * len(books) ** 2)
    readings, var = outcome.readings, outcome.readings.figures["var"]
    covar, delta = statistic.figures(readings, outcome.scenarios)
    if not np.isfinite([covar, delta]).all():
        raise clock.refuse(2 * outcome.scenarios)
    warnings = _warnings(list(books), readings)
    of_law = {}
    if runs := outcome.law_runs:
        of_law["law_error"] = runs.errors(lambda of_run, count: statistic.figures(of_run, count)[0])
        of_law["var_law_error"] = runs.errors(lambda of_run, _: of_run.figures["var"])
    return MatrixAnswer(
        **{name: errors.tolist() for name, errors in of_law.items() if np.isfinite(errors).all()},
        portfolios=list(books),
        covar=covar.values.tolist(),
        standard_error=np.sqrt(covar.variances).tolist(),
        delta_covar=delta.values.tolist(),
        delta_standard_error=np.sqrt(delta.variances).tolist(),
        var=var.values.tolist(),
        var_standard_error=np.sqrt(var.variances).tolist(),
        es=readings.figures["es"].values.tolist(),
        es_standard_error=np.sqrt(readings.figures["es"].variances).tolist(),
        **run_details(shared, outcome, clock, warnings),
    )


def _warnings(names: Sequence[str], readings: Readings) -> list[str]:
    warnings = []
    for given, name in enumerate(names):
        warnings += flat_warnings(f"the given book {name}", readings[given])
    if riskless := [name for given, name in enumerate(names) if readings[given].fact("riskless") == 1]:
        warnings.append(
            f"No risk in {listed(riskless)}: given such a book, covar is the portfolio's own VaR."
        )
    return warnings


class _MatrixStatistic:
    """Its readings have a row for each given book."""

    def __init__(self, shared: SharedScenarios, query: Query) -> None:
        self._shared, self._query, self._size = shared, query, len(shared.books)
        self.cost = self._size * (_COST_A_BOOK + _COST_A_CELL * self._size)

    def interest(self, pilot: Sample) -> Array:
        interest: Array = np.sum(
            [conditioning_interest(pilot, book, self._query.alpha) for book in range(self._size)], 0
        )
        return interest

    def measure(self, sample: Sample) -> Readings:
        losses, weights, query = settled_losses(self._shared, sample), sample.weights, self._query
        # The median's window is several times as full, so part of the sample makes it as precise.
        median_count = max(len(sample) // (3 * BLOCK) * BLOCK, _FEWEST_FOR_MEDIAN)

        def row(book: int) -> Readings:
            given_losses = losses[book]
            given = Conditioning(given_losses, weights, query, median_count)
            at_beta = given.at_var if query.alpha == query.beta else Ranked(given_losses, weights, query.beta)
            quantiles = Readings.of(
                {"median": given.at_median.quantile(), "var": at_beta.quantile(), "es": shortfall(at_beta)}
            )
            return given.readings(losses, self._shared.noise(book)) | quantiles

        return Readings.stacked(on_all_cores(row, range(self._size)))

    def figures(self, readings: Readings, count: int) -> tuple[Estimates, Estimates]:
        """CoVaR and ΔCoVaR, as [book, given]."""
        covar, delta = np.empty((2, 2, self._size, self._size))
        for given in range(self._size):
            row = readings[given]
            terms = row.fact("calm") == 1, count, self._query
            covar[:, :, given], delta[:, :, given] = covar_and_delta(
                row.figures["by_width"], row.figures["median_by_width"], *terms
            )
            diagonal = slice(given, given + 1)  # its quantiles themselves, as if of one width
            covar[:, diagonal, given], delta[:, diagonal, given] = covar_and_delta(
                row.figures["given_var"], row.figures["median"], *terms
            )
            if row.fact("riskless") == 1:
                covar[:, :, given] = readings.figures["var"]
        return Estimates(*covar), Estimates(*delta)

    def imprecision(self, readings: Readings, count: int) -> float:
        covar, delta = self.figures(readings, count)
        if not np.isfinite([covar, delta]).all():
            return math.inf
        scales = np.maximum(np.abs(covar.values), readings.facts["given_deviation"][:, None] + 1e-300)
        errors = np.sqrt(covar.variances) / scales
        return math.sqrt(np.mean(errors[errors > 0] ** 2)) if errors.any() else 0.0
