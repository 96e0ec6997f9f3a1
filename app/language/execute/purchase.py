"""The one table to buy, from whose cells all of a statement's tables can be added up."""

from collections.abc import Sequence
from copy import copy
from typing import Self

import numpy as np

from app.language.cells.evaluation import joint
from app.language.cells.grid import finest_axis, too_many_cells
from app.language.conditions.axes import unpack
from app.language.execute import merging
from app.language.limits import MAX_CELLS
from mechanism.estimates import Estimates
from mechanism.marginals import Counts
from mechanism.predicates import And, In, Predicate, all_of, any_of
from mechanism.tabulation import Checklist, Tabulation


class Partition:
    def __init__(self, tables: Sequence[Tabulation]) -> None:
        common, self._own = shared_terms(tables)
        varying = list(dict.fromkeys(term for own in self._own.values() for term in own))
        dividers: dict[int, list[Counts]] = {}
        for axis in (axis for table in tables for axis in table.axes):
            dividers.setdefault(axis.column, []).append(axis.array.astype(np.int64))
        for term in (term for term in varying if isinstance(term, In)):
            dividers.setdefault(term.column, []).append(
                unpack(term.mask, term.size).astype(np.int64)
            )
        axes = tuple(finest_axis(column, dividers[column]) for column in sorted(dividers))
        where = all_of([common, any_of(map(all_of, self._own.values()))])
        splits = tuple(term for term in varying if not isinstance(term, In))
        self.tabulation = Tabulation(where, axes, splits, tables[0].impossible)
        if self.tabulation.size > MAX_CELLS:
            raise too_many_cells(
                "the one table that holds all these aggregates, which must be bought,"
            )
        possible = self.tabulation.possible
        self._parents = {table: np.where(possible, self._cells_in(table), -1) for table in tables}

    def merged(self, roles: Sequence[tuple[Tabulation, Counts]]) -> Self | None:
        """With one cell for those that have the same `roles` in each table, if that saves many.

        The rows of such a cell are all taken to lie in one of its parts.
        """
        role = self.tabulation.possible.astype(np.int64)
        for table, own in roles:
            role = joint(role, np.append(own, 0)[self._parents[table]])
        if (found := merging.merged(self.tabulation, role)) is None:
            return None
        coarser = copy(self)
        coarser.tabulation = found.tabulation
        coarser._parents = {
            table: np.append(parents, -1)[found.examples]
            for table, parents in self._parents.items()
        }
        return coarser

    def estimates(self, table: Tabulation, bought: Estimates) -> Estimates:
        if table == self.tabulation:
            return bought
        return bought.summed(self._parents[table], table.size)

    def checklist(self, original: Checklist) -> Checklist:
        """The same counts, as sums of the finest cells."""
        return original.on(self.tabulation, self._parents[original.tabulation])

    def _cells_in(self, table: Tabulation) -> Counts:
        """For each of the finest cells, the table's cell that holds it, or −1."""
        finest = self.tabulation
        sides = np.indices(finest.shape, sparse=True)
        examples = {
            axis.column: np.unique(axis.array, return_index=True)[1][side]
            for axis, side in zip(finest.axes, sides, strict=False)
        }
        cell, inside = np.zeros(finest.shape, np.int64), np.ones(finest.shape, np.bool_)
        for axis in table.axes:
            cell = cell * axis.size + axis.array[examples[axis.column]]
        for term in self._own[table]:
            if isinstance(term, In):
                inside &= unpack(term.mask, term.size)[examples[term.column]]
            else:
                inside &= sides[len(finest.axes) + finest.splits.index(term)] == 1
        return np.where(inside, cell, -1).reshape(-1)


def shared_terms(
    tables: Sequence[Tabulation],
) -> tuple[Predicate, dict[Tabulation, list[Predicate]]]:
    """The part of WHERE that all the tables have, and the other terms of each."""
    terms = {table: _terms(table.where) for table in tables}
    common = [t for t in terms[tables[0]] if all(t in others for others in terms.values())]
    return all_of(common), {
        table: [t for t in own if t not in common] for table, own in terms.items()
    }


def _terms(where: Predicate) -> tuple[Predicate, ...]:
    return where.terms if isinstance(where, And) else (where,)
