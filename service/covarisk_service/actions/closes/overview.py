"""The state of the desk at a glance. Nothing is computed, so it is cheap to poll."""

from pydantic import Field

from covarisk_service.actions.callers import Caller
from covarisk_service.actions.closes.statements import Statement, list_statements
from covarisk_service.actions.context import Service
from covarisk_service.actions.fields import View
from covarisk_service.actions.inputs.books.groups import Group, list_groups
from covarisk_service.actions.inputs.books.portfolios import PortfolioSummary, list_portfolios
from covarisk_service.actions.inputs.histories import history_revision
from covarisk_service.actions.inputs.markets import MarketSummary, list_markets
from covarisk_service.actions.inputs.scenario_sets import list_scenario_sets
from covarisk_service.actions.inputs.stress_tests import list_stress_tests
from covarisk_service.actions.limits.register import list_limits
from covarisk_service.actions.training.jobs import Job, current_jobs
from covarisk_service.actions.training.versions import VersionSummary, leading_versions
from covarisk_service.storage.artifacts import checksum


class BookState(PortfolioSummary):
    live: VersionSummary | None
    newest: VersionSummary | None
    jobs: list[Job] = Field(description="Those queued or running, and the latest; oldest first")


class Overview(View):
    market: MarketSummary | None = Field(description="The latest")
    books: list[BookState]
    groups: list[Group]
    sealed: Statement | None = Field(description="The latest statement of the latest close that is sealed")
    inputs: str = Field(description="A digest that changes when the report may")


def read_overview(service: Service, caller: Caller) -> Overview:
    # Jobs are read first: one that shows as succeeded then has its version in the same reply.
    jobs, versions = current_jobs(service, caller), leading_versions(service, caller)
    live = {version.portfolio: version for version in versions if version.live}
    newest = {version.portfolio: version for version in versions}
    books = [
        BookState(
            **dict(book),
            live=live.get(book.id),
            newest=newest.get(book.id),
            jobs=[job for job in jobs if job.portfolio == book.id],
        )
        for book in list_portfolios(service, caller)
    ]
    markets, groups, sealed = (
        list_markets(service),
        list_groups(service, caller),
        list_statements(service, caller),
    )
    with service.database.read() as connection:
        inputs = (
            history_revision(connection),
            history_revision(connection, "implied_vols"),
            [(market.as_of, market.revision) for market in markets],
            [(book.id, book.revision, book.live_version) for book in books],
            [(limit.id, limit.terms(), limit.breached) for limit in list_limits(service, caller)],
            [(group.id, group.members) for group in groups],
            list_stress_tests(service),
            list_scenario_sets(service),
            len(sealed),
        )
    digest = checksum(repr(inputs).encode())[:32]
    return Overview(
        market=markets[0] if markets else None,
        books=books,
        groups=groups,
        sealed=next(iter(sealed), None),
        inputs=digest,
    )
