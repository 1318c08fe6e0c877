"""What every action works with."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass

from covarisk_service.actions.cache import Cache
from covarisk_service.settings import Settings
from covarisk_service.storage.artifacts import ArtifactStore
from covarisk_service.storage.database import Database
from covarisk_service.storage.schema import migrate


@dataclass(frozen=True)
class Service:
    settings: Settings
    database: Database
    artifacts: ArtifactStore
    cache: Cache
    background: ThreadPoolExecutor  # for loading that nobody waits for


@contextmanager
def open_service(settings: Settings | None = None) -> Iterator[Service]:
    """Connect and migrate. Settings come from the environment unless they are given."""
    settings = settings or Settings.from_environment()
    database, background = Database(settings), ThreadPoolExecutor(1)
    try:
        migrate(database)
        yield Service(settings, database, ArtifactStore(settings), Cache(settings.cache_bytes), background)
    finally:
        background.shutdown(cancel_futures=True)
        database.engine.dispose()
