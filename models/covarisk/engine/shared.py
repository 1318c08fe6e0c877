"""Several books' losses on one set of scenarios."""

import copy
import math
import operator
from collections.abc import Sequence
from functools import reduce
from typing import Self

import numpy as np

from covarisk.books.book import Book, one_horizon
from covarisk.books.terms import Term
from covarisk.core.arrays import Array
from covarisk.core.errors import InputError, StateError
from covarisk.core.generator import ChunkRandom
from covarisk.engine.tie_breaks import TieBreak, tie_breaks
from covarisk.market.factors import Factor
from covarisk.market.market import Market
from covarisk.positions.currencies import one_currency
from covarisk.positions.implied_events import largest_events
from covarisk.scenarios.block import Scenarios
from covarisk.scenarios.index import Needs, ScenarioIndex
from covarisk.scenarios.models import ScenarioModel
from covarisk.scenarios.simulator import Simulator
from covarisk.scenarios.uploaded import UploadedRows

# Of contracts on their sheets, in one run: a few seconds. An upload's passes take about _DRAWN scenarios.
_MOST_VALUATIONS, _DRAWN = 4 * 10**7, 2**17
# Below a book's notional. The rest is float64 rounding, which would break a capped loss into many atoms.
_BITS_KEPT = 36


class SharedScenarios:
    """Books may be marked at shocked copies of one market; they then share the shocks."""

    def __init__(
        self,
        books: Sequence[Book],
        model: ScenarioModel,
        market: Market | None = None,
        also: Needs = frozenset(),
    ) -> None:
        """`market` is simulated in place of the books' own, and the scenarios `also` hold these rows."""
        horizon_days = one_horizon(books)
        try:
            one_currency((book.ledger.currency for book in books), "books")
        except InputError as error:
            raise StateError(str(error)) from None
        self.books, self.book_count, self.model = books, len(books), model
        needs = reduce(operator.or_, (book.needs for book in books), also)
        # An event that one book's marks imply moves the price for all.
        events = largest_events(book.ledger.events for book in books)
        self._markets: list[int] = []  # each book's index among the simulators
        marked_at: list[Market] = []
        for its_market in (market or book.ledger.market for book in books):
            if its_market not in marked_at:
                marked_at.append(its_market)
            self._markets.append(marked_at.index(its_market))
        self._distinct_markets = [market.with_events(events) for market in marked_at]
        self.markets = [self._distinct_markets[index] for index in self._markets]
        self.index = ScenarioIndex(needs, self.markets[0], horizon_days, model.has_days)
        self._simulators = [Simulator(market, self.index, model) for market in self._distinct_markets]
        self._terms = [self._term(book) for book in books]
        self._quanta = 2.0 ** np.array([[math.frexp(book.notional)[1] - _BITS_KEPT] for book in books])
        self.dimensions, self.chunk_size = self._simulators[0].dimensions, self._simulators[0].chunk_size
        self.move_count, self.candidate_cost = self._simulators[0].move_count, self._simulators[0].moves_cost
        self.tie_breaks: list[tuple[int, TieBreak]] = []  # with the book of each
        self._extras: Sequence[Term] = ()
        self._extras_add_up = False  # to the last book's loss

    def with_extras(self, terms: Sequence[Term]) -> Self:
        """The same, with these terms' losses in the last book's scenarios as further rows."""
        other = copy.copy(self)
        other._extras = terms
        return other

    def with_members(self) -> Self:
        """The same, with a further row for each member of the last book."""
        other = self.with_extras([*map(self._term, self.books[-1].members.values())])
        other._extras_add_up = self.books[-1].is_sum_of_members
        return other

    def under(self, model: ScenarioModel) -> Self:
        """The same, under a model of the same kind and sizes."""
        other = copy.copy(self)
        other.model, other._simulators = model, [simulator.under(model) for simulator in self._simulators]
        other.move_count = other._simulators[0].move_count
        other.candidate_cost = other._simulators[0].moves_cost
        return other

    def moves(self, latent: Array) -> Array:
        return self._simulators[0].moves(latent)

    def _term(self, book: Book) -> Term:
        """Uploaded rows are valued contract by contract, with no table between, where that is affordable."""
        if isinstance(self.model, UploadedRows) and book.by_contract:
            scenarios = max(self.model.rows, _DRAWN if self.index.has_more_than_ends else 0)
            contracts = sum(fitted.holding.position.has_claims for fitted in book.fitted)
            is_open = ScenarioIndex(book.needs, book.ledger.market, book.horizon_days).has_more_than_ends
            if not is_open and contracts * scenarios <= _MOST_VALUATIONS:
                return book.on(self.index, tables=False)
        return book.on(self.index)

    def condition_on(self, given: Sequence[Book], levels: Sequence[float], deadline: float) -> None:
        """Has these books' losses rank the scenarios near the levels, even where rounding hides the order."""
        self.tie_breaks = [
            (row, tie_break)
            for row, book in enumerate(self.books)
            if book in given
            for tie_break in tie_breaks(book, tuple(levels), deadline)
        ]

    def tie_break_at(self, book: int, loss: float) -> TieBreak | None:
        """The one that ranks a book's scenarios near this loss, if any does."""
        ranking = (tie_break for row, tie_break in self.tie_breaks if row == book)
        return next(
            (tie_break for tie_break in ranking if abs(loss - tie_break.centre) <= tie_break.reach), None
        )

    def scenario_vols(self) -> list[dict[Factor, float]]:
        """For each book, every driver's volatility."""
        vols = [
            (self.model.vols(self.index, market) / self.model.stretch**0.5).tolist()
            for market in self._distinct_markets
        ]
        by_market = [dict(zip(self.index.drivers, of_market, strict=True)) for of_market in vols]
        return [by_market[index] for index in self._markets]

    def market_direction(self) -> Array:
        return self._simulators[0].market_direction()

    def scenarios(self, latent: Array, random: ChunkRandom) -> list[Scenarios]:
        """Each book's scenarios."""
        drawn = [simulator.scenarios(latent, random) for simulator in self._simulators]
        return [drawn[index] for index in self._markets]

    def losses(self, latent: Array, random: ChunkRandom) -> tuple[Array, Array]:
        return self.losses_in(self.scenarios(latent, random))

    def losses_in(self, scenarios: Sequence[Scenarios]) -> tuple[Array, Array]:
        """Losses [books and extras, n], and which scenarios were extrapolated."""
        beyond = np.zeros(len(scenarios[0]), bool)
        extras = [term.losses(scenarios[-1], beyond) for term in self._extras]
        summed = [
            term.losses(drawn, beyond) for term, drawn in zip(self._terms[:-1], scenarios, strict=False)
        ]
        summed.append(
            np.sum(extras, 0) if self._extras_add_up else self._terms[-1].losses(scenarios[-1], beyond)
        )
        losses = np.round(np.array(summed) / self._quanta) * self._quanta
        for row, tie_break in self.tie_breaks:
            tie_break.apply(losses[row], scenarios[row])
        return np.vstack([losses, *extras]) if extras else losses, beyond

    def departures(self, book: int, scenarios: Scenarios) -> Array:
        """Each replicate's loss less the fit's, by driver: [replicates, drivers, n]."""
        return self._terms[book].departures(scenarios)

    def noise(self, book: int) -> float:
        """Differences between a book's losses that are smaller than this mean nothing."""
        return self.books[book].noise

    def is_riskless(self, book: int, losses: Array) -> bool:
        return all(row != book for row, _ in self.tie_breaks) and self.books[book].is_riskless(losses)
