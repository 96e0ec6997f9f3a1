"""DB-API 2.0's cursor and types. Rows hold the estimates alone: `MARGIN()` selects their errors."""

import datetime as dt
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import TYPE_CHECKING, Any, Self

from halfspace.errors import InterfaceError, NotSupportedError, ProgrammingError
from halfspace.result import Result, Row

if TYPE_CHECKING:
    from halfspace.connection import Connection, Parameters


class Cursor:
    """`result` is the last statement's whole `Result`, with its ranges and its cost."""

    lastrowid = None

    def __init__(self, connection: "Connection") -> None:
        self.connection, self.arraysize = connection, 1
        self.result: Result | None = None
        self._rows: Iterator[Row] = iter(())
        self._closed = False

    @property
    def description(self) -> list[tuple[Any, ...]] | None:
        if self.result is None:
            return None
        return [(c.name, c.type, None, None, None, None, True) for c in self.result.columns]

    @property
    def rowcount(self) -> int:
        return -1 if self.result is None else len(self.result)

    def execute(self, operation: str, parameters: "Parameters" = None, **terms: Any) -> Self:
        """`terms` are those of `Connection.sql`, such as `tolerance`."""
        self._require_open()
        self.result = None
        self.result = self.connection.sql(operation, parameters, **terms)
        self._rows = iter(self.result)
        self.result.warn()
        return self

    def executemany(self, operation: str, seq_of_parameters: Iterable["Parameters"]) -> None:
        self._require_open()
        raise NotSupportedError("executemany is for writing, and only SELECT can be sent")

    def fetchone(self) -> Row | None:
        return next(self._remaining(), None)

    def fetchmany(self, size: int | None = None) -> list[Row]:
        return list(islice(self._remaining(), self.arraysize if size is None else size))

    def fetchall(self) -> list[Row]:
        return list(self._remaining())

    def setinputsizes(self, sizes: object) -> None:
        """The standard asks for it, and lets it ignore its arguments."""
        self._require_open()

    def setoutputsize(self, size: int, column: int | None = None) -> None:
        """The standard asks for it, and lets it ignore its arguments."""
        self._require_open()

    def close(self) -> None:
        self._closed = True

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> Row:
        return next(self._remaining())

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *raised: object) -> None:
        self.close()

    def _remaining(self) -> Iterator[Row]:
        self._require_open()
        if self.result is None:
            raise ProgrammingError("there is nothing to fetch until a statement is answered")
        return self._rows

    def _require_open(self) -> None:
        if self._closed or self.connection.closed:
            raise InterfaceError("The cursor is closed.")


class _Types:
    """Equal to each of the type codes that it stands for."""

    def __init__(self, *codes: str) -> None:
        self._codes = codes

    def __eq__(self, other: object) -> bool:
        return other is self or other in self._codes

    def __hash__(self) -> int:
        return hash(self._codes)


STRING, NUMBER = _Types("text"), _Types("integer", "number", "boolean")
DATETIME, BINARY, ROWID = _Types("date", "time", "timestamp"), _Types(), _Types()

Date, Time, Timestamp, Binary = dt.date, dt.time, dt.datetime, bytes
DateFromTicks, TimestampFromTicks = dt.date.fromtimestamp, dt.datetime.fromtimestamp


def TimeFromTicks(ticks: float) -> dt.time:
    return TimestampFromTicks(ticks).time()
