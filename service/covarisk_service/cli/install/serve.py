"""`covarisk serve`"""

from contextlib import nullcontext
from typing import Annotated

from typer import Option

from covarisk_service.cli.install.worker import worker_beside


def serve(
    host: Annotated[str, Option(help="Any but loopback needs a token to exist.")] = "127.0.0.1",
    port: Annotated[int, Option(min=0, max=65535, help="0 takes a free one.")] = 8000,
    worker: Annotated[bool, Option(help="Run a training worker beside the server.")] = True,
) -> None:
    """Migrate the database, then serve the API and the dashboard."""
    from covarisk_service.actions.context import open_service
    from covarisk_service.api.server import bind, run_server
    from covarisk_service.logs import configure_logging
    from covarisk_service.storage.reserve import keep_reserve

    configure_logging()
    with (
        open_service() as service,
        bind(service, host, port) as listener,
        worker_beside() if worker else nullcontext(lambda: None) as stop_worker,
    ):
        keep_reserve(service.settings)
        run_server(service, listener, stop_worker)
