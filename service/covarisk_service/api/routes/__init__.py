"""One module for each resource, in the order of the OpenAPI page."""

from covarisk_service.api.routes import covar, jobs, markets, models, operations, portfolios, runs, uploads

ROUTERS = [
    markets.router,
    portfolios.router,
    uploads.router,
    jobs.router,
    models.router,
    covar.router,
    runs.router,
    operations.router,
]
