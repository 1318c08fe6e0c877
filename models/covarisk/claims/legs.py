"""A leg's scenarios, as the arrays that its claim takes."""

import numpy as np

from covarisk.claims.base import Leg
from covarisk.core.arrays import Array, Values
from covarisk.dynamics.base import Conditions


def leg_formula(leg: Leg) -> Array | None:
    """The claim's value [n] in each of the leg's scenarios, if it has a formula."""
    x, conditions = design_of(leg)
    values = leg.claim.formula(x, leg.dynamics, conditions)
    return None if values is None else values.ravel()


def design_of(leg: Leg) -> tuple[Array, Conditions]:
    """x [G, n] and conditions [G]: one group, unless conditions vary. Several names add a last axis."""
    entries = [
        part
        for condition in leg.conditions
        for part in (condition if isinstance(condition, tuple) else (condition,))
    ]
    groups = max(np.size(entry) for entry in entries)
    count = max(groups, *map(np.size, leg.x if isinstance(leg.x, tuple) else (leg.x,)))
    x = _broadcast(leg.x, count)
    conditions = Conditions(*(_broadcast(condition, groups) for condition in leg.conditions))
    return x.reshape(groups, count // groups, *x.shape[1:]), conditions


def _broadcast(values: Values, count: int) -> Array:
    if isinstance(values, tuple):
        return np.stack([_broadcast(of_name, count) for of_name in values], axis=-1)
    return np.full(count, values, float)
