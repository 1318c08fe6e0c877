"""Many plain holdings as arrays, so that one kernel values them all."""

from collections.abc import Sequence

import numpy as np

from covarisk.claims.early_exercise.plain import PlainTerms, is_solvable, values_apart
from covarisk.core.arrays import Array
from covarisk.positions.holding import Holding


class PlainOptions:
    """One unit of each, in its own currency. The holdings must all be `plain`."""

    def __init__(self, holdings: Sequence[Holding]) -> None:
        rows = [(*(holding.plain or ()), holding.spots[0], *holding.plain_conditions) for holding in holdings]
        columns = np.array(rows, float).reshape(-1, 7).T.copy()
        signs, strikes, early, spots = columns[:4]
        self.terms, self.conditions = PlainTerms(signs, early, spots / strikes, strikes), columns[4:]

    def values(self, total_vols: Array, chosen: Array) -> Array:
        """Of the chosen ones, today, at these total vols. They are rough where `is_accurate` says so."""
        conditions = np.array([total_vols, *self.conditions[1:, chosen]])
        return values_apart(PlainTerms(*(part[chosen] for part in self.terms)), conditions)

    def is_accurate(self, total_vols: Array) -> Array:
        earned, forgone = np.where(self.terms.sign > 0, self.conditions[:0:-1], self.conditions[1:])
        accurate: Array = (self.terms.early == 0) | is_solvable(total_vols, earned, forgone)
        return accurate
