"""Bringing a database up to this release."""

from pathlib import Path

from alembic import command
from alembic.config import Config
from alembic.util import CommandError

from covarisk import StateError
from covarisk_service.storage.database import Database, lock


def alembic_config() -> Config:
    package = Path(__file__).parents[1]
    in_wheel, in_checkout = package / "migrations", package.parents[1] / "migrations"
    config = Config()
    folder = in_wheel if in_wheel.is_dir() else in_checkout
    config.set_main_option("script_location", str(folder).replace("%", "%%"))
    return config


def migrate(database: Database) -> None:
    """All or nothing, and safe when several processes start together."""
    config = alembic_config()
    with database.write() as connection:
        lock(connection, "migrations")
        config.attributes["connection"] = connection
        try:
            command.upgrade(config, "head")
        except CommandError as error:
            raise StateError(f"the database was written by a later release of covarisk: {error}") from None
