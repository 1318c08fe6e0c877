"""Books with no trained model: formulas value what they can, and the rest is fitted on the spot."""

import math

from covarisk.books.book import Book
from covarisk.instruments.portfolio import Portfolio
from covarisk.market.closes import Closes
from covarisk.market.market import Market
from covarisk.positions.ledger import Ledger
from covarisk.surfaces.model import Model
from covarisk.surfaces.report import Report
from covarisk.surfaces.settings import THIS_CLOSE, TrainSettings
from covarisk.training.prepare import book_of

_NOTHING_TO_CHECK = Report(
    passed=True,
    largest_error=0,
    tail_error=0,
    allowed_error=0,
    label_noise=0,
    loss_deviation=0,
    fit=[],
    contracts=[],
)
_SEED = 0  # fixed, so that an answer replays from its own seed alone


def untrained(
    market: Market,
    portfolio: Portfolio,
    *,
    closes: Closes | None = None,
    horizon_days: int = 14,
    deadline: float | None = None,
) -> Book:
    """`deadline` is a `time.monotonic()` instant, as for `prepare`."""
    return book_of(
        _empty_model(market, horizon_days), Ledger(market, portfolio, closes), deadline or math.inf
    )


def _empty_model(market: Market, horizon_days: int) -> Model:
    """It knows no contract, and keeps the sheets that are fitted for it."""
    settings = TrainSettings.parse({"horizon_days": horizon_days, "cover": THIS_CLOSE, "seed": _SEED})
    return Model(market, Portfolio(positions=()), settings, {}, _NOTHING_TO_CHECK, [], {})
