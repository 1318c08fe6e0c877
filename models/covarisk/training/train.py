"""Training: from a market and a portfolio to a validated model."""

import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from covarisk.books.sheet_book import SheetBook
from covarisk.core.errors import InputError
from covarisk.core.seeds import fresh_seed
from covarisk.core.threads import serial_blas
from covarisk.instruments.portfolio import Portfolio
from covarisk.market.closes import Closes
from covarisk.market.market import Market
from covarisk.positions.holding import Holding
from covarisk.positions.ledger import Ledger
from covarisk.smoothers import eligible
from covarisk.surfaces.features import features_of
from covarisk.surfaces.fitted import FittedHolding, fitted_with
from covarisk.surfaces.model import ContractFit, Model
from covarisk.surfaces.settings import THIS_CLOSE, TrainSettings
from covarisk.surfaces.sheet import Sheet, SheetPlan
from covarisk.training.checks.corner import far_corners
from covarisk.training.checks.validation import Check
from covarisk.training.checks.verdict import checked_closely, report_on
from covarisk.training.fits.jobs import jobs_for, run_jobs
from covarisk.training.fits.scattered import tuned_jobs, wants_scattered
from covarisk.training.fits.second_try import better_of, worth_a_search
from covarisk.training.joint import train_joint
from covarisk.training.plan import needs_no_sheet, plan_sheets

Progress = Callable[[float], None]

_FITTING, _VALIDATION = 0.7, 0.3  # shares of the progress
_SEARCHING = 0.2  # of the fitting's, where smoothers are tuned
_CORNER_SHARE = 0.25  # of validation's inner paths and progress, for each of the two corners


def check_trainable(
    market: Market, portfolio: Portfolio, settings: TrainSettings, closes: Closes | None = None
) -> None:
    """Raises the `InputError` that `train` would, without training."""
    eligible(settings.smoother, settings.hyperparameters)
    ledger = Ledger(market, portfolio, closes)
    if settings.layout == "joint":
        features_of([ledger], settings.horizon_days)


def train(
    market: Market,
    portfolio: Portfolio,
    settings: TrainSettings | None = None,
    *,
    closes: Closes | None = None,
    progress: Progress | None = None,
) -> Model:
    """Fits and validates the portfolio's surfaces. Check `report.passed` before relying on the model.

    `closes` supplies past fixings and barrier hits. `progress` gets the share done, and may raise to abort.
    """
    settings = settings or TrainSettings()
    if settings.seed is None:
        settings = settings.model_copy(update={"seed": fresh_seed()})
    tell = progress or (lambda _: None)
    eligible(settings.smoother, settings.hyperparameters)
    ledger = Ledger(market, portfolio, closes)
    if settings.layout == "joint" and ledger.needs(settings.horizon_days):
        model = train_joint(ledger, settings, tell)
    else:
        model = _train_sheets(ledger, settings, wants_scattered(settings), tell)
    if worth_a_search(model):
        model = better_of(model, _train_sheets(ledger, settings, True, lambda _: tell(1.0)))
    return replace(model, splits=ledger.closes.splits)


def _train_sheets(ledger: Ledger, settings: TrainSettings, scattered: bool, tell: Progress) -> Model:
    started = time.perf_counter()
    learnt = [holding for holding in ledger.live() if not needs_no_sheet(holding, settings)]
    with serial_blas():
        plans = []
        for holding in learnt:
            tell(0.0)
            plans.append(plan_sheets(holding, settings.horizon_days, settings.cover))
        sheets, contracts, tuning = _fit(
            learnt, plans, settings, scattered, lambda done: tell(_FITTING * done)
        )
        fitted = time.perf_counter()

        def validate(book: SheetBook, start: float, share: float) -> Check:
            def advance(done: float) -> None:
                tell(_FITTING + _VALIDATION * (start + share * done))

            return checked_closely(book, settings, share, advance)

        planned = dict(zip(map(id, learnt), plans, strict=True)) if settings.cover == THIS_CLOSE else {}
        covered = [holding for holding in learnt if not holding.is_fitted_for_one_close]
        wide = settings.cover.is_wide and bool(covered)
        book = _book(ledger, settings, sheets, contracts, planned)
        share_here = 1 - 2 * _CORNER_SHARE if wide else 1.0
        here = validate(book, 0.0, share_here)
        # Formulas hold everywhere, so only the rest goes to the corners. It is judged as part of the whole.
        is_part = len(covered) < sum(holding.position.has_claims for holding in ledger.live())
        edges = far_corners(ledger, settings.cover, covered if is_part else ledger.holdings) if wide else []
        corners = [
            validate(_book(edge, settings, sheets, contracts, {}), start, _CORNER_SHARE)
            for edge, start in zip(edges, (share_here, 1 - _CORNER_SHARE), strict=False)
        ]
        if is_part:
            corners = [replace(corner, deviation=here.deviation) for corner in corners]
        report, misfits = report_on(here, corners, settings)
    contracts |= {key: replace(contracts[key], misfit=misfit) for key, misfit in misfits.items()}
    book.take_misfits(misfits)
    ended = time.perf_counter()
    timings = {"fitting": fitted - started, "validation": ended - fitted, "total": ended - started}
    tell(1.0)
    report = report.model_copy(update={"tuning": tuning})
    return Model(ledger.market, ledger.portfolio, settings, timings, report, sheets, contracts, marked=[book])


def _fit(
    holdings: Sequence[Holding],
    plans: Sequence[list[SheetPlan]],
    settings: TrainSettings,
    scattered: bool,
    tell: Progress,
) -> tuple[list[Sheet], dict[str, ContractFit], list[dict[str, Any]]]:
    searching = _SEARCHING if scattered else 0.0
    if scattered:
        jobs, tuning = tuned_jobs(plans, settings, lambda done: tell(searching * done))
    else:
        jobs, tuning = [jobs_for(its_plans, settings) for its_plans in plans], []
    orders = [
        (holding, plan.for_today, job)
        for holding, its_plans, its_jobs in zip(holdings, plans, jobs, strict=True)
        for plan, job in zip(its_plans, its_jobs, strict=True)
    ]
    distinct = list(dict.fromkeys(job for _, _, job in orders))
    sheets: list[Sheet] = []
    index = {}
    for job, sheet in run_jobs(distinct, settings.payoff_budget):
        index[job] = len(sheets)
        sheets.append(sheet)
        tell(searching + (1 - searching) * len(sheets) / len(distinct))
    contracts = {holding.key: ContractFit([], []) for holding in holdings}
    for holding, for_today, job in orders:
        fit = contracts[holding.key]
        (fit.today if for_today else fit.horizon).append(index[job])
    return sheets, contracts, tuning


def _book(
    ledger: Ledger,
    settings: TrainSettings,
    sheets: Sequence[Sheet],
    contracts: dict[str, ContractFit],
    planned: dict[int, list[SheetPlan]],
) -> SheetBook:
    """`planned` has the plans for this close that are already known, by the holding's `id`."""
    fitted = []
    for holding in ledger.live():
        if holding.key not in contracts or needs_no_sheet(holding, settings):
            fitted.append(FittedHolding(holding))
            continue
        plans = planned.get(id(holding)) or plan_sheets(holding, settings.horizon_days)
        found = contracts[holding.key].fitted(holding, plans, sheets)
        if found is None:  # as at the close, what the sheets do not reach is fitted on the spot
            refits = [sheet for _, sheet in run_jobs(jobs_for(plans, settings.for_refits()))]
            found = fitted_with(holding, plans, refits, refits)
        if found is None:
            raise InputError(f"{holding.label} cannot be valued in this market")
        fitted.append(found)
    return SheetBook(ledger, settings.horizon_days, fitted)
