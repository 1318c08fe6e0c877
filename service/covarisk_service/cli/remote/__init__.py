"""`covarisk client`: commands for a running server."""

from collections.abc import Callable

from typer import Typer

from covarisk_service.cli.flags.files import SeveralFiles
from covarisk_service.cli.remote import closes, firm, inputs, models, questions, stress, upload

app = Typer(help="Work with a running server. A token is taken from COVARISK_TOKEN.", no_args_is_help=True)
app.add_typer(upload.app, name="upload")
app.add_typer(stress.stored_tests, name="stress-tests")
app.add_typer(firm.limits, name="limits")
app.add_typer(firm.groups, name="groups")
app.add_typer(firm.webhooks, name="webhooks")
app.command(cls=SeveralFiles)(models.calibrate)
app.command()(models.train)
app.command()(models.versions)
_COMMANDS: dict[str, tuple[Callable[..., None], ...]] = {
    "Questions": (
        *(questions.covar, questions.measures, questions.matrix, questions.contributions),
        *(questions.explain, questions.hedges, questions.what_if, questions.losses),
        *(stress.stress, stress.greeks, inputs.values),
    ),
    "Closes": (
        *(closes.report, closes.seal, closes.closes, closes.history, closes.track_record),
        *(closes.runs, closes.replay, firm.alerts),
    ),
    "What is stored, and undoing it": (
        *(inputs.books, inputs.markets, inputs.revisions),
        *(inputs.withdraw, inputs.restore, inputs.rename, inputs.revert, inputs.remove_demo),
    ),
}
for _panel, _commands in _COMMANDS.items():
    for _command in _commands:
        app.command(rich_help_panel=_panel)(_command)
