"""A tiny book that touches the common kernels, so that they are not compiled or loaded while a user waits."""

from typing import Any

import numpy as np

from covarisk.claims.barrier import BarrierClaim
from covarisk.claims.early_exercise.american import AmericanClaim
from covarisk.claims.several_names.least_of import least_of
from covarisk.dynamics.base import Conditions
from covarisk.dynamics.gbm import Gbm
from covarisk.instruments.portfolio import Portfolio
from covarisk.market.market import Market
from covarisk.surfaces.model import Model
from covarisk.surfaces.settings import THIS_CLOSE, TrainSettings
from covarisk.training.train import train

_CALL = {"underlying": "A", "quantity": 1, "option": "call", "strike": 100, "expiry": "2027-04-15"}
_BARRIER = _CALL | {"type": "barrier", "barrier": 80, "barrier_type": "down-and-out"}
_POSITIONS: list[dict[str, Any]] = [
    {"type": "stock", "underlying": "A", "quantity": 1},
    {"type": "stock", "underlying": "C", "quantity": 1},
    _CALL | {"type": "european", "underlying": "B"},
    _CALL | {"type": "digital"},
    _CALL | {"type": "asian", "average": "arithmetic", "fixings": {"first": "2027-01-05", "every_days": 7}},
    _BARRIER,
    _BARRIER | {"monitoring": "daily"},
]
_MARKET = {
    "as_of": "2027-01-04",
    "rate": 0.03,
    "underlyings": {
        "A": {"spot": 100, "vol": 0.2},
        "B": {"spot": 100, "vol": 0.2, "vol_of_vol": 0.5},
        "C": {"spot": 100, "heston": {"v0": 0.04, "kappa": 2, "theta": 0.04, "sigma": 0.3, "rho": -0.7}},
    },
    "correlation": {"symbols": ["A", "B", "C"], "matrix": [[1, 0.5, 0], [0.5, 1, 0], [0, 0, 1]]},
}


def sample_model() -> Model:
    # Formulas, and the lattice that negative yields need. Simulating Americans takes too long to compile.
    start, conditions = np.zeros((2, 1)), Conditions(*np.array([[1, 1], [0.1, -0.1], [0, -0.2]]))
    for claim in AmericanClaim(-1.0, False), BarrierClaim(1.0, False, True, -1.0, 0.0):
        claim.formula(start, Gbm(), conditions)
    least_of(*np.ones((3, 1, 1)))  # read in every scenario of a worst-of or best-of
    settings = TrainSettings(pricing="simulate", inner_paths=4000, cover=THIS_CLOSE, seed=0)
    return train(Market.parse(_MARKET), Portfolio.parse({"positions": _POSITIONS}), settings)


def warm_up() -> None:
    """Compiles the kernels of training, or loads them from the disk cache."""
    sample_model()
