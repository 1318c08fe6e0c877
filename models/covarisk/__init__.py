"""CoVaR for derivative portfolios. The names listed here are the public API; the rest is private."""

from covarisk.core.closes import Closes
from covarisk.core.errors import ArtifactError, CovariskError, DeadlineError, InputError, StateError
from covarisk.core.market import Market
from covarisk.instruments.portfolio import Portfolio
from covarisk.risk.answers import CovarAnswer, Prices
from covarisk.risk.query import Query
from covarisk.surrogate.settings import Cover, TrainSettings

__all__ = [
    "ArtifactError",
    "Closes",
    "CovarAnswer",
    "CovariskError",
    "Cover",
    "DeadlineError",
    "InputError",
    "Market",
    "Portfolio",
    "Prices",
    "Query",
    "StateError",
    "TrainSettings",
]
