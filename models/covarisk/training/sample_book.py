"""A tiny book that touches every kernel, so that none is compiled or loaded while a user waits."""

from typing import Any

from covarisk.core.market import Market
from covarisk.instruments.portfolio import Portfolio
from covarisk.surrogate.model import Model
from covarisk.surrogate.settings import THIS_CLOSE, TrainSettings
from covarisk.training.train import train

_CALL = {"underlying": "A", "quantity": 1, "option": "call", "strike": 100, "expiry": "2027-04-15"}
_BARRIER = _CALL | {"type": "barrier", "barrier": 80, "barrier_type": "down-and-out"}
_POSITIONS: list[dict[str, Any]] = [
    {"type": "stock", "underlying": "A", "quantity": 1},
    _CALL | {"type": "european", "underlying": "B"},
    _CALL | {"type": "digital"},
    _CALL | {"type": "asian", "average": "arithmetic", "fixings": {"first": "2027-01-05", "every_days": 7}},
    _BARRIER,
    _BARRIER | {"monitoring": "daily"},
]
_MARKET = {
    "as_of": "2027-01-04",
    "rate": 0.03,
    "underlyings": {"A": {"spot": 100, "vol": 0.2}, "B": {"spot": 100, "vol": 0.2, "vol_of_vol": 0.5}},
    "correlation": {"symbols": ["A", "B"], "matrix": [[1, 0.5], [0.5, 1]]},
}


def sample_model() -> Model:
    settings = TrainSettings(pricing="simulate", inner_paths=4000, cover=THIS_CLOSE, seed=0)
    return train(Market.parse(_MARKET), Portfolio.parse({"positions": _POSITIONS}), settings)


def warm_up() -> None:
    """Compiles the kernels of training, or loads them from the disk cache."""
    sample_model()
