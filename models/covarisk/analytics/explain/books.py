"""A book between two closes: its positions, marks and past, each from the close that a mix names."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from covarisk.analytics.explain.lots import Lot, contracts, counterpart, is_traded, marks_of
from covarisk.analytics.explain.markets import MixedMarkets
from covarisk.analytics.explain.parts import (
    CARRY,
    CORRELATION,
    CREDIT,
    FX,
    LATER,
    PRICES,
    RATES,
    TIME,
    TRADES,
    VOLATILITY,
    Both,
    Mix,
)
from covarisk.books.book import Book
from covarisk.books.group_book import GroupBook
from covarisk.core.abandonment import is_overdue
from covarisk.core.errors import DeadlineError, InputError, StateError
from covarisk.instruments.base import Position
from covarisk.instruments.portfolio import Portfolio
from covarisk.positions.ledger import Ledger
from covarisk.surfaces.fitted import is_void
from covarisk.training.prepare import book_of, model_at_horizon
from covarisk.training.untrained import untrained

OUT_OF_TIME = (
    "the budget ran out while the books were marked between the two closes; "
    "ask again (finished fits are kept), or raise budget_seconds"
)


class _Line(NamedTuple):
    """One lot, and its contract's terms and marks at each close."""

    lot: Lot
    versions: Both[Lot]

    @property
    def marks_part(self) -> str | None:
        """The part that its own vol or spread belongs to, if that changed."""
        if marks_of(self.versions.earlier) == marks_of(self.versions.later):
            return None
        return CREDIT if self.lot.position.has_cash_flows else VOLATILITY

    def terms(self, mix: Mix) -> Lot:
        """Hits and fixings that the later terms state need both the days and the prices in between."""
        return self.versions.later if {TIME, PRICES} <= mix else self.versions.earlier

    def position(self, mix: Mix, markets: MixedMarkets) -> Position:
        terms = self.terms(mix)
        update = {
            "quantity": self.lot.units * self.lot.unit_size / terms.unit_size,
            "multiplier": 1.0,
            "booked": min(terms.booked, markets.dates.at(mix, TIME)),
        }
        if part := self.marks_part:
            marked = self.versions.at(mix, part)
            update |= {"spread": marked.spread, "price": None} if part == CREDIT else marks_of(marked)
        return terms.position.model_copy(update=update)


class _Bundle:
    """Lines that are all held or not. It is marked once for each mix of the parts that it feels."""

    def __init__(self, lines: Sequence[_Line]) -> None:
        self.lines, self.books = lines, dict[tuple[Mix, int], list[Book]]()
        factors = {factor for line in lines for lot in line.versions for factor in lot.factors}
        felt = {
            RATES: any(factor.kind == "rate" for factor in factors),
            FX: any(factor.name.startswith("fx:") for factor in factors),
            CREDIT: any(line.lot.spread is not None for line in lines)
            or any(factor.kind == "spread" for factor in factors),
            CORRELATION: any(len(line.lot.position.symbols) > 1 for line in lines),
        }
        self.parts = Mix((TIME, PRICES, VOLATILITY, CARRY, *(part for part in felt if felt[part])))


class MixedBooks:
    def __init__(self, lots: Both[list[Lot]], markets: MixedMarkets, deadline: float) -> None:
        self._markets, self._deadline = markets, deadline
        self.left_out: dict[str, None] = {}  # contracts whose terms do not hold at some mix
        kept, sold, bought = list[_Line](), list[_Line](), list[_Line]()
        for contract in contracts(lots, markets.dates.earlier == markets.dates.later):
            old = [_Line(lot, Both(lot, counterpart(lot, contract.later))) for lot in contract.earlier]
            if is_traded(contract) and (contract.later or not self._has_ended(old[0])):
                sold += old
                bought += [
                    _Line(lot, Both(counterpart(lot, contract.earlier), lot)) for lot in contract.later
                ]
            else:
                kept += old
        self.changed = {part for line in (*kept, *sold, *bought) if (part := line.marks_part)}
        self.changed |= {TRADES} if sold or bought else set()
        self._kept, self._traded = _Bundle(kept), Both(_Bundle(sold), _Bundle(bought))

    def book(self, mix: Mix, horizon_days: int) -> Book:
        # The others' markets differ in shares and in parts that they do not feel. A group takes its first's.
        books = [untrained(self._markets.market(mix), Portfolio(positions=()), horizon_days=horizon_days)]
        for bundle in self._kept, self._traded.at(mix, TRADES):
            if (key := (mix & bundle.parts, horizon_days)) not in bundle.books:
                bundle.books[key] = self._marked(bundle.lines, *key)
            books += bundle.books[key]
        return GroupBook({str(place): book for place, book in enumerate(books)})

    def _has_ended(self, line: _Line) -> bool:
        """Whether it expired, or was knocked out or called. To drop it then is no trade."""
        position = line.lot.position
        if position.last_day <= self._markets.dates.later:
            return True
        if not (position.has_past and (ledgers := self._rolled([line], LATER))):
            return False
        valuation = ledgers[0].holdings[0].valuation_today
        return not valuation.exact and all(map(is_void, valuation.legs))

    def _marked(self, lines: Sequence[_Line], mix: Mix, horizon_days: int) -> list[Book]:
        """A book for each model and each kind of shares that terms are stated in."""
        alike = defaultdict(list)
        for line in lines:
            alike[line.terms(mix).model, *_split_shares(line.terms(mix)).items()].append(line)
        books = []
        for same in alike.values():
            model = model_at_horizon(same[0].terms(mix).model, horizon_days)
            for ledger in self._rolled(same, mix):
                try:
                    books.append(book_of(model, ledger, self._deadline, validate=False))
                except StateError:
                    raise DeadlineError(OUT_OF_TIME) from None
        return books

    def _rolled(self, lines: Sequence[_Line], mix: Mix) -> list[Ledger]:
        """One ledger, unless some terms do not hold at this mix. Those are found by halving, and left out."""
        if is_overdue(self._deadline):
            raise DeadlineError(OUT_OF_TIME)
        markets, shares = self._markets, _split_shares(lines[0].terms(mix))
        positions = tuple(line.position(mix, markets) for line in lines)
        portfolio = Portfolio(positions=()).model_copy(update={"positions": positions})  # ids may repeat
        try:
            return [
                Ledger(markets.market(mix, shares), portfolio, markets.closes(mix, portfolio.symbols, shares))
            ]
        except InputError:
            if len(lines) > 1:
                return self._rolled(lines[: len(lines) // 2], mix) + self._rolled(
                    lines[len(lines) // 2 :], mix
                )
            self.left_out[positions[0].summary()] = None
            return []


def _split_shares(lot: Lot) -> dict[str, float]:
    return {name: ratio for name, ratio in zip(lot.position.symbols, lot.shares, strict=True) if ratio != 1}
