"""CoVaR for derivative portfolios. The names listed here are the public API; the rest is private."""

from covarisk.core.closes import Closes
from covarisk.core.errors import ArtifactError, CovariskError, DeadlineError, InputError, StateError
from covarisk.core.history import PriceHistory
from covarisk.core.market import Market
from covarisk.instruments.portfolio import Portfolio
from covarisk.paper.naive import naive_covar
from covarisk.readers.positions import read_positions
from covarisk.readers.prices import read_prices
from covarisk.risk.answers import CovarAnswer, Prices
from covarisk.risk.contributions import ContributionsAnswer, contributions
from covarisk.risk.covar import covar
from covarisk.risk.matrix import MatrixAnswer, matrix
from covarisk.risk.measures import MeasuresAnswer, measures
from covarisk.risk.prepare import prepare
from covarisk.risk.pricing import price
from covarisk.risk.query import Query
from covarisk.risk.what_if import WhatIf, WhatIfAnswer, what_if
from covarisk.scenarios.calibration import calibrate
from covarisk.scenarios.uploaded import ScenarioSet
from covarisk.surrogate.book import Book
from covarisk.surrogate.model import Model
from covarisk.surrogate.settings import Cover, TrainSettings
from covarisk.training.train import train

__all__ = [
    "ArtifactError",
    "Book",
    "Closes",
    "ContributionsAnswer",
    "CovarAnswer",
    "CovariskError",
    "Cover",
    "DeadlineError",
    "InputError",
    "Market",
    "MatrixAnswer",
    "MeasuresAnswer",
    "Model",
    "Portfolio",
    "PriceHistory",
    "Prices",
    "Query",
    "ScenarioSet",
    "StateError",
    "TrainSettings",
    "WhatIf",
    "WhatIfAnswer",
    "calibrate",
    "contributions",
    "covar",
    "matrix",
    "measures",
    "naive_covar",
    "prepare",
    "price",
    "read_positions",
    "read_prices",
    "train",
    "what_if",
]
