"""A whole schema: its columns, whom it protects, and the domain that these make."""

from functools import cached_property
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from app.schema.columns import CategoryColumn, OrderedColumn, SchemaColumn
from app.schema.fields import Declared, Name, Text, fold, quiet, require_distinct
from app.schema.layout import Layout
from mechanism.domain import Column, Domain

MAX_COLUMNS = 200
MAX_TOTAL_VALUES = 200_000
MAX_PERSON_ROWS = 10_000
FIRST_ROW = "(first row)"
"""The hidden last column of a domain with people. Cell 1 marks one kept row of each person."""


class Person(Declared):
    """Privacy protects all the rows of one person together. All of this is public."""

    column: Name = Field(description="The file's column of identifiers. It is never stored.")
    max_rows: int = Field(
        ge=1, le=MAX_PERSON_ROWS, description="The most rows that are kept of one person."
    )
    constant: list[Name] = Field(
        [], max_length=MAX_COLUMNS, description="The columns that never vary within a person."
    )
    capped_at_source: bool = quiet(
        False,
        "The admin vouches that nobody has more than max_rows rows in the file. In place of "
        "identifiers, it then has first_column.",
    )
    first_column: Name = quiet(
        "first_row", "With capped_at_source: the file's column that is true once for each person."
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        require_distinct("the constant column", self.constant)
        if self.first_column != "first_row" and not self.capped_at_source:
            raise ValueError("first_column applies only with capped_at_source")
        return self

    @property
    def file_column(self) -> str:
        return self.first_column if self.capped_at_source else self.column


class Schema(Declared):
    columns: list[Annotated[SchemaColumn, Field(discriminator="type")]] = Field(
        min_length=1, max_length=MAX_COLUMNS
    )
    missing: list[Text] = Field([], max_length=100)
    count_column: Name | None = None
    person: Person | None = quiet(None, "Set this if a person can have several rows.")
    protect: Literal["rows"] | None = quiet(
        None, "The admin's word that single rows are what to protect, though an identifier repeats."
    )
    file: Layout | None = quiet(None, "How the file is written. An upload's options override it.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.person is not None:
            self._check_person(self.person)
        require_distinct("ignoring case and spacing, the column", map(fold, self.file_columns))
        total = 0
        for column in self.columns:
            total += len(column.labels)
            if total > MAX_TOTAL_VALUES:
                raise ValueError(
                    f"the columns have more than {MAX_TOTAL_VALUES:,} values in all; "
                    "use edges or coarser units"
                )
        return self

    def _check_person(self, person: Person) -> None:
        if self.protect is not None:
            raise ValueError("`person` protects people and `protect` single rows: give only one")
        names = [column.name for column in self.columns]
        if fold(person.column) in map(fold, names):
            raise ValueError(
                f"{person.column!r} identifies people, so it may not be among `columns`"
            )
        if FIRST_ROW in names:
            raise ValueError(f"with `person`, no column may be named {FIRST_ROW!r}")
        for name in person.constant:
            if name not in names:
                raise ValueError(f"the constant column {name!r} is not among `columns`")

    @property
    def max_rows(self) -> int:
        """The most rows that one protected unit has: a person's cap, or else 1."""
        return 1 if self.person is None else self.person.max_rows

    @property
    def first_row(self) -> int | None:
        """The position of FIRST_ROW in the domain, if there are people."""
        return None if self.person is None else len(self.columns)

    @property
    def file_columns(self) -> list[str]:
        """The names that a file's header must hold: the columns, the counts, the people."""
        counted = [] if self.count_column is None else [self.count_column]
        people = [] if self.person is None else [self.person.file_column]
        return [*(column.name for column in self.columns), *counted, *people]

    @cached_property
    def domain(self) -> Domain:
        declared = [
            Column(
                column.name,
                len(column.labels) + column.nullable,
                ordered=isinstance(column, OrderedColumn)
                or (isinstance(column, CategoryColumn) and column.ordered),
                nullable=column.nullable,
            )
            for column in self.columns
        ]
        hidden = [] if self.person is None else [Column(FIRST_ROW, 2)]
        return Domain((*declared, *hidden))
