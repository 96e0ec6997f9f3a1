"""The statements that every answer runs, compiled once and run on the driver's own cursor.

SQLAlchemy's work around each would take longer than the database's. Values pass to the driver and
back as they are, so use this only for numbers, text and bytes.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from operator import itemgetter
from typing import Any, NamedTuple, TypeVar

import sqlalchemy as sa
from sqlalchemy import Connection
from sqlalchemy.exc import DBAPIError

T = TypeVar("T")
Values = Mapping[str, object]

_LONGEST_LIST = 1024


class Merged(NamedTuple):
    """A write to `table` in PostgreSQL's SQL, in which `{rows}` is all its values, as JSON.

    If it is `required` and changes no row, its transaction ends in `StaleStateError`.
    """

    table: str
    sql: str
    required: bool = False


class Holding(ABC):
    """Stands in for a connection, and can keep a write until the end of its transaction."""

    @abstractmethod
    def hold(self, write: Merged, rows: Sequence[Values]) -> bool: ...


class Prepared:
    """`columns` are those that an insert or an update is given values for."""

    def __init__(
        self,
        statement: sa.ClauseElement,
        columns: Sequence[str] | None = None,
        merged: Merged | None = None,
    ) -> None:
        self._statement, self._columns, self._merged = statement, columns, merged
        self._compiled: dict[str, tuple[str, Callable[[Values], Any] | None]] = {}

    def select(self, connection: Connection, values: Values) -> Sequence[Any]:
        return self._run(connection, [values], lambda cursor: list(cursor.fetchall()))

    def __call__(self, connection: Connection, *rows: Values) -> int:
        """Write once for each of one or more rows of values. Returns how many rows it changed.

        A write that is held counts as having changed one for each.
        """
        if self._merged and isinstance(connection, Holding) and connection.hold(self._merged, rows):
            return len(rows)
        return self._run(connection, rows, lambda cursor: int(cursor.rowcount))

    def _run(self, connection: Connection, rows: Sequence[Values], result: Callable[[Any], T]) -> T:
        dialect, driver = connection.dialect, connection.connection
        if dialect.name not in self._compiled:
            compiled = self._statement.compile(dialect=dialect, column_keys=self._columns)
            order = getattr(compiled, "positiontup", None)
            self._compiled[dialect.name] = str(compiled), None if order is None else _picker(order)
        text, in_order = self._compiled[dialect.name]
        given: Sequence[Any] = rows if in_order is None else list(map(in_order, rows))
        try:
            # psycopg keeps a cursor's adapters for as long as it runs the same statement.
            if (cursor := driver.info.get(self)) is None:
                cursor = driver.info[self] = driver.cursor()
            if len(given) == 1:
                cursor.execute(text, given[0])
            else:
                cursor.executemany(text, given)
            return result(cursor)
        except dialect.loaded_dbapi.Error as error:
            if dialect.is_disconnect(error, driver, None):
                connection.invalidate()
            raise DBAPIError.instance(None, None, error, dialect.loaded_dbapi.Error) from error


def _picker(names: Sequence[str]) -> Callable[[Values], Any]:
    return itemgetter(*names) if len(names) > 1 else lambda values: [values[k] for k in names]


def insertion(table: sa.Table) -> Prepared:
    """It takes a value for every column."""
    rows = f"json_populate_recordset(CAST(NULL AS {table.name}), {{rows}})"
    merged = Merged(table.name, f"INSERT INTO {table.name} SELECT * FROM {rows}")
    return Prepared(table.insert(), merged=merged)


class PreparedList:
    """A select with an IN list. Lists are padded to a power of two, so there are few statements."""

    def __init__(self, select: sa.Select[Any], among: Callable[[Any], Any]) -> None:
        self._by_length: dict[int, Prepared] = {}
        self._select, self._among = select, among

    def __call__(
        self, connection: Connection, values: Values, listed: Sequence[object]
    ) -> Iterator[Any]:
        for start in range(0, len(listed), _LONGEST_LIST):
            some = listed[start : start + _LONGEST_LIST]
            length = 1 << (len(some) - 1).bit_length()
            if length not in self._by_length:
                marks: list[Any] = [sa.bindparam(f"v{n}") for n in range(length)]
                self._by_length[length] = Prepared(self._select.where(self._among(marks)))
            padded = {f"v{n}": some[n % len(some)] for n in range(length)}
            yield from self._by_length[length].select(connection, {**values, **padded})
