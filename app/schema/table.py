"""A whole schema: its columns, whom it protects, and the domain that these make."""

from difflib import get_close_matches
from functools import cached_property
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from app.columns.fields import Declared, LongText, Name, Text, fold, quiet, require_distinct
from app.columns.types import (
    CategoryColumn,
    IntegerColumn,
    NumberColumn,
    OrderedColumn,
    SchemaColumn,
)
from app.schema.layout import Layout
from mechanism.domain import Column, Domain
from mechanism.predicates import Predicate

MAX_COLUMNS = 200
MAX_TOTAL_VALUES = 200_000
MAX_PERSON_ROWS = 10_000
MAX_FOCUS = 10
MAX_RULES = 100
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
    description: LongText | None = quiet(None, "What the table holds, in plain text, for analysts.")
    columns: list[Annotated[SchemaColumn, Field(discriminator="type")]] = Field(
        min_length=1, max_length=MAX_COLUMNS
    )
    focus: list[Name] = quiet(
        [],
        f"Up to {MAX_FOCUS} columns that the study is about. The survey measures their "
        "associations more closely.",
    )
    impossible: list[LongText] = quiet(
        [],
        "SQL conditions that no row can meet. They are public. What they rule out is exactly 0.",
        max_length=MAX_RULES,
    )
    weight: Name | None = quiet(
        None,
        "The column of survey weights, which FROM weighted(...) applies. It is always in focus.",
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
        self._check_focus()
        self._check_weight()
        _ = self._rules
        return self

    def _column(self, role: str, name: str) -> SchemaColumn:
        for column in self.columns:
            if column.name == name:
                return column
        names = {fold(column.name): column.name for column in self.columns}
        near = get_close_matches(fold(name), names, 1)
        hint = f"; did you mean {names[near[0]]!r}?" if near else ""
        raise ValueError(f"the {role} column {name!r} is not among `columns`{hint}")

    def _check_weight(self) -> None:
        if self.weight is None:
            return
        if self.weight == self.count_column:
            raise ValueError(
                f"{self.weight!r} is both `weight` and `count_column`. A survey weight belongs "
                "among `columns`; a count says how many rows a line stands for"
            )
        column = self._column("weight", self.weight)
        if not isinstance(column, IntegerColumn | NumberColumn):
            raise ValueError(
                f"the weight column {self.weight!r} must be an integer or a number, "
                f"not a {column.type}"
            )
        if column.cuts[0] < 0:
            raise ValueError(
                f"the weight column {self.weight!r} starts at {column.cuts[0]}, but a weight "
                "cannot be negative; list a code for no weight under `missing`"
            )

    def _check_focus(self) -> None:
        require_distinct("in `focus`, the column", self.focus)
        for name in self.focus:
            self._column("focus", name)
        if len(self.focus) > MAX_FOCUS:
            raise ValueError(
                f"`focus` names {len(self.focus)} columns and the limit is {MAX_FOCUS}; the more "
                "it names, the less each gains"
            )

    @cached_property
    def _rules(self) -> tuple[Predicate, ...]:
        if not self.impossible:
            return ()
        # The language is slow to import, and most commands that read a schema have no use for it.
        from app.language.conditions.rules import compile_rules

        return compile_rules(self.impossible, self)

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
            self._column("constant", name)

    @property
    def max_rows(self) -> int:
        """The most rows that one protected unit has: a person's cap, or else 1."""
        return 1 if self.person is None else self.person.max_rows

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
        focused = {*self.focus, self.weight}
        focus = tuple(at for at, column in enumerate(declared) if column.name in focused)
        return Domain((*declared, *hidden), focus, self._rules)
