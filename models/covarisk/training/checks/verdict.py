"""The validation gate, and the report of a check."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from covarisk.books.book import Book
from covarisk.surfaces.fitted import FittedHolding, Misfit
from covarisk.surfaces.report import ContractError, Report
from covarisk.surfaces.settings import TrainSettings
from covarisk.surfaces.sheet import REPLICATES
from covarisk.training.checks.step_bias import step_bias
from covarisk.training.checks.validation import TAIL, Check, check, rms

_ROUNDING = 1e-5  # of the notional: an error that even a riskless book may have
_MOST_CONTRACTS_LISTED = 200
_CLOSER_LOOK = 16  # times the usual fresh paths: a quarter of their noise
_WIDE_MISS = 10  # times the gate: noise this large would fail the closer look as well
_SIGNIFICANT = 4  # times the noise that is expected: a larger error is not just that noise


def checked_closely(
    book: Book,
    settings: TrainSettings,
    share: float,
    advance: Callable[[float], None],
    part: Sequence[FittedHolding] = (),
) -> Check:
    """A check, made again with more paths if their noise may be what fails it."""
    checked = check(book, settings, share, advance, part)
    if _too_noisy_to_judge(checked, settings):
        return check(book, settings, _CLOSER_LOOK, lambda _: advance(1.0), part)
    return checked


def report_on(
    here: Check, corners: Sequence[Check], settings: TrainSettings
) -> tuple[Report, dict[str, Misfit]]:
    """The report, and each contract's error beyond what its replicates show."""
    learnt = here.part or [fitted for fitted in here.book.fitted if fitted.is_learnt]
    at_horizon = zip(learnt, here.valuations, strict=True)
    losses = [fitted.loss(valuation, cash, replicates=True) for fitted, (valuation, cash) in at_horizon]
    errors = [loss[0] - fresh.mean(0) for loss, fresh in zip(losses, here.fresh, strict=True)]
    departures = np.zeros((REPLICATES, len(here.fitted)))
    for fitted, loss in zip(learnt, losses, strict=True):
        departures += fitted.holding.units * (loss[1:] - loss[0]) if len(loss) > 1 else 0.0
    expected = math.hypot(here.label_noise, rms(departures) / math.sqrt(REPLICATES - 1))
    unexplained = rms(here.errors) > _SIGNIFICANT * expected

    misfits, contracts = {}, []
    for fitted, loss, error, fresh in zip(learnt, losses, errors, here.fresh, strict=True):
        key = fitted.holding.key
        if unexplained or len(loss) == 1:
            noise = np.var(fresh[0] - fresh[1]) / 4
            misfits[key] = Misfit(float(error.mean()), math.sqrt(max(error.var() - noise, 0)))
        if of_steps := step_bias(fitted.holding, settings.seed or 0, settings.inner_paths):
            misfits[key] = misfits.get(key, Misfit())._replace(step_bias=of_steps)
        money = fitted.holding.units * error
        payoffs = sum(sheet.payoffs for sheet in fitted.horizon_sheets.values())
        contracts.append(
            ContractError(
                position=fitted.holding.label,
                largest_error=float(np.abs(money).max()),
                tail_error=rms(money[TAIL]),
                payoffs=payoffs,
            )
        )

    # The worst corner is the one nearest to its gate.
    corner = max(corners, key=lambda far: far.tail_error / (_allowed(far, settings) or 1.0), default=None)
    return verdict(here, corner, settings, contracts), misfits


def verdict(
    here: Check, corner: Check | None, settings: TrainSettings, contracts: Sequence[ContractError]
) -> Report:
    reason = _objection(here, settings, "")
    if corner and not reason:
        reason = _objection(corner, settings, " at the edge of the cover")
    return Report(
        passed=not reason,
        reason=reason,
        largest_error=float(np.abs(here.errors).max()),
        tail_error=here.tail_error,
        allowed_error=_allowed(here, settings),
        cover_tail_error=corner.tail_error if corner else None,
        label_noise=here.label_noise,
        loss_deviation=here.deviation,
        fit=list(zip(here.fitted.tolist(), (here.fitted - here.errors).tolist(), strict=True)),
        contracts=sorted(contracts, key=lambda contract: -contract.tail_error)[:_MOST_CONTRACTS_LISTED],
        warnings=here.book.warnings,
    )


def _too_noisy_to_judge(check: Check, settings: TrainSettings) -> bool:
    """Whether the fresh labels' own noise may be what fails the gate, and no budget forbids more of them."""
    allowed = _allowed(check, settings)
    # Two halves of labels can agree by chance, so all but a wide miss gets a closer look.
    doubtful = max(_SIGNIFICANT * check.label_noise, _WIDE_MISS * allowed) if check.label_noise else 0.0
    return not settings.inner_paths and allowed < check.tail_error < doubtful


def _allowed(check: Check, settings: TrainSettings) -> float:
    return settings.max_error * check.deviation + _ROUNDING * check.book.notional


def _objection(check: Check, settings: TrainSettings, where: str) -> str | None:
    if check.tail_error <= _allowed(check, settings):
        return None
    return (
        f"The loss's tail error{where} is {check.tail_error:.4g}, "
        f"above the {_allowed(check, settings):.4g} allowed "
        f"(max_error {settings.max_error:g} of its standard deviation, {check.deviation:.4g}). "
        f"{'Raise inner_paths' if check.label_noise else 'Narrow the cover, or raise max_error'}."
    )
