"""One close, from its folder. Each step stores only what is not stored, so any run can be repeated."""

import datetime as dt
import json
from contextlib import suppress
from dataclasses import dataclass, field
from graphlib import CycleError, TopologicalSorter
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field
from sqlalchemy import select

from covarisk import CovariskError, InputError, StateError
from covarisk.core.errors import listed
from covarisk.core.fields import Day, Frozen, Number
from covarisk.readers.pnl import PnlScan, scan_pnl
from covarisk.readers.positions.at_market.fitting import respelled
from covarisk.readers.tables.outcomes import settled
from covarisk.workflow.inputs import stated_by_books
from covarisk_service.actions.alerts.raising import raise_alert
from covarisk_service.actions.callers import Caller
from covarisk_service.actions.closes.actual_pnl import of_known_books, put_pnl
from covarisk_service.actions.closes.sealing import FromFiles, Reason, SealRequest, seal_close
from covarisk_service.actions.closes.statements import SheetRequest, Statement, sealed_sheet, statements_of
from covarisk_service.actions.closes.track_record import settle_forecasts
from covarisk_service.actions.context import Service
from covarisk_service.actions.daily.books import FiledBook, read_books, store_books, unstored
from covarisk_service.actions.daily.dates import calendar_of, close_date, is_holiday
from covarisk_service.actions.daily.folder import Folder, read_folder
from covarisk_service.actions.daily.plan import PLAN_FILE, Plan
from covarisk_service.actions.daily.quotes import (
    Quotes,
    changes_market,
    keep_corrections,
    read_quotes,
    store_market,
)
from covarisk_service.actions.inputs.books.groups import put_group
from covarisk_service.actions.inputs.books.portfolios import list_portfolios, load_portfolio
from covarisk_service.actions.inputs.books.timeline import entries_of, held_on
from covarisk_service.actions.inputs.markets import latest_market
from covarisk_service.actions.inputs.stress_tests import list_stress_tests, put_stress_test
from covarisk_service.actions.limits.register import list_limits, put_limit
from covarisk_service.actions.training.jobs import TrainRequest, submit_training
from covarisk_service.errors import NotFoundError
from covarisk_service.storage.tables import jobs

_RUNS_IN_A_BUDGET = 10  # few runs are slow, and none may take the time of all
_LONGEST_RUN = 600.0  # seconds


class CloseRequest(Frozen):
    as_of: Day | None = Field(None, description="By default the last date of the prices")
    reason: Reason | None = None
    budget_seconds: Annotated[Number, Field(gt=0, le=86_400)] = 900.0
    partial: bool = Field(False, description="Seal even if some book or limit has no figures")
    flags: dict[str, dict[str, Any]] = Field(default_factory=dict, description="Laid over close.toml")


@dataclass(frozen=True)
class Closed:
    outcome: Literal["sealed", "restated", "unchanged", "holiday"]
    as_of: dt.date
    sheet: dict[str, Any] | None = None  # the latest statement
    notes: list[str] = field(default_factory=list)  # those that are not on the sheet


def close_folder(
    service: Service, caller: Caller, root: Path, request: CloseRequest, started: float
) -> Closed:
    """A failure also raises an alert: one a day for each cause."""
    caller.require_all_books("admin")
    try:
        return _close(service, caller, root, request, started + request.budget_seconds)
    except Exception as error:
        why = str(error) if isinstance(error, CovariskError | OSError) else f"{type(error).__name__}: {error}"
        with suppress(CovariskError), service.database.write() as connection:
            cause = dt.datetime.now(dt.UTC).date(), why
            raise_alert(connection, "close.failed", cause, f"The close failed: {why}", {"reason": why})
        raise


def _close(service: Service, caller: Caller, root: Path, request: CloseRequest, deadline: float) -> Closed:
    folder = read_folder(root, request.as_of)
    plan = Plan.read(folder.plan, request.flags)
    quotes = read_quotes(folder, plan, request.as_of or folder.day)
    books, pnl = read_books(service, folder.files["positions"], plan.reading), _read_pnl(folder, plan)
    keep_corrections(service, quotes)
    plan = _with_books_terms(plan, books, quotes)
    as_of = close_date(service, request.as_of, folder, quotes, books)
    with service.database.read() as connection:
        sealed = [one for one in statements_of(connection, as_of) if not one.withdrawn]
    if not sealed and is_holiday(service, quotes, plan, as_of):
        return Closed("holiday", as_of)
    outcome: Literal["sealed", "restated", "unchanged"] = "restated" if sealed else "sealed"
    if sealed and _is_unchanged(service, request, sealed, folder, quotes, books, plan):
        outcome = "unchanged"
    else:
        warnings, notes = store_market(
            service, caller, quotes, plan, as_of, _held(service, caller, books, as_of)
        )
        notes += store_books(service, caller, books, as_of, plan.reading.marks)
        notes += _apply(service, caller, plan, as_of)
        each = min(request.budget_seconds / _RUNS_IN_A_BUDGET, _LONGEST_RUN)
        asked = plan.report.stated() | {
            "reason": request.reason,
            "budget_seconds": each,
            "whole": not request.partial,
        }
        files = FromFiles(folder.digest, warnings, list(dict.fromkeys([*folder.notes, *notes])))
        seal_close(service, caller, as_of, SealRequest.parse(asked), deadline, files)
    latest = len(sealed) - (outcome == "unchanged")
    sheet = sealed_sheet(service, caller, SheetRequest(as_of=as_of, restatement=latest))
    assert sheet
    return Closed(outcome, as_of, json.loads(sheet.json), _afterwards(service, caller, pnl, as_of, deadline))


def _with_books_terms(plan: Plan, books: list[FiledBook], quotes: Quotes) -> Plan:
    """Positions say which symbols are foreign, and which are futures. The plan's own word wins."""
    if not (history := quotes.histories.get("closes")):
        return plan
    files = {f"{book.file_name} ({book.name})": respelled(book.read, history.symbols) for book in books}
    stated, market = stated_by_books(files, history.symbols), plan.market
    terms = {
        "currencies": (stated["currencies"] or {}) | (market.currencies or {}) or None,
        "futures": tuple(sorted({*(stated["futures"] or ()), *(market.futures or ())})) or None,
    }
    return plan.model_copy(update={"market": market.model_copy(update=terms)})


def _read_pnl(folder: Folder, plan: Plan) -> PnlScan | None:
    if not folder.files["pnl"]:
        return None
    scan = scan_pnl(folder.files["pnl"], options := plan.reading.plain())
    return scan._replace(notes=[*scan.notes, *settled(scan.rows, options)])


def _is_unchanged(
    service: Service,
    request: CloseRequest,
    sealed: list[Statement],
    folder: Folder,
    quotes: Quotes,
    books: list[FiledBook],
    plan: Plan,
) -> bool:
    """Raises if the files would change a sealed close, and no reason is given."""
    as_of, digest = sealed[0].as_of, folder.digest
    if request.reason:
        return (sealed[0].files_digest, sealed[0].reason) == (digest, request.reason)
    trades = calendar_of(service, plan).is_trading_day
    later = [one for one in books if one.day and one.day > as_of and trades(one.day)]
    if later and sealed[0].files_digest != digest and not request.as_of:
        raise InputError(
            f"{later[0].file_name} is of {later[0].day}, but the prices end on {as_of}, which is sealed"
        )
    if any(one.files_digest == digest for one in sealed):
        return True
    changed = [one.name for one in unstored(service, books, as_of) if (one.day or as_of) <= as_of]
    if changes := changes_market(service, quotes, as_of) + [f"the positions of {listed(changed)}"] * bool(
        changed
    ):
        raise StateError(
            f"the close of {as_of} is sealed, and the files change {' and '.join(changes)}. "
            "If they correct it, give --reason for a restatement. "
            "If they are of a later day, its prices are missing"
        )
    return True


def _held(service: Service, caller: Caller, books: list[FiledBook], as_of: dt.date) -> set[str]:
    """The symbols of the files' books, and of the stored ones that the files do not replace."""
    filed = {
        one.name: one.read.portfolio
        for one in sorted(books, key=lambda one: one.day or as_of)
        if (one.day or as_of) <= as_of
    }
    names = [one.id for one in list_portfolios(service, caller) if one.id not in filed]
    with service.database.read() as connection:
        stored = {name: held_on(entries_of(connection, name), as_of) for name in names}
    held = [
        *filed.values(),
        *(load_portfolio(service, name, one.revision) for name, one in stored.items() if one),
    ]
    return {
        symbol for book in held for one in book.positions if one.last_day >= as_of for symbol in one.symbols
    }


def _apply(service: Service, caller: Caller, plan: Plan, as_of: dt.date) -> list[str]:
    """The plan's groups, limits and stress tests. An earlier close must not bring back old ones."""
    with service.database.read() as connection:
        if (latest := latest_market(connection)) and latest.as_of > as_of:
            return []
    limits, tests = (
        {one.id: one for one in list_limits(service, caller)},
        {one.id: one.test for one in list_stress_tests(service)},
    )
    try:
        for name in _members_first(plan.groups):
            put_group(service, caller, name, plan.groups[name])
        now = [put_limit(service, caller, name, terms) for name, terms in plan.limits.items()]
        for name, test in plan.stress_tests.items():
            if tests.get(name) != test:
                put_stress_test(service, caller, name, test)
    except (InputError, StateError, NotFoundError) as error:
        raise InputError(f"{PLAN_FILE}: {error}") from None
    changed = listed(one.id for one in now if one.id in limits and limits[one.id].terms() != one.terms())
    return [f"{PLAN_FILE} has changed these limits: {changed}."] * bool(changed)


def _members_first(groups: dict[str, list[str]]) -> list[str]:
    try:
        return [name for name in TopologicalSorter(groups).static_order() if name in groups]
    except CycleError as error:
        raise InputError(f"the groups {listed(error.args[1][1:])} are inside each other") from None


def _afterwards(
    service: Service, caller: Caller, pnl: PnlScan | None, as_of: dt.date, deadline: float
) -> list[str]:
    """The close is sealed, so nothing here may fail it."""
    notes: list[str] = []
    try:
        if pnl:
            known, notes = of_known_books(service, pnl)
            put_pnl(service, caller, known)
    except CovariskError as error:
        notes.append(f"The P&L is not stored: {error}.")
    with suppress(CovariskError):
        settle_forecasts(service, as_of, deadline)
    for book in list_portfolios(service, caller):
        with service.database.read() as connection:
            tried = connection.scalar(select(jobs.c.id).filter_by(portfolio=book.id).limit(1))
        if not tried:
            with suppress(CovariskError):  # the sheet says what is wrong with the book
                submit_training(service, caller, TrainRequest(portfolio=book.id))
                notes.append(f"The first training of {book.id} is queued for a worker.")
    return notes
