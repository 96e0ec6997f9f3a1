"""PostgreSQL: a lock is an advisory lock on the very connection that does the work.

So a server that loses its lock has lost the means to write, too. A pooler in between must keep
sessions whole. That is checked at the start, and in case it changes, by each write under a lock.
"""

import logging
import secrets
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from typing import Any, TypeVar

import sqlalchemy as sa
from psycopg.errors import LockNotAvailable
from sqlalchemy import Connection
from sqlalchemy.exc import DBAPIError, OperationalError, SQLAlchemyError

from app.logs import log
from app.storage.database import (
    Connecting,
    Database,
    LockBusyError,
    Store,
    committing,
    make_engine,
    transaction,
)
from app.storage.poolers import require_whole_sessions

T = TypeVar("T")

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
# A session that holds a lock is idle throughout a fit. PostgreSQL 13 has no such timeout to lift.
# A prepared statement keeps its plan as a table grows, so none may scan a table for being small.
# The cost that this gives to a scan that cannot be avoided would set off the JIT compiler.
_SESSION_SETUP = """
    SET tcp_keepalives_idle = 10;
    SET tcp_keepalives_interval = 5;
    SET tcp_keepalives_count = 4;
    SET tcp_user_timeout = 30000;
    SET enable_seqscan = off;
    SET jit = off;
    SET default_transaction_isolation = 'read committed';
    SELECT set_config('idle_session_timeout', '0', false)
    WHERE current_setting('idle_session_timeout', true) <> '0';
    SELECT set_config('synchronous_commit', 'on', false)
    WHERE current_setting('synchronous_commit') = 'off'
"""

# Advisory locks span the database. The table's oid keeps apart installations that share one.
_KEY = "CAST(CAST(to_regclass('datasets') AS oid) AS integer), CAST(:key AS integer)"
# A session can take a lock that it already has. So each holder marks the session as it takes the
# lock, and the mark goes with the lock: whoever finds their own mark is still the only holder.
_MARK = "set_config('halfspace.holder', :holder, false)"
_TRY_LOCK = sa.text(f"SELECT CASE WHEN pg_try_advisory_lock({_KEY}) THEN {_MARK} END")
_LOCK = sa.text(f"SELECT {_MARK} FROM pg_advisory_lock({_KEY})")
# In one message, so BEGIN takes the SELECT before it into its transaction.
_HOLDER_AND_BEGIN = "SELECT current_setting('halfspace.holder', true); BEGIN"
_UNLOCK = sa.text("SELECT set_config('halfspace.holder', '', false), pg_advisory_unlock_all()")
_PING = sa.text("SELECT 1")
_MIGRATION_LOCK = int.from_bytes(b"halfspac")


class _Session:
    def __init__(self, connection: Connection, holder: str) -> None:
        self._connection, self._holder = connection, holder

    def _alive(self) -> Connection:
        # SQLAlchemy would quietly open a new connection, which does not hold the lock.
        if self._connection.invalidated:
            raise sa.exc.DisconnectionError("the connection that held the lock is gone")
        return self._connection

    def read(self) -> Connecting:
        return nullcontext(self._alive())

    @contextmanager
    def write(self) -> Iterator[Connection]:
        # No pooler splits a transaction, so a lock that is checked within one holds throughout.
        connection = self._alive()
        holder = connection.exec_driver_sql(_HOLDER_AND_BEGIN)
        with committing(connection):
            if holder.scalar() != self._holder:
                log("lock_lost", logging.ERROR)
                raise sa.exc.DisconnectionError("this session no longer holds the lock")
            yield connection


class PostgreSQL(Database):
    def __init__(self, url: sa.URL, parameters: Mapping[str, str] | None = None) -> None:
        """`parameters` are libpq's, and override the URL."""
        url = url.set(drivername="postgresql+psycopg", query={**_CLIENT_OPTIONS, **url.query})
        given = dict(parameters or {})
        self._bare = make_engine(
            url, connect_args=given | {"prepare_threshold": None}, poolclass=sa.NullPool
        )
        self._engine = make_engine(
            url, connect_args=given, pool_size=8, max_overflow=24, pool_use_lifo=True
        )
        sa.event.listen(self._engine, "connect", _configure)

    @contextmanager
    def read(self) -> Iterator[Connection]:
        with self._engine.connect() as connection:
            _reconnecting(connection, lambda live: live.scalar(_PING))
            yield connection

    def look_up(self, find: Callable[[Connection], T]) -> T:
        with self._engine.connect() as connection:
            return _reconnecting(connection, find)

    def snapshot(self) -> Connecting:
        return self._transaction("BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY")

    def write(self) -> Connecting:
        return self._transaction("BEGIN")

    @contextmanager
    def _transaction(self, begin: str) -> Iterator[Connection]:
        with self.read() as connection, transaction(connection, begin):
            yield connection

    @contextmanager
    def locked(self, key: int, seconds: float) -> Iterator[Store]:
        holder = secrets.token_hex(8)
        claim = {"key": key, "holder": holder}
        with self._engine.connect() as connection:
            # A lock can be granted just as the wait for it times out, so release in any case.
            try:
                if not _reconnecting(connection, lambda live: live.scalar(_TRY_LOCK, claim)):
                    _queue_for_lock(connection, claim, seconds)
                yield _Session(connection, holder)
            finally:
                _release(connection)

    @contextmanager
    def migrating(self) -> Iterator[Connection]:
        require_whole_sessions(self._bare)
        with self.write() as connection:
            connection.exec_driver_sql(f"SELECT pg_advisory_xact_lock({_MIGRATION_LOCK})")
            yield connection

    def scrub(self) -> bool:
        with self.read() as connection:
            connection.exec_driver_sql("VACUUM private_parts, private_summaries")
        return True

    def close(self) -> None:
        self._engine.dispose()


def _configure(connection: Any, _record: object) -> None:
    connection.execute(_SESSION_SETUP)
    connection.commit()


def _reconnecting(connection: Connection, first: Callable[[Connection], T]) -> T:
    """The first use of a pooled connection, which may have died. A ping would cost a round trip."""
    try:
        return first(connection)
    except DBAPIError as error:
        if not error.connection_invalidated:
            raise
    connection.rollback()  # it may then open a new one
    return first(connection)


def _queue_for_lock(connection: Connection, claim: Mapping[str, object], seconds: float) -> None:
    try:
        with transaction(connection, "BEGIN"):
            connection.exec_driver_sql(f"SET LOCAL lock_timeout = {max(round(seconds * 1000), 1)}")
            connection.execute(_LOCK, claim).one()
    except OperationalError as error:
        if isinstance(error.orig, LockNotAvailable):
            raise LockBusyError from None
        raise


def _release(connection: Connection) -> None:
    if connection.invalidated:
        return
    try:
        connection.execute(_UNLOCK)
    except SQLAlchemyError:
        connection.invalidate()  # closing it frees the lock too
