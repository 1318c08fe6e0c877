"""The overnight stage: from a market and a portfolio to a validated model."""

import time
from collections.abc import Callable, Sequence
from dataclasses import replace

from covarisk.core.closes import Closes
from covarisk.core.dates import after
from covarisk.core.errors import InputError
from covarisk.core.market import Market
from covarisk.core.seeds import fresh_seed
from covarisk.core.threads import serial_blas
from covarisk.instruments.portfolio import Portfolio
from covarisk.scenarios.simulator import Scenarios
from covarisk.surrogate.book import Book
from covarisk.surrogate.fitted import FittedHolding, fitted_with
from covarisk.surrogate.holding import Holding
from covarisk.surrogate.ledger import Ledger
from covarisk.surrogate.model import ContractFit, Model
from covarisk.surrogate.settings import THIS_CLOSE, TrainSettings
from covarisk.surrogate.sheet import Sheet
from covarisk.training.jobs import SheetJob, jobs_for, run_jobs
from covarisk.training.plan import plan_sheets
from covarisk.training.validation import Check, check, far_corner, report_on

Progress = Callable[[float], None]


def check_trainable(
    market: Market, portfolio: Portfolio, settings: TrainSettings, closes: Closes | None = None
) -> None:
    """Raises the `InputError` that `train` would, without training."""
    Ledger(market, portfolio, closes)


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
    started = time.perf_counter()
    ledger = Ledger(market, portfolio, closes)
    with serial_blas():
        sheets, contracts = _fit(ledger, settings, lambda done: tell(0.7 * done))
        fitted = time.perf_counter()

        def validate(ledger: Ledger, start: float, share: float) -> tuple[Check, Scenarios]:
            book = _book(ledger, settings, sheets, contracts)
            return check(book, settings, share, lambda done: tell(start + 0.3 * share * done))

        wide = settings.cover.model_dump(exclude={"yield_move"}) != THIS_CLOSE.model_dump(
            exclude={"yield_move"}
        )
        here, scenarios = validate(ledger, 0.7, 0.5 if wide else 1.0)
        corner = validate(_at_far_corner(ledger, settings), 0.85, 0.5)[0] if wide else None
        report, misfits = report_on(here, scenarios, corner, settings)
    contracts |= {key: replace(contracts[key], misfit=misfit) for key, misfit in misfits.items()}
    ended = time.perf_counter()
    timings = {"fitting": fitted - started, "validation": ended - fitted, "total": ended - started}
    tell(1.0)
    return Model(market, portfolio, settings, timings, report, sheets, contracts)


def _fit(
    ledger: Ledger, settings: TrainSettings, tell: Progress
) -> tuple[list[Sheet], dict[str, ContractFit]]:
    orders: list[tuple[Holding, bool, SheetJob]] = []
    for holding in ledger.live():
        tell(0.0)
        plans = plan_sheets(holding, settings.horizon_days, settings.cover)
        orders += [
            (holding, plan.for_today, job) for plan, job in zip(plans, jobs_for(plans, settings), strict=True)
        ]
    distinct = list(dict.fromkeys(job for _, _, job in orders))
    sheets, index = [], {}
    for job, sheet in run_jobs(distinct):
        index[job] = len(sheets)
        sheets.append(sheet)
        tell(len(sheets) / len(distinct))
    contracts = {holding.key: ContractFit([], []) for holding in ledger.live()}
    for holding, for_today, job in orders:
        fit = contracts[holding.key]
        (fit.today if for_today else fit.horizon).append(index[job])
    return sheets, contracts


def trained_fit(
    holding: Holding, horizon_days: int, sheets: Sequence[Sheet], fit: ContractFit
) -> FittedHolding | None:
    """The holding on its contract's trained sheets, or None if they do not reach its market."""
    candidates = ([sheets[index] for index in indices] for indices in (fit.today, fit.horizon))
    return fitted_with(holding, plan_sheets(holding, horizon_days), *candidates, fit.misfit)


def _book(
    ledger: Ledger, settings: TrainSettings, sheets: Sequence[Sheet], contracts: dict[str, ContractFit]
) -> Book:
    fitted = []
    for holding in ledger.live():
        each = trained_fit(holding, settings.horizon_days, sheets, contracts[holding.key])
        if each is None:  # as at the close, what the sheets do not reach is fitted on the spot
            plans = plan_sheets(holding, settings.horizon_days)
            own = [sheet for _, sheet in run_jobs(jobs_for(plans, settings.for_refits()))]
            each = fitted_with(holding, plans, own, own)
        if each is None:
            raise InputError(f"{holding.label} cannot be valued in this market")
        fitted.append(each)
    return Book(ledger, settings.horizon_days, fitted, lambda: None)


def _at_far_corner(ledger: Ledger, settings: TrainSettings) -> Ledger:
    today, corner = ledger.market.as_of, far_corner(ledger.market, settings.cover)
    days = [
        corner.model_copy(update={"as_of": after(today, days)}) for days in range(1, settings.cover.days + 1)
    ]
    portfolio = ledger.portfolio.stamped(today)
    splits = {
        symbol: {day: ratio for day, ratio in by_day.items() if day <= today}
        for symbol, by_day in ledger.closes.splits.items()
    }
    return Ledger(corner, portfolio, ledger.closes.model_copy(update={"splits": splits}).with_markets(days))
