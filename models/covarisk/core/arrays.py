"""Array type names, and the extremes of what may be one number or many."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
# One number, or one for each scenario: the two broadcast together.
Values: TypeAlias = Any


def largest(values: Values) -> float:
    """`np.max` without its overhead on a plain number."""
    return float(values.max() if isinstance(values, np.ndarray) else values)


def smallest(values: Values) -> float:
    """`np.min` without its overhead on a plain number."""
    return float(values.min() if isinstance(values, np.ndarray) else values)
