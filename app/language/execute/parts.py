"""A statement's core on one dataset: the counts that it needs there, and what it has of them."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from app.language.aggregates.guarantees import Checked
from app.language.aggregates.inputs import Input
from app.language.cells.aggregation import Aggregation
from app.language.execute import merging
from app.language.execute.purchase import Partition
from app.language.models.function import TableFunction
from app.language.models.records import Records
from app.language.stacks.branches import Branch, Dataset
from app.language.stacks.stack import Stack
from mechanism.estimates import REPLICATES, Estimates, Reals
from mechanism.model.estimator import Model
from mechanism.tabulation import Checklist, Tabulation


@dataclass(frozen=True, eq=False)
class Part:
    """Until it is `holding` released values, its counts are made up."""

    dataset: Dataset
    needs_model: bool
    """Whether a model or survey weights read it, so that it must be put `on` a model's records."""
    _inputs: Sequence[tuple[Branch, Input]]
    _tables: tuple[Tabulation, ...]
    _lists: tuple[Checklist, ...]
    changes: int = 0
    """The most rows that have changed since its estimates were measured."""
    _partition: Partition | None = None
    records: Records | None = None
    _cells: Mapping[Tabulation, Estimates] = field(default_factory=dict)
    _checked: Mapping[Checklist, Checked] = field(default_factory=dict)
    _sampling: Mapping[Tabulation, Reals] = field(default_factory=dict)

    @classmethod
    def of(cls, dataset: Dataset, readers: Mapping[Aggregation | TableFunction, Stack]) -> Self:
        """It needs no count that the schema proves."""
        inputs, needs_model = list[tuple[Branch, Input]](), False
        for reader, stack in readers.items():
            for branch in stack.branches_of(dataset):
                if isinstance(reader, TableFunction) or reader.weighted:
                    needs_model = True
                else:
                    inputs += [(branch, each) for each in dict.fromkeys(reader.all_inputs)]
        tables = dict.fromkeys(branch.table(each.tabulation).own for branch, each in inputs)
        unproved = tuple(table for table in tables if _proved(dataset, table) is None)
        lists = (branch.checklist(c).own for branch, each in inputs for c in each.checklists)
        needed = tuple(own for own in lists if _proved(dataset, own.tabulation) is None)
        return cls(dataset, needs_model, inputs, unproved, needed)

    @property
    def tabulations(self) -> tuple[Tabulation, ...]:
        """The tables whose cells must be estimated. There are none if no row bears on the reply."""
        return self._tables if self._partition is None else (self._partition.tabulation,)

    @cached_property
    def checklists(self) -> tuple[Checklist, ...]:
        """The counts on which the guaranteed intervals rest."""
        partition = self._partition
        return self._lists if partition is None else tuple(map(partition.checklist, self._lists))

    @property
    def together(self) -> int:
        """The most of its counts on which one guaranteed interval rests."""
        branches = Counter(input_ for _, input_ in self._inputs)
        return max((input_.together * times for input_, times in branches.items()), default=1)

    @property
    def is_checked(self) -> bool:
        return bool(self._checked) or not self._lists

    def as_purchase(self) -> Self:
        """On a single table. Raises QueryError if that is too large."""
        return replace(self, _partition=Partition(self._tables)) if self._tables else self

    def merged(self) -> Self | None:
        """After `as_purchase`: on far fewer cells, if the statement tells only those apart."""
        uses = []
        for branch, input_ in self._inputs:
            table, size, places = branch.table(input_.tabulation)
            if table in self._tables:
                uses.append((table, merging.roles(input_.sample, size)[places]))
        partition = None if self._partition is None else self._partition.merged(uses)
        return None if partition is None else replace(self, _partition=partition)

    def allowing_for(self, changes: int) -> Self:
        return self if changes == self.changes else replace(self, changes=changes)

    def on(self, model: Model, *, sampling: bool = False) -> Self:
        records = Records(model, self.dataset.schema, sampling=sampling, changes=self.changes)
        return replace(self, records=records)

    def holding(self, estimates: Sequence[Estimates], checked: Sequence[Checked] | None) -> Self:
        """With a result for each tabulation and, unless it is unchecked, for each checklist."""
        found = [Estimates(e.values, np.ascontiguousarray(e.deviations)) for e in estimates]
        sampling = self._sampling_errors(found)
        if self._partition is not None:
            found = [self._partition.estimates(table, found[0]) for table in self._tables]
        cells = dict(zip(self._tables, found, strict=True))
        lists = {} if checked is None else dict(zip(self._lists, checked, strict=True))
        return replace(self, _cells=cells, _checked=lists, _sampling=sampling)

    def guessed(self) -> Self:
        """Once it is `on` a model: holding that model's estimates."""
        assert self.records is not None
        return self.holding(list(map(self.records.model.estimate, self.tabulations)), None)

    def made_up(self) -> Self:
        return replace(self, _cells={}, _checked={}, _sampling={})

    def cells(self, table: Tabulation) -> Estimates:
        if (found := self._cells.get(table)) is not None:
            return found
        rows = _proved(self.dataset, table)
        return made_up(table) if rows is None else _exactly(rows, table)

    def checked(self, checklist: Checklist) -> Checked:
        table = checklist.tabulation
        if (rows := _proved(self.dataset, table)) is None:
            return self._checked[checklist]
        return Checked(*[checklist.sums(np.full(table.size, rows))] * 3)

    def sampling_error(self, table: Tabulation) -> Reals | None:
        return self._sampling.get(table)

    def _sampling_errors(self, found: Sequence[Estimates]) -> dict[Tabulation, Reals]:
        if self.records is None or not self.records.sampling:
            return {}
        if self._partition is None:
            return {table: self.records.sampling_error(table) for table in self._tables}
        counts = found[0].values
        drawn = Estimates(counts, self.records.sampling_error_of(counts, self.dataset.rows))
        return {table: self._partition.estimates(table, drawn).deviations for table in self._tables}


def made_up(table: Tabulation) -> Estimates:
    return _exactly(1 + 1000 / table.size, table)


def _exactly(rows: float, table: Tabulation) -> Estimates:
    return Estimates(np.full(table.size, float(rows)), np.zeros((table.size, REPLICATES)))


def _proved(dataset: Dataset, table: Tabulation) -> int | None:
    """The rows in each of its cells, if the schema proves that."""
    if not table.possible.any():
        return 0
    return dataset.rows if table.exhaustive and not table.shape else None
