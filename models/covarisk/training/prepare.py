"""Readying a trained model for one close."""

import math
import time
from dataclasses import replace
from typing import cast

from covarisk.books.book import Book
from covarisk.books.joint_book import JointBook
from covarisk.books.sheet_book import SheetBook
from covarisk.core.dates import after
from covarisk.core.errors import DeadlineError, StateError
from covarisk.core.threads import serial_blas
from covarisk.instruments.portfolio import Portfolio
from covarisk.market.closes import Closes
from covarisk.market.market import Market
from covarisk.positions.holding import Holding
from covarisk.positions.ledger import Ledger
from covarisk.surfaces.fitted import FittedHolding
from covarisk.surfaces.joint import fingerprint
from covarisk.surfaces.model import Model
from covarisk.training.book_warnings import book_warnings
from covarisk.training.checks.refit_check import validate_refits
from covarisk.training.cover import CoverCheck
from covarisk.training.plan import needs_no_sheet, plan_sheets
from covarisk.training.refit import refit_holdings

_MOST_HORIZONS = 3  # kept with a book: each has tables of its own


def prepare(
    model: Model,
    market: Market | None = None,
    portfolio: Portfolio | None = None,
    *,
    closes: Closes | None = None,
    deadline: float | None = None,
    refit: bool = True,
) -> Book:
    """Marks a portfolio at a market; both default to those that the model was trained on.

    With no `portfolio`, options' own vols move with their underlyings' from that market to a later one.

    Contracts that need sheets, and are new or have left the cover, are fitted now and cached in `model`.
    `deadline` is a `time.monotonic()` instant: `StateError` says that those fits could not meet it.
    With `refit` off, a book that needs such fits raises `StateError` at once.
    """
    market = market or model.market
    portfolio = portfolio or model.portfolio.carried(model.market.usual_vols(), model.market.as_of, market)
    if book := _marked_in_training(model, market, portfolio, closes):
        book.model = model
        book.warnings = book.warnings + book_warnings(model, book.ledger, [], [])
        return book
    ledger = Ledger(market, portfolio, closes, model.origin)
    return book_of(model, ledger, deadline or math.inf, refit)


def _marked_in_training(
    model: Model, market: Market, portfolio: Portfolio, closes: Closes | None
) -> Book | None:
    """It is given out once, so that a model does not keep its memory."""
    try:
        book: Book = model.marked.pop()
    except IndexError:
        return None
    ledger = book.ledger
    is_same = ledger.market is market and ledger.portfolio is portfolio and ledger.given_closes is closes
    return book if is_same else None


def book_of(
    model: Model, ledger: Ledger, deadline: float, refit: bool = True, *, validate: bool = True
) -> Book:
    """The ledger on the model's sheets where they serve, and on refits where they do not."""

    def keep_time() -> None:
        if time.monotonic() > deadline:
            raise DeadlineError("the budget ran out while the book was being marked; raise budget_seconds")

    if (
        model.joint
        and ledger.market.among(model.market.underlyings) == model.market
        and fingerprint(ledger) == model.joint.holdings
    ):
        whole = JointBook(ledger, model.settings.horizon_days, model.joint)
        whole.model = model
        whole.warnings += book_warnings(model, ledger, [], [])
        return whole
    horizon_days, cover = model.settings.horizon_days, CoverCheck(model, ledger)
    fitted: list[FittedHolding] = []
    new: list[Holding] = []
    moved: list[Holding] = []
    for holding in ledger.live():
        keep_time()
        trained, fit = None, model.contracts.get(holding.key)
        if needs_no_sheet(holding, model.settings):
            trained = FittedHolding(holding)
        elif fit and cover.holds(holding):
            trained = fit.fitted(holding, plan_sheets(holding, horizon_days), model.sheets)
        if trained:
            fitted.append(trained)
        elif fit or (not model.joint and holding.key in model.origin.bookings):
            moved.append(holding)
        else:
            new.append(holding)
    if (new or moved) and not refit:
        raise StateError(f"{len(new + moved)} contracts are new or outside the model's cover")
    with serial_blas():
        refitted, count = refit_holdings(model, new + moved, deadline)
        book = SheetBook(ledger, horizon_days, fitted + refitted, keep_time)
        if refitted and validate:
            validate_refits(model, book, refitted, keep_time)
    book.model, book.refitted = model, count
    book.warnings += book_warnings(model, ledger, new, moved)
    return book


def at_horizon(book: Book, days: int, deadline: float) -> Book:
    """Formulas serve any horizon. Sheets are fitted and validated afresh, and all is kept with the book."""
    return book.remade(lambda leaf: _leaf_at_horizon(leaf, days, deadline))


def model_at_horizon(model: Model, days: int) -> Model:
    """A copy with no trained sheets, unless it is for that horizon already."""
    if days == (trained_days := model.settings.horizon_days):
        return model
    settings = model.settings.model_copy(update={"horizon_days": days})
    return replace(model, settings=settings, contracts={}, joint=None, marked=[], trained_days=trained_days)


def _leaf_at_horizon(book: Book, days: int, deadline: float) -> Book:
    if days == book.horizon_days:
        return book
    if known := book.memo.get(key := (at_horizon, days)):
        return cast(Book, known).reused()
    moved = book_of(model_at_horizon(book.model, days), book.ledger, deadline)
    kept = [other for other in list(book.memo) if isinstance(other, tuple) and other[0] is at_horizon]
    if len(kept) >= _MOST_HORIZONS:
        book.memo.pop(kept[0], None)
    book.memo[key] = moved
    return moved


def at_higher_vols(book: Book, factor: float, deadline: float) -> Book:
    """The book with its single-name options priced at `factor` times their vols, in the same scenarios."""
    return book.remade(lambda leaf: _leaf_at_higher_vols(leaf, factor, deadline))


def _leaf_at_higher_vols(book: Book, factor: float, deadline: float) -> Book:
    kept, raised = [], []
    for fitted in book.fitted:
        holding = fitted.holding
        if holding.has_time_value_on(after(holding.today, book.horizon_days)):
            vol = holding.view(holding.today, {}).vol()
            position = holding.position.model_copy(update={"vol": factor * vol})
            wider = replace(holding, position=position)
            if needs_no_sheet(wider, book.model.settings):
                kept.append(FittedHolding(wider))
            else:
                raised.append(wider)
        else:
            kept.append(fitted)
    return SheetBook(book.ledger, book.horizon_days, kept + refit_holdings(book.model, raised, deadline)[0])
