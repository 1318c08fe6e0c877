import datetime as dt
from typing import Annotated

from fastapi import Header, Query, Request, Response

from covarisk_service.actions.answers.preload import settle
from covarisk_service.actions.fields import View
from covarisk_service.actions.training import jobs
from covarisk_service.api.routing import NOT_MODIFIED, CurrentCaller, CurrentService, api_router, tagged

router = api_router("training")
_NEWS = dt.timedelta(seconds=5)  # after that, the background loader has the version in hand


class JobList(View):
    jobs: list[jobs.Job]


@router.post("/train", status_code=202)
def train(
    service: CurrentService,
    caller: CurrentCaller,
    response: Response,
    body: jobs.TrainRequest,
    idempotency_key: Annotated[str | None, Header(max_length=200, pattern=r"^[ -~]+$")] = None,
) -> jobs.Job:
    """Queue a training. Repeating a request with its `Idempotency-Key` gives the same job."""
    job = jobs.submit_training(service, caller, body, idempotency_key)
    response.headers["Location"] = f"/jobs/{job.job_id}"
    return job


@router.get("/jobs", response_model=JobList, responses=NOT_MODIFIED)
def list_jobs(
    request: Request,
    service: CurrentService,
    caller: CurrentCaller,
    wanted: Annotated[jobs.JobFilter, Query()],
) -> Response:
    """Newest first."""
    return tagged(request, JobList(jobs=jobs.list_jobs(service, caller, wanted)))


@router.get("/jobs/{job_id}")
def get_job(service: CurrentService, caller: CurrentCaller, job_id: str) -> jobs.Job:
    job = jobs.get_job(service, caller, job_id)
    if job.version and job.finished_at and dt.datetime.now(dt.UTC) - job.finished_at < _NEWS:
        settle(service, [job.portfolio])
    return job


@router.delete("/jobs/{job_id}")
def cancel_job(service: CurrentService, caller: CurrentCaller, job_id: str) -> jobs.Job:
    """Cancel a queued or running job. One that has ended otherwise gives 409."""
    return jobs.cancel_job(service, caller, job_id)
