"""`covarisk close`"""

import time
from contextlib import suppress
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from covarisk_service.cli.flags import files as flag
from covarisk_service.cli.flags.common import given_flags
from covarisk_service.cli.flags.groups import with_flag_groups
from covarisk_service.cli.output import print_notes
from covarisk_service.cli.report import BREACH, Reason, ReportFlags, SheetOutput

_SAID = {
    "sealed": "The close of {} is sealed.",
    "restated": "The close of {} is restated; its first sheet is kept.",
    "unchanged": "The close of {} was sealed already, and nothing is changed.",
    "holiday": "There was no trading on {}, so there is no close.",
}


@with_flag_groups
def close(
    folder: Annotated[Path, Argument(help="The day's files, and perhaps a close.toml.")],
    settings: ReportFlags,
    reading: flag.Reading,
    output: SheetOutput,
    as_of: flag.AsOf = None,
    reason: Reason = None,
    rate: flag.Rate = None,
    base: flag.Base = None,
    budget_seconds: Annotated[float | None, Option(help="For the whole close; 900 by default.")] = None,
    partial: Annotated[
        bool, Option("--partial", help="Seal even if a book or a limit has no figures.")
    ] = False,
) -> None:
    """Read the day's files, calibrate, mark, compute and seal, on the database itself.

    Exits with 0 if all is well, 3 if a limit is breached, and 1 or 2 if nothing was sealed.
    """
    started = time.monotonic()
    from covarisk import CovariskError
    from covarisk.analytics.warm_up import warm_up
    from covarisk_service.actions.alerts.delivery import send_due_alerts
    from covarisk_service.actions.callers import operator
    from covarisk_service.actions.context import open_service
    from covarisk_service.actions.daily.job import CloseRequest, close_folder

    flags = {
        "reading": {name: value for name, value in vars(reading).items() if value},
        "market": given_flags(rate=rate, base=base),
        "report": settings.fields(),
    }
    asked = given_flags(
        as_of=as_of, reason=reason, budget_seconds=budget_seconds, partial=partial, flags=flags
    )
    request = CloseRequest.parse(asked)
    with open_service() as service:
        try:
            warm_up()  # compiling must not eat a run's share of the budget
            closed = close_folder(service, operator(), folder, request, started)
        finally:
            with suppress(CovariskError):  # what is left goes with the next worker or close
                send_due_alerts(service)
    print_notes([*closed.notes, _SAID[closed.outcome].format(closed.as_of)])
    if closed.sheet and output.show(closed.sheet):
        raise Exit(BREACH)
