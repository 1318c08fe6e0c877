"""One module for each resource, in the order of the OpenAPI page."""

from covarisk_service.api.routes import (
    covar,
    explanations,
    jobs,
    limits,
    markets,
    models,
    operations,
    portfolios,
    runs,
    scenarios,
    uploads,
)

ROUTERS = [
    markets.router,
    portfolios.router,
    uploads.router,
    jobs.router,
    models.router,
    covar.router,
    explanations.router,
    scenarios.router,
    limits.router,
    runs.router,
    operations.router,
]
