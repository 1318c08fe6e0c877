"""Price dynamics: one file for each kind."""

import math

import numpy as np

from covarisk.core.arrays import Values
from covarisk.core.market import Heston
from covarisk.dynamics.base import SMALLEST_SPREAD, Dynamics
from covarisk.dynamics.gbm import Gbm

_GBM = Gbm()


def over_life(heston: Heston | None, vol: Values, life: float) -> tuple[Dynamics, Values]:
    """An underlying's dynamics over `life` years, and its spread. Under Heston, `vol` is √v."""
    return _GBM, np.maximum(vol * math.sqrt(life), SMALLEST_SPREAD)
