"""What contracts on several names share."""

import datetime as dt
from typing import Any

from covarisk.dynamics.base import Conditions
from covarisk.dynamics.correlated import Correlated
from covarisk.instruments.views import ContractView

MOST_NAMES = 10


def correlated_until(at: ContractView, expiry: dt.date) -> tuple[Correlated, Conditions]:
    """As `ContractView.until`, with a tuple of one entry for each name in each condition."""
    members, conditions = zip(*(at.until(expiry, name) for name in range(len(at.symbols))), strict=True)
    models = tuple(
        heston.model_copy(update={"v0": 0.0}) if (heston := at.heston(name)) else at.local_smile(name)
        for name in range(len(at.symbols))
    )
    matrix = [[1.0]] if at.correlation is None else at.correlation.tolist()
    dynamics = Correlated(models, members, tuple(map(tuple, matrix)), (expiry - at.date).days)
    return dynamics, Conditions(*zip(*conditions, strict=True))


def by_symbol(amounts: Any) -> Any:
    """Sorted, so that the order in a file changes no result."""
    return dict(sorted(amounts.items()))
