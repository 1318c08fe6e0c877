"""What must hold after a fault run, read from the database and the store themselves."""

from collections import Counter

from sqlalchemy import select

from covarisk import ArtifactError, Market, Model, Portfolio, TrainSettings, train
from covarisk_service.actions.callers import LOCAL
from covarisk_service.actions.context import Service
from covarisk_service.actions.training.pruning import PruneRequest, prune
from covarisk_service.storage.tables import jobs, portfolios, versions
from tests.service.books import BOOK_A, BOOK_B, market

BOOKS = {"a": BOOK_A, "b": BOOK_B}
SETTINGS = {"pricing": "simulate", "inner_paths": 20_000, "seed": 1}
_SURFACES = "surfaces.safetensors"


def audit(service: Service, accepted: list[str]) -> dict:
    """`accepted` has the job of each request that was answered with 202."""
    with service.database.read() as connection:
        every_job, every_version, books = (
            connection.execute(select(table)).all() for table in (jobs, versions, portfolios)
        )
    problems = []
    if sorted(accepted) != sorted(job.id for job in every_job):
        problems.append(f"{len(accepted)} requests were accepted, but there are {len(every_job)} jobs")
    problems += [
        f"job {job.id} is {job.status}: {job.error}" for job in every_job if job.status != "succeeded"
    ]
    if Counter((job.id, job.version) for job in every_job) != Counter(
        (version.job_id, version.version) for version in every_version
    ):
        problems.append("jobs and versions are not one to one")
    for book in books:
        own = [version for version in every_version if version.portfolio == book.id]
        if sorted(version.version for version in own) != list(range(1, book.last_version + 1)):
            problems.append(f"the versions of {book.id} do not count from 1")
        if book.live_version != max((version.version for version in own if version.passed), default=None):
            problems.append(f"the newest good version of {book.id} is not live")

    written = len(service.artifacts.folders())
    prune(service, LOCAL, PruneRequest(keep=len(every_version)))
    if set(service.artifacts.folders()) - {version.artifact for version in every_version}:
        problems.append("pruning left the files of an interrupted attempt")
    return {
        "accepted_jobs": len(accepted),
        "versions": len(every_version),
        "jobs_retried": sum(job.attempt > 1 for job in every_job),
        "most_attempts": max(job.attempt for job in every_job),
        "leftover_folders_pruned": written - len(every_version),
        "problems": problems + _damage(service, every_version),
    }


def _damage(service: Service, every_version: list) -> list[str]:
    """Every version must open, and hold byte for byte the surfaces that undisturbed training gives."""
    undisturbed = {
        name: train(Market.parse(market()), Portfolio.parse(book), TrainSettings.parse(SETTINGS)).to_files()
        for name, book in BOOKS.items()
    }
    problems = []
    for version in every_version:
        try:
            files = service.artifacts.read(version.artifact, version.checksums)
            Model.from_files(files)
            if files[_SURFACES] != undisturbed[version.portfolio][_SURFACES]:
                raise ArtifactError("its surfaces differ")
        except ArtifactError as error:
            problems.append(f"version {version.version} of {version.portfolio}: {error}")
    return problems
