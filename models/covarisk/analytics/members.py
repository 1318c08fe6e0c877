"""Each member's share of its group's VaR and expected shortfall."""

import math

import numpy as np

from covarisk.analytics.answers import Figure
from covarisk.core.fields import Frozen
from covarisk.engine.query import Query
from covarisk.engine.run import require_enough
from covarisk.engine.shared import SharedScenarios
from covarisk.estimators.readings import Readings
from covarisk.estimators.sample import Sample
from covarisk.estimators.shares import adding_up, shortfall_shares, var_shares_by_width
from covarisk.estimators.width import chosen_rows
from covarisk.estimators.window import Ranked

MEMBERS = "Of a group: a row for each direct member"

# A run holds a few dozen times the scenarios needed, or some 400,000, with every member's loss in each.
_MOST_MEMBERS, _MOST_NEEDED_LOSSES = 200, 3 * 10**6
_COST_A_MEMBER = 0.15  # of measuring one CoVaR


class MemberShares(Frozen):
    """Its mean loss where the group loses its VaR, and where the group loses that or more."""

    id: str
    var: Figure
    es: Figure


class Members:
    """Those of the last book. `shared` gives their losses after the books' own; a plain book has none."""

    def __init__(self, shared: SharedScenarios, query: Query) -> None:
        self.names, self.warnings, self._level = list(shared.books[-1].members), list[str](), query.beta
        if len(self.names) > (most := min(_MOST_MEMBERS, _MOST_NEEDED_LOSSES // require_enough(query))):
            self.warnings.append(
                f"Members' shares of var and es are left out: the group has {len(self.names)} members, and "
                f"these levels allow {most}. Gather them in smaller groups."
            )
            self.names = []
        self.shared = shared.with_members() if self.names else shared
        self.cost = _COST_A_MEMBER * len(self.names)

    def measure(self, whole: Ranked, sample: Sample) -> Readings:
        if not self.names:
            return Readings({}, {})
        parts = sample.losses[len(self.shared.books) :]
        by_width = var_shares_by_width(whole, parts)
        return Readings.of(
            {"var_shares": by_width, "es_shares": shortfall_shares(whole, parts, by_width.values[:, 0])}
        )

    def rows(self, readings: Readings, count: int) -> list[MemberShares] | None:
        """They add up to the figures `var` and `es` among the readings."""
        if not self.names:
            return None
        figures = readings.figures
        shares = {
            "var": chosen_rows(figures["var_shares"], count * (1 - self._level)),
            "es": figures["es_shares"],
        }
        columns = [
            [
                Figure(value=value, standard_error=math.sqrt(variance))
                for value, variance in np.transpose(
                    adding_up(estimates, readings.figure(name).value)
                ).tolist()
            ]
            for name, estimates in shares.items()
        ]
        return [
            MemberShares(id=name, var=var, es=es) for name, var, es in zip(self.names, *columns, strict=True)
        ]
