"""Which single trade, at its best size, cuts CoVaR most."""

import math
from collections.abc import Iterable, Sequence
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from covarisk.analytics.answers import RunDetails
from covarisk.analytics.conditioning import relative_error
from covarisk.analytics.covar import conditioning_warnings
from covarisk.analytics.details import run_details
from covarisk.analytics.hedge_sizes import HedgedFigures, as_one, at_best_sizes, batches_of, figures_of
from covarisk.books.book import Book, closes_of
from covarisk.core.errors import listed
from covarisk.core.fields import Frozen
from covarisk.core.threads import serial_blas
from covarisk.engine.clock import Clock
from covarisk.engine.query import Query
from covarisk.engine.rounds import pooled, run_rounds, whole_run
from covarisk.engine.run import Outcome
from covarisk.engine.scenario_choice import ScenarioSource, at_asked_horizon, check_question, scenarios_for
from covarisk.engine.shared import SharedScenarios
from covarisk.estimators.proposal import learn, near_quantile
from covarisk.estimators.window import Quantile
from covarisk.instruments.base import Position
from covarisk.instruments.portfolio import AnyPosition, Portfolio
from covarisk.market.closes import Closes
from covarisk.scenarios.uploaded import UploadedRows
from covarisk.training.exposure import outright
from covarisk.training.untrained import untrained

MOST_TRADES = 1000

_MOST_ROUNDS = 64  # errors are then about 0.2% of CoVaR, and a ranking needs no more
_PLAIN_INTEREST = 0.05  # of any scenario, against one in the window: plain VaRs need them all
_CLEARLY = 2.0  # standard errors, by which a trade must raise the plain VaR to be called a bet
_PILOT_SEED = 0  # any proposal gives an unbiased answer, so it need not follow the request's seed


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
        batches = [at_best_sizes(batch, proposal, clock) for batch in batches_of(shared, clock)]

        def play(_: int, round_clock: Clock) -> Outcome:
            return as_one([whole_run(batch.shared, proposal, batch, round_clock) for batch in batches])

        def imprecision(rounds: Sequence[Outcome]) -> float:
            now, *others = figures_of(batches, pooled(shared, rounds), query)
            variance = float(np.mean([row.standard_error**2 for row in (now, *others)]))
            return relative_error(Quantile(now.covar, variance), rounds[0].readings.fact("deviation"))

        rounds, stopped_by = run_rounds(shared, clock, play, imprecision, _MOST_ROUNDS)
    run = pooled(shared, rounds, stopped_by)
    now, *figures = figures_of(batches, run, query)
    if not all(math.isfinite(row.covar + row.standard_error) for row in (now, *figures)):
        raise clock.refuse(2 * run.scenarios)
    rows = [_hedge(*named, row, now) for named, row in zip(candidates.items(), figures, strict=True)]
    rows.sort(key=lambda row: -row.reduction)
    warnings = conditioning_warnings(shared, 0, run.readings) + _warnings(shared, rows, now)
    return HedgesAnswer(
        covar=now.covar,
        standard_error=now.standard_error,
        var=now.var,
        hedges=rows,
        **run_details(shared, run, clock, warnings),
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


def _hedge(name: str, lot: Position, row: HedgedFigures, now: HedgedFigures) -> Hedge:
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


def _warnings(shared: SharedScenarios, rows: Sequence[Hedge], now: HedgedFigures) -> list[str]:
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
