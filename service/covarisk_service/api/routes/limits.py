from fastapi import Request, Response

from covarisk_service.actions.fields import Name, View
from covarisk_service.actions.limits import register
from covarisk_service.actions.limits.terms import Limit, LimitTerms
from covarisk_service.api.routing import NOT_MODIFIED, CurrentCaller, CurrentService, api_router, tagged

router = api_router("limits")


class LimitList(View):
    limits: list[Limit]


@router.put("/limits/{id}")
def put_limit(service: CurrentService, caller: CurrentCaller, id: Name, terms: LimitTerms) -> Limit:
    """Set or replace a limit. Answers at its levels then say how much of it is used."""
    return register.put_limit(service, caller, id, terms)


@router.get("/limits", response_model=LimitList, responses=NOT_MODIFIED)
def list_limits(request: Request, service: CurrentService, caller: CurrentCaller) -> Response:
    """The limits with their verdicts. Nothing is computed."""
    return tagged(request, LimitList(limits=register.list_limits(service, caller)))


@router.delete("/limits/{id}", status_code=204)
def delete_limit(service: CurrentService, caller: CurrentCaller, id: Name) -> None:
    register.delete_limit(service, caller, id)
