"""Transactions that behave alike on SQLite and PostgreSQL."""

import threading
import zlib
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any

from sqlalchemy import URL, Connection, Engine, Table, create_engine, event, exc, func, make_url, select
from sqlalchemy.dialects import postgresql, sqlite

from covarisk import InputError
from covarisk_service.errors import UnavailableError
from covarisk_service.logs import redact
from covarisk_service.settings import Settings

SQLITE_FILE = "covarisk.db"
_POOL: dict[str, Any] = {"pool_size": 8, "max_overflow": 24, "pool_timeout": 10, "hide_parameters": True}
_OUT_OF_REACH = (exc.OperationalError, exc.InterfaceError, exc.InternalError, exc.TimeoutError)


class Database:
    def __init__(self, settings: Settings) -> None:
        url = _url(settings)
        self._embedded = url.get_backend_name() == "sqlite"
        self.engine = _sqlite_engine(url) if self._embedded else _postgresql_engine(url)
        # SQLite makes a waiting writer sleep and retry; within one process a lock hands over at once.
        self._writer: AbstractContextManager[Any] = threading.Lock() if self._embedded else nullcontext()

    @contextmanager
    def read(self) -> Iterator[Connection]:
        """One consistent view of the database."""
        with self._connect() as connection:
            if self._embedded:
                connection.exec_driver_sql("BEGIN")
            else:
                connection.execution_options(isolation_level="REPEATABLE READ")
            yield connection

    @contextmanager
    def write(self) -> Iterator[Connection]:
        """A transaction, committed unless the block raises."""
        with self._writer, self._connect() as connection:
            if self._embedded:
                connection.exec_driver_sql("BEGIN IMMEDIATE")
            yield connection
            connection.commit()

    @contextmanager
    def _connect(self) -> Iterator[Connection]:
        try:
            with self.engine.connect() as connection:
                yield connection
        except _OUT_OF_REACH as error:
            cause = str(getattr(error, "orig", error)).partition("\n")[0]
            raise UnavailableError(f"the database is unavailable: {redact(cause)}") from error


def lock(connection: Connection, name: str) -> None:
    """Hold a named lock until the transaction ends. A SQLite writer is alone already."""
    if connection.dialect.name == "postgresql":
        connection.execute(select(func.pg_advisory_xact_lock(zlib.crc32(name.encode()))))


def insert_if_absent(connection: Connection, table: Table, **values: Any) -> bool:
    """Whether the row was new."""
    dialect = postgresql if connection.dialect.name == "postgresql" else sqlite
    statement = dialect.insert(table).values(values).on_conflict_do_nothing().returning(*table.primary_key)
    return connection.execute(statement).first() is not None


def _url(settings: Settings) -> URL:
    if settings.database_url is None:
        settings.home.mkdir(mode=0o700, parents=True, exist_ok=True)
        return URL.create("sqlite", database=str(settings.home / SQLITE_FILE))
    try:
        url = make_url(settings.database_url.get_secret_value())
    except (exc.ArgumentError, ValueError):
        raise InputError("COVARISK_DATABASE_URL is no URL, such as postgresql://user@host/name") from None
    if url.get_backend_name() in ("postgres", "postgresql"):
        return url.set(drivername="postgresql+psycopg")
    if url.get_backend_name() != "sqlite" or url.database in (None, "", ":memory:"):
        raise InputError("COVARISK_DATABASE_URL must name a PostgreSQL database or a SQLite file")
    return url


def _sqlite_engine(url: URL) -> Engine:
    engine = create_engine(url, connect_args={"timeout": 20, "isolation_level": None}, **_POOL)

    @event.listens_for(engine, "connect")
    def configure(connection: Any, _: Any) -> None:
        connection.executescript("PRAGMA journal_mode=WAL; PRAGMA synchronous=FULL; PRAGMA foreign_keys=ON")

    return engine


def _postgresql_engine(url: URL) -> Engine:
    defaults = {
        "connect_timeout": "5",
        "tcp_user_timeout": "10000",
        # A frozen process must not keep its locks beyond a lease.
        "options": "-c idle_in_transaction_session_timeout=10s",
    }
    try:
        return create_engine(url.set(query=defaults | dict(url.query)), pool_pre_ping=True, **_POOL)
    except ImportError:
        raise InputError("PostgreSQL needs psycopg: install covarisk with its `postgres` extra") from None
