from typing import Annotated, Any

from fastapi import Query, Request, Response
from pydantic import ConfigDict, Field

from covarisk_service.actions import changes
from covarisk_service.actions.answers import runs
from covarisk_service.actions.fields import View
from covarisk_service.api.answering import Answerer
from covarisk_service.api.routing import NOT_MODIFIED, CurrentCaller, CurrentService, api_router, tagged

router = api_router("audit")


class RunList(View):
    runs: list[runs.Run]


class ChangeList(View):
    changes: list[changes.Change]


class Replay(View):
    """The recomputed answer's own fields stand beside these."""

    model_config = ConfigDict(extra="allow")

    run_id: str
    identical: bool = Field(description="Whether every figure equals the stored one, to 12 digits")
    code_version: str


@router.get("/runs", response_model=RunList, responses=NOT_MODIFIED)
def list_runs(
    request: Request,
    service: CurrentService,
    caller: CurrentCaller,
    wanted: Annotated[runs.RunFilter, Query()],
) -> Response:
    """Stored answers, newest first."""
    return tagged(request, RunList(runs=runs.list_runs(service, caller, wanted)))


@router.get("/runs/{run_id}")
def get_run(service: CurrentService, caller: CurrentCaller, run_id: str) -> runs.Run:
    """A stored answer, with what it was computed from."""
    return runs.get_run(service, caller, run_id)


@router.post("/runs/{run_id}/replay", response_model=Replay)
async def replay_run(answerer: Answerer, run_id: str) -> Any:
    """The same answer, computed again from its recorded inputs."""
    return await answerer.replay(run_id)


@router.get("/changes")
def list_changes(
    service: CurrentService, caller: CurrentCaller, wanted: Annotated[changes.ChangeFilter, Query()]
) -> ChangeList:
    """Who changed what, newest first."""
    return ChangeList(changes=changes.list_changes(service, caller, wanted))
