"""The state of the install, for the metrics."""

from dataclasses import dataclass

from sqlalchemy import func, select

from covarisk_service.actions.context import Service
from covarisk_service.storage.clock import Now
from covarisk_service.storage.queue import ACTIVE
from covarisk_service.storage.tables import jobs, portfolios, versions


@dataclass(frozen=True)
class InstallStatus:
    active_jobs: dict[str, int]  # by status
    model_ages: dict[str, float]  # seconds, by portfolio


def read_status(service: Service) -> InstallStatus:
    counts = select(jobs.c.status, func.count()).where(ACTIVE).group_by(jobs.c.status)
    ages = select(versions.c.portfolio, Now() - versions.c.created_at).join_from(versions, portfolios)
    with service.database.read() as connection:
        return InstallStatus(
            {"queued": 0, "running": 0} | {row[0]: row[1] for row in connection.execute(counts)},
            {
                row[0]: row[1]
                for row in connection.execute(
                    ages.where(versions.c.version == portfolios.c.live_version, ~portfolios.c.withdrawn)
                )
            },
        )
