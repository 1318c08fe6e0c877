"""Validating the contracts that were fitted during a request."""

import hashlib
from collections.abc import Callable, Sequence

from covarisk.books.sheet_book import SheetBook
from covarisk.core.errors import listed
from covarisk.surfaces.fitted import FittedHolding
from covarisk.surfaces.joint import fingerprint
from covarisk.surfaces.model import Model
from covarisk.training.checks.verdict import checked_closely, report_on

_MOST_CACHED = 64  # books for one model
_BLAMED = 0.25  # of the worst contract's error: smaller ones did not cause the failure


def validate_refits(
    model: Model, book: SheetBook, refits: Sequence[FittedHolding], keep_time: Callable[[], None]
) -> None:
    """Gives the book the refits' measured error, and a warning if they fail training's gate."""
    cut_market = book.ledger.market.among(book.ledger.portfolio.symbols)
    digest = hashlib.blake2b(cut_market.model_dump_json().encode()).hexdigest()
    key = digest, book.horizon_days, fingerprint(book.ledger), tuple(fitted.holding.key for fitted in refits)
    if (outcome := model.refit_checks.get(key)) is None:
        settings = model.settings.for_refits().model_copy(update={"max_error": model.settings.max_error})
        here = checked_closely(book, settings, 1.0, lambda _: keep_time(), refits)
        if len(model.refit_checks) >= _MOST_CACHED:
            model.refit_checks.clear()
        outcome = model.refit_checks[key] = report_on(here, [], settings)
    report, misfits = outcome
    book.take_misfits(misfits)
    if not report.passed:
        worst = report.contracts[0].tail_error
        names = [contract.position for contract in report.contracts if contract.tail_error >= _BLAMED * worst]
        book.warnings.append(
            f"Refitted contracts failed validation: {listed(names, 20)}. Their tail error is "
            f"{report.tail_error:.4g}, above the {report.allowed_error:.4g} allowed. "
            "Train the portfolio again."
        )
