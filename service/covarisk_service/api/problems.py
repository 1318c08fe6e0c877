"""Errors as RFC 9457 problem documents."""

from collections.abc import Mapping
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel
from starlette.exceptions import HTTPException

from covarisk import ArtifactError, CovariskError, DeadlineError, InputError, StateError
from covarisk.core.fields import describe
from covarisk_service import errors
from covarisk_service.json_text import encode_json
from covarisk_service.logs import request_id

MEDIA_TYPE = "application/problem+json"

_STATUSES: dict[type[Exception], int] = {
    errors.UnauthenticatedError: 401,
    errors.ForbiddenError: 403,
    errors.NotFoundError: 404,
    StateError: 409,
    ArtifactError: 409,
    InputError: 422,
    errors.QueueFullError: 429,
    DeadlineError: 503,
    errors.UnavailableError: 503,
}
_HEADERS = {401: {"WWW-Authenticate": "Bearer"}, 429: {"Retry-After": "10"}, 503: {"Retry-After": "1"}}


class Problem(BaseModel):
    type: str = "about:blank"
    title: str
    status: int
    detail: str
    request_id: str | None


def problem(status: int, detail: str, headers: Mapping[str, str] | None = None) -> Response:
    body = Problem(title=HTTPStatus(status).phrase, status=status, detail=detail, request_id=request_id.get())
    return Response(encode_json(body.model_dump()), status, headers or _HEADERS.get(status), MEDIA_TYPE)


def problem_of(error: CovariskError) -> Response:
    status = next((status for kind, status in _STATUSES.items() if isinstance(error, kind)), 500)
    return problem(status, str(error))


def add_problem_handlers(app: FastAPI) -> None:
    @app.exception_handler(CovariskError)
    async def deliberate(_: Request, error: CovariskError) -> Response:
        return problem_of(error)

    @app.exception_handler(HTTPException)
    async def refused(request: Request, error: HTTPException) -> Response:
        if error.status_code in (404, 405):
            detail = f"there is no route {request.method} {request.url.path}; /docs lists them"
            return problem(error.status_code, detail, error.headers)
        return problem(error.status_code, error.detail, error.headers)

    @app.exception_handler(RequestValidationError)
    async def invalid(_: Request, error: RequestValidationError) -> Response:
        if isinstance(error.body, bytes):
            return problem(422, "send the body as JSON, with the header Content-Type: application/json")
        # A place begins with "body", "query" or "path", which is noise when a field follows.
        return problem(422, describe({**one, "loc": _field(one)} for one in error.errors()))


def _field(error: Mapping[str, Any]) -> Any:
    return error["loc"][1:] or (() if error["type"] == "value_error" else error["loc"])
