"""Columns whose values lie on a line: integers, numbers, dates, times of day and booleans.

Dates are ordinals and times are minutes. Floats are as discrete as integers, so every comparison
comes down to "below this point": `x <= v` is `x < the next value after v`.
"""

import copy
import datetime as dt
import math
from abc import abstractmethod
from bisect import bisect_left
from collections.abc import Iterable, Sequence
from decimal import Decimal
from functools import cached_property
from itertools import pairwise
from typing import Self

from app.columns.times import clock, read_clock
from app.columns.types import (
    BooleanColumn,
    DateColumn,
    IntegerColumn,
    NumberColumn,
    SchemaColumn,
    TimeColumn,
)
from app.language.conditions.axes import Axis, Key
from app.language.conditions.values import Value, read_days, read_exact, read_float

Span = tuple[float, float]
"""The column's first value that is not below a literal, and its first that is above it."""

_TRUTHS = {"false": 0, "f": 0, "no": 0, "0": 0, "true": 1, "t": 1, "yes": 1, "1": 1}


class OrderedAxis(Axis):
    """Cell i holds the values from `cuts[i]` up to, but not including, `cuts[i + 1]`."""

    whole = True

    def __init__(
        self, position: int, column: SchemaColumn, cuts: Sequence[float], clamp: bool
    ) -> None:
        super().__init__(position, column)
        self.cuts = cuts
        self.clamp = clamp

    @abstractmethod
    def span(self, value: Value) -> Span: ...

    def around(self, number: float | Decimal) -> Span:
        return math.ceil(number), math.floor(number) + 1

    def extent(self, cell: int) -> tuple[float, float]:
        """The least and the greatest value of a cell."""
        return self.cuts[cell], self.cuts[cell + 1] - 1

    def below(self, point: float) -> tuple[int, bool]:
        """The cells that start below `point`, and whether it lies inside the last of them."""
        index = bisect_left(self.cuts, point)
        if index > self.values:
            return self.filled, False
        return (1 << index) - 1, index > 0 and self.cuts[index] != point

    def cut_at(self, cuts: Sequence[float]) -> Self:
        """The same column with other bins. It serves to compare, not to label."""
        other = copy.copy(self)
        other.cuts = cuts
        other._resize(len(cuts) - 1)
        return other

    def refined(self, points: Iterable[float]) -> Self:
        return self.cut_at(sorted({*self.cuts, *points}))

    def spell(self, point: float) -> str:
        """A value of the column as SQL."""
        return repr(point).removesuffix(".0")

    def _condition(self, cell: int) -> str:
        low, high = self.extent(cell)
        if low == high:
            return f"{self.sql} = {self.spell(low)}"
        return f"{self.sql} >= {self.spell(low)} AND {self.sql} < {self.spell(self.cuts[cell + 1])}"


class _NumericAxis(OrderedAxis):
    holds = "numbers"

    def __init__(self, position: int, column: IntegerColumn | NumberColumn) -> None:
        super().__init__(position, column, column.cuts, column.clamp)
        self._declared = column.cuts
        self._binned = column.edges is not None

    def span(self, value: Value) -> Span:
        if value.kind == "text" and self._binned and value.text in self._bins:
            cell = self._bins[value.text]
            return self._declared[cell], self._declared[cell + 1]
        read = read_exact if self.whole else read_float
        return self.around(read(value, f"{self.sql} must be compared with a number"))

    @cached_property
    def _bins(self) -> dict[str, int]:
        return {label: cell for cell, label in enumerate(self.labels)}


class IntegerAxis(_NumericAxis):
    def _key(self, cell: int) -> Key:
        return self.labels[cell] if self._binned else int(self.cuts[cell])


class NumberAxis(_NumericAxis):
    whole = False

    def around(self, number: float | Decimal) -> Span:
        return float(number), math.nextafter(number, math.inf)

    def extent(self, cell: int) -> tuple[float, float]:
        return self.cuts[cell], math.nextafter(self.cuts[cell + 1], -math.inf)


class DateAxis(OrderedAxis):
    holds = "dates"

    def __init__(self, position: int, column: DateColumn) -> None:
        super().__init__(position, column, [day.toordinal() for day in column.cuts], column.clamp)

    def span(self, value: Value) -> Span:
        return read_days(value, f"{self.sql} must be compared with a quoted date like '2020-01-31'")

    def spell(self, point: float) -> str:
        return f"'{dt.date.fromordinal(int(point))}'"


class TimeAxis(OrderedAxis):
    holds = "times"

    def __init__(self, position: int, column: TimeColumn) -> None:
        super().__init__(position, column, column.cuts, column.clamp)
        self._bins = dict(zip(self.labels, pairwise(column.cuts), strict=True))

    def span(self, value: Value) -> Span:
        if value.text in self._bins:
            return self._bins[value.text]
        seconds = read_clock(value.text[:100]) if value.kind == "text" else None
        if seconds is None:
            raise value.mismatch(f"{self.sql} must be compared with a quoted time like '09:30'")
        return self.around(seconds / 60)

    def spell(self, point: float) -> str:
        return f"'{clock(int(point))}'"


class BooleanAxis(OrderedAxis):
    holds = "booleans"

    def __init__(self, position: int, column: BooleanColumn) -> None:
        super().__init__(position, column, (0, 1, 2), clamp=False)

    def span(self, value: Value) -> Span:
        truth = _TRUTHS.get(value.text.lower())
        if truth is None:
            raise value.mismatch(f"{self.sql} must be compared with TRUE or FALSE")
        return truth, truth + 1

    def spell(self, point: float) -> str:
        return "TRUE" if point else "FALSE"

    def _key(self, cell: int) -> Key:
        return bool(cell)
