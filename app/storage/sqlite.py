"""SQLite: one writing connection, a pool of readers, and lock files beside the database."""

import sqlite3
import stat
import threading
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, nullcontext, suppress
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
from app.storage.lock_files import FairLock, lock_file

_WAIT_SECONDS = 60
_SCRUB_WAIT_SECONDS = 1


class _Writer:
    """Its connection and lock files stay open from one write to the next, unless one fails."""

    def __init__(self, engine: sa.Engine, stem: str) -> None:
        self._engine, self._stem, self._mutex = engine, stem, threading.Lock()
        self._opened = ExitStack()
        self._ready: tuple[Connection, FairLock] | None = None

    @contextmanager
    def alone(self) -> Iterator[Connection]:
        """Lets no other process write during a checkpoint, which runs after SQLite's own lock.

        Before 3.51.3, that race could lose a commit: https://sqlite.org/wal.html#walresetbug.
        """
        if not self._mutex.acquire(timeout=_WAIT_SECONDS):
            raise sa.exc.TimeoutError("another write of this process has not ended")
        try:
            connection, lock = self._locked()
            yield connection
            lock.release()
        except BaseException:
            self._drop()
            raise
        finally:
            self._mutex.release()

    def _locked(self) -> tuple[Connection, FairLock]:
        try:
            if self._ready is None:
                lock = self._opened.enter_context(closing(FairLock(self._stem)))
                self._ready = self._opened.enter_context(self._engine.connect()), lock
            self._ready[1].acquire(_WAIT_SECONDS)
        except (LockBusyError, OSError) as error:
            # The caller may be halfway through its work, so this is a fault of the database.
            raise sa.exc.OperationalError(None, None, error) from error
        return self._ready

    def _drop(self) -> None:
        self._ready = None
        self._opened.close()

    def close(self) -> None:
        with self._mutex:
            self._drop()
            self._engine.dispose()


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
        self._writer = _Writer(self._engine(pool_size=1, max_overflow=0), f"{self._locks}/writer")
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

    def read(self) -> Connecting:
        return self._readers.connect()

    @contextmanager
    def snapshot(self) -> Iterator[Connection]:
        with self._readers.connect() as connection, transaction(connection, "BEGIN"):
            yield connection

    @contextmanager
    def write(self) -> Iterator[Connection]:
        with self._writer.alone() as connection, transaction(connection, "BEGIN IMMEDIATE"):
            yield connection

    @contextmanager
    def locked(self, key: int, patience: float) -> Iterator[Store]:
        with closing(FairLock(f"{self._locks}/{key}")) as lock:
            lock.acquire(patience)
            with self._readers.connect() as reader:
                yield _Session(self, reader)

    @contextmanager
    def migrating(self) -> Iterator[Connection]:
        with lock_file(f"{self._locks}/migration.lock", 3600):
            with self._writer.alone() as connection:
                connection.exec_driver_sql("PRAGMA journal_mode=WAL").close()
            with self.write() as connection:
                yield connection

    def scrub(self) -> bool:
        # secure_delete has zeroed the pages, but the log still holds them as they were.
        with self._writer.alone() as connection:
            run = connection.exec_driver_sql
            run(f"PRAGMA busy_timeout={_SCRUB_WAIT_SECONDS * 1000}").close()
            try:
                return not run("PRAGMA wal_checkpoint(TRUNCATE)").one()[0]
            finally:
                run(f"PRAGMA busy_timeout={_WAIT_SECONDS * 1000}").close()

    def close(self) -> None:
        self._readers.dispose()
        self._writer.close()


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
