"""Finding figures among the stored runs, so that nothing is simulated twice."""

from typing import Any

from sqlalchemy import func, select

from covarisk_service.actions.answers.questions import Question
from covarisk_service.actions.answers.resolving import NO_MODEL, Resolved
from covarisk_service.actions.answers.run_kinds import RUN_KINDS
from covarisk_service.actions.answers.runs import has_book
from covarisk_service.actions.context import Service
from covarisk_service.storage.tables import run_books, runs

_IMMATERIAL = {"seed", "budget_seconds", "as_of", "held"}


def stored_answer(service: Service, question: Question, resolved: Resolved) -> dict[str, Any] | None:
    """The newest answer to this question from these inputs, unless it had less time."""
    kind = next(name for name, each in RUN_KINDS.items() if each is type(question))
    books = [
        has_book(
            run_books.c.place == place,
            run_books.c.portfolio == ref.portfolio,
            run_books.c.revision == ref.revision,
            func.coalesce(run_books.c.version, NO_MODEL) == ref.version,
        )
        for place, ref in enumerate(resolved.books)
    ]
    query = (
        select(runs.c.question, runs.c.answer, runs.c.more_inputs)
        .where(*books)
        .order_by(runs.c.created_at.desc())
    )
    query = query.filter_by(
        kind=kind,
        is_of_close=resolved.is_of_close,
        as_of=resolved.market.as_of,
        market_revision=resolved.market.revision,
        closes=resolved.known.snapshot.digest,
    )
    wanted = question.model_dump(exclude=_IMMATERIAL)
    with service.database.read() as connection:
        rows = connection.execute(query.limit(200)).all()
    for row in rows:
        asked = type(question).parse(row.question)
        as_good = row.answer["stopped_by"] == "tolerance" or asked.budget_seconds >= question.budget_seconds
        if (
            as_good
            and row.more_inputs == resolved.more_inputs()
            and asked.model_dump(exclude=_IMMATERIAL) == wanted
        ):
            return dict(row.answer)
    return None
