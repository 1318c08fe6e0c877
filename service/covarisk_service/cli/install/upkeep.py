"""`covarisk migrate`, `backup`, `restore` and `prune`: they work on the database itself, with no server."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from covarisk_service.cli.output import print_table, print_warnings


def migrate() -> None:
    """Bring the database up to this release. `serve` and `worker` do so too."""
    from covarisk_service.actions.context import open_service

    with open_service():
        print("The database is up to date.")


def backup(folder: Annotated[Path, Argument(help="A new folder.")]) -> None:
    """Copy the database and every model to a folder, while the service runs."""
    from covarisk_service.actions.admin.backup import back_up
    from covarisk_service.actions.context import open_service

    with open_service() as service:
        _report(f"Backed up to {folder}.", back_up(service, folder))


def restore(folder: Annotated[Path, Argument(help="Made by `covarisk backup`.")]) -> None:
    """Load a backup into an empty install, of either kind of database and store."""
    from covarisk_service.actions.admin import backup
    from covarisk_service.actions.callers import operator
    from covarisk_service.actions.context import open_service

    with open_service() as service:
        _report(f"Restored from {folder}.", backup.restore(service, operator(), folder))


def prune(
    keep: Annotated[int, Option(help="The newest versions to keep of each book.")],
    portfolio: Annotated[str | None, Option(help="This book only.")] = None,
    runs_before: Annotated[str | None, Option(help="Also delete runs made before this date.")] = None,
    dry_run: Annotated[bool, Option("--dry-run", help="Only list what would go.")] = False,
    markets_before: Annotated[
        str | None, Option(help="Also delete the markets of earlier dates, but for their spots and splits.")
    ] = None,
) -> None:
    """Delete old versions, but no live one and none that a kept run needs."""
    from covarisk_service.actions.callers import operator
    from covarisk_service.actions.context import open_service
    from covarisk_service.actions.training import pruning
    from covarisk_service.settings import Settings
    from covarisk_service.storage.reserve import reserve_spent

    fields = {"keep": keep, "portfolio": portfolio, "runs_before": runs_before, "dry_run": dry_run}
    request = pruning.PruneRequest.parse(fields | {"markets_before": markets_before})
    settings = Settings.from_environment()
    with reserve_spent(settings), open_service(settings) as service:  # even opening SQLite takes space
        pruned = pruning.prune(service, operator(), request)
    print(
        f"{'Would delete' if dry_run else 'Deleted'} {len(pruned.versions)} versions and {pruned.runs} runs."
    )
    if markets_before:
        print(f"{'Would delete' if dry_run else 'Deleted'} {pruned.markets} revisions of markets.")
    if pruned.versions:
        rows = [(one.portfolio, str(one.version), f"{one.artifact_bytes:,}") for one in pruned.versions]
        print_table(("Portfolio", "Version", "Bytes"), rows)


def _report(outcome: str, warnings: list[str]) -> None:
    """Exits with 1 if something was left out, so that a nightly script notices."""
    print(outcome)
    print_warnings(warnings)
    if warnings:
        raise Exit(1)
