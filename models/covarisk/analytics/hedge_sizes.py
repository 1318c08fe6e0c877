"""The best size of each candidate hedge, and the portfolio's figures with it.

A loss is linear in a trade's size, so one lot of each candidate is valued once in each scenario, and scaled.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from covarisk.analytics.conditioning import deviation, relative_error, settled_losses
from covarisk.books.direct import DirectTerm
from covarisk.books.terms import Term
from covarisk.core.abandonment import is_overdue
from covarisk.core.arrays import Array
from covarisk.core.errors import DeadlineError
from covarisk.core.seeds import stream
from covarisk.engine.chunks import Chunks
from covarisk.engine.clock import Clock
from covarisk.engine.enumerated import scenarios_held
from covarisk.engine.query import Query
from covarisk.engine.rounds import round_size
from covarisk.engine.run import Outcome
from covarisk.engine.shared import SharedScenarios
from covarisk.estimators.flatness import doubt_if_flat
from covarisk.estimators.line_search import least_within_one
from covarisk.estimators.proposal import Proposal
from covarisk.estimators.readings import Readings
from covarisk.estimators.sample import Estimates, Sample
from covarisk.estimators.width import chosen_rows
from covarisk.estimators.window import Quantile, Ranked, conditional_quantiles, windows_of
from covarisk.scenarios.uploaded import UploadedRows

# Sizes, as the trade's own deviation over the portfolio's. A perfect hedge is 1, and a best size is sought
# up to the widest. Where CoVaR still falls there, no size is best, and the answer stops at the bound: at the
# widest, such a bet would outrank every true hedge.
_WIDEST, _BOUND, _AT_THE_EDGE = 2.0, 1.0, 0.99
_DIGITS = 4  # of a size: the search knows no more
_MOST_LOSSES = 2**22  # candidates × scenarios, in one batch: some 30 MB for each of a few copies
_MOST_ROUNDS_OF_SEARCH, _MOST_SEARCHED = 4, 2**21  # few candidates can afford a sharper search
_COST_A_CANDIDATE = 0.08  # of measuring one CoVaR
_NO_RISK = 1e-5  # of its loss: a lot whose deviation is smaller only earns interest
_BOOKS = 3  # the given book, the portfolio and all candidates together. Each candidate's row follows
_OUT_OF_TIME = "the budget ran out before the hedges' sizes were found; raise budget_seconds"


def batches_of(shared: SharedScenarios, clock: Clock) -> list[SharedScenarios]:
    """Each has rows for some of the candidates, for one lot of each."""
    together = shared.books[-1]
    contracts = {place: fitted for fitted in together.fitted for place in fitted.holding.places}
    terms: list[Term] = []
    for place, position in enumerate(together.ledger.portfolio.positions):
        lot = [contracts[place]] if place in contracts else []  # none once it has expired
        terms.append(
            DirectTerm(
                [replace(fitted, holding=replace(fitted.holding, units=position.units)) for fitted in lot]
            )
        )
    is_enumerated = isinstance(shared.model, UploadedRows)
    most = max(_MOST_LOSSES // (scenarios_held(shared) if is_enumerated else round_size(shared, clock)), 1)
    return [shared.with_extras(terms[first : first + most]) for first in range(0, max(len(terms), 1), most)]


class HedgedFigures(NamedTuple):
    """The portfolio's, with one candidate at `size` lots."""

    size: float
    at_bound: bool
    covar: float
    standard_error: float
    var: float
    var_standard_error: float


class HedgedBooks:
    """The statistic of the portfolio as it is, and then with each candidate of a batch at its size."""

    def __init__(self, shared: SharedScenarios, query: Query, sizes: Array, at_bound: Array) -> None:
        self.shared, self._query, self.sizes, self.at_bound = shared, query, sizes, at_bound
        self.cost = 1 + _COST_A_CANDIDATE * len(sizes)

    def measure(self, sample: Sample) -> Readings:
        a, b = settled_losses(self.shared, sample.of_first(2))
        weights, beta = sample.weights, self._query.beta
        ranked, books = Ranked(a, weights, self._query.alpha), np.tile(b, (len(self.sizes) + 1, 1))
        books[1:] += self.sizes[:, None] * sample.losses[_BOOKS:]
        windows = windows_of(ranked, beta)
        return Readings.of(
            {
                "by_width": conditional_quantiles(ranked, windows, books, beta),
                "var": Estimates(*np.transpose([Ranked(book, weights, beta).quantile() for book in books])),
                "given_var": ranked.quantile(),
            },
            deviation=deviation(b, weights),
            riskless=not np.ptp(a),
            flat_doubt=doubt_if_flat(ranked, windows, b, self.shared.noise(0)),
            atom=not windows,
        )

    def imprecision(self, readings: Readings, count: int) -> float:
        values, variances = _covars(readings, count, self._query)
        return relative_error(Quantile(values[0], variances[0]), readings.fact("deviation"))


def as_one(runs: Sequence[Outcome]) -> Outcome:
    """The batches' runs of one round, with the portfolio's own row only once.

    They are joined before rounds are pooled, as that sum's rounding depends on a row's place among the rows.
    """
    first, *others = (run.readings.figures for run in runs)
    figures = {
        name: Estimates(*np.hstack([first[name], *(np.array(other[name])[:, 1:] for other in others)]))
        for name in ("by_width", "var")
    }
    return replace(runs[0], readings=runs[0].readings | Readings(figures, {}))


def figures_of(batches: Sequence[HedgedBooks], run: Outcome, query: Query) -> list[HedgedFigures]:
    """The portfolio's own, and then each candidate's. `run` has the rows of all batches."""
    covar, var = _covars(run.readings, run.scenarios, query), run.readings.figures["var"]
    columns = (
        np.concatenate([[0.0], *(batch.sizes for batch in batches)]),
        np.concatenate([[False], *(batch.at_bound for batch in batches)]),
        *(part for figure in (covar, var) for part in (figure.values, np.sqrt(figure.variances))),
    )
    return [HedgedFigures(*row) for row in zip(*(column.tolist() for column in columns), strict=True)]


def _covars(readings: Readings, count: int, query: Query) -> Estimates:
    return chosen_rows(readings.figures["by_width"], count * (1 - query.alpha))


def at_best_sizes(shared: SharedScenarios, proposal: Proposal, clock: Clock) -> HedgedBooks:
    """The search has scenarios of its own, so that a size that was merely lucky gains nothing from it."""
    sample, beta = _search_sample(shared, proposal, clock), clock.query.beta
    (a, b), weights, lots = settled_losses(shared, sample.of_first(2)), sample.weights, sample.losses[_BOOKS:]
    if not len(lots):
        return HedgedBooks(shared, clock.query, np.zeros(0), np.zeros(0, bool))
    deviations = np.array([deviation(lot, weights) for lot in lots])
    is_risky = deviations > _NO_RISK * np.abs(lots).max(1)
    # The size at which each candidate is as risky as the portfolio.
    matching = np.divide(deviation(b, weights), deviations, out=np.zeros(len(lots)), where=is_risky)
    ranked = Ranked(a, weights, clock.query.alpha)
    widest = windows_of(ranked, beta)[:1]

    def covars_at(fractions: Array) -> Array:
        """Each from −1 to 1, of its candidate's widest size."""
        if is_overdue(clock.deadline):
            raise DeadlineError(_OUT_OF_TIME)
        hedged = (fractions * _WIDEST * matching)[:, None] * lots
        hedged += b
        return conditional_quantiles(ranked, widest, hedged, beta).values[:, 0]

    fractions = least_within_one(covars_at, len(lots))
    at_bound = np.abs(fractions) > _AT_THE_EDGE
    sizes = matching * np.where(at_bound, _BOUND * np.sign(fractions), _WIDEST * fractions)
    return HedgedBooks(
        shared, clock.query, np.array([float(f"{size:.{_DIGITS}g}") + 0.0 for size in sizes]), at_bound
    )


def _search_sample(shared: SharedScenarios, proposal: Proposal, clock: Clock) -> Sample:
    size, candidates = round_size(shared, clock), len(shared.books[-1].ledger.portfolio.positions)
    count = size * min(max(_MOST_SEARCHED // (size * max(candidates, 1)), 1), _MOST_ROUNDS_OF_SEARCH)
    if isinstance(shared.model, UploadedRows):
        count = shared.model.rows
    sample = Chunks(shared, proposal, stream(clock.seed, "search")).exactly(count, clock.deadline)
    if sample is None:
        raise DeadlineError(_OUT_OF_TIME)
    return sample
