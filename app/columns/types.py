"""The types of column, and the cells that each has.

Cells are numbered from 0 in the order of `labels`. NULL, where allowed, is the cell after them.
"""

import datetime as dt
import math
import re
from collections.abc import Iterable
from functools import cached_property
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import Field, FiniteFloat, model_validator

from app.columns.fields import Declared, Name, Text, Whole, quiet, require_distinct
from app.columns.times import DAY_MINUTES, clock

MAX_VALUES = 50_000
NULL_LABEL = "NULL"


class _Column(Declared):
    name: Name
    description: Text | None = quiet(None, "What the column means, in plain text, for analysts.")
    nullable: bool = False
    missing: list[Text] = quiet(
        [], "Spellings of a missing value in this column alone.", max_length=100
    )

    def _require_size(self, values: int) -> None:
        if values > MAX_VALUES:
            raise ValueError(
                f"column {self.name!r} has {values:,} values and the limit is {MAX_VALUES:,}; "
                "use edges, a coarser unit, or an `other` label"
            )


class CategoryColumn(_Column):
    type: Literal["category"]
    values: list[Name] = Field(min_length=1, max_length=MAX_VALUES)
    other: Name | None = None
    ordered: bool = quiet(False, "Whether `values` run from lowest to highest.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        require_distinct(f"in column {self.name!r}, the value", self.values)
        if self.ordered and self.other is not None and self.other not in self.values:
            raise ValueError(
                f"column {self.name!r} is ordered, so its `other` label needs a place in `values`"
            )
        return self

    @cached_property
    def labels(self) -> list[str]:
        extra = [] if self.other is None or self.other in self.values else [self.other]
        return [*self.values, *extra]


class BooleanColumn(_Column):
    type: Literal["boolean"]

    @cached_property
    def labels(self) -> list[str]:
        return ["false", "true"]


class _Ordered(_Column):
    """Cell i holds the values from `cuts[i]` up to, but not including, `cuts[i + 1]`."""

    clamp: bool = False
    unreadable: Literal["refuse", "null"] = quiet(
        "refuse", "What becomes of text that is no value of this type, such as a remark."
    )

    @model_validator(mode="after")
    def _check_unreadable(self) -> Self:
        if self.unreadable == "null" and not self.nullable:
            raise ValueError(f"column {self.name!r} must be nullable to take unreadable text")
        return self

    def _require_rising(self, edges: Iterable[Any]) -> None:
        for low, high in pairwise(edges):
            if low >= high:
                raise ValueError(f"column {self.name!r}: edges must rise; {high} follows {low}")


class _Numeric(_Ordered):
    symbol: Name | None = quiet(None, "A currency sign or unit that may stand beside a number.")
    duration: bool = quiet(False, "Whether to read 36:15 or 36:15:00 as 2,175 minutes.")
    censored: bool = quiet(False, "Whether to read 90+ as 90, and <5 as just below 5.")


class IntegerColumn(_Numeric):
    type: Literal["integer"]
    min: Whole | None = None
    max: Whole | None = None
    edges: list[Whole] | None = Field(None, min_length=2, max_length=MAX_VALUES + 1)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.edges is not None and self.min is None and self.max is None:
            self._require_rising(self.edges)
        elif self.edges is None and self.min is not None and self.max is not None:
            if self.min > self.max:
                raise ValueError(f"column {self.name!r}: min is above max")
            self._require_size(self.max - self.min + 1)
        else:
            raise ValueError(f"column {self.name!r} needs either min and max, or edges")
        return self

    @cached_property
    def cuts(self) -> list[int]:
        if self.min is not None and self.max is not None:
            return list(range(self.min, self.max + 2))
        return list(self.edges or ())

    @cached_property
    def labels(self) -> list[str]:
        if self.edges is None:
            return [str(value) for value in self.cuts[:-1]]
        return [f"[{low}, {high})" for low, high in pairwise(self.edges)]


class NumberColumn(_Numeric):
    type: Literal["number"]
    edges: list[FiniteFloat] = Field(min_length=2, max_length=MAX_VALUES + 1)
    exact: list[FiniteFloat] = quiet(
        [], "Values that each get a cell of their own, such as 0.", max_length=MAX_VALUES
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._require_rising(self.edges)
        if not all(self.edges[0] <= value < self.edges[-1] for value in self.exact):
            raise ValueError(f"column {self.name!r}: an exact value lies outside the edges")
        self._require_size(len(self.cuts) - 1)
        return self

    @cached_property
    def cuts(self) -> list[float]:
        return sorted({*self.edges, *self.exact, *map(_next, self.exact)})

    @cached_property
    def labels(self) -> list[str]:
        exact = set(self.exact)
        openings = {_next(value): f"({_spelt(value)}" for value in exact}
        return [
            _spelt(low)
            if low in exact
            else f"{openings.get(low) or '[' + _spelt(low)}, {_spelt(high)})"
            for low, high in pairwise(self.cuts)
        ]


def _next(value: float) -> float:
    return math.nextafter(value, math.inf)


def _spelt(value: float) -> str:
    return repr(value).removesuffix(".0")


class DateColumn(_Ordered):
    """A cell for each whole day, month or year from the one of `min` to the one of `max`."""

    type: Literal["date"]
    min: dt.date
    max: dt.date = Field(lt=dt.date(9999, 1, 1))
    unit: Literal["day", "month", "year"] = "day"
    format: Text | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.min > self.max:
            raise ValueError(f"column {self.name!r}: min is after max")
        self._require_size(self._period(self.max) - self._period(self.min) + 1)
        if self.format is not None and not self._identifies_period(self.format):
            raise ValueError(
                f"column {self.name!r}: the format must fix the {self.unit} of a date with "
                "strptime's codes, such as %d/%m/%Y"
            )
        return self

    def _identifies_period(self, form: str) -> bool:
        moment = dt.datetime(2013, 11, 25, tzinfo=dt.UTC)
        try:
            read = dt.datetime.strptime(moment.strftime(form), form)
        except (ValueError, re.error):
            return False
        return self._period(read) == self._period(moment)

    def _period(self, day: dt.date) -> int:
        months = 12 * day.year + day.month - 1
        return {"day": day.toordinal(), "month": months, "year": day.year}[self.unit]

    def _start(self, period: int) -> dt.date:
        if self.unit == "day":
            return dt.date.fromordinal(period)
        year, month = divmod(period, 12) if self.unit == "month" else (period, 0)
        return dt.date(year, month + 1, 1)

    @cached_property
    def cuts(self) -> list[dt.date]:
        return list(map(self._start, range(self._period(self.min), self._period(self.max) + 2)))

    @cached_property
    def labels(self) -> list[str]:
        length = {"day": 10, "month": 7, "year": 4}[self.unit]
        return [start.isoformat()[:length] for start in self.cuts[:-1]]


class TimeColumn(_Ordered):
    """A time of day, as whole minutes since midnight: seconds are dropped."""

    type: Literal["time"]
    minutes: int | None = Field(
        None, ge=1, le=DAY_MINUTES, description="The length of each cell: 60 if there are no edges."
    )
    edges: (
        list[Annotated[str, Field(pattern=r"^(([01][0-9]|2[0-3]):[0-5][0-9]|24:00)$")]] | None
    ) = Field(None, min_length=2, max_length=DAY_MINUTES + 1)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.edges is not None and self.minutes is not None:
            raise ValueError(f"column {self.name!r} takes either minutes or edges")
        if DAY_MINUTES % (self.minutes or 60):
            raise ValueError(f"column {self.name!r}: minutes must divide a day evenly")
        self._require_rising(self.edges or ())
        return self

    @cached_property
    def cuts(self) -> list[int]:
        if self.edges is None:
            return list(range(0, DAY_MINUTES + 1, self.minutes or 60))
        return [60 * int(edge[:2]) + int(edge[3:]) for edge in self.edges]

    @cached_property
    def labels(self) -> list[str]:
        return [
            clock(low) if high == low + 1 else f"[{clock(low)}, {clock(high)})"
            for low, high in pairwise(self.cuts)
        ]


OrderedColumn = IntegerColumn | NumberColumn | DateColumn | TimeColumn
SchemaColumn = CategoryColumn | BooleanColumn | OrderedColumn
