"""What the routes share."""

from collections.abc import Callable, Coroutine
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Request, Response, UploadFile
from fastapi.routing import APIRoute
from fastapi.security import HTTPBearer
from pydantic import BaseModel
from starlette.exceptions import HTTPException
from starlette.types import Scope

from covarisk import InputError
from covarisk.market.dependence import MOST_UNDERLYINGS
from covarisk.readers.tables.source import Source
from covarisk_service.actions.callers import Caller
from covarisk_service.actions.context import Service
from covarisk_service.api.access import TOKEN_NEEDED
from covarisk_service.api.csv_replies import CSV_OPENAPI, in_wanted_format
from covarisk_service.api.csv_tables import ASKED_BY_POST, TABLES
from covarisk_service.api.problems import MEDIA_TYPE, Problem
from covarisk_service.errors import UnauthenticatedError
from covarisk_service.json_text import decode_json
from covarisk_service.storage.artifacts import checksum

_LONGEST_FILE_NAME = 200  # it is quoted in messages and reports
_PROBLEM = {"content": {MEDIA_TYPE: {"schema": Problem.model_json_schema()}}}
NOT_MODIFIED: dict[int | str, dict[str, Any]] = {304: {"description": "Unchanged since If-None-Match"}}


class _StrictRequest(Request):
    async def json(self) -> Any:
        try:
            return decode_json(await self.body())
        except InputError as error:
            raise HTTPException(422, f"body: {error}") from None

    async def form(self, **limits: Any) -> Any:  # type: ignore[override]
        """Price histories may come as one file for each symbol."""
        try:
            return await super().form(**limits | {"max_files": MOST_UNDERLYINGS})
        except HTTPException as error:
            if not error.detail.startswith("Too many files"):
                raise
            raise HTTPException(422, f"the upload is past the limit of {MOST_UNDERLYINGS:,} files") from None


class _Route(APIRoute):
    def __init__(self, path: str, *args: Any, **options: Any) -> None:
        self._is_table = path in TABLES and ("GET" in options["methods"] or path in ASKED_BY_POST)
        if self._is_table:
            options["openapi_extra"] = CSV_OPENAPI
        super().__init__(path, *args, **options)

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle = super().get_route_handler()

        async def strictly(request: Request) -> Response:
            def reply(scope: Scope) -> Coroutine[Any, Any, Response]:
                return handle(_StrictRequest(scope, request.receive))

            return await (
                in_wanted_format(request, self.path, reply) if self._is_table else reply(request.scope)
            )

        return strictly


def api_router(tag: str) -> APIRouter:
    """A route on it is public unless it takes a `CurrentCaller`."""
    return APIRouter(
        tags=[tag],
        route_class=_Route,
        responses={
            "4XX": {"description": "The request, or something stored, must change", **_PROBLEM},
            "503": {"description": "Out of time, at capacity, or storage is down", **_PROBLEM},
        },
    )


async def _service(request: Request) -> Service:
    service: Service = request.app.state.service
    return service


async def _caller(request: Request, _: Annotated[object, Depends(HTTPBearer(auto_error=False))]) -> Caller:
    caller: Caller | None = request.state.caller
    if caller is None:
        raise UnauthenticatedError(TOKEN_NEEDED)
    return caller


CurrentService = Annotated[Service, Depends(_service)]
CurrentCaller = Annotated[Caller, Depends(_caller)]


def tagged(request: Request, content: BaseModel | str, headers: dict[str, str] | None = None) -> Response:
    """A JSON reply with an ETag, or 304 if the client has it already."""
    body = (content if isinstance(content, str) else content.model_dump_json()).encode()
    etag = f'"{checksum(body)[:32]}"'
    headers = {"ETag": etag, "Cache-Control": "private, no-cache", **(headers or {})}
    held = {tag.strip().removeprefix("W/") for tag in request.headers.get("if-none-match", "").split(",")}
    if held & {etag, "*"}:
        return Response(status_code=304, headers=headers)
    return Response(body, headers=headers, media_type="application/json")


def source_of(file: UploadFile) -> Source:
    name = "".join(filter(str.isprintable, file.filename or "upload"))
    return Source(name[-_LONGEST_FILE_NAME:], file.file.read())
