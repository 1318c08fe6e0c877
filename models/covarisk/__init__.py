"""CoVaR for derivative portfolios. The names listed here are the public API; the rest is private."""

from importlib import import_module as _import_module
from inspect import isfunction as _isfunction
from typing import TYPE_CHECKING, Any

from covarisk.analytics.answers import CovarAnswer, Prices
from covarisk.analytics.book_measures import BookMeasuresAnswer
from covarisk.analytics.contributions import ContributionsAnswer, contributions
from covarisk.analytics.covar import covar
from covarisk.analytics.direct.greeks import GreeksAnswer, greeks
from covarisk.analytics.direct.pricing import price
from covarisk.analytics.direct.stress import Stress, StressAnswer, stress
from covarisk.analytics.explain.answer import ExplainAnswer, explain
from covarisk.analytics.hedges import HedgesAnswer, hedges
from covarisk.analytics.matrix import MatrixAnswer, matrix
from covarisk.analytics.measures import MeasuresAnswer, measures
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
from covarisk.readers.arguments import taking_frames as _taking_frames
from covarisk.readers.chains.read import read_chains
from covarisk.readers.markets.scenarios import read_scenarios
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

if TYPE_CHECKING:
    from covarisk.analytics.losses import LossesAnswer, losses
    from covarisk.backtest.reported import BacktestAnswer
    from covarisk.paper.naive import naive_covar
    from covarisk.research.nested import NestedFit, nested
    from covarisk.research.regression import regression_covar
    from covarisk.workflow.backtesting import run_backtest
    from covarisk.workflow.one_call import RunAnswer, run
    from covarisk.workflow.pictures import plot

# Imported when they are first used, so that a command or a worker does not wait for them.
_ON_DEMAND = {
    "BacktestAnswer": "backtest.reported",
    "LossesAnswer": "analytics.losses",
    "NestedFit": "research.nested",
    "RunAnswer": "workflow.one_call",
    "losses": "analytics.losses",
    "naive_covar": "paper.naive",
    "nested": "research.nested",
    "plot": "workflow.pictures",
    "regression_covar": "research.regression",
    "run": "workflow.one_call",
    "run_backtest": "workflow.backtesting",
}

__all__ = [
    "ArtifactError",
    "BacktestAnswer",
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
    "LossesAnswer",
    "Market",
    "MatrixAnswer",
    "MeasuresAnswer",
    "Model",
    "NestedFit",
    "Portfolio",
    "PriceHistory",
    "Prices",
    "Query",
    "RunAnswer",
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
    "losses",
    "matrix",
    "measures",
    "naive_covar",
    "nested",
    "plot",
    "prepare",
    "price",
    "read_chains",
    "read_curves",
    "read_fx",
    "read_positions",
    "read_prices",
    "read_scenarios",
    "regression_covar",
    "run",
    "run_backtest",
    "stress",
    "train",
    "what_if",
    "with_heston",
]


def _publish(name: str, found: Any) -> Any:
    """Every public function takes DataFrames."""
    globals()[name] = _taking_frames(found) if _isfunction(found) else found
    return globals()[name]


for _name in set(__all__) - set(_ON_DEMAND):
    _publish(_name, globals()[_name])

if not TYPE_CHECKING:  # or mypy would take any misspelt name

    def __getattr__(name: str) -> Any:
        if name not in _ON_DEMAND:
            raise AttributeError(f"module 'covarisk' has no attribute {name!r}")
        return _publish(name, getattr(_import_module(f"covarisk.{_ON_DEMAND[name]}"), name))


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
