"""What the service needs of a database, whichever it is."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from typing import Any, Protocol, TypeVar

import sqlalchemy as sa
from sqlalchemy import Connection
from sqlalchemy.exc import SQLAlchemyError

T = TypeVar("T")
Connecting = AbstractContextManager[Connection]


class LockBusyError(Exception):
    """Someone else holds the lock. Nothing has been done, so trying again is safe."""


class StaleStateError(Exception):
    """The state changed since it was read, which the dataset's lock should make impossible."""


class Store(Protocol):
    def read(self) -> Connecting:
        """Each statement sees all that was committed before it began."""

    def write(self) -> Connecting:
        """One transaction, durable once the block ends without an exception. Keep it short."""


class Database(Store, ABC):
    reads_wait = True
    """Whether a read by key can wait for a network or a lock."""

    def look_up(self, find: Callable[[Connection], T]) -> T:
        """A short `read`, which may be run twice."""
        with self.read() as connection:
            return find(connection)

    @abstractmethod
    def snapshot(self) -> Connecting:
        """Like `read`, but all statements see the same moment."""

    @abstractmethod
    def locked(self, key: int, seconds: float) -> AbstractContextManager[Store]:
        """A mutex across threads, processes and servers, which outlasts transactions.

        It is freed when its holder dies. Raises `LockBusyError` after so many `seconds`.
        A dataset's id guards all changes to its state, and the negated id its preparation.
        0 guards the mark of revocations.
        """

    @abstractmethod
    def migrating(self) -> Connecting:
        """A transaction in which no other server is migrating."""

    @abstractmethod
    def scrub(self) -> bool:
        """Drop the copies of deleted rows that the database keeps. False if it must wait."""

    @abstractmethod
    def close(self) -> None: ...


def make_engine(url: sa.URL, **options: Any) -> sa.Engine:
    # The drivers' implicit transactions are off, so that `transaction` says what kind begins.
    return sa.create_engine(url, isolation_level="AUTOCOMMIT", hide_parameters=True, **options)


@contextmanager
def transaction(connection: Connection, begin: str) -> Iterator[Connection]:
    connection.exec_driver_sql(begin)
    with committing(connection):
        yield connection


@contextmanager
def committing(connection: Connection) -> Iterator[Connection]:
    """Ends the transaction that has just begun."""
    try:
        yield connection
    except BaseException:
        with suppress(SQLAlchemyError):
            connection.rollback()
        raise
    try:
        connection.commit()
    except BaseException:
        # The transaction may still be open, and the connection's next user must not commit it.
        connection.invalidate()
        raise
