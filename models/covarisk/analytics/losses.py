"""Books' losses, scenario by scenario."""

import datetime as dt
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from pydantic import Field

from covarisk.analytics.answers import RunDetails
from covarisk.analytics.details import run_details
from covarisk.analytics.matrix import MOST_BOOKS
from covarisk.books.book import Book, one_market
from covarisk.core.errors import DeadlineError, InputError
from covarisk.core.fields import if_any
from covarisk.engine.chunks import Chunks
from covarisk.engine.clock import Clock
from covarisk.engine.query import Query
from covarisk.engine.run import Outcome
from covarisk.engine.scenario_choice import ScenarioSource, at_asked_horizon, scenario_model
from covarisk.engine.shared import SharedScenarios
from covarisk.estimators.proposal import Proposal
from covarisk.estimators.readings import Readings
from covarisk.scenarios.replay import Replay
from covarisk.scenarios.uploaded import MOST_UPLOADED, UploadedRows

if TYPE_CHECKING:
    import pandas as pd

USUAL_SCENARIOS = 10_000
MOST_LOSSES = 10**6  # books × scenarios: about 20 MB of JSON
_SECONDS_A_LOSS = 2e-6  # kept back from the budget, to turn each into a list's entry and then text
_ANY_LEVELS = {"alpha": 0.0, "beta": 0.5}  # no quantile is read, so no source is too short for one


class LossesAnswer(RunDetails):
    main_table = "losses"

    portfolios: list[str]
    losses: list[list[float]] = Field(description="A list for each book, with an entry for each scenario")
    weights: list[float] = Field(description="Each scenario's probability. They add up to 1")
    rows: list[int] | None = if_any("Under uploaded: each scenario's row of the set, counted from 0")
    periods: list[tuple[dt.date, dt.date]] | None = if_any("Under replay: each one's first and last close")

    def _table(self, name: str, value: Any) -> "pd.DataFrame":
        import pandas as pd

        if name != "losses":
            return super()._table(name, value)
        return pd.DataFrame(loss_columns(dict(self))).rename_axis("scenario")


def loss_columns(answer: Mapping[str, Any]) -> dict[str, Any]:
    """Of an answer, or of its JSON. A book that is named like another column gives way."""
    columns = {"weight": answer["weights"]} | ({"row": answer["rows"]} if answer.get("rows") else {})
    if answer.get("periods"):
        columns["start"], columns["end"] = map(list, zip(*answer["periods"], strict=True))
    taken = ("scenario", "run_id", "warnings", "currency", *columns)
    names = [f"{name} (book)" if name in taken else name for name in answer["portfolios"]]
    return dict(zip(names, answer["losses"], strict=True)) | columns


def losses(
    books: Mapping[str, Book],
    query: Query | None = None,
    *,
    source: ScenarioSource = None,
    started: float | None = None,
) -> LossesAnswer:
    """`books` by name, in `query.scenarios` shared scenarios, or 10,000. Uploads and replays give each row.

    The cap is 200,000 scenarios, and a million losses in all. Levels and `tolerance` play no part.
    """
    query = query or Query()
    if not isinstance(books, Mapping):
        raise InputError('books: give them by name, as in {"desk": book}')
    if not 1 <= len(books) <= MOST_BOOKS:
        raise InputError(f"losses takes 1 to {MOST_BOOKS} books, and got {len(books)}")
    if query.estimator != "auto":
        raise InputError("estimator: losses are listed, and nothing is estimated; leave it out")
    _check_count(query.scenarios or 0, len(books), "scenarios: ask for fewer, with several seeds if need be")
    clock = Clock(query.model_copy(update=_ANY_LEVELS), started)
    one_market(list(books.values()))
    moved = at_asked_horizon(list(books.values()), clock)
    shared = SharedScenarios(moved, scenario_model(moved, clock, source))
    count, labels, warnings = query.scenarios or USUAL_SCENARIOS, dict[str, Any](), []
    if isinstance(model := shared.model, UploadedRows):
        count = model.rows
        _check_count(count, len(books), "the source has too many rows: ask for fewer books")
    chunks = Chunks(shared, Proposal(), clock.seed)
    sample = chunks.exactly(count, clock.deadline - _SECONDS_A_LOSS * count * len(books))
    if sample is None:
        raise DeadlineError(f"{count} scenarios do not fit in the time left; raise budget_seconds")
    table, weights = sample.losses, np.full(count, 1 / count)
    if isinstance(model, UploadedRows):  # which shuffles its rows, and may repeat them
        rows, firsts, repeats = np.unique(model.order, return_index=True, return_counts=True)
        table, weights = table[:, firsts], repeats / count
        labels = (
            {"periods": model.periods[rows].tolist()}
            if isinstance(model, Replay)
            else {"rows": rows.tolist()}
        )
        if query.scenarios not in (None, len(rows)):
            warnings.append(
                f"scenarios is not used: the source has {len(rows)} distinct rows, and each is listed."
            )
    outcome = Outcome(Readings({}, {}), len(weights), chunks.extrapolated, "scenarios")
    details = run_details(shared, outcome, clock, warnings)
    details |= {"alpha": query.alpha, "beta": query.beta}
    return LossesAnswer(
        portfolios=list(books), losses=(table + 0.0).tolist(), weights=weights.tolist(), **labels, **details
    )


def _check_count(scenarios: int, books: int, remedy: str) -> None:
    if scenarios > (most := min(MOST_UPLOADED, MOST_LOSSES // books)):
        raise InputError(
            f"{remedy}. The cap is {MOST_UPLOADED:,} scenarios and {MOST_LOSSES:,} losses, so {most:,} "
            f"scenarios for these books, and not {scenarios:,}"
        )
