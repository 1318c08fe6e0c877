from typing import Annotated, Any

from fastapi import Query, Request, Response

from covarisk_service.actions.answers.kinds.direct import GreeksQuestion, GreeksRun, StressQuestion, StressRun
from covarisk_service.actions.fields import Name, View
from covarisk_service.actions.inputs import stress_tests
from covarisk_service.api.answering import Answerer
from covarisk_service.api.routing import NOT_MODIFIED, CurrentCaller, CurrentService, api_router, tagged

router = api_router("stress")


class StressTestList(View):
    stress_tests: list[stress_tests.StoredStress]


@router.post("/stress", response_model=StressRun)
async def stress(answerer: Answerer, question: StressQuestion) -> Any:
    """A book's loss if the market moves at once, by position and by factor. It needs no model."""
    return await answerer.answer_directly(question)


@router.get("/greeks", response_model=GreeksRun)
async def get_greeks(answerer: Answerer, question: Annotated[GreeksQuestion, Query()]) -> Any:
    """Delta, gamma, vega and theta, in money, for the book and for each position. It needs no model."""
    return await answerer.answer_directly(question)


@router.put("/stress-tests/{id}")
def put_stress_test(
    service: CurrentService, caller: CurrentCaller, id: Name, test: stress_tests.DescribedStress
) -> stress_tests.StoredStress:
    """Store or replace a test, to be asked for with `stress_test`."""
    return stress_tests.put_stress_test(service, caller, id, test)


@router.get("/stress-tests", response_model=StressTestList, responses=NOT_MODIFIED)
def list_stress_tests(request: Request, service: CurrentService, _: CurrentCaller) -> Response:
    """The stored tests."""
    return tagged(request, StressTestList(stress_tests=stress_tests.list_stress_tests(service)))


@router.get("/stress-tests/{id}")
def get_stress_test(service: CurrentService, _: CurrentCaller, id: Name) -> stress_tests.StoredStress:
    """One stored test."""
    return stress_tests.get_stress_test(service, id)


@router.delete("/stress-tests/{id}", status_code=204)
def delete_stress_test(service: CurrentService, caller: CurrentCaller, id: Name) -> None:
    """Its runs still replay."""
    stress_tests.delete_stress_test(service, caller, id)
