from typing import Annotated

from fastapi import Query, Request, Response, UploadFile
from pydantic import Field

from covarisk import ScenarioSet
from covarisk.readers.markets.scenarios import read_scenarios
from covarisk.readers.tables.source import ReadOptions
from covarisk_service.actions.fields import Name, View
from covarisk_service.actions.inputs import scenario_sets
from covarisk_service.api.routing import (
    NOT_MODIFIED,
    CurrentCaller,
    CurrentService,
    api_router,
    source_of,
    tagged,
)

router = api_router("scenarios")


class ScenarioSetList(View):
    scenario_sets: list[scenario_sets.ScenarioSetSummary]


class ScenarioOptions(ReadOptions):
    horizon_days: Annotated[int, Field(ge=1, le=366)] = 14


@router.put("/scenarios/{id}")
def put_scenarios(
    service: CurrentService, caller: CurrentCaller, id: Name, scenarios: ScenarioSet
) -> scenario_sets.ScenarioSetSummary:
    """Store scenarios from your own model, to be asked for with `scenario_set`."""
    return scenario_sets.put_scenario_set(service, caller, id, scenarios)


@router.post("/scenarios/{id}/upload")
def upload_scenarios(
    service: CurrentService,
    caller: CurrentCaller,
    id: Name,
    file: UploadFile,
    options: Annotated[ScenarioOptions, Query()],
) -> scenario_sets.ScenarioSetSummary:
    """The same from a table, with a column of returns for each symbol and a row for each scenario."""
    caller.require_all_books("trainer")
    scenarios = read_scenarios(source_of(file), options.horizon_days, options)
    return scenario_sets.put_scenario_set(service, caller, id, scenarios)


@router.get("/scenarios", response_model=ScenarioSetList, responses=NOT_MODIFIED)
def list_scenarios(request: Request, service: CurrentService, _: CurrentCaller) -> Response:
    """Each set's latest revision."""
    return tagged(request, ScenarioSetList(scenario_sets=scenario_sets.list_scenario_sets(service)))
