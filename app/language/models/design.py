"""A model's variables on the records, which are first merged where no variable tells them apart.

A record gives only a bin of each column. A variable's value is its mean over that bin, which
leaves a slope unbiased. How far the bin's rows may lean to either end is added to the replicates.
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from scipy.sparse import csr_array

from app.language.aggregates.sample import leans
from app.language.cells.filters import Filter
from app.language.cells.grid import sides_of, too_many_cells
from app.language.cells.subcells import Subcells
from app.language.errors import echo
from app.language.limits import MAX_SUBCELLS
from app.language.models.observations import Bins, Lean, Observations, Placed, Placing
from app.language.models.pooled import Pooled
from app.language.models.variables import Variable
from mechanism.estimates import Reals
from mechanism.marginals import Counts
from mechanism.tabulation import Cells, Tabulation


class Design:
    def __init__(
        self, subcells: Mapping[int, Subcells], where: Filter, variables: Sequence[Variable]
    ) -> None:
        self._variables = variables
        self._cuts = [Variable("WHERE", cut, cut.numbers[:, None]) for cut in where.cuts]
        expressions = [variable.values for variable in (*variables, *self._cuts)]
        self._sides = sides = sides_of(subcells, expressions)
        self.tabulation = Tabulation(where.where, tuple(side.axis for side in sides.values()))
        """Rows of one cell have the same variables. It may be far too large to list."""
        self.divided = [c for c, side in sides.items() if len(side.bin) > side.axis.size]
        """The columns whose bins hide something that matters."""
        self.keys = frozenset(
            c for v in variables if v.levels is not None for c in v.values.classes
        )
        """The columns that make its categories."""
        self._live = {c: subcells[c].live[side.subcell] for c, side in sides.items()}
        # A time is that of its bin's end, by when the bin's events have all happened.
        last = {c: self._end(c, np.where(self._live[c], 1, -1)) for c in self.divided}
        self._tables = {
            id(variable): self._table(variable, last if variable.is_time else {})
            for variable in (*variables, *self._cuts)
        }

    def observe(self, records: Pooled, *, weighted: bool) -> tuple[Observations, int]:
        """With the number of rows that a NULL leaves out."""
        bins, group, size = self._merge(records)
        totals = records.totals(group, size, weighted=weighted)
        if weighted and totals.weights.any():
            totals = totals.over(totals.weights.sum() / totals.rows.sum())
        placed, leaning = self.place(bins), list(map(self._lean, self.divided))
        observed = Observations(totals, bins, placed, self.place, leaning)
        left_out = totals.rows @ (self._passing(bins, {}) - placed.share)
        return observed.where(lambda _: 1), round(float(left_out))

    def place(self, bins: Bins, moved: Placing | None = None) -> Placed:
        """The variables of any rows, which lie evenly in their bins unless they are `moved`."""
        share, columns = self._passing(bins, moved or {}), []
        for variable in self._variables:
            known, means = self._look_up(variable, bins, {} if variable.is_time else moved or {})
            share = share * known
            columns.append(means)
        return Placed(share, columns)

    def _merge(self, records: Pooled) -> tuple[Bins, Cells, int]:
        """The distinct rows that pass WHERE, the one that each record is, and how many they are."""
        axes, outside = self.tabulation.axes, records.outside(self.tabulation.where)
        codes = {axis.column: records.column(axis.column) for axis in axes}
        key, keys = outside.astype(np.int64), 2
        for axis in axes:
            if keys * axis.size >= 2**63:
                key, keys = np.unique(key, return_inverse=True)[1], len(key)
            key, keys = key * axis.size + axis.array.take(codes[axis.column]), keys * axis.size
        distinct, groups = np.unique(key, return_inverse=True)
        examples = np.empty(len(distinct), np.int64)
        examples[groups] = np.arange(len(groups))
        # Those outside have the greatest keys.
        examples = examples[outside[examples] == 0]
        bins = {a.column: a.array[codes[a.column][examples]].astype(np.int64) for a in axes}
        return bins, np.minimum(groups, len(examples)).astype(np.int32), len(examples)

    def _end(self, column: int, way: int | Counts) -> Reals:
        """All of each bin's rows in the part whose place, times `way`, is greatest."""
        side = self._sides[column]
        places = way * (side.subcell + 1)
        greatest = np.maximum.reduceat(places, np.flatnonzero(np.diff(side.bin, prepend=-1)))
        return np.asarray(places == greatest[side.bin], np.float64)

    def _lean(self, column: int) -> Lean:
        low, high = ({column: self._end(column, way)} for way in (-1, 1))
        return Lean(column, low, high, leans(self._sides[column].axis.size, column))

    def _passing(self, bins: Bins, moved: Placing) -> Reals:
        shares = [self._live_share(column, moved)[bins[column]] for column in self._sides]
        shares += [self._look_up(cut, bins, moved)[1][:, 0] for cut in self._cuts]
        return np.asarray(np.prod(shares, axis=0))

    def _live_parts(self, column: int, moved: Placing) -> Reals:
        return moved.get(column, self._sides[column].share) * self._live[column]

    def _live_share(self, column: int, moved: Placing) -> Reals:
        parts = self._live_parts(column, moved)
        return np.bincount(self._sides[column].bin, parts).astype(np.float64)

    def _look_up(self, variable: Variable, bins: Bins, moved: Placing) -> tuple[Reals, Reals]:
        """Of the part of each row that passes WHERE: how much is not NULL, and the mean of that."""
        columns, rows = variable.values.classes, len(next(iter(bins.values())))
        stays = moved.keys().isdisjoint(columns)
        table = self._tables[id(variable)] if stays else self._table(variable, moved)
        cells = np.zeros(rows, np.int64)
        for column, size in zip(columns, table.shape, strict=False):
            cells = cells * size + bins[column]
        table = table.reshape(-1, table.shape[-1])
        return table[:, 0].take(cells), table[:, 1:].take(cells, axis=0)

    def _table(self, variable: Variable, moved: Placing) -> Reals:
        """The same side by side, for each combination of the bins of the variable's columns."""
        classes = zip(variable.values.classes, variable.values.codes.shape, strict=True)
        cells = math.prod(max(self._sides[column].axis.size, size) for column, size in classes)
        if cells * variable.numbers.shape[1] > MAX_SUBCELLS:
            raise too_many_cells(echo(variable.name))
        known = ~np.isnan(variable.values.numbers + variable.numbers.sum(axis=1))
        sums: Reals = np.column_stack([known, np.nan_to_num(variable.numbers)])
        sums = sums[variable.values.codes]
        for number, (column, of_subcell) in enumerate(variable.values.classes.items()):
            side, sums = self._sides[column], np.moveaxis(sums, number, 0)
            live = self._live_share(column, moved)[side.bin]
            shares = self._live_parts(column, moved) / np.where(live > 0, live, 1)
            shape = side.axis.size, len(sums)
            averaging = csr_array((shares, (side.bin, of_subcell[side.subcell])), shape)
            means = averaging @ sums.reshape(len(sums), -1)
            sums = np.moveaxis(means.reshape(-1, *sums.shape[1:]), 0, number)
        sums[..., 1:] /= np.where(sums[..., :1] > 0, sums[..., :1], 1)
        return sums
