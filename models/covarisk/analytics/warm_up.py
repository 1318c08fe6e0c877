"""Loading the kernels before a user waits for them."""

import datetime as dt

import numpy as np

from covarisk.analytics.covar import covar
from covarisk.books.book import Book
from covarisk.core.dates import after, weekdays
from covarisk.core.generator import ChunkRandom, Lane
from covarisk.engine.query import Query
from covarisk.engine.shared import SharedScenarios
from covarisk.estimators.proposal import Proposal
from covarisk.estimators.sample import BLOCK, Estimates
from covarisk.estimators.screen import Priorities, Screen, Sketch
from covarisk.estimators.width import choice
from covarisk.forecast.law import FEWEST_DAYS
from covarisk.market.history import PriceHistory
from covarisk.market.surface import VolSurface
from covarisk.scenarios.bootstrap import Bootstrap
from covarisk.scenarios.horizon import Horizon
from covarisk.scenarios.index import ScenarioIndex
from covarisk.scenarios.mixing import Mixer
from covarisk.scenarios.models import Gaussian
from covarisk.scenarios.simulator import Simulator
from covarisk.training.prepare import prepare
from covarisk.training.sample_book import sample_model


def warm_up() -> None:
    """Compiles the kernels of answering and refitting, or loads them from the disk cache."""
    book = prepare(sample_model())
    covar(book, book, Query(scenarios=2048, seed=0, budget_seconds=900))
    _warm_screen(SharedScenarios([book, book], Gaussian()))
    one, random = np.ones((1, 1), np.float32), ChunkRandom(0, 0)
    Mixer(one, own=one[0]).mix(random.normals(Lane.LATENT, 2, 4))
    market, symbols = book.ledger.market, book.ledger.portfolio.symbols
    past_days = Bootstrap(
        symbols, np.ones((1, len(symbols))), 0, Horizon.of_calendar_days(market.as_of, book.horizon_days)
    )
    Simulator(market, ScenarioIndex(book.needs, market, book.horizon_days), past_days).plain(random, 4)
    _warm_forecast(book)
    _warm_smile(market.as_of)


def _warm_forecast(book: Book) -> None:
    market, days = book.ledger.market, FEWEST_DAYS + 1
    dates = weekdays(after(market.as_of, -2 * days), market.as_of)[-days - 1 :]
    closes = np.exp(0.01 * np.random.default_rng(0).standard_normal((days + 1, len(market.underlyings))))
    history = PriceHistory(dates, tuple(market.underlyings), closes, closes)
    query = Query(scenario_model="filtered", scenarios=2048, seed=0, budget_seconds=900)
    covar(book, book, query, source=history)


def _warm_smile(today: dt.date) -> None:
    """Its total variance falls, so it needs the fit."""
    expiries = after(today, 30), after(today, 60)
    smile = VolSurface(expiries=expiries, moneyness=(1,), vols=((0.3,), (0.2,))).smile(today)
    for k in 0.0, np.zeros(1):
        smile.variance(k, 1.0)


def _warm_screen(shared: SharedScenarios) -> None:
    """A book that is given itself gets no screen, so this one keeps candidates at random."""
    sketch = Sketch(shared.moves, np.zeros(2, np.float32), np.zeros((shared.move_count, 2, 2), np.float32))
    even = np.ones((1, 1), np.float32), np.zeros((1, 1), np.uint32)
    priorities = Priorities(0.0, 1.0, np.zeros(1, np.float32), 0.0, 1.0, *even)
    Screen(Proposal(), sketch, priorities, 2, 1.0).draw(shared.dimensions, ChunkRandom(0, 0), BLOCK)
    choice(Estimates(np.zeros(1), np.zeros(1)))
