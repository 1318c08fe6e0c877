"""A pair of books at two closes, and at every mix of them, on scenarios that line up."""

from collections.abc import Sequence

from covarisk.analytics.explain.aligned import renames_between, restated
from covarisk.analytics.explain.books import MixedBooks
from covarisk.analytics.explain.laws import MixedLaws
from covarisk.analytics.explain.lots import lots_of
from covarisk.analytics.explain.markets import MixedMarkets
from covarisk.analytics.explain.parts import EARLIER, LATER, TIME, Both, Mix
from covarisk.books.book import Book, closes_of
from covarisk.core.errors import listed
from covarisk.engine.aiming import linear_fits_of
from covarisk.engine.clock import Clock
from covarisk.engine.scenario_choice import ScenarioSource, horizon_of
from covarisk.engine.shared import SharedScenarios
from covarisk.market.closes import split_ratio
from covarisk.market.factors import Factor
from covarisk.market.market import Market
from covarisk.scenarios.filtered import FilteredModel
from covarisk.scenarios.index import Needs, Observable

# About the CPU seconds that one mix takes to mark and value: in all, and for each lot, price and refit.
_A_MIX, _A_LOT, _A_PRICE, _A_REFIT = 0.08, 2e-4, 5e-3, 0.1


class Between:
    """Each close has the given book and then the portfolio, at the horizon that was asked for."""

    def __init__(self, books: Both[Sequence[Book]], sources: Both[ScenarioSource], clock: Clock) -> None:
        self._books, self._sources, self._clock = books, sources, clock
        markets = Both(*(pair[0].ledger.market for pair in books))
        since, today = (market.as_of for market in markets)
        self._horizons = Both(
            *(horizon_of(clock.query, given.ledger.market, given.horizon_days) for given, _ in books)
        )
        self._renames = renames = renames_between(markets)
        known = [
            closes_of(given, closes_of(portfolio)).until(given.ledger.market.as_of)
            for given, portfolio in books
        ]
        closes = known[1].renamed(renames).over(known[0].renamed(renames))
        lots = [
            Both(
                lots_of(old, renames, lambda symbol: split_ratio(closes.splits, symbol, since, today)),
                lots_of(new, {}, lambda _: 1.0),
            )
            for old, new in zip(*books, strict=True)
        ]
        every = [lot for both in lots for at_close in both for lot in at_close]
        felt = {factor for lot in every for factor in lot.factors}
        self._markets = MixedMarkets(Both(restated(markets, renames, closes), markets.later), closes, felt)
        self._mixed = [MixedBooks(both, self._markets, clock.deadline) for both in lots]
        watched = {symbol for lot in every if lot.position.has_past for symbol in lot.position.symbols}
        self.changed = self._markets.changed(watched).union(*(mixed.changed for mixed in self._mixed))
        self._ends = Both(self._books_at(EARLIER), books.later)
        self._laws = self._laws_for(_needs_of([*self._ends.earlier, *self._ends.later]))
        self.changed |= self._laws.changed()
        leaves = [leaf for book in books.later for _, leaf in book.leaves()]
        learnt = sum(fitted.is_learnt for leaf in leaves if leaf.by_contract for fitted in leaf.fitted)
        prices = sum(factor.kind == "price" for factor in felt)
        self.seconds_a_mix = _A_MIX + _A_LOT * len(every) / 2 + _A_PRICE * prices + _A_REFIT * learnt

    @property
    def warnings(self) -> list[str]:
        warnings = []
        if names := self._markets.in_one_only:
            warnings.append(
                f"Only one of the two closes has these, so their own moves are in no part: {listed(names)}."
            )
        if names := [name for mixed in self._mixed for name in mixed.left_out]:
            warnings.append(
                "The terms of these hold at only one of the two closes, so their effect is shared between "
                f"trades and time: {listed(dict.fromkeys(names))}."
            )
        return warnings

    def scenarios(self, mixes: Sequence[Mix]) -> dict[Mix, SharedScenarios]:
        """All hold the same factors in the same order, so that one draw moves them alike."""
        books = {
            mix: self._ends.at(mix, TIME) if mix in (EARLIER, LATER) else self._books_at(mix) for mix in mixes
        }
        needs = _needs_of([book for pair in books.values() for book in pair])
        if {need.factor for need in needs} != self._laws_factors:
            self._laws = self._laws_for(needs)
        on_the_way = {
            need.factor
            for pair in books.values()
            for book in pair
            for need in book.needs
            if need.statistic != "close" or (need.day - book.ledger.market.as_of).days < book.horizon_days
        }
        found = {}
        for mix, pair in books.items():
            self._clock.keep_time()
            market, horizon = self._markets.market(mix), self._horizons.at(mix, TIME)
            factors = _known_in(market, self._laws_factors)
            also = {Observable(factor, horizon.end) for factor in factors}
            also |= {Observable(factor, horizon.start) for factor in on_the_way}
            found[mix] = SharedScenarios(pair, self._laws.model(mix), market, also)
        fits, chunk_size = linear_fits_of(found[LATER]), min(one.chunk_size for one in found.values())
        for mix, shared in found.items():
            if fits and isinstance(shared.model, FilteredModel):
                found[mix] = shared.under(shared.model.keyed(fits))
            found[mix].chunk_size = chunk_size  # random numbers are dealt by chunk
        return found

    def _books_at(self, mix: Mix) -> list[Book]:
        """The earlier books serve as they are, unless one of their symbols has been renamed."""
        days = self._horizons.at(mix, TIME).calendar_days
        return [
            earlier
            if mix == EARLIER and not self._renames.keys() & {need.factor.name for need in earlier.needs}
            else mixed.book(mix, days)
            for earlier, mixed in zip(self._books.earlier, self._mixed, strict=True)
        ]

    def _laws_for(self, needs: Needs) -> MixedLaws:
        self._laws_factors = {need.factor for need in needs}
        return MixedLaws(self._markets.whole, self._sources, self._horizons, needs, self._clock)


def _needs_of(books: Sequence[Book]) -> Needs:
    return {need for book in books for need in book.needs}


def _known_in(market: Market, factors: set[Factor]) -> list[Factor]:
    """A curve's tenors may differ between the closes."""
    return [
        factor for factor in factors if factor.kind != "rate" or factor in market.rate_factors(factor.name)
    ]
