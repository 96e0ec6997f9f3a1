"""One dataset's place in a stack: the stack's cells and counts as its own, and the way back."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from app.columns.fields import fold
from app.columns.types import SchemaColumn
from app.language.cells.grid import finest_axis
from app.language.conditions.axes import pack, unpack
from app.language.schema import Schema
from app.language.stacks.alignment import cells_in
from mechanism.domain import Codes
from mechanism.marginals import Counts
from mechanism.policy import MAX_ROWS
from mechanism.predicates import EVERYTHING, NOTHING, And, In, Predicate, all_of, any_of, from_mask
from mechanism.tabulation import Checklist, Tabulation

T = TypeVar("T", Tabulation, Checklist)
_ALL = slice(None)


@dataclass(frozen=True, eq=False)
class Dataset:
    """`rows` is None if it is private."""

    name: str
    schema: Schema
    rows: int | None = None
    disjoint_in: str | None = None
    """No person is in two datasets that have the same."""


class Origin(NamedTuple):
    """Where a stack's column comes from. With no `position` all the rows are in its first cell."""

    column: SchemaColumn | None
    position: int | None = None


class Projected(NamedTuple, Generic[T]):
    """Cell or count k of `own` adds to number `places[k]` of the stack's `size`."""

    own: T
    size: int
    places: Counts | slice = _ALL


class Branch:
    """The only one of its stack, whose schema is its dataset's."""

    def __init__(self, dataset: Dataset) -> None:
        self.dataset = dataset

    @property
    def origins(self) -> Mapping[str, Origin]:
        """By the folded names of the stack's columns."""
        columns = enumerate(self.dataset.schema.columns)
        return {fold(column.name): Origin(column, position) for position, column in columns}

    def tabulation(self, table: Tabulation) -> Tabulation:
        """One of the stack's, which may be too large to list, as the dataset's."""
        return table

    def table(self, table: Tabulation) -> Projected[Tabulation]:
        return Projected(table, table.size)

    def checklist(self, checklist: Checklist) -> Projected[Checklist]:
        return Projected(checklist, len(checklist))

    def column(self, column: int, records: Codes) -> NDArray[np.integer]:
        """The cell that each of the dataset's records has in one of the stack's columns."""
        return np.asarray(records[column])

    def position(self, column: int) -> int | None:
        """Of one of the stack's columns among the dataset's."""
        return column


class AlignedBranch(Branch):
    """One of a stack that has these `columns`, and whose branches share their `projections`."""

    def __init__(
        self,
        dataset: Dataset,
        origins: Mapping[str, Origin],
        columns: Sequence[SchemaColumn],
        projections: dict[Hashable, Projected[Any]],
    ) -> None:
        super().__init__(dataset)
        self._origins, self._columns = origins, columns
        self._cells: dict[int, tuple[int | None, Counts]] = {}
        self._projections = projections

    @property
    def origins(self) -> Mapping[str, Origin]:
        return self._origins

    def tabulation(self, table: Tabulation) -> Tabulation:
        """Where the two agree on their cells, it is the one that the dataset alone would have."""
        assert not table.splits
        dividers: dict[int, list[Counts]] = {}
        for axis in table.axes:
            position, cells = self._mapping(axis.column)
            if position is not None:
                dividers.setdefault(position, []).append(axis.array[cells].astype(np.int64))
        axes = (finest_axis(position, dividers[position]) for position in sorted(dividers))
        where, rules = self._predicate(table.where), self.dataset.schema.domain.impossible
        return Tabulation(where, tuple(axis for axis in axes if axis.size > 1), impossible=rules)

    def table(self, table: Tabulation) -> Projected[Tabulation]:
        if (found := self._projections.get(key := (table.key, self._layout(table)))) is None:
            own = self.tabulation(table)
            found = self._projections[key] = Projected(own, table.size, self._places(table, own))
        return found

    def checklist(self, checklist: Checklist) -> Projected[Checklist]:
        """Without the counts to which none of the dataset's cells adds."""
        if (key := (checklist, self._layout(checklist.tabulation))) not in self._projections:
            table, size, places = self.table(checklist.tabulation)
            own = checklist.on(table, np.arange(size)[places])
            kept = np.flatnonzero(own.starts < own.stops)
            counts = Checklist(table, own.order, own.starts[kept], own.stops[kept])
            self._projections[key] = Projected(counts, len(checklist), kept)
        return self._projections[key]

    def column(self, column: int, records: Codes) -> NDArray[np.integer]:
        position, cells = self._mapping(column)
        return np.repeat(cells, records.shape[1]) if position is None else cells[records[position]]

    def position(self, column: int) -> int | None:
        return self._mapping(column)[0]

    def _mapping(self, column: int) -> tuple[int | None, Counts]:
        """The dataset's column behind one of the stack's, and the stack's cell for each of its."""
        if column == len(self._columns):  # the mark on each person's first row
            return len(self.dataset.schema.columns), np.arange(2)
        if column not in self._cells:
            merged = self._columns[column]
            own, position = self._origins.get(fold(merged.name), Origin(None))
            self._cells[column] = position, cells_in(merged, own)
        return self._cells[column]

    def _layout(self, table: Tabulation) -> Hashable:
        """All on which its projection depends. Most parts of a series have the same."""
        mappings = map(self._mapping, table.columns)
        rules = self.dataset.schema.domain.impossible
        return rules, *((position, cells.tobytes()) for position, cells in mappings)

    def _places(self, table: Tabulation, own: Tabulation) -> Counts | slice:
        sides = zip(own.axes, np.indices(own.shape, sparse=True), strict=True)
        examples: dict[int | None, Counts] = {
            axis.column: np.unique(axis.array, return_index=True)[1][side] for axis, side in sides
        }
        places = np.zeros(own.shape, np.int64)
        for axis in table.axes:
            position, cells = self._mapping(axis.column)
            places = places * axis.size + axis.array[cells[examples.get(position, 0)]]
        return _ALL if np.array_equal(np.ravel(places), np.arange(table.size)) else np.ravel(places)

    def _predicate(self, predicate: Predicate) -> Predicate:
        if not isinstance(predicate, In):
            join = all_of if isinstance(predicate, And) else any_of
            return join(map(self._predicate, predicate.terms))
        position, cells = self._mapping(predicate.column)
        holds = unpack(predicate.mask, predicate.size)[cells]
        if position is None:
            return EVERYTHING if holds[0] else NOTHING
        return from_mask(position, len(cells), pack(holds))


def pooled(pieces: Sequence[tuple[Projected[Any], NDArray[Any]]]) -> NDArray[Any]:
    """The sum of what the branches have for their cells or counts, which is at most MAX_ROWS."""
    first, arrays = pieces[0][0], [numbers for _, numbers in pieces]
    if len(pieces) == 1 and first.places is _ALL:
        return arrays[0]
    total = np.zeros((first.size, *arrays[0].shape[1:]), np.result_type(*arrays))
    for piece, numbers in pieces:
        total[piece.places] += numbers
        if total.dtype.kind == "i":
            np.minimum(total, MAX_ROWS, out=total)
    return total
