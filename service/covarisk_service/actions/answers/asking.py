"""Answering a question within its budget, and again later from the record."""

import math
import time
import uuid
from collections.abc import Sequence
from typing import Any

from covarisk import DeadlineError, Query
from covarisk.core.notices import notices_of
from covarisk.core.seeds import fresh_seed
from covarisk_service.actions.answers.books import ready_books
from covarisk_service.actions.answers.kinds.direct import DirectQuestion
from covarisk_service.actions.answers.margins import usable_seconds
from covarisk_service.actions.answers.preload import load_ahead
from covarisk_service.actions.answers.questions import Question, Sitting
from covarisk_service.actions.answers.resolving import Resolved
from covarisk_service.actions.answers.run_kinds import DIRECT_KINDS, RUN_KINDS
from covarisk_service.actions.answers.runs import get_run, store_run
from covarisk_service.actions.answers.scenario_sources import pinned, scenario_source
from covarisk_service.actions.callers import Caller
from covarisk_service.actions.context import Service
from covarisk_service.actions.inputs.books.groups import Tree
from covarisk_service.actions.inputs.markets import load_market
from covarisk_service.actions.limits.verdicts import Asked, Verdict, limit_uses
from covarisk_service.build import code_version

REPLAY_BUDGET_SECONDS = 900.0

_KIND_NAMES = {question: name for name, question in (*RUN_KINDS.items(), *DIRECT_KINDS.items())}
# These tell how an answer was reached, and may differ between two runs that agree.
_CIRCUMSTANCES = {"run_id", "elapsed_seconds", "stopped_by", "refitted", "warnings", "notices"}
# A kernel that is compiled afresh may round a sum otherwise than the same one from the cache.
_LAST_BITS = 1e-12


def answer(service: Service, caller: Caller, question: Question, arrived: float) -> dict[str, Any]:
    """`arrived` is the `time.monotonic()` instant at which the request came in."""
    return answer_on(service, caller, question, _permitted(service, caller, question), arrived)


def _permitted(service: Service, caller: Caller, question: Question | DirectQuestion) -> Resolved:
    """A refusal comes before any word of what is stored."""
    with service.database.read() as connection:
        Tree(connection).require(connection, caller, "reader", *(one.portfolio for one in question.choices()))
    resolved = question.resolve(service)
    caller.require("reader", *(ref.portfolio for ref in resolved.leaves()))  # a group may just have changed
    return resolved


def answer_on(
    service: Service, caller: Caller, question: Question, resolved: Resolved, arrived: float
) -> dict[str, Any]:
    """The same from given inputs, which the caller is known to have access to."""
    if question.seed is None:
        question = question.model_copy(update={"seed": fresh_seed()})
    has_own_source = bool(question.scenario_revision or question.implied_revision)
    run_id, question = uuid.uuid4().hex, pinned(service, question, resolved.market)
    result: dict[str, Any] = {"run_id": run_id} | _compute(service, question, resolved, arrived)
    defaults = ("auto", "filtered") if load_market(service, resolved.market).calibration else ("gaussian",)
    is_actual = question.is_actual() and resolved.is_of_close and not has_own_source
    asked = Asked(question, question.scenario_set, defaults, is_actual)
    with service.database.read() as connection:
        found = limit_uses(connection, question.readings(result), question.outcome(result), asked, run_id)
    result["limits"] = [use.model_dump() for use in found.uses]
    result = _warned(result, [*resolved.warnings, *found.warnings])
    verdicts = [Verdict(limit, resolved.positions_digest(limit.books())) for limit in found.on_own_terms]
    kept = {name: value for name, value in result.items() if name not in question.unstored}
    store_run(service, caller, _KIND_NAMES[type(question)], question, resolved, kept, verdicts)
    return result


def answer_directly(
    service: Service, caller: Caller, question: DirectQuestion, arrived: float
) -> dict[str, Any]:
    resolved, question = _permitted(service, caller, question), question.pinned(service)
    result = {"run_id": uuid.uuid4().hex} | _compute_directly(service, question, resolved, arrived)
    result = _warned(result, resolved.warnings)
    store_run(service, caller, _KIND_NAMES[type(question)], question, resolved, result, [])
    return result


def _warned(result: dict[str, Any], more: Sequence[str]) -> dict[str, Any]:
    warnings = list(dict.fromkeys([*result["warnings"], *more]))
    return result | {"warnings": warnings, "notices": [notice.to_json() for notice in notices_of(warnings)]}


def replay(service: Service, caller: Caller, run_id: str, arrived: float) -> dict[str, Any]:
    """The run computed again, with `identical` saying whether every figure matches the stored one."""
    run = get_run(service, caller, run_id)
    inputs = run.inputs
    kind = DIRECT_KINDS.get(run.kind) or RUN_KINDS[run.kind]
    named = inputs.books[: len(kind.parse(inputs.question).choices())]
    books = {"books": [(book.portfolio, book.revision, book.version) for book in named]}
    with service.database.read() as connection:
        resolved = Resolved.recorded(connection, inputs.model_dump(exclude_none=True) | books)
    stored = run.model_extra or {}
    repeat: dict[str, Any] = {"budget_seconds": REPLAY_BUDGET_SECONDS}
    if run.kind in DIRECT_KINDS:
        question = DIRECT_KINDS[run.kind].parse(inputs.question | repeat)
        result = _compute_directly(service, question, resolved, arrived)
    else:
        if inputs.question["estimator"] != "batching":  # whose question fixes the count itself
            repeat["scenarios"] = stored["scenarios"]
        if inputs.question["scenario_model"] == "auto" and inputs.question.get("scenario_revision"):
            repeat["scenario_model"] = RUN_KINDS[run.kind].outcome(stored)["scenario_model"]
        asked = RUN_KINDS[run.kind].parse(inputs.question).model_copy(update=repeat)
        result = _compute(
            service, asked.as_gaussian() if asked.scenario_model == "gaussian" else asked, resolved, arrived
        )
    return result | {
        "run_id": run_id,
        "identical": _same_figures(stored, result),
        "code_version": code_version(),
    }


def _compute(service: Service, question: Question, resolved: Resolved, arrived: float) -> dict[str, Any]:
    budget = usable_seconds(question.budget_seconds)
    if time.monotonic() >= arrived + budget:
        raise DeadlineError(f"no answer fits in {question.budget_seconds:g} s: raise budget_seconds")
    try:
        books = ready_books(service, resolved, arrived + budget)
        earlier = ready_books(service, resolved.earlier, arrived + budget) if resolved.earlier else []
    except DeadlineError:
        for close in filter(None, (resolved, resolved.earlier)):
            for ref in close.leaves():
                service.background.submit(load_ahead, service, close, ref)
        raise DeadlineError("the books are still loading: ask again, or raise budget_seconds") from None
    query = Query.parse(question.model_dump(include=set(Query.model_fields)) | {"budget_seconds": budget})
    source = scenario_source(service, question)
    result = question.compute(Sitting(service, resolved, books, query, arrived, source, earlier))
    return result | {"elapsed_seconds": round(time.monotonic() - arrived, 4)}


def _compute_directly(
    service: Service, question: DirectQuestion, resolved: Resolved, arrived: float
) -> dict[str, Any]:
    result = question.compute(service, resolved, arrived + usable_seconds(question.budget_seconds))
    return result | {"elapsed_seconds": round(time.monotonic() - arrived, 4)}


def _same_figures(stored: Any, again: Any) -> bool:
    """A field that only one of them has, as a later release may add, makes no difference."""
    if isinstance(stored, dict) and isinstance(again, dict):
        names = (stored.keys() & again.keys()) - _CIRCUMSTANCES
        return all(_same_figures(stored[name], again[name]) for name in names)
    if isinstance(stored, list) and isinstance(again, list):
        return len(stored) == len(again) and all(map(_same_figures, stored, again))
    if isinstance(stored, float) and isinstance(again, float):
        return math.isclose(stored, again, rel_tol=_LAST_BITS)
    return bool(stored == again)
