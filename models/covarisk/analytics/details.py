"""What every simulated answer says of the run behind it."""

from collections.abc import Sequence
from typing import Any

from covarisk.engine.clock import Clock
from covarisk.engine.query import Query
from covarisk.engine.run import Outcome, StoppedBy
from covarisk.engine.scenario_notes import scenario_warnings
from covarisk.engine.shared import SharedScenarios
from covarisk.positions.currencies import currency_warnings, one_currency

_NOTABLE_SHARE = 1e-4  # of the scenarios, beyond a surface's edge


def run_details(
    shared: SharedScenarios,
    outcome: Outcome,
    clock: Clock,
    warnings: Sequence[str] = (),
    of: slice = slice(None),
) -> dict[str, Any]:
    """The fields of `RunDetails`, for an answer that is `of` some of the books."""
    books = shared.books[of]
    query, distinct = clock.query, {id(book.ledger): book for book in books}.values()
    notes = [warning for book in distinct for warning in book.warnings]
    notes += [*scenario_warnings(shared, query, outcome), *warnings]
    leaves = [leaf for book in distinct for _, leaf in book.leaves()]
    currencies = [book.ledger.currency for book in books]
    notes += currency_warnings(book.ledger.currency for book in books if book.ledger.holdings)
    if outcome.extrapolated > _NOTABLE_SHARE * outcome.scenarios:
        notes.append(
            f"{outcome.extrapolated} of {outcome.scenarios} scenarios lay beyond a surface's edge, "
            "and were extrapolated."
        )
    notes += budget_warnings(query, outcome.scenarios, outcome.stopped_by)
    return {
        "alpha": query.alpha,
        "beta": query.beta,
        "as_of": books[0].ledger.market.as_of,
        "currency": one_currency(currencies, "books"),
        "horizon_days": books[0].horizon_days,
        "trading_days": query.trading_days,
        "scenario_model": shared.model.name if query.scenario_model == "auto" else query.scenario_model,
        "scenarios": outcome.scenarios,
        "seed": clock.seed,
        "elapsed_seconds": clock.elapsed,
        "stopped_by": outcome.stopped_by,
        "refitted": sum({id(leaf.ledger): leaf.refitted for leaf in leaves}.values()),
        "extrapolated": outcome.extrapolated,
        "warnings": list(dict.fromkeys(notes)),
    }


def budget_warnings(query: Query, scenarios: int, stopped_by: StoppedBy) -> list[str]:
    if not (query.scenarios and stopped_by == "budget"):
        return []
    return [f"The budget allowed only {scenarios} of the {query.scenarios} scenarios asked for."]
