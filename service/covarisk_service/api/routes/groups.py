from fastapi import Request, Response

from covarisk_service.actions.fields import Name, View
from covarisk_service.actions.inputs.books import groups
from covarisk_service.api.routing import NOT_MODIFIED, CurrentCaller, CurrentService, api_router, tagged

router = api_router("groups")


class GroupList(View):
    groups: list[groups.Group]


@router.put("/groups/{id}")
def put_group(service: CurrentService, caller: CurrentCaller, id: Name, body: groups.Members) -> groups.Group:
    """Set or replace a group. It works wherever a book does, and needs no training of its own."""
    return groups.put_group(service, caller, id, body.members)


@router.get("/groups", response_model=GroupList, responses=NOT_MODIFIED)
def list_groups(request: Request, service: CurrentService, caller: CurrentCaller) -> Response:
    return tagged(request, GroupList(groups=groups.list_groups(service, caller)))


@router.get("/groups/{id}")
def get_group(service: CurrentService, caller: CurrentCaller, id: Name) -> groups.Group:
    return groups.get_group(service, caller, id)


@router.delete("/groups/{id}", status_code=204)
def delete_group(service: CurrentService, caller: CurrentCaller, id: Name) -> None:
    """Its members stay, and its runs still replay."""
    groups.delete_group(service, caller, id)
