"""SQLite: one writing connection, a pool of readers, and lock files beside the database."""

import sqlite3
import stat
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from pathlib import Path
from typing import NamedTuple

import sqlalchemy as sa
from sqlalchemy import Connection

from app.storage.database import (
    Connecting,
    Database,
    LockBusyError,
    Store,
    make_engine,
    transaction,
)
from app.storage.file_locks import fair_lock

_WAIT_SECONDS = 60
_SCRUB_WAIT_SECONDS = 1


class _Session(NamedTuple):
    database: Database
    reader: Connection

    def read(self) -> Connecting:
        return nullcontext(self.reader)

    def write(self) -> Connecting:
        return self.database.write()


class SQLite(Database):
    reads_wait = False  # in WAL mode no writer holds up a reader

    def __init__(self, path: Path) -> None:
        self.path = path.resolve()
        self._locks = self.path.with_name(self.path.name + ".locks")
        self._make_private()
        self._writer = self._engine(pool_size=1, max_overflow=0)
        self._readers = self._engine(pool_size=8, max_overflow=56, pool_use_lifo=True)

    def _make_private(self) -> None:
        self._locks.mkdir(mode=0o700, exist_ok=True)
        # Never open an existing database: closing it would drop this process's SQLite locks.
        with suppress(FileExistsError):
            self.path.touch(mode=0o600, exist_ok=False)
        for suffix in ("", "-wal", "-shm"):
            file = self.path.with_name(self.path.name + suffix)
            with suppress(FileNotFoundError):
                mode = file.stat().st_mode
                if stat.S_ISREG(mode) and mode & 0o077:
                    file.chmod(0o600)

    def _engine(self, **pool: int) -> sa.Engine:
        engine = make_engine(
            sa.URL.create("sqlite", database=str(self.path)),
            connect_args={"timeout": _WAIT_SECONDS},
            pool_timeout=_WAIT_SECONDS,
            **pool,
        )
        sa.event.listen(engine, "connect", _configure)
        return engine

    @contextmanager
    def _writing(self) -> Iterator[Connection]:
        """Lets no other process write during a checkpoint, which runs after SQLite's own lock.

        Before 3.51.3, that race could lose a commit: https://sqlite.org/wal.html#walresetbug.
        """
        with self._writer.connect() as connection, ExitStack() as held:
            try:
                held.enter_context(fair_lock(f"{self._locks}/writer", _WAIT_SECONDS))
            except (LockBusyError, OSError) as error:
                # The caller may be halfway through its work, so this is a fault of the database.
                raise sa.exc.OperationalError(None, None, error) from error
            yield connection

    def read(self) -> Connecting:
        return self._readers.connect()

    @contextmanager
    def snapshot(self) -> Iterator[Connection]:
        with self._readers.connect() as connection, transaction(connection, "BEGIN"):
            yield connection

    @contextmanager
    def write(self) -> Iterator[Connection]:
        with self._writing() as connection, transaction(connection, "BEGIN IMMEDIATE"):
            yield connection

    @contextmanager
    def locked(self, key: int, seconds: float) -> Iterator[Store]:
        with fair_lock(f"{self._locks}/{key}", seconds), self._readers.connect() as reader:
            yield _Session(self, reader)

    @contextmanager
    def migrating(self) -> Iterator[Connection]:
        with fair_lock(f"{self._locks}/migration", 3600):
            with self._writing() as connection:
                connection.exec_driver_sql("PRAGMA journal_mode=WAL").close()
            with self.write() as connection:
                yield connection

    def scrub(self) -> bool:
        # secure_delete has zeroed the pages, but the log still holds them as they were.
        with self._writing() as connection:
            run = connection.exec_driver_sql
            run(f"PRAGMA busy_timeout={_SCRUB_WAIT_SECONDS * 1000}").close()
            try:
                return not run("PRAGMA wal_checkpoint(TRUNCATE)").one()[0]
            finally:
                run(f"PRAGMA busy_timeout={_WAIT_SECONDS * 1000}").close()

    def close(self) -> None:
        self._readers.dispose()
        self._writer.dispose()


def _configure(connection: sqlite3.Connection, _record: object) -> None:
    connection.executescript(
        f"""
        PRAGMA synchronous=FULL;
        PRAGMA fullfsync=ON;
        PRAGMA foreign_keys=ON;
        PRAGMA secure_delete=ON;
        PRAGMA journal_size_limit={64 << 20};
        """
    )
