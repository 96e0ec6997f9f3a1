"""The values that a query holds, read as numbers and dates."""

import calendar
import datetime as dt
import re
from decimal import Decimal
from typing import Literal, NamedTuple

from app.language.errors import Place, QueryError, echo
from app.language.parse.text import spell_text

_NUMBER = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_LONGEST_NUMBER = 400
_BEYOND_ANY_INTEGER = 2**64
_DATE = re.compile(r"(\d{4})(?:-(\d\d)(?:-(\d\d)(?:[ T]00:00(?::00)?)?)?)?", re.ASCII)


class Value(NamedTuple):
    kind: Literal["text", "number", "boolean", "null"]
    text: str
    place: Place

    def __str__(self) -> str:
        return echo(spell_text(self.text) if self.kind == "text" else self.text)

    def mismatch(self, wanted: str) -> QueryError:
        return QueryError("invalid_query", f"{wanted}, which {self} is not", self.place)


def read_float(value: Value, wanted: str) -> float:
    if len(value.text) > _LONGEST_NUMBER or not _NUMBER.fullmatch(value.text):
        raise value.mismatch(wanted)
    return float(value.text)


def read_exact(value: Value, wanted: str) -> int | Decimal:
    """The number with all its digits, unless its exponent is so wild that they cannot matter."""
    rough = read_float(value, wanted)
    if abs(rough) > _BEYOND_ANY_INTEGER:
        return _BEYOND_ANY_INTEGER if rough > 0 else -_BEYOND_ANY_INTEGER
    if value.text.isdigit():
        return int(value.text)
    return Decimal(value.text) if rough else 0


def read_days(value: Value, wanted: str) -> tuple[int, int]:
    """The ordinals of the first day of a day, month or year, and of the day after its last."""
    found = _DATE.fullmatch(value.text) if value.kind == "text" else None
    if found is None:
        raise value.mismatch(wanted)
    year, month, day = found.groups()
    try:
        first = dt.date(int(year), int(month or 1), int(day or 1))
    except ValueError:
        raise value.mismatch(wanted) from None
    if day:
        days = 1
    elif month:
        days = calendar.monthrange(first.year, first.month)[1]
    else:
        days = 365 + calendar.isleap(first.year)
    return first.toordinal(), first.toordinal() + days
