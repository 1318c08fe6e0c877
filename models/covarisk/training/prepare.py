"""Readying a trained model for one close."""

import math
import time
from collections.abc import Sequence
from dataclasses import replace
from typing import cast

from covarisk.books.book import Book
from covarisk.books.joint_book import JointBook
from covarisk.books.sheet_book import SheetBook
from covarisk.books.warnings import estimate_warnings, frozen_rate_warnings, frozen_vol_warnings
from covarisk.core.dates import after
from covarisk.core.errors import DeadlineError, StateError, listed
from covarisk.core.threads import serial_blas
from covarisk.instruments.portfolio import Portfolio
from covarisk.market.closes import Closes
from covarisk.market.market import Market
from covarisk.positions.holding import Holding
from covarisk.positions.ledger import Ledger
from covarisk.positions.smile_misses import misses_in_scenarios
from covarisk.surfaces.fitted import FittedHolding
from covarisk.surfaces.joint import fingerprint
from covarisk.surfaces.model import Model
from covarisk.training.checks.refit_check import validate_refits
from covarisk.training.cover import CoverCheck
from covarisk.training.fits.jobs import jobs_for
from covarisk.training.plan import needs_no_sheet, plan_sheets
from covarisk.training.refit import refit_sheets
from covarisk.training.train import trained_fit

_MOST_HORIZONS = 3  # kept with a book: each has tables of its own
_ONE_CLOSE = "scripts and contracts under local volatility are fitted to each market"
_JOINT_ONLY = "a joint model covers only the close and the positions that it was trained on"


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
        book.warnings = book.warnings + _warnings(model, book.ledger, [], [])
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
        whole.warnings += _warnings(model, ledger, [], [])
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
            trained = trained_fit(holding, plan_sheets(holding, horizon_days), model.sheets, fit)
        if trained:
            fitted.append(trained)
        else:
            (moved if fit or (not model.joint and holding.key in model.origin.bookings) else new).append(
                holding
            )
    if (new or moved) and not refit:
        raise StateError(f"{len(new + moved)} contracts are new or outside the model's cover")
    with serial_blas():
        refitted, count = _refit(model, new + moved, deadline)
        book = SheetBook(ledger, horizon_days, fitted + refitted, keep_time)
        if refitted and validate:
            validate_refits(model, book, refitted, keep_time)
    book.model, book.refitted = model, count
    book.warnings += _warnings(model, ledger, new, moved)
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
    if (
        len(kept := [key for key in list(book.memo) if isinstance(key, tuple) and key[0] is at_horizon])
        >= _MOST_HORIZONS
    ):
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
    return SheetBook(book.ledger, book.horizon_days, kept + _refit(book.model, raised, deadline)[0])


def _refit(model: Model, holdings: Sequence[Holding], deadline: float) -> tuple[list[FittedHolding], int]:
    """The holdings on sheets of their own, and how many contracts were not yet in the cache."""
    if not holdings:
        return [], 0
    settings = model.settings.for_refits()
    plans = [plan_sheets(holding, settings.horizon_days) for holding in holdings]
    jobs = [jobs_for(wanted, settings) for wanted in plans]
    uncached = {
        holding.key
        for holding, its_jobs in zip(holdings, jobs, strict=True)
        if any(job not in model.refits for job in its_jobs)
    }
    sheets = refit_sheets([job for its_jobs in jobs for job in its_jobs], model.refits, deadline)
    if sheets is None:
        raise StateError(
            f"{len(uncached)} contracts are new or outside the model's cover, "
            "and cannot be fitted within the budget: "
            f"{listed(holding.label for holding in holdings if holding.key in uncached)}. "
            "Ask again with a larger budget_seconds (finished fits are kept), or train the portfolio again"
        )
    fitted = []
    for holding, its_plans, its_jobs in zip(holdings, plans, jobs, strict=True):
        pairs = list(zip(its_plans, its_jobs, strict=True))
        today, horizon = (
            {plan.signature: sheets[job] for plan, job in pairs if plan.for_today == side}
            for side in (True, False)
        )
        fitted.append(FittedHolding(holding, today, horizon))
    return fitted, len(uncached)


def _warnings(model: Model, ledger: Ledger, new: Sequence[Holding], moved: Sequence[Holding]) -> list[str]:
    warnings, is_trained = [], bool(model.timings)
    why_new = "they are new since training" if is_trained else "their book has no trained model"
    if is_trained and model.trained_days and (refits := [*new, *moved]):
        warnings.append(
            f"{len(refits)} contracts were refitted for this horizon, as the model was trained for "
            f"{model.trained_days} days: {listed((holding.label for holding in refits), 20)}."
        )
        new = moved = ()
    if not model.report.passed:
        warnings.append(f"The model failed validation. {model.report.reason}")
    for holdings, why in (
        (new, _JOINT_ONLY if model.joint else why_new),
        ([one for one in moved if one.is_fitted_for_one_close], _ONE_CLOSE),
        (
            [one for one in moved if not one.is_fitted_for_one_close],
            "their market is outside the model's cover",
        ),
    ):
        if holdings:
            names = listed((holding.label for holding in holdings), 20)
            warnings.append(
                f"{len(holdings)} contracts were refitted for this close, because {why}: {names}."
            )
    warnings += misses_in_scenarios(ledger.live(), model.settings.horizon_days)
    return warnings + frozen_vol_warnings(ledger) + frozen_rate_warnings(ledger) + estimate_warnings(ledger)
