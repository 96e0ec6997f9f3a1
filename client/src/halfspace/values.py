"""Values on their way between Python and JSON."""

import datetime as dt
import json
from collections.abc import Callable, Iterable
from decimal import Decimal
from typing import Any, NamedTuple

from halfspace.errors import Error, ProgrammingError

Json = dict[str, Any]

_READERS: dict[str, Callable[[str], Any]] = {
    "date": dt.date.fromisoformat,
    "time": dt.time.fromisoformat,
    "timestamp": dt.datetime.fromisoformat,
}


class Column(NamedTuple):
    name: str
    type: str
    """text, integer, number, boolean, date, time or timestamp."""
    estimated: bool = False

    def read(self, value: Any) -> Any:
        if isinstance(value, list):
            return tuple(map(self.read, value))
        if isinstance(value, str) and self.type in _READERS:
            try:
                return _READERS[self.type](value)
            except ValueError:  # SQL has dates that Python lacks, such as infinity
                return value
        return value


class Estimate(NamedTuple):
    """One value of a result. `likely` is calibrated, and `interval` is guaranteed."""

    value: Any
    stderr: float | None
    likely: tuple[Any, Any] | None
    interval: tuple[Any, Any] | None
    weak: bool | None


class Outcome(NamedTuple):
    """How one group of a query was answered, or why it was not."""

    kind: str | None
    fraction: float | None
    refusal: Error | None


def encoded(document: object) -> bytes:
    try:
        return json.dumps(document, default=_simpler).encode()
    except ValueError as error:
        raise ProgrammingError(f"this cannot be sent: {error}") from None


def _simpler(value: Any) -> Any:
    if isinstance(value, dt.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    if isinstance(value, dt.date | dt.time):
        return value.isoformat()
    if isinstance(value, Decimal):
        return float(value)
    if hasattr(value, "tolist"):  # the numbers and arrays of NumPy and pandas
        return value.tolist()
    if isinstance(value, Iterable) and not isinstance(value, bytes | bytearray):
        return list(value)
    raise ValueError(f"a value of type {type(value).__name__} has no place in SQL")
