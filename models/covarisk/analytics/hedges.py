"""Which single trade, at its best size, cuts CoVaR most."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import Field

from covarisk.analytics.answers import RunDetails
from covarisk.analytics.conditioning import deviation, relative_error, settled_losses
from covarisk.analytics.covar import conditioning_warnings, run_details
from covarisk.books.book import Book, closes_of
from covarisk.books.direct import DirectTerm
from covarisk.books.terms import Term
from covarisk.core.abandonment import is_overdue
from covarisk.core.arrays import Array
from covarisk.core.errors import DeadlineError, listed
from covarisk.core.fields import Frozen
from covarisk.core.seeds import stream
from covarisk.core.threads import serial_blas
from covarisk.engine.chunks import Chunks, workers
from covarisk.engine.clock import Clock
from covarisk.engine.enumerated import scenarios_held
from covarisk.engine.query import Query
from covarisk.engine.rounds import pooled, round_size, run_rounds, whole_run
from covarisk.engine.run import Outcome
from covarisk.engine.scenario_choice import ScenarioSource, at_asked_horizon, check_question, scenarios_for
from covarisk.engine.shared import SharedScenarios
from covarisk.estimators.line_search import least_within_one
from covarisk.estimators.proposal import Proposal, learn, near_quantile
from covarisk.estimators.readings import Readings
from covarisk.estimators.sample import Estimates, Sample
from covarisk.estimators.window import (
    Quantile,
    Ranked,
    chosen_rows,
    conditional_quantiles,
    doubt_if_flat,
    windows_of,
)
from covarisk.instruments.base import Position
from covarisk.instruments.portfolio import AnyPosition, Portfolio
from covarisk.market.closes import Closes
from covarisk.scenarios.uploaded import UploadedRows
from covarisk.training.exposure import outright
from covarisk.training.untrained import untrained

MOST_TRADES = 1000

# Sizes, as the trade's own deviation over the portfolio's. A perfect hedge is 1, and a best size is sought
# up to the widest. Where CoVaR still falls there, no size is best, and the answer stops at the bound.
_WIDEST, _BOUND, _AT_THE_EDGE = 2.0, 1.0, 0.99
_DIGITS = 4  # of a size: the search knows no more
_MOST_LOSSES = 2**22  # candidates × scenarios, in one batch: some 30 MB for each of a few copies
_MOST_ROUNDS_OF_SEARCH, _MOST_SEARCHED = 4, 2**21  # few candidates can afford a sharper search
_MOST_ROUNDS = 64  # errors are then about 0.2% of CoVaR, and a ranking needs no more
_PLAIN_INTEREST = 0.05  # of any scenario, against one in the window: plain VaRs need them all
_COST_A_CANDIDATE = 0.08  # of measuring one CoVaR
_NO_RISK = 1e-5  # of its loss: a lot whose deviation is smaller only earns interest
_CLEARLY = 2.0  # standard errors
_PILOT_SEED = 0
_BOOKS = 3  # the given book, the portfolio and all candidates together. Each candidate's row follows
_OUT_OF_TIME = "the budget ran out before the hedges' sizes were found; raise budget_seconds"


class Hedge(Frozen):
    id: str = Field(description="An underlying, an exchange rate, or an offered trade")
    summary: str
    size: float = Field(description="In units, or in lots of an offered trade. Below 0, it is sold")
    covar: float = Field(description="With the trade")
    reduction: float = Field(description="CoVaR now, less that")
    standard_error: float = Field(description="Of covar")
    var: float = Field(description="The plain VaR with the trade. If that has risen, the trade is a bet")
    at_bound: bool = Field(description="CoVaR would go on falling with a larger size")
    trade: dict[str, Any] = Field(description="The position at that size, as what-if takes it")


class HedgesAnswer(RunDetails):
    covar: float
    standard_error: float
    var: float = Field(description="The portfolio's plain VaR at beta")
    hedges: list[Hedge] = Field(description="The largest reduction first")


class _Offer(Frozen):
    trades: Annotated[tuple[AnyPosition, ...], Field(max_length=MOST_TRADES)]


def hedges(
    portfolio: Book,
    given: Book,
    query: Query | None = None,
    *,
    trades: Iterable[Position | dict[str, Any]] = (),
    source: ScenarioSource = None,
    started: float | None = None,
    closes: Closes | None = None,
) -> HedgesAnswer:
    """Tries each underlying and exchange rate that either book feels, and each of `trades`, one at a time.

    A trade's quantity is one lot. `closes` gives the past of traded symbols. `tolerance` bounds the root
    mean square of the standard errors, over CoVaR now.
    """
    clock = Clock(query := query or Query(), started)
    offered = Portfolio.parse({"positions": _Offer.parse({"trades": list(trades)}).trades}).positions
    with serial_blas():
        check_question([given, portfolio], clock)
        books = at_asked_horizon([given, portfolio], clock)
        candidates = _candidates(books, offered)
        together = untrained(
            portfolio.ledger.market,
            Portfolio(positions=()).model_copy(update={"positions": tuple(candidates.values())}),
            closes=closes_of(books[0], closes_of(books[1], closes)),
            horizon_days=books[0].horizon_days,
            deadline=clock.deadline,
        )
        shared = scenarios_for([*books, together], clock, source)
        shared.condition_on(shared.books[:1], [query.alpha], clock.deadline)
        proposal = learn(
            shared,
            _PILOT_SEED,
            0,
            lambda pilot: near_quantile(pilot, 0, query.alpha) + _PLAIN_INTEREST,
            (1, query.beta),
        )
        batches = [_searched(batch, proposal, clock) for batch in _batches(shared, clock)]

        def play(_: int, round_clock: Clock) -> list[Outcome]:
            return [whole_run(batch.shared, proposal, batch, round_clock) for batch in batches]

        def imprecision(rounds: Sequence[list[Outcome]]) -> float:
            now, *others = _rows(batches, [pooled(shared, own) for own in zip(*rounds, strict=True)])
            variance = float(np.mean([row.standard_error**2 for row in (now, *others)]))
            return relative_error(Quantile(now.covar, variance), rounds[0][0].readings.fact("deviation"))

        rounds, stopped_by = run_rounds(shared, clock, play, imprecision, _MOST_ROUNDS)
    runs = [pooled(shared, own, stopped_by) for own in zip(*rounds, strict=True)]
    now, *figures = _rows(batches, runs)
    if not all(math.isfinite(row.covar + row.standard_error) for row in (now, *figures)):
        raise clock.refuse(2 * runs[0].scenarios)
    rows = [_hedge(*named, row, now) for named, row in zip(candidates.items(), figures, strict=True)]
    rows.sort(key=lambda row: -row.reduction)
    warnings = conditioning_warnings(shared, 0, runs[0].readings) + _warnings(shared, rows, now)
    return HedgesAnswer(
        covar=now.covar,
        standard_error=now.standard_error,
        var=now.var,
        hedges=rows,
        **run_details(shared, runs[0], clock, warnings),
    )


def _candidates(books: Sequence[Book], offered: Sequence[Position]) -> dict[str, Position]:
    symbols = sorted(
        {need.factor.name for book in books for need in book.needs if need.factor.kind == "price"}
    )
    found = {symbol: outright(books[0].ledger.market, symbol) for symbol in symbols}
    for place, trade in enumerate(offered):
        name = trade.id if trade.id and trade.id not in found else f"trades[{place}]"
        found[name] = trade.model_copy(update={"id": name})
    return found


def _batches(shared: SharedScenarios, clock: Clock) -> list[SharedScenarios]:
    """Each has rows for some of the candidates, for one lot of each."""
    together = shared.books[-1]
    contracts = {place: fitted for fitted in together.fitted for place in fitted.holding.places}
    terms: list[Term] = []
    for place, position in enumerate(together.ledger.portfolio.positions):
        lot = [contracts[place]] if place in contracts else []  # none once it has expired
        terms.append(
            DirectTerm([replace(one, holding=replace(one.holding, units=position.units)) for one in lot])
        )
    is_enumerated = isinstance(shared.model, UploadedRows)
    most = max(_MOST_LOSSES // (scenarios_held(shared) if is_enumerated else round_size(shared, clock)), 1)
    return [shared.with_extras(terms[first : first + most]) for first in range(0, max(len(terms), 1), most)]


class _Row(NamedTuple):
    size: float
    at_bound: bool
    covar: float
    standard_error: float
    var: float
    var_standard_error: float


class _Hedged:
    """The statistic of the portfolio as it is, and then with each candidate of a batch at its size."""

    def __init__(self, shared: SharedScenarios, query: Query, sizes: Array, at_bound: Array) -> None:
        self.shared, self._query, self._sizes, self._at_bound = shared, query, sizes, at_bound
        self.cost = 1 + _COST_A_CANDIDATE * len(sizes)

    def measure(self, sample: Sample) -> Readings:
        (a, b), weights, beta = (
            settled_losses(self.shared, sample.of_first(2)),
            sample.weights,
            self._query.beta,
        )
        ranked, books = Ranked(a, weights, self._query.alpha), np.tile(b, (len(self._sizes) + 1, 1))
        books[1:] += self._sizes[:, None] * sample.losses[_BOOKS:]
        windows = windows_of(ranked, beta)
        return Readings.of(
            {
                "ladder": conditional_quantiles(ranked, windows, books, beta),
                "var": Estimates(*np.transpose([Ranked(book, weights, beta).quantile() for book in books])),
                "given_var": ranked.quantile(),
            },
            deviation=deviation(b, weights),
            riskless=not np.ptp(a),
            flat_doubt=doubt_if_flat(ranked, windows, b, self.shared.noise(0)),
            atom=not windows,
        )

    def imprecision(self, readings: Readings, count: int) -> float:
        values, variances = self._covars(readings, count)
        return relative_error(Quantile(values[0], variances[0]), readings.fact("deviation"))

    def rows(self, run: Outcome) -> list[_Row]:
        covar, var = self._covars(run.readings, run.scenarios), run.readings.figures["var"]
        columns = (
            np.r_[0, self._sizes],
            np.r_[False, self._at_bound],
            *(part for figure in (covar, var) for part in (figure.values, np.sqrt(figure.variances))),
        )
        return [_Row(*row) for row in zip(*(column.tolist() for column in columns), strict=True)]

    def _covars(self, readings: Readings, count: int) -> Estimates:
        return chosen_rows(readings.figures["ladder"], count * (1 - self._query.alpha))


def _rows(batches: Sequence[_Hedged], runs: Sequence[Outcome]) -> list[_Row]:
    """The portfolio's own, which every batch has first, and then each candidate's."""
    by_batch = [batch.rows(run) for batch, run in zip(batches, runs, strict=True)]
    return by_batch[0][:1] + [row for rows in by_batch for row in rows[1:]]


def _searched(shared: SharedScenarios, proposal: Proposal, clock: Clock) -> _Hedged:
    """On scenarios of their own, so that a size that was merely lucky gains nothing from it."""
    sample, beta = _search_sample(shared, proposal, clock), clock.query.beta
    (a, b), weights, lots = settled_losses(shared, sample.of_first(2)), sample.weights, sample.losses[_BOOKS:]
    if not len(lots):
        return _Hedged(shared, clock.query, np.zeros(0), np.zeros(0, bool))
    deviations = np.array([deviation(lot, weights) for lot in lots])
    is_risky = deviations > _NO_RISK * np.abs(lots).max(1)
    matching = np.divide(deviation(b, weights), deviations, out=np.zeros(len(lots)), where=is_risky)
    ranked = Ranked(a, weights, clock.query.alpha)
    widest = windows_of(ranked, beta)[:1]

    def covars_at(shares: Array) -> Array:
        if is_overdue(clock.deadline):
            raise DeadlineError(_OUT_OF_TIME)
        hedged = (shares * _WIDEST * matching)[:, None] * lots
        hedged += b
        return conditional_quantiles(ranked, widest, hedged, beta).values[:, 0]

    shares = least_within_one(covars_at, len(lots))
    at_bound = np.abs(shares) > _AT_THE_EDGE
    sizes = matching * np.where(at_bound, _BOUND * np.sign(shares), _WIDEST * shares)
    return _Hedged(
        shared, clock.query, np.array([float(f"{size:.{_DIGITS}g}") + 0.0 for size in sizes]), at_bound
    )


def _search_sample(shared: SharedScenarios, proposal: Proposal, clock: Clock) -> Sample:
    size, candidates = round_size(shared, clock), len(shared.books[-1].ledger.portfolio.positions)
    count = size * min(max(_MOST_SEARCHED // (size * max(candidates, 1)), 1), _MOST_ROUNDS_OF_SEARCH)
    if isinstance(shared.model, UploadedRows):
        count = shared.model.rows
    chunks = Chunks(shared, proposal, stream(clock.seed, "search"))
    with workers() as pool:
        parts = list(chunks.up_to(pool, count, lambda: clock.deadline))
    if chunks.count < count:
        raise DeadlineError(_OUT_OF_TIME)
    return Sample.joined(parts)


def _hedge(name: str, lot: Position, row: _Row, now: _Row) -> Hedge:
    """The trade has no id, which the portfolio may be using."""
    return Hedge(
        id=name,
        summary=lot.summary(),
        size=row.size,
        covar=row.covar,
        reduction=now.covar - row.covar,
        standard_error=row.standard_error,
        var=row.var,
        at_bound=row.at_bound,
        trade=lot.model_copy(update={"id": None, "quantity": row.size * lot.quantity}).to_json(),
    )


def _warnings(shared: SharedScenarios, rows: Sequence[Hedge], now: _Row) -> list[str]:
    warnings = ["Hedges are traded at the model's prices, with no costs, and each is taken alone."]
    if names := [row.id for row in rows if row.at_bound]:
        warnings.append(
            f"CoVaR goes on falling with the size of {listed(names)}, as it does for a bet on the given "
            "book's loss. Each stops at the size that is as risky as the portfolio."
        )
    if names := [row.id for row in rows if row.var > now.var + _CLEARLY * now.var_standard_error]:
        warnings.append(
            f"These raise the portfolio's plain VaR, so they are bets more than hedges: {listed(names)}."
        )
    if isinstance(shared.model, UploadedRows):
        warnings.append(
            "Sizes are chosen on the same rows that measure them, so reductions are a little high."
        )
    return warnings
