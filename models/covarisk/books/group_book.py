"""A group: a book whose loss is the sum of its members'."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from covarisk.books.book import Book, one_market
from covarisk.books.terms import Term
from covarisk.core.arrays import Array
from covarisk.core.errors import InputError
from covarisk.positions.currencies import currency_warnings
from covarisk.positions.group_ledger import GroupLedger
from covarisk.scenarios.block import Scenarios
from covarisk.scenarios.index import ScenarioIndex
from covarisk.surfaces.fitted import FittedHolding


def group(members: Mapping[str, Book]) -> Book:
    """The sum of these books, by name. They may be groups, and must be prepared at one market."""
    if not members:
        raise InputError("a group needs at least one member")
    one_market(list(members.values()))
    return GroupBook(members)


class GroupBook(Book):
    """It has no `model`."""

    ledger: GroupLedger

    def __init__(self, members: Mapping[str, Book]) -> None:
        self.members, books = dict(members), list(members.values())
        # What requests learn of a group is kept with its first member, for the next group of the same books.
        key = GroupBook, *((name, book.horizon_days) for name, book in members.items())
        ledger, memo = books[0].memo.get(key, (None, None))
        if ledger is None or ledger.members != [book.ledger for book in books]:
            ledger, memo = books[0].memo[key] = GroupLedger([book.ledger for book in books]), {}
        self._counted = [] if ledger.nets_to_nothing else books  # tables would leave their ripples
        super().__init__(
            ledger,
            max(book.horizon_days for book in books),
            value=sum(book.value for book in books),
            misfit=sum(book.misfit for book in self._counted),
            needs=set().union(*(book.needs for book in books)),
        )
        self.memo, self.refitted = memo, sum(book.refitted for book in books)
        self.by_contract = all(book.by_contract for book in books)
        self.is_sum_of_members = bool(self._counted)
        warnings = [warning for book in books for warning in book.warnings]
        warnings += currency_warnings(book.ledger.currency for book in books if book.ledger.holdings)
        self.warnings = list(dict.fromkeys(warnings))

    @property
    def fitted(self) -> Sequence[FittedHolding]:
        return [fitted for book in self.members.values() for fitted in book.fitted]

    @property
    def nbytes(self) -> int:
        return sum(book.nbytes for book in self.members.values())

    def terms(self, index: ScenarioIndex, tables: bool = True) -> Sequence[Term]:
        return [term for book in self._counted for term in book.terms(index, tables)]

    def table_errors(self, scenarios: Scenarios) -> Array:
        return sum((book.table_errors(scenarios) for book in self._counted), np.zeros(len(scenarios)))

    def remade(self, change: Callable[[Book], Book]) -> Book:
        return GroupBook({name: book.remade(change) for name, book in self.members.items()})
