"""What every answer must say of the scenarios behind it."""

from covarisk.books.warnings import implied_move_warnings, proxy_warnings
from covarisk.core.errors import listed
from covarisk.engine.query import Query
from covarisk.engine.run import Outcome
from covarisk.engine.shared import SharedScenarios
from covarisk.scenarios.bootstrap import Bootstrap
from covarisk.scenarios.filtered import FilteredModel
from covarisk.scenarios.horizon import Horizon
from covarisk.scenarios.replay import Replay
from covarisk.scenarios.uploaded import UploadedRows

_FEW_DAYS = 500  # hold five beyond a 99% VaR
_NOTABLE_SHARE = 0.1  # of the past days


def scenario_warnings(shared: SharedScenarios, query: Query, outcome: Outcome) -> list[str]:
    model, index, warnings = shared.model, shared.index, []
    if not isinstance(model, UploadedRows | FilteredModel) and not query.trading_days:
        warnings += Horizon.of_calendar_days(index.start, shared.books[0].horizon_days).warnings()
    for book, market, vols in zip(shared.books, shared.markets, shared.scenario_vols(), strict=True):
        warnings += implied_move_warnings(book, market, vols)
    if shared.tie_breaks:
        warnings.append(
            "Where the given book's loss is flat to rounding, scenarios are ranked by its loss at a higher "
            "volatility. That order is exact for one option at a frozen volatility, and otherwise close."
        )
    if isinstance(model, Bootstrap):
        warnings += _historical(model, query)
    elif isinstance(model, FilteredModel):
        warnings += _filtered(model, outcome)
    elif isinstance(model, UploadedRows):
        warnings += _rows(shared, model, is_list=not outcome.readings.figures)
    return [*warnings, *model.notes, *_made_up(shared)]


def _historical(model: Bootstrap, query: Query) -> list[str]:
    warnings = [
        f"The scenarios are drawn from {model.rows} past days. Standard errors "
        "include that limit, which drawing more scenarios cannot lift."
    ]
    if query.stress_start or query.stress_end:
        warnings.append(
            "The stress window's days are rescaled to today's volatility, so these are not that period's "
            "losses, and may be a fraction of them. Ask for scenario_model=replay to have it as it was."
        )
    return warnings


def _filtered(model: FilteredModel, outcome: Outcome) -> list[str]:
    warnings = []
    if model.rows < _FEW_DAYS:
        warnings.append(
            f"The filtered law rests on only {model.rows} past days, so its tails are rough: see law_error. "
            "Ten years are best."
        )
    if not outcome.readings.figures:  # a list of losses has no errors
        return warnings
    if not outcome.seeks_law_error:
        warnings.append(
            "Standard errors leave out that the filtered law is fitted to a finite history, which is usually "
            "several percent of each CoVaR: see law_error in its own answer."
        )
    elif not outcome.law_runs:
        warnings.append(
            "law_error is not measured, for want of time or at these levels. It is usually several percent, "
            "far more than the standard error."
        )
    return warnings


def _rows(shared: SharedScenarios, model: UploadedRows, *, is_list: bool) -> list[str]:
    index, market = shared.index, shared.markets[0]
    if isinstance(model, Replay):
        warnings = [
            f"The figures are those of {len(model.periods)} overlapping periods from {model.periods[0, 0]} "
            f"to {model.periods[-1, 1]}, as they were. Standard errors say how another span might differ."
        ]
    else:
        warnings = [
            f"The figures are those of {model.rows // model.copies} uploaded rows. Standard errors say how "
            "another set as large might differ."
        ]
        if index.has_more_than_ends:
            drawn = (
                "once for each row, so the losses vary with the seed"
                if is_list
                else "several times for each row, so the figures vary with the seed; standard errors "
                "include that"
            )
            warnings.append(
                f"The rows leave prices before the horizon or implied vols open. Those are drawn {drawn}."
            )
    paying = [name for name in index.symbols if market.asset(name).dividends_in(index.start, index.end)]
    if paying and not isinstance(model, Replay):
        warnings.append(
            f"The rows count as total returns, so the dividends of {listed(paying)} come off their prices. "
            "Rows that already have that fall count it twice."
        )
    if eventful := [name for name in index.symbols if market.asset(name).events_in(index.start, index.end)]:
        warnings.append(
            f"No jump is added to these rows for the events of {listed(eventful)}, though implied vols fall "
            "after them. Unless the rows have it, short options look too safe."
        )
    return warnings


def _made_up(shared: SharedScenarios) -> list[str]:
    shares = {factor: share for factor, share in shared.model.made_up.items() if share >= _NOTABLE_SHARE}
    reasons = {
        factor: f"no history on {share:.0%} of the past days"
        for factor, share in shares.items()
        if factor.kind != "vol"
    }
    warnings = [warning for book in shared.books for warning in proxy_warnings(book.ledger, reasons)]
    record = shared.markets[0].calibration
    if vols := [vol.name for vol in shares if vol.kind == "vol" and (not record or vol.id in record.vols)]:
        warnings.append(
            f"Where the implied vols of {listed(vols)} have no history, they follow their prices by "
            "vol_of_vol and spot_vol_correlation."
        )
    return warnings
