"""The registry of model versions."""

import datetime as dt
from typing import Any

from pydantic import Field
from sqlalchemy import Connection, Row, func, select, update

from covarisk import ArtifactError, Model, StateError
from covarisk.core.fields import Frozen
from covarisk_service.actions.callers import Caller
from covarisk_service.actions.changes import record_change
from covarisk_service.actions.context import Service
from covarisk_service.actions.fields import Authored, Name, Ordinal, Page, View
from covarisk_service.actions.inputs.books.portfolios import find_portfolio
from covarisk_service.errors import NotFoundError
from covarisk_service.storage.tables import portfolios, versions


class VersionSummary(Authored):
    portfolio: str
    version: int
    live: bool
    pinned: bool
    passed: bool = Field(description="Whether it passed validation")
    reason: str | None = Field(description="Why it did not")
    as_of: dt.date
    horizon_days: int
    job_id: str
    artifact_bytes: int


class VersionInputs(View):
    as_of: dt.date
    market_revision: int
    portfolio_revision: int


class VersionDetail(VersionSummary):
    inputs: VersionInputs
    settings: dict[str, Any]
    timings: dict[str, float]
    validation: dict[str, Any]
    code_version: str
    artifact: str
    checksums: dict[str, str]


class VersionFilter(Page):
    portfolio: Name | None = None
    live: bool | None = None


class LiveChoice(Frozen):
    version: Ordinal
    pinned: bool | None = Field(None, description="Keeps new versions from going live; unchanged if left out")
    force: bool = Field(False, description="Accept a version that failed validation")


_LIVE = versions.c.version == func.coalesce(portfolios.c.live_version, 0)
_STATE = _LIVE.label("live"), (_LIVE & portfolios.c.pinned).label("pinned")
_SUMMARIES = select(
    *(column for column in versions.c if column.name in VersionSummary.model_fields), *_STATE
).join_from(versions, portfolios)


def list_versions(service: Service, caller: Caller, wanted: VersionFilter) -> list[VersionSummary]:
    """Newest first."""
    query = _SUMMARIES.where(caller.sees(versions.c.portfolio))
    if wanted.live is not None:
        query = query.where(_LIVE if wanted.live else ~_LIVE)
    with service.database.read() as connection:
        if wanted.portfolio:
            caller.require("reader", wanted.portfolio)
            find_portfolio(connection, wanted.portfolio)
            query = query.where(versions.c.portfolio == wanted.portfolio)
        else:
            query = query.where(~portfolios.c.withdrawn).order_by(
                versions.c.created_at.desc(), versions.c.portfolio
            )
        query = query.order_by(versions.c.version.desc()).limit(wanted.limit).offset(wanted.offset)
        return [VersionSummary.model_validate(row) for row in connection.execute(query)]


def leading_versions(service: Service, caller: Caller) -> list[VersionSummary]:
    """Each book's live version and its newest, in that order."""
    leading = _LIVE | (versions.c.version == portfolios.c.last_version)
    query = _SUMMARIES.where(caller.sees(versions.c.portfolio), leading).order_by(versions.c.version)
    with service.database.read() as connection:
        return [VersionSummary.model_validate(row) for row in connection.execute(query)]


def get_version(service: Service, caller: Caller, portfolio: str, version: int) -> VersionDetail:
    caller.require("reader", portfolio)
    with service.database.read() as connection:
        row = find_version(connection, portfolio, version, versions, *_STATE)
    parts = {"inputs": VersionInputs.model_validate(row), "validation": row.report}
    return VersionDetail.model_validate(row._asdict() | parts)


def set_live(service: Service, caller: Caller, portfolio: str, choice: LiveChoice) -> VersionSummary:
    """Promote, roll back, pin or unpin."""
    caller.require("trainer", portfolio)
    _read_model(service, portfolio, choice.version)  # a damaged one must not go live
    with service.database.write() as connection:
        book = find_portfolio(connection, portfolio, for_update=True)
        chosen = find_version(connection, portfolio, choice.version, versions.c.passed, versions.c.reason)
        if not (chosen.passed or choice.force or choice.version == book.live_version):
            raise StateError(
                f"version {choice.version} of {portfolio} failed validation ({chosen.reason}); "
                'add "force": true to make it live all the same'
            )
        state = {
            "live_version": choice.version,
            "pinned": book.pinned if choice.pinned is None else choice.pinned,
        }
        connection.execute(update(portfolios).filter_by(id=portfolio).values(state))
        record_change(connection, caller.name, "set_live", portfolio, was=book.live_version, **state)
        row = find_version(connection, portfolio, choice.version, *_SUMMARIES.selected_columns)
        return VersionSummary.model_validate(row)


def find_version(connection: Connection, portfolio: str, version: int, *columns: Any) -> Row[Any]:
    query = select(*columns).join_from(versions, portfolios)
    row = connection.execute(
        query.where(versions.c.portfolio == portfolio, versions.c.version == version)
    ).first()
    if row is None:
        pruned = version <= find_portfolio(connection, portfolio, or_withdrawn=True).last_version
        raise NotFoundError(f"{portfolio} has no version {version}{': it was pruned' if pruned else ''}")
    return row


def load_model(service: Service, portfolio: str, version: int, deadline: float | None = None) -> Model:
    def superseded(key: Any) -> bool:
        """The version before stays, for answers under way and for a roll-back."""
        match key:
            case ("model", name, number) | ("book", (name, _, number), *_):
                return bool(name == portfolio and number < version - 1)
        return False

    def load() -> tuple[Model, int]:
        model = _read_model(service, portfolio, version)
        service.cache.forget(superseded)
        return model, model.nbytes

    return service.cache.get(("model", portfolio, version), load, deadline)


def remeasure_model(service: Service, portfolio: str, version: int, model: Model) -> None:
    """A model grows with the contracts that were refitted on it."""
    service.cache.put(("model", portfolio, version), model, model.nbytes)


def _read_model(service: Service, portfolio: str, version: int) -> Model:
    with service.database.read() as connection:
        row = find_version(connection, portfolio, version, versions.c.artifact, versions.c.checksums)
    try:
        return Model.from_files(service.artifacts.read(row.artifact, row.checksums))
    except ArtifactError as error:
        raise ArtifactError(
            f"version {version} of {portfolio} cannot be used: {error}. Roll back, or train again"
        ) from None
