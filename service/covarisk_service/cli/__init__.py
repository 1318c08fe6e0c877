"""The `covarisk` command: one module for each subcommand, each with its heavy imports inside the function."""

import sys

import typer

from covarisk_service.cli import (
    backtest,
    calibrate,
    close,
    demo,
    price,
    read,
    regression,
    remote,
    reproduce,
    run,
    stress,
)
from covarisk_service.cli.flags.files import SeveralFiles
from covarisk_service.cli.install import serve, token, upkeep, worker
from covarisk_service.cli.output import print_error

app = typer.Typer(
    help="CoVaR for derivative portfolios.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
app.command()(demo.demo)
app.command(cls=SeveralFiles)(run.run)
app.command(cls=SeveralFiles)(price.price)
app.command(cls=SeveralFiles)(stress.stress)
app.command(cls=SeveralFiles)(stress.greeks)
app.command(cls=SeveralFiles)(calibrate.calibrate)
app.command(cls=SeveralFiles)(backtest.backtest)
app.command(cls=SeveralFiles)(regression.regression_covar)
app.command()(reproduce.reproduce)
app.command()(serve.serve)
app.command()(worker.worker)
app.command()(close.close)
app.command()(upkeep.migrate)
app.command()(upkeep.backup)
app.command()(upkeep.restore)
app.command()(upkeep.prune)
app.add_typer(read.app, name="read")
app.add_typer(remote.app, name="client")
app.add_typer(token.app, name="token")


def main() -> None:
    """Exits with 2 if the input must change, and with 1 if the same command may work later."""
    try:
        app(prog_name="covarisk")
    except Exception as error:
        from covarisk import CovariskError, DeadlineError
        from covarisk_service.errors import UnavailableError

        if not isinstance(error, CovariskError | OSError):
            raise
        print_error(str(error))
        sys.exit(1 if isinstance(error, UnavailableError | DeadlineError) else 2)
