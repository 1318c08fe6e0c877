"""Each position's share of CoVaR: its mean loss where both books sit at their quantiles."""

import copy
import math
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence

import numpy as np
from pydantic import Field

from covarisk.analytics.answers import CovarAnswer
from covarisk.analytics.attribution import attributed
from covarisk.analytics.book_measures import member_shares
from covarisk.analytics.covar import covar_of_pairs
from covarisk.analytics.members import MEMBERS, MemberShares
from covarisk.analytics.neighbourhood import OUT_OF_TIME, Neighbourhood
from covarisk.books.book import Book
from covarisk.core.abandonment import is_overdue
from covarisk.core.arrays import Array
from covarisk.core.errors import DeadlineError
from covarisk.core.fields import Frozen, if_any
from covarisk.core.threads import serial_blas
from covarisk.engine.clock import Clock
from covarisk.engine.query import Query
from covarisk.engine.run import require_enough
from covarisk.engine.scenario_choice import ScenarioSource, shared_scenarios
from covarisk.estimators.local_means import Mean
from covarisk.market.factors import Factor, price_of, vol_of
from covarisk.market.market import Market

_TOTAL_SHARE = 0.3  # of the time; the rest draws as many scenarios again, and values each contract
_TOTAL_SHARE_OF_A_GROUP = 0.2  # its members' shares of VaR draw as many once more
# Scenarios, unless the levels need more: shares are then known to about 0.2% of VaR.
_MOST_FOR_MEMBERS = 2**18
_SECONDS_A_CONTRACT = 3e-4  # of CPU, to value one in the scenarios that are kept
_EXACT = 1e-9  # of a contract's mean, as its error: where all are exact, they share what rounding leaves
_ATOM = (
    "The portfolio loses its covar, to within rounding, in a whole range of scenarios; "
    "contributions are means over all of them."
)


class Contribution(Frozen):
    id: str
    contribution: float
    standard_error: float


class PositionContribution(Contribution):
    summary: str


class MemberContribution(Contribution):
    var: float | None = if_any("Its share of the group's own VaR at beta")
    var_standard_error: float | None = if_any()
    es: float | None = if_any("Its share of the group's own expected shortfall")
    es_standard_error: float | None = if_any()


class UnderlyingContribution(Contribution):
    move: float = Field(description="The price's mean return in those scenarios")
    move_standard_error: float
    vol_move: float | None = Field(
        None, description="The implied volatility's mean relative move, if it moves"
    )


class FactorContribution(Contribution):
    move: float = Field(description="Its mean move in those scenarios: a ratio for fx, and else a difference")
    move_standard_error: float


class ContributionsAnswer(CovarAnswer):
    positions: list[PositionContribution]
    underlyings: list[UnderlyingContribution] = Field(
        description="Those of both books. Bonds, swaps and cash have none, and get a row for each currency"
    )
    classes: list[Contribution] = Field(default_factory=list, description="By class of factor, and time")
    factors: list[FactorContribution] = Field(
        default_factory=list, description="The classes fx, rates and credit, by factor"
    )
    members: list[MemberContribution] | None = if_any(MEMBERS)


def contributions(
    portfolio: Book,
    given: Book,
    query: Query | None = None,
    *,
    source: ScenarioSource = None,
    started: float | None = None,
) -> ContributionsAnswer:
    """Positions, underlyings, classes and a group's members each add up to `covar`.

    A position's contribution is also the derivative of `covar` in its size.
    A contract on several underlyings is shared equally among them. `tolerance` applies to `covar`.
    """
    clock = Clock(query or Query(), started)
    with serial_blas():
        shared, first = shared_scenarios([given, portfolio], clock, source), copy.copy(clock)
        given, portfolio = shared.books
        valuing = _SECONDS_A_CONTRACT * len(portfolio.fitted) * clock.slowdown()
        share = _TOTAL_SHARE_OF_A_GROUP if portfolio.members else _TOTAL_SHARE
        first.deadline = time.monotonic() + share * (clock.deadline - time.monotonic() - valuing)
        if clock.query.scenarios:  # a fixed count either fits or does not
            first.deadline += (clock.deadline - first.deadline) / 4
        answer = covar_of_pairs(shared.books, first, source)[0]
        # A finite source needs twice the scenarios that the levels do.
        count = min(answer.scenarios, max(_MOST_FOR_MEMBERS, 2 * require_enough(clock.query)))
        of_members, notes = member_shares(shared, clock, count)
        shared.condition_on([given], [clock.query.alpha], first.deadline)
        near = Neighbourhood(shared, clock, answer)

        def keep_time() -> None:
            if is_overdue(clock.deadline):
                raise DeadlineError(OUT_OF_TIME)

        units = np.array([fitted.holding.units for fitted in portfolio.fitted])
        losses = (fitted.loss_in(near.scenarios)[0] for fitted in portfolio.fitted)
        shares = _Shares(losses, units, near, answer, keep_time)
        positions, underlyings = _positions(portfolio, shares), _underlyings(portfolio, near, shares)
        classes, factors = _causes(portfolio, near, answer, keep_time)
    warnings = answer.warnings + [_ATOM] * (near.is_atom and bool(positions)) + notes
    details = dict(answer) | {"elapsed_seconds": clock.elapsed, "warnings": warnings}
    return ContributionsAnswer(
        **details,
        positions=positions,
        underlyings=underlyings,
        classes=classes,
        factors=factors,
        members=_members(portfolio, shares, of_members) or None,
    )


class _Shares:
    """The mean loss of any mix of the book's parts, made to add up to `covar`.

    The means and `covar` come from different scenarios, so they differ by their errors. Each part takes
    a share of that gap in proportion to its standard error, and with it that share of both errors.
    """

    def __init__(
        self,
        losses: Iterable[Array],
        units: Array,
        near: Neighbourhood,
        answer: CovarAnswer,
        keep_time: Callable[[], None],
    ) -> None:
        """The book holds `units` of each part, one unit of which has `losses` [n]."""
        self._near, self._answer, means = near, answer, []
        for loss in losses:
            keep_time()
            means.append(near.mean(loss.astype(float)))
        means.append(near.mean(np.zeros(len(near.scenarios))))  # gives an empty book's arrays their shape
        self._values, self._errors, self._doubts = (np.array(part)[:-1] for part in zip(*means, strict=True))
        self._total = self._mixed(list(range(len(units))), units)
        errors = np.sqrt([near.variance(mean.errors, mean.doubts) for mean in means[:-1]])
        sizes = errors + _EXACT * np.abs(self._values)
        self._gap_shares = np.sign(units) * sizes / (np.abs(units) @ sizes or 1)  # for one unit

    def of(self, parts: list[int], units: Array) -> tuple[float, float]:
        """The contribution of so many units of these parts, and its standard error."""
        mix, total, share = self._mixed(parts, units), self._total, units @ self._gap_shares[parts]
        variance = self._near.variance(mix.errors - share * total.errors, mix.doubts - share * total.doubts)
        variance += (share * self._answer.standard_error) ** 2
        return mix.value + share * (self._answer.covar - total.value), math.sqrt(variance)

    def _mixed(self, parts: list[int], units: Array) -> Mean:
        value = float(units @ self._values[parts])
        return Mean(value, units @ self._errors[parts], units @ self._doubts[parts])


def _positions(book: Book, shares: _Shares) -> list[PositionContribution]:
    rows, first = [], 0
    for path, leaf in book.leaves():
        portfolio = leaf.ledger.portfolio
        contracts = {
            place: row for row, fitted in enumerate(leaf.fitted, first) for place in fitted.holding.places
        }
        first += len(leaf.fitted)
        for place, (name, position) in enumerate(zip(portfolio.ids(), portfolio.positions, strict=True)):
            value, error = (
                shares.of([contracts[place]], np.array([position.units])) if place in contracts else (0, 0)
            )
            rows.append(
                PositionContribution(
                    id=path + name, summary=position.summary(), contribution=value, standard_error=error
                )
            )
    return rows


def _members(book: Book, shares: _Shares, of_var: Sequence[MemberShares]) -> list[MemberContribution]:
    rows, first, by_name = [], 0, {row.id: row for row in of_var}
    for name, member in book.members.items():
        units = np.array([fitted.holding.units for fitted in member.fitted])
        value, error = shares.of(list(range(first, first + len(units))), units)
        first, figures = first + len(units), {}
        if of_member := by_name.get(name):
            figures = {"var": of_member.var.value, "var_standard_error": of_member.var.standard_error}
            figures |= {"es": of_member.es.value, "es_standard_error": of_member.es.standard_error}
        rows.append(MemberContribution(id=name, contribution=value, standard_error=error, **figures))
    return rows


def _underlyings(book: Book, near: Neighbourhood, shares: _Shares) -> list[UnderlyingContribution]:
    units: dict[str, dict[int, float]] = defaultdict(dict)  # by row, then by contract
    for contract, fitted in enumerate(book.fitted):
        names = fitted.holding.position.symbols or [f"{fitted.holding.currency} cash flows".strip()]
        for name in names:
            units[name][contract] = fitted.holding.units / len(names)
    return [
        _underlying(book, near, name, *shares.of(list(units[name]), np.array([*units[name].values()])))
        for name in sorted({*near.scenarios.index.symbols, *units})
    ]


def _underlying(
    book: Book, near: Neighbourhood, symbol: str, contribution: float, standard_error: float
) -> UnderlyingContribution:
    scenarios, market = near.scenarios, book.ledger.market
    move, error, vol_move = 0.0, 0.0, None
    if price_of(symbol) in scenarios.index:
        move, error = _mean_move(market, near, price_of(symbol))
    if vol_of(symbol) in scenarios.index and market.level(vol_of(symbol)):
        vol_move = _mean_move(market, near, vol_of(symbol))[0]
    return UnderlyingContribution(
        id=symbol,
        contribution=contribution,
        standard_error=standard_error,
        move=move,
        move_standard_error=error,
        vol_move=vol_move,
    )


def _causes(
    book: Book, near: Neighbourhood, answer: CovarAnswer, keep_time: Callable[[], None]
) -> tuple[list[Contribution], list[FactorContribution]]:
    parts = attributed(book, near.scenarios, keep_time)
    shares = _Shares(parts.values(), np.ones(len(parts)), near, answer, keep_time)
    by_class, factors = defaultdict(list), []
    for place, (factor_class, factor) in enumerate(parts):
        by_class[factor_class].append(place)
        if factor:
            value, error = shares.of([place], np.ones(1))
            move, move_error = _mean_move(book.ledger.market, near, factor)
            factors.append(
                FactorContribution(
                    id=factor.id,
                    contribution=value,
                    standard_error=error,
                    move=move,
                    move_standard_error=move_error,
                )
            )
    classes = []
    for name, places in sorted(by_class.items()):
        value, error = shares.of(places, np.ones(len(places)))
        classes.append(Contribution(id=name, contribution=value, standard_error=error))
    return classes, factors


def _mean_move(market: Market, near: Neighbourhood, factor: Factor) -> tuple[float, float]:
    """With its standard error."""
    move = near.mean(factor.move_between(market.level(factor), near.scenarios.level(factor, market)))
    return move.value, math.sqrt(near.variance(move.errors, move.doubts))
