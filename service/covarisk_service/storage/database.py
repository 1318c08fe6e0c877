"""Transactions that behave alike on SQLite and PostgreSQL.

Statements have no RETURNING, which SQLite lacked until 3.35 (RHEL 9 has 3.34). Nothing is set on a
PostgreSQL session, since behind PgBouncer the next transaction may get another.
"""

import datetime as dt
import os
import sqlite3
import threading
import zlib
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any

from sqlalchemy import URL, Connection, Engine, Table, create_engine, event, exc, func, make_url, select
from sqlalchemy.dialects import postgresql, sqlite

from covarisk import InputError
from covarisk_service.errors import UnavailableError
from covarisk_service.logs import redact
from covarisk_service.settings import Settings
from covarisk_service.storage.clock import Now
from covarisk_service.storage.tables import snapshots

SQLITE_FILE = "covarisk.db"
_POOL: dict[str, Any] = {"pool_size": 8, "max_overflow": 24, "pool_timeout": 10, "hide_parameters": True}
_OUT_OF_REACH = (exc.OperationalError, exc.InterfaceError, exc.InternalError, exc.TimeoutError)
_NO_PRIVILEGE = "42501"  # PostgreSQL's SQLSTATE
_OLDEST_SQLITE = (3, 25)  # the first with window functions
# A frozen process must not keep its locks beyond a lease.
_CUT_OFF_IF_FROZEN = "SET LOCAL idle_in_transaction_session_timeout = '10s'"
# To SQLite, more than a stored answer writes, so that the check fails first as the disk fills.
_CHECK_BYTES = {"sqlite": 2**16, "postgresql": 2**10}
_FREE_SHARE_COMPACTED = 0.1
_MOST_BYTES_COMPACTED = 2**28  # rewritten in a few seconds, for which writers wait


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
            connection.exec_driver_sql("BEGIN IMMEDIATE" if self._embedded else _CUT_OFF_IF_FROZEN)
            yield connection
            connection.commit()

    def now(self) -> dt.datetime:
        with self.read() as connection:
            return dt.datetime.fromtimestamp(connection.execute(select(Now())).scalar_one(), dt.UTC)

    def check(self) -> None:
        """Raises `UnavailableError` unless a write can be committed, as every answer needs one."""
        filler = os.urandom(_CHECK_BYTES[self.engine.name])
        digest = filler[:32].hex()
        with self.write() as connection:
            connection.execute(snapshots.insert(), {"digest": digest, "body": filler})
            connection.execute(snapshots.delete().filter_by(digest=digest))

    def compact(self) -> None:
        """Gives a SQLite file's free space back, if it is much and there is room. Else new rows reuse it."""
        if not self._embedded:
            return
        with suppress(UnavailableError), self._writer, self._connect() as connection:
            free, pages, size = (
                connection.exec_driver_sql(f"PRAGMA {name}").scalar_one()
                for name in ("freelist_count", "page_count", "page_size")
            )
            if free >= _FREE_SHARE_COMPACTED * pages and (pages - free) * size <= _MOST_BYTES_COMPACTED:
                with suppress(exc.OperationalError):
                    connection.exec_driver_sql("VACUUM")
                connection.exec_driver_sql("PRAGMA wal_checkpoint(TRUNCATE)")

    @contextmanager
    def _connect(self) -> Iterator[Connection]:
        try:
            with self.engine.connect() as connection:
                yield connection
        except exc.SQLAlchemyError as error:
            refused = getattr(getattr(error, "orig", None), "sqlstate", None) == _NO_PRIVILEGE
            if refused or isinstance(error, _OUT_OF_REACH):
                raise UnavailableError(f"the database is unavailable: {cause_of(error)}") from error
            raise


def cause_of(error: exc.SQLAlchemyError) -> str:
    """The database's first line, without the statement."""
    return redact(str(getattr(error, "orig", error)).partition("\n")[0])


def lock(connection: Connection, name: str) -> None:
    """Hold a named lock until the transaction ends. A SQLite writer is alone already."""
    if connection.dialect.name == "postgresql":
        connection.execute(select(func.pg_advisory_xact_lock(zlib.crc32(name.encode()))))


def insert_if_absent(connection: Connection, table: Table, **values: Any) -> bool:
    """Whether the row was new."""
    dialect = postgresql if connection.dialect.name == "postgresql" else sqlite
    statement = dialect.insert(table).values(values).on_conflict_do_nothing()
    return connection.execute(statement.execution_options(preserve_rowcount=True)).rowcount == 1


def sqlite_file(settings: Settings) -> Path | None:
    """None if the database is PostgreSQL."""
    url = _url(settings)
    return Path(str(url.database)) if url.get_backend_name() == "sqlite" else None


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
    if sqlite3.sqlite_version_info < _OLDEST_SQLITE:
        needed = ".".join(map(str, _OLDEST_SQLITE))
        raise InputError(f"this Python has SQLite {sqlite3.sqlite_version}, and {needed} or later is needed")
    engine = create_engine(url, connect_args={"timeout": 20, "isolation_level": None}, **_POOL)

    @event.listens_for(engine, "connect")
    def configure(connection: Any, _: Any) -> None:
        connection.executescript("PRAGMA journal_mode=WAL; PRAGMA synchronous=FULL; PRAGMA foreign_keys=ON")

    return engine


def _postgresql_engine(url: URL) -> Engine:
    defaults = {"connect_timeout": "5", "tcp_user_timeout": "10000"}
    unprepared = {"prepare_threshold": None}  # a prepared statement belongs to its session
    try:
        url = url.set(query=defaults | dict(url.query))
        return create_engine(url, connect_args=unprepared, pool_pre_ping=True, **_POOL)
    except ImportError:
        raise InputError("PostgreSQL needs psycopg: install covarisk with its `postgres` extra") from None
