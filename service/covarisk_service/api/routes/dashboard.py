from fastapi import Request, Response

from covarisk_service.api.routing import api_router, tagged
from covarisk_service.dashboard import CONTENT_SECURITY_POLICY, assets
from covarisk_service.errors import NotFoundError

router = api_router("dashboard")
_HEADERS = {"Content-Security-Policy": CONTENT_SECURITY_POLICY, "Referrer-Policy": "no-referrer"}


@router.get("/", include_in_schema=False)
async def dashboard(request: Request) -> Response:
    return await asset(request, "index.html")


@router.get("/assets/{name:path}", include_in_schema=False)
async def asset(request: Request, name: str) -> Response:
    """Public, as the files hold no data."""
    if name not in assets():
        raise NotFoundError(f"the dashboard has no file {name}")
    text, media_type = assets()[name]
    return tagged(request, text, _HEADERS | {"Content-Type": media_type})
