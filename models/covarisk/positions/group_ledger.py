"""Several ledgers at one market, read as one."""

import math
from collections import defaultdict
from collections.abc import Sequence
from itertools import chain

from covarisk.core.errors import InputError, StateError
from covarisk.core.lazy import lazy
from covarisk.instruments.portfolio import Portfolio
from covarisk.positions.currencies import one_currency
from covarisk.positions.implied_events import largest_events
from covarisk.positions.ledger import Ledger

_ROUNDING = 1e-12  # of the gross units: lots such as 0.1 + 0.2 − 0.3 do not add up to 0 exactly


class GroupLedger(Ledger):
    """Nothing is rolled again or netted, and a holding's `places` count within its own member."""

    def __init__(self, members: Sequence[Ledger]) -> None:
        super().__init__(members[0].market, Portfolio(positions=()))
        try:
            self.currency = one_currency((member.currency for member in members), "books")
        except InputError as error:
            raise StateError(str(error)) from None
        self.members, self.events = members, largest_events(member.events for member in members)
        self.holdings = list(chain.from_iterable(member.holdings for member in members))
        positions = tuple(chain.from_iterable(member.portfolio.positions for member in members))
        self.portfolio = self.portfolio.model_copy(update={"positions": positions})
        self.notional = sum(member.notional for member in members)

    @lazy
    def nets_to_nothing(self) -> bool:
        """Whether what some members hold of each contract, the others have sold."""
        live = self.live()
        sizes = [holding.units for holding in live]
        if abs(math.fsum(sizes)) > _ROUNDING * sum(map(abs, sizes)):  # rules out most groups cheaply
            return False
        lots = defaultdict(list)
        for holding in live:
            contract = holding.key, holding.currency, holding.position.own_vol, holding.spots
            lots[*contract, *holding.state.values()].append(holding.units)
        return all(abs(math.fsum(units)) <= _ROUNDING * sum(map(abs, units)) for units in lots.values())
