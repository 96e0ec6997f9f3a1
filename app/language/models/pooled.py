"""The records of all the datasets of a stack, one branch after another."""

from collections.abc import Iterable, Sequence

import numpy as np

from app.language.models.records import Records, Totals
from app.language.stacks.branches import Branch, pooled
from mechanism.estimates import Estimates, Reals
from mechanism.predicates import Predicate
from mechanism.tabulation import Cells, Tabulation


class Pooled:
    """Each dataset has its own survey weights, and is a sample of its own."""

    def __init__(self, branches: Sequence[tuple[Branch, Records]]) -> None:
        self._branches = branches

    @property
    def warnings(self) -> set[str]:
        return set().union(*(records.warnings for _, records in self._branches))

    @property
    def changed_weight(self) -> int:
        return sum(records.changed_weight for _, records in self._branches)

    def column(self, column: int) -> np.ndarray:
        """Each record's cell in one of the stack's columns."""
        return np.concatenate([b.column(column, r.model.records()[0]) for b, r in self._branches])

    def outside(self, where: Predicate) -> Cells:
        """1 for each record that fails the condition, and 0 for the others."""
        table = Tabulation(where)
        return np.concatenate([r.model.cells(b.tabulation(table)) for b, r in self._branches])

    def totals(self, groups: Cells, size: int, *, weighted: bool) -> Totals:
        ends = np.cumsum([len(records.model.records()[1]) for _, records in self._branches])
        pairs = zip(self._branches, np.split(groups, ends[:-1]), strict=True)
        found = [records.totals(own, size, weighted=weighted) for (_, records), own in pairs]
        return Totals(*(sum(terms[1:], terms[0]) for terms in zip(*found, strict=True)))

    def weighted(self, table: Tabulation) -> Estimates:
        """The sum of the survey weights in each cell."""
        found = [(own := b.table(table), r.weighted(own.own)) for b, r in self._branches]
        return Estimates(*(pooled([(own, e[field]) for own, e in found]) for field in range(2)))

    def weighted_sampling_errors(self, tables: Iterable[Tabulation]) -> dict[Tabulation, Reals]:
        """Deviations to add to those, if they were asked for."""

        def errors(table: Tabulation) -> Reals:
            owns = [(branch.table(table), records) for branch, records in self._branches]
            return pooled([(own, r.sampling_error(own.own, weighted=True)) for own, r in owns])

        wanted = any(records.sampling for _, records in self._branches)
        return {table: errors(table) for table in tables} if wanted else {}
