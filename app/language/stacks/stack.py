"""The rows of one dataset, of a series or of a UNION ALL, under one schema."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from sqlglot import exp

from app.columns.fields import fold
from app.columns.types import CategoryColumn, SchemaColumn
from app.language.aggregates.inputs import Input
from app.language.errors import QueryError
from app.language.limits import MAX_BRANCHES
from app.language.parse.text import fold_name
from app.language.schema import Schema
from app.language.stacks.alignment import Aligned, align, listed
from app.language.stacks.branches import AlignedBranch, Branch, Dataset, Origin, Projected
from mechanism.domain import Column, Domain

PART = "part"
"""The column of a series that holds each dataset's name."""


class _Person(NamedTuple):
    column: str
    constant: Sequence[str]


@dataclass(frozen=True, eq=False)
class _Schema:
    columns: Sequence[SchemaColumn]
    person: _Person | None
    description: str | None
    weight: str | None
    max_rows: int

    @cached_property
    def domain(self) -> Domain:
        """It has no rules: each dataset applies its own."""
        columns = [Column(c.name, len(c.labels) + c.nullable) for c in self.columns]
        return Domain((*columns, *[Column("", 2)] * (self.person is not None)))


@dataclass(frozen=True, eq=False)
class Stack:
    """A dataset may be behind several of its `branches`."""

    schema: Schema
    branches: Sequence[Branch]
    aligned: Mapping[str, Aligned] = field(default_factory=dict)
    """By folded name."""

    @classmethod
    def of(cls, dataset: Dataset) -> Self:
        return cls(dataset.schema, [Branch(dataset)])

    @classmethod
    def series(cls, datasets: Sequence[Dataset]) -> Self:
        about = "The dataset of the series that the row is in."
        named = ((d, Branch(d).origins, constant(PART, d.name, about)) for d in datasets)
        return cls.aligning([(d, {**origins, PART: part}) for d, origins, part in named])

    @classmethod
    def aligning(cls, branches: Sequence[tuple[Dataset, Mapping[str, Origin]]]) -> Self:
        """Columns go together by their keys. It has those of the last branch first."""
        aligned: dict[str, Aligned] = {}
        for key, (column, _) in (item for _, own in reversed(branches) for item in own.items()):
            if key not in aligned and column is not None:
                each = [(d.name, own.get(key, Origin(None)).column) for d, own in branches]
                aligned[key] = align(column.name, each)
        columns, schemas = [a.column for a in aligned.values()], [d.schema for d, _ in branches]
        weight = schemas[-1].weight if all(schema.weight for schema in schemas) else None
        most = max(schema.max_rows for schema in schemas)
        schema = _Schema(columns, _person(branches, aligned), schemas[-1].description, weight, most)
        shared: dict[Hashable, Projected[Any]] = {}
        return cls(schema, [AlignedBranch(*each, columns, shared) for each in branches], aligned)

    def with_columns(self, columns: Sequence[SchemaColumn]) -> Self:
        """The same rows in wider bins: each cell of its own columns lies in one of these."""
        own, shared = self.schema, dict[Hashable, Projected[Any]]()
        person = _Person(own.person.column, own.person.constant) if own.person else None
        schema = _Schema(columns, person, own.description, own.weight, own.max_rows)
        branches = [AlignedBranch(b.dataset, b.origins, columns, shared) for b in self.branches]
        return type(self)(schema, branches, self.aligned)

    @property
    def rows(self) -> int | None:
        rows = [branch.dataset.rows for branch in self.branches]
        return None if None in rows else sum(filter(None, rows))

    def branches_of(self, dataset: Dataset) -> list[Branch]:
        return [branch for branch in self.branches if branch.dataset is dataset]

    def require_aligned(self, expressions: Iterable[exp.Expr]) -> set[str]:
        """What the columns that these use have lost by being aligned. Raises QueryError."""
        require_few_branches(len(self.branches))
        notes: set[str] = set()
        for column in (c for e in expressions if self.aligned for c in e.find_all(exp.Column)):
            if found := self.aligned.get(fold_name(column.name)):
                if found.fault is not None:
                    raise QueryError("invalid_query", found.fault, column)
                notes.update(found.notes)
        return notes

    def require_different_people(self, input_: Input) -> None:
        """Counts of distinct people add only where nobody can be in two branches of one group."""
        sample, seen = input_.sample, list[tuple[Dataset, np.ndarray]]()
        for branch in self.branches if len(self.branches) > 1 else ():
            own, size, places = branch.table(input_.tabulation)
            cells = np.zeros(size, np.bool_)
            cells[places] = own.possible
            dataset, groups = branch.dataset, sample.sum(cells[sample.cell]) > 0
            for other, theirs in seen:
                vouched = other is not dataset and other.disjoint_in == dataset.disjoint_in
                if not (vouched and dataset.disjoint_in) and (groups & theirs).any():
                    detail = (
                        f"one person may be counted twice in {listed([other.name, dataset.name])}; "
                        "count distinct people in each dataset apart, as with GROUP BY part"
                    )
                    raise QueryError("unsupported_sql", detail)
            seen.append((dataset, groups))


def constant(name: str, value: str, description: str | None = None) -> Origin:
    """A column of text that is the same in all the rows of a branch."""
    column = CategoryColumn(name=name, type="category", values=[value], description=description)
    return Origin(column)


def require_few_branches(count: int) -> None:
    if count > MAX_BRANCHES:
        detail = f"this stacks {count:,} tables and the limit is {MAX_BRANCHES}; name fewer"
        raise QueryError("query_too_large", detail)


def _person(
    branches: Sequence[tuple[Dataset, Mapping[str, Origin]]], aligned: Mapping[str, Aligned]
) -> _Person | None:
    """If all the datasets name theirs alike. A column is constant if it is so in each."""
    names, varying = set(), set()
    for dataset, origins in branches:
        if (person := dataset.schema.person) is None:
            return None
        names.add(person.column)
        own = dataset.schema.columns
        positions = {key: at for key, (_, at) in origins.items() if at is not None}
        varying |= {key for key, at in positions.items() if own[at].name not in person.constant}
    steady = [each.column.name for key, each in aligned.items() if key not in varying]
    name, *others = names
    return None if others or fold(name) in aligned else _Person(name, steady)
