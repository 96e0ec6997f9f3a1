"""The statements that every answer runs, compiled once, since compiling costs more than running.

Values pass to the driver and back as they are, so use this only for numbers, text and bytes.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import sqlalchemy as sa
from sqlalchemy import Connection

Values = Mapping[str, object]

_LONGEST_LIST = 1024


class Prepared:
    """`columns` are those that an insert or an update is given values for."""

    def __init__(self, statement: sa.ClauseElement, columns: Sequence[str] | None = None) -> None:
        self._statement, self._columns = statement, columns
        self._compiled: dict[str, tuple[str, Sequence[str] | None]] = {}

    def __call__(self, connection: Connection, *rows: Values) -> Any:
        """Run it for each of one or more rows of values. Returns SQLAlchemy's result."""
        dialect = connection.dialect
        if dialect.name not in self._compiled:
            compiled = self._statement.compile(dialect=dialect, column_keys=self._columns)
            self._compiled[dialect.name] = str(compiled), getattr(compiled, "positiontup", None)
        text, order = self._compiled[dialect.name]
        given: list[Any] = [
            row if order is None else tuple([row[k] for k in order]) for row in rows
        ]
        return connection.exec_driver_sql(text, given[0] if len(given) == 1 else given)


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
            yield from self._by_length[length](connection, {**values, **padded}).all()
