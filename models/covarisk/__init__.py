"""CoVaR for derivative portfolios. The names listed here are the public API; the rest is private."""

from covarisk.analytics.answers import CovarAnswer, Prices
from covarisk.analytics.book_measures import BookMeasuresAnswer
from covarisk.analytics.contributions import ContributionsAnswer, contributions
from covarisk.analytics.covar import covar
from covarisk.analytics.explain.answer import ExplainAnswer, explain
from covarisk.analytics.greeks import GreeksAnswer, greeks
from covarisk.analytics.hedges import HedgesAnswer, hedges
from covarisk.analytics.matrix import MatrixAnswer, matrix
from covarisk.analytics.measures import MeasuresAnswer, measures
from covarisk.analytics.pricing import price
from covarisk.analytics.stress import Stress, StressAnswer, stress
from covarisk.analytics.what_if import WhatIf, WhatIfAnswer, what_if
from covarisk.books.book import Book
from covarisk.books.group_book import group
from covarisk.core.errors import ArtifactError, CovariskError, DeadlineError, InputError, StateError
from covarisk.engine.query import Query
from covarisk.forecast.calibration import calibrate
from covarisk.implied.chains import ChainFit, fit_chains
from covarisk.implied.heston import HestonFit, fit_heston, with_heston
from covarisk.instruments.portfolio import Portfolio
from covarisk.market.chain import Chain
from covarisk.market.closes import Closes
from covarisk.market.history import PriceHistory
from covarisk.market.market import Market
from covarisk.market.surface import VolSurface
from covarisk.paper.naive import naive_covar
from covarisk.readers.chains.read import read_chains
from covarisk.readers.positions.read import read_positions
from covarisk.readers.prices.read import read_prices
from covarisk.readers.rates.curves import read_curves
from covarisk.readers.rates.fx import read_fx
from covarisk.scenarios.uploaded import ScenarioSet
from covarisk.surfaces.model import Model
from covarisk.surfaces.settings import Cover, TrainSettings
from covarisk.training.exposure import exposure
from covarisk.training.prepare import prepare
from covarisk.training.train import train

__all__ = [
    "ArtifactError",
    "Book",
    "BookMeasuresAnswer",
    "Chain",
    "ChainFit",
    "Closes",
    "ContributionsAnswer",
    "CovarAnswer",
    "CovariskError",
    "Cover",
    "DeadlineError",
    "ExplainAnswer",
    "GreeksAnswer",
    "HedgesAnswer",
    "HestonFit",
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
    "Stress",
    "StressAnswer",
    "TrainSettings",
    "VolSurface",
    "WhatIf",
    "WhatIfAnswer",
    "calibrate",
    "contributions",
    "covar",
    "explain",
    "exposure",
    "fit_chains",
    "fit_heston",
    "greeks",
    "group",
    "hedges",
    "matrix",
    "measures",
    "naive_covar",
    "prepare",
    "price",
    "read_chains",
    "read_curves",
    "read_fx",
    "read_positions",
    "read_prices",
    "stress",
    "train",
    "what_if",
    "with_heston",
]
