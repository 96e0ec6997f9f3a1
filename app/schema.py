"""The public schema that an admin declares, and the cells that it gives each column.

Cells are numbered from 0 in the order of `labels`. NULL, where allowed, is the cell after them.
"""

import datetime as dt
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from functools import cached_property
from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, FiniteFloat, model_validator

from mechanism.domain import Column, Domain

MAX_COLUMNS = 200
MAX_VALUES = 50_000
MAX_TOTAL_VALUES = 200_000
NULL_LABEL = "NULL"


def fold(text: str) -> str:
    """`text` without the differences that people do not mean: case, spacing and Unicode form."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


def _storable(text: str) -> str:
    if any(char == "\0" or "\ud800" <= char <= "\udfff" for char in text):
        raise ValueError("text may not hold a NUL character or half of a surrogate pair")
    return text


def _not_blank(text: str) -> str:
    if not text.strip():
        raise ValueError("may not be blank; for empty cells, make the column nullable")
    return text


def _require_distinct(what: str, items: Iterable[str]) -> None:
    for item, times in Counter(items).items():
        if times > 1:
            raise ValueError(f"{what} {item!r} is declared {times} times")


Text = Annotated[str, Field(max_length=500), AfterValidator(_storable)]
Name = Annotated[Text, AfterValidator(_not_blank)]
Whole = Annotated[int, Field(ge=-(2**62), le=2**62)]


class _Declared(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


class _Column(_Declared):
    name: Name
    nullable: bool = False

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

    @model_validator(mode="after")
    def _check(self) -> Self:
        _require_distinct(f"in column {self.name!r}, the value", self.values)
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

    def _require_rising(self, edges: Iterable[float]) -> None:
        for low, high in pairwise(edges):
            if low >= high:
                raise ValueError(f"column {self.name!r}: edges must rise; {high} follows {low}")


class IntegerColumn(_Ordered):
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


class NumberColumn(_Ordered):
    type: Literal["number"]
    edges: list[FiniteFloat] = Field(min_length=2, max_length=MAX_VALUES + 1)

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._require_rising(self.edges)
        return self

    @cached_property
    def cuts(self) -> list[float]:
        return self.edges

    @cached_property
    def labels(self) -> list[str]:
        spelt = [repr(edge).removesuffix(".0") for edge in self.edges]
        return [f"[{low}, {high})" for low, high in pairwise(spelt)]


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


OrderedColumn = IntegerColumn | NumberColumn | DateColumn
SchemaColumn = CategoryColumn | BooleanColumn | OrderedColumn


class Schema(_Declared):
    columns: list[Annotated[SchemaColumn, Field(discriminator="type")]] = Field(
        min_length=1, max_length=MAX_COLUMNS
    )
    missing: list[Text] = Field([], max_length=100)
    count_column: Name | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        _require_distinct("ignoring case and spacing, the column", map(fold, self.file_columns))
        total = 0
        for column in self.columns:
            total += len(column.labels)
            if total > MAX_TOTAL_VALUES:
                raise ValueError(
                    f"the columns have more than {MAX_TOTAL_VALUES:,} values in all; "
                    "use edges or coarser units"
                )
        return self

    @property
    def file_columns(self) -> list[str]:
        """The names that a file's header must hold: the columns, then the count column."""
        counted = [] if self.count_column is None else [self.count_column]
        return [*(column.name for column in self.columns), *counted]

    @cached_property
    def domain(self) -> Domain:
        return Domain(
            tuple(
                Column(
                    column.name,
                    len(column.labels) + column.nullable,
                    ordered=isinstance(column, _Ordered),
                    nullable=column.nullable,
                )
                for column in self.columns
            )
        )
