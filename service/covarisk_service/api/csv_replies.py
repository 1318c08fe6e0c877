"""Any table as CSV, asked for with `format=csv` or `Accept: text/csv`."""

import json
from collections.abc import Awaitable, Callable
from urllib.parse import urlencode

from fastapi import Request, Response
from starlette.concurrency import run_in_threadpool
from starlette.types import Scope

from covarisk import InputError
from covarisk.core.csv_text import csv_text
from covarisk_service.api.csv_tables import TABLES

CSV_OPENAPI = {
    "parameters": [{"name": "format", "in": "query", "schema": {"type": "string", "enum": ["json", "csv"]}}],
    "responses": {"200": {"content": {"text/csv": {"schema": {"type": "string"}}}}},
}


class TabledResponse(Response):
    """JSON, perhaps with the CSV that was stored beside it."""

    def __init__(self, text: str, csv: str | None = None, headers: dict[str, str] | None = None) -> None:
        super().__init__(text, media_type="application/json", headers=headers)
        self.csv = csv


async def in_wanted_format(
    request: Request, path: str, reply: Callable[[Scope], Awaitable[Response]]
) -> Response:
    """`reply` is the route at `path`, which knows JSON alone and is not shown the `format`."""
    accepted = "csv" if request.headers.get("accept", "").startswith("text/csv") else "json"
    if (wanted := request.query_params.get("format", accepted)) not in ("json", "csv"):
        raise InputError(f"format: {wanted!r:.40} is neither json nor csv")
    scope = request.scope
    if "format" in request.query_params:
        others = [pair for pair in request.query_params.multi_items() if pair[0] != "format"]
        scope["query_string"] = urlencode(others).encode()
    if wanted == "json":
        return await reply(scope)
    scope["headers"] = [header for header in scope["headers"] if header[0] != b"if-none-match"]
    response = await reply(scope)
    text = response.csv if isinstance(response, TabledResponse) else None
    text = text or await run_in_threadpool(lambda: csv_text(TABLES[path](json.loads(bytes(response.body)))))
    headers = {name: value for name, value in response.headers.items() if name.startswith("covarisk-")}
    headers |= {
        "Content-Disposition": f'attachment; filename="{path.split("/")[1]}.csv"',
        "Cache-Control": "no-store",
    }
    return Response(text, media_type="text/csv", headers=headers)
