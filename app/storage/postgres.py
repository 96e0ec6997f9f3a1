"""PostgreSQL: a lock is an advisory lock on the very connection that does the work.

So a server that loses its lock has lost the means to write, too. A pooler in between must keep
sessions whole (PgBouncer's session mode).
"""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

import sqlalchemy as sa
from psycopg.errors import LockNotAvailable
from sqlalchemy import Connection
from sqlalchemy.exc import OperationalError, SQLAlchemyError

from app.storage.database import (
    Connecting,
    Database,
    LockBusyError,
    Store,
    make_engine,
    transaction,
)

# Both ends give up on a silent peer within about half a minute. The URL may override these.
_CLIENT_OPTIONS = {
    "application_name": "halfspace",
    "client_encoding": "utf8",
    "connect_timeout": "5",
    "keepalives_idle": "10",
    "keepalives_interval": "5",
    "keepalives_count": "4",
    "tcp_user_timeout": "30000",
}
_SESSION_SETUP = """
    SET tcp_keepalives_idle = 10;
    SET tcp_keepalives_interval = 5;
    SET tcp_keepalives_count = 4;
    SET tcp_user_timeout = 30000;
    SET default_transaction_isolation = 'read committed';
    SELECT set_config('synchronous_commit', 'on', false)
    WHERE current_setting('synchronous_commit') = 'off'
"""

# Advisory locks span the database. The table's oid keeps apart installations that share one.
_KEY = "CAST(CAST(to_regclass('datasets') AS oid) AS integer), CAST(:key AS integer)"
_TRY_LOCK = sa.text(f"SELECT pg_try_advisory_lock({_KEY})")
_LOCK = sa.text(f"SELECT pg_advisory_lock({_KEY})")
_MIGRATION_LOCK = int.from_bytes(b"halfspac")


class _Session:
    def __init__(self, connection: Connection) -> None:
        self._connection = connection

    def _alive(self) -> Connection:
        # SQLAlchemy would quietly open a new connection, which does not hold the lock.
        if self._connection.invalidated:
            raise sa.exc.DisconnectionError("the connection that held the lock is gone")
        return self._connection

    def read(self) -> Connecting:
        return nullcontext(self._alive())

    def write(self) -> Connecting:
        return transaction(self._alive(), "BEGIN")


class PostgreSQL(Database):
    def __init__(self, url: sa.URL) -> None:
        self._engine = make_engine(
            url.set(drivername="postgresql+psycopg", query={**_CLIENT_OPTIONS, **url.query}),
            pool_size=8,
            max_overflow=24,
            pool_pre_ping=True,
            pool_use_lifo=True,
        )
        sa.event.listen(self._engine, "connect", _configure)

    def read(self) -> Connecting:
        return self._engine.connect()

    def snapshot(self) -> Connecting:
        return self._transaction("BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY")

    def write(self) -> Connecting:
        return self._transaction("BEGIN")

    @contextmanager
    def _transaction(self, begin: str) -> Iterator[Connection]:
        with self._engine.connect() as connection, transaction(connection, begin):
            yield connection

    @contextmanager
    def locked(self, key: int, patience: float) -> Iterator[Store]:
        with self._engine.connect() as connection:
            # A lock can be granted just as the wait for it times out, so release in any case.
            try:
                if not connection.scalar(_TRY_LOCK, {"key": key}):
                    _queue_for_lock(connection, key, patience)
                yield _Session(connection)
            finally:
                _release(connection)

    @contextmanager
    def migrating(self) -> Iterator[Connection]:
        with self.write() as connection:
            connection.exec_driver_sql(f"SELECT pg_advisory_xact_lock({_MIGRATION_LOCK})")
            yield connection

    def scrub(self) -> bool:
        with self._engine.connect() as connection:
            connection.exec_driver_sql("VACUUM private_parts")
        return True

    def close(self) -> None:
        self._engine.dispose()


def _configure(connection: Any, _record: object) -> None:
    connection.execute(_SESSION_SETUP)
    connection.commit()


def _queue_for_lock(connection: Connection, key: int, patience: float) -> None:
    try:
        with transaction(connection, "BEGIN"):
            connection.exec_driver_sql(f"SET LOCAL lock_timeout = {max(round(patience * 1000), 1)}")
            connection.execute(_LOCK, {"key": key}).one()
    except OperationalError as error:
        if isinstance(error.orig, LockNotAvailable):
            raise LockBusyError from None
        raise


def _release(connection: Connection) -> None:
    if connection.invalidated:
        return
    try:
        connection.exec_driver_sql("SELECT pg_advisory_unlock_all()")
    except SQLAlchemyError:
        connection.invalidate()  # closing it frees the lock too
