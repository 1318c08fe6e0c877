"""What every kind of book offers: marked at one market, with its losses a look-up away."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import reduce
from types import MappingProxyType
from typing import Any, Self

import numpy as np

from covarisk.books.terms import Sum, Term
from covarisk.core.arrays import Array
from covarisk.core.errors import StateError
from covarisk.core.generator import ChunkRandom
from covarisk.market.closes import Closes
from covarisk.positions.ledger import Ledger
from covarisk.scenarios.block import Scenarios
from covarisk.scenarios.index import Needs, ScenarioIndex
from covarisk.scenarios.models import Gaussian
from covarisk.scenarios.simulator import Simulator
from covarisk.surfaces.fitted import FittedHolding
from covarisk.surfaces.model import Model

_NOISE = 2e-7  # of the notional: the ripple of a surface where its contract is worth next to nothing
_NO_RISK = 1e-7  # of the notional: float32 rounding
# Of the notional: the deviation and the range that different surfaces leave of a perfect hedge, such as a
# knock-in and a knock-out against the plain option.
_HEDGED_DEVIATION, _HEDGED_RANGE = 1.5e-6, 3e-5


class Book(ABC):
    """Made by `prepare`, `group` or `exposure`. Public: value, refitted, warnings, nbytes and members."""

    model: Model
    by_contract = True  # whether it knows each holding's loss, and not only the total
    members: Mapping[str, "Book"] = MappingProxyType({})  # of a group, by name
    is_sum_of_members = False  # whether adding its members' losses is the way to find its own

    def __init__(self, ledger: Ledger, horizon_days: int, value: float, misfit: float, needs: Needs) -> None:
        self.ledger, self.horizon_days, self.needs = ledger, horizon_days, needs
        self.value, self.notional = value, ledger.notional
        self.misfit = misfit  # the loss's error that replicates do not show, in money
        self.refitted, self.warnings = 0, ledger.warnings
        self.memo: dict[object, Any] = {}  # what requests have learnt of it, and that changes no answer

    @abstractmethod
    def terms(self, index: ScenarioIndex, tables: bool = True) -> Sequence[Term]:
        """The parts that add up to its loss, in scenarios with this index. Without `tables` it is slower."""

    @property
    @abstractmethod
    def fitted(self) -> Sequence[FittedHolding]:
        """Its live holdings. Raises `StateError` unless it is `by_contract`."""

    @property
    def nbytes(self) -> int:
        """Roughly the memory that it holds, beside its model."""
        return self.ledger.nbytes

    @property
    def noise(self) -> float:
        """Differences between its losses that are smaller than this mean nothing."""
        return _NOISE * self.notional

    def is_riskless(self, losses: Array) -> bool:
        """Whether these losses of it differ by rounding alone."""
        extent = float(np.ptp(losses))
        if extent <= _NO_RISK * self.notional:
            return True
        if extent > _HEDGED_RANGE * self.notional or losses.std() > _HEDGED_DEVIATION * self.notional:
            return False
        units = [holding.units for holding in self.ledger.live() if holding.position.has_claims]
        return min(units, default=0) < 0 < max(units, default=0)

    def reused(self) -> Self:
        """The same book for a later request, which has nothing to refit."""
        book = copy.copy(self)
        book.refitted = 0
        return book

    def leaves(self, path: str = "") -> Iterator[tuple[str, "Book"]]:
        """The books in it that are no groups, each with a path such as `rates/swaps/`. Or else itself."""
        if not self.members:
            yield path, self
        for name, member in self.members.items():
            yield from member.leaves(f"{path}{name}/")

    def remade(self, change: Callable[["Book"], "Book"]) -> "Book":
        """With each of its leaves changed."""
        return change(self)

    def on(self, index: ScenarioIndex, tables: bool = True) -> Term:
        """Its whole loss in scenarios with this index."""
        return Sum(self.terms(index, tables))

    def gaussian_scenarios(self, random: ChunkRandom, count: int) -> Scenarios:
        """Unweighted ones, for this book alone."""
        market = self.ledger.market.with_events(self.ledger.events)
        index = ScenarioIndex(self.needs, market, self.horizon_days)
        return Simulator(market, index, Gaussian()).plain(random, count)

    def table_errors(self, scenarios: Scenarios) -> Array:
        """[n]: about how far interpolation in tables puts its loss above the surfaces'."""
        return np.zeros(len(scenarios))

    def losses_in(self, scenarios: Scenarios) -> Array:
        """[n], with no count of those that were extrapolated."""
        return self.on(scenarios.index).losses(scenarios, np.zeros(len(scenarios), bool))


def closes_of(book: Book, others: Closes | None = None) -> Closes:
    """All that its leaves know, under any `others`."""
    known = reduce(Closes.over, (leaf.ledger.closes for _, leaf in book.leaves()))
    return others.over(known) if others else known


def one_market(books: Sequence[Book]) -> None:
    """Raises unless all books were prepared at the same market."""
    first = books[0].ledger.market
    for market in (book.ledger.market for book in books):
        if market is not first and market != first:
            raise StateError(
                f"the books were prepared at different markets (of {first.as_of} and {market.as_of}). "
                "A stored model keeps only its own names of a large market, so give prepare the market"
            )


def one_horizon(books: Sequence[Book]) -> int:
    """Their horizon in days. Raises if they, or a group's members, were trained for different ones."""
    horizons = sorted({leaf.horizon_days for book in books for _, leaf in book.leaves()})
    if len(horizons) > 1:
        raise StateError(
            f"the models have different horizons ({' and '.join(map(str, horizons))} days); "
            "ask for horizon_days or trading_days, or train them with the same horizon_days"
        )
    return horizons[0]
