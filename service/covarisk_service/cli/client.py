"""Talking to a running server."""

import time
from collections.abc import Callable
from typing import Any

import httpx

from covarisk import InputError, StateError
from covarisk_service.errors import UnavailableError

_POLL_SECONDS = 0.05


class Client(httpx.Client):
    def __init__(self, url: str) -> None:
        local = httpx.URL(url).host in ("127.0.0.1", "localhost", "::1")  # which no proxy could reach
        super().__init__(base_url=url, timeout=httpx.Timeout(960, connect=10), trust_env=not local)

    def call(self, method: str, path: str, **request: Any) -> Any:
        """The reply's JSON. A problem document becomes an error with its detail."""
        try:
            response = self.request(method, path, **request)
        except httpx.TransportError as error:
            raise UnavailableError(f"no answer from {self.base_url}: {error}") from None
        if response.is_success:
            return response.json()
        is_problem = "problem+json" in response.headers.get("content-type", "")
        detail = response.json()["detail"] if is_problem else f"{response.status_code} from {response.url}"
        raise (InputError if response.is_client_error else UnavailableError)(detail)

    def wait_for(self, job_id: str, progress: Callable[[float], None]) -> Any:
        """The job, once it has succeeded."""
        while (job := self.call("GET", f"/jobs/{job_id}"))["status"] in ("queued", "running"):
            progress(job["progress"])
            time.sleep(_POLL_SECONDS)
        if job["status"] != "succeeded":
            raise StateError(f"the job {job_id} ended as {job['status']}: {job['error'] or 'on request'}")
        return job
