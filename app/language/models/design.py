"""A model's variables on the records, which are first merged where no variable tells them apart.

A record gives only a bin of each column. A variable's value is its mean over that bin, which
leaves a slope unbiased. How far the bin's rows may lean to either end is added to the replicates.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, Self

import numpy as np
from scipy.sparse import csr_array

from app.language.aggregates.sample import leans
from app.language.cells.filters import Filter
from app.language.cells.grid import sides_of, too_many_cells
from app.language.cells.subcells import Subcells
from app.language.limits import MAX_SUBCELLS
from app.language.models.records import Records, Totals
from app.language.models.variables import Variable
from mechanism.estimates import Reals
from mechanism.marginals import Counts
from mechanism.model.estimator import Model
from mechanism.statistics.inference import Errors
from mechanism.tabulation import Cells, Tabulation

Columns = Sequence[Reals]
"""For each variable, a matrix with a line for each row."""

Bins = Mapping[int, Counts]
"""For each of the schema's columns that is involved, the bin of each row."""

Placing = Mapping[int, Reals]
"""For the same columns, the share of its bin's rows that each part of a bin has."""


class Placed(NamedTuple):
    """`share` is how much of each row passes WHERE and has no NULL."""

    share: Reals
    columns: Columns

    def among(self, rows: Counts, part: Callable[[Columns], Reals | float]) -> Self:
        columns = [column[rows] for column in self.columns]
        return type(self)(self.share[rows] * part(columns), columns)

    def times(self, influence: Callable[[Columns], Reals]) -> Reals:
        share = self.share[:, None]
        return np.where(share > 0, share * influence(self.columns), 0)


class Lean(NamedTuple):
    """The rows at the two ends of one column's bins, and how far each bin leans by replicate."""

    low: Placed
    high: Placed
    bins: Counts
    draws: Reals


class Observations(NamedTuple):
    """The distinct rows of a design. Survey weights are scaled to a mean of 1."""

    totals: Totals
    placed: Placed
    leans: Sequence[Lean]

    @property
    def columns(self) -> Columns:
        return self.placed.columns

    @property
    def weights(self) -> Reals:
        return self.totals.weights * self.placed.share

    @property
    def rows(self) -> float:
        return float(self.totals.rows @ self.placed.share)

    def where(self, part: Callable[[Columns], Reals | float]) -> Self:
        """Only so much of each row."""
        rows = np.flatnonzero(self.weights * part(self.columns) > 0)
        leaning = [
            Lean(low.among(rows, part), high.among(rows, part), bins[rows], draws)
            for low, high, bins, draws in self.leans
        ]
        totals = Totals(*(each[rows] for each in self.totals))
        return type(self)(totals, self.placed.among(rows, part), leaning)

    def errors(self, influence: Callable[[Columns], Reals]) -> Errors:
        each, share, totals = influence(self.columns), self.placed.share, self.totals
        deviations = (each.T * share) @ totals.noise
        for low, high, bins, draws in self.leans:
            shifts = (high.times(influence) - low.times(influence)) / 2
            deviations += (shifts.T * totals.weights) @ draws[bins]
        return Errors(deviations, each, self.weights, totals.variances * share)

    def deviations(self, errors: Errors) -> Reals:
        """Those to show, which have sampling error too if it was asked for."""
        sampled = (errors.influence.T * self.placed.share) @ self.totals.sampled
        return np.asarray(errors.deviations + sampled)


class Design:
    def __init__(
        self, subcells: Mapping[int, Subcells], where: Filter, variables: Sequence[Variable]
    ) -> None:
        self._subcells, self._variables = subcells, variables
        self._cuts = [Variable("", cut, cut.numbers[:, None]) for cut in where.cuts]
        expressions = [variable.values for variable in (*variables, *self._cuts)]
        self._sides = sides = sides_of(subcells, expressions)
        self.tabulation = Tabulation(where.where, tuple(side.axis for side in sides.values()))
        """Rows of one cell have the same variables. It may be far too large to list."""
        self.divided = [c for c, side in sides.items() if len(side.bin) > side.axis.size]
        """The columns whose bins hide something that matters."""
        self._live = {c: subcells[c].live[side.subcell] for c, side in sides.items()}
        self._even = {column: side.share for column, side in sides.items()}
        self._last = {c: self._end(c, np.where(self._live[c], 1, -1)) for c in sides}
        for variable in (*variables, *self._cuts):
            classes = zip(variable.values.classes, variable.values.codes.shape, strict=True)
            cells = math.prod(max(sides[column].axis.size, size) for column, size in classes)
            if cells * variable.numbers.shape[1] > MAX_SUBCELLS:
                raise too_many_cells(variable.name or "this condition")

    def observe(self, records: Records, *, weighted: bool) -> tuple[Observations, float]:
        """With the number of rows that a NULL leaves out."""
        bins, group, size = self._merge(records.model)
        rows, weights, noise, variances, sampled = records.totals(group, size, weighted=weighted)
        unit = weights.sum() / rows.sum() if weights.any() else 1
        totals = Totals(rows, weights / unit, noise / unit, variances / unit**2, sampled / unit)
        leaning = []
        for column in self.divided:
            ends = (self.place(bins, {column: self._end(column, way)}) for way in (-1, 1))
            draws = leans(self._sides[column].axis.size, column)
            leaning.append(Lean(next(ends), next(ends), bins[column], draws))
        placed = self.place(bins)
        left_out = rows @ (self._passing(bins, self._even) - placed.share)
        return Observations(totals, placed, leaning).where(lambda _: 1), float(left_out)

    def place(self, bins: Bins, moved: Placing | None = None) -> Placed:
        """The variables of any rows, which lie evenly in their bins unless they are `moved`.

        A time is that of its bin's end, by when the bin's events have all happened.
        """
        placing = {**self._even, **(moved or {})}
        share, columns = self._passing(bins, placing), []
        for variable in self._variables:
            known, means = self._means(variable, bins, self._last if variable.is_time else placing)
            share = share * known
            columns.append(means)
        return Placed(share, columns)

    def _merge(self, model: Model) -> tuple[Bins, Cells, int]:
        """The distinct rows that pass WHERE, the one that each record is, and how many they are."""
        codes, axes = model.records()[0], self.tabulation.axes
        outside = model.cells(Tabulation(self.tabulation.where))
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
        bins = {a.column: a.array[codes[a.column, examples]].astype(np.int64) for a in axes}
        return bins, np.minimum(groups, len(examples)).astype(np.int32), len(examples)

    def _end(self, column: int, way: int | Counts) -> Reals:
        """All of each bin's rows in the part whose place, times `way`, is greatest."""
        side = self._sides[column]
        places = way * (side.subcell + 1)
        greatest = np.maximum.reduceat(places, np.flatnonzero(np.diff(side.bin, prepend=-1)))
        return np.asarray(places == greatest[side.bin], np.float64)

    def _passing(self, bins: Bins, placing: Placing) -> Reals:
        shares = [self._live_share(column, placing)[bins[column]] for column in self._sides]
        shares += [self._means(cut, bins, placing)[1][:, 0] for cut in self._cuts]
        return np.asarray(np.prod(shares, axis=0))

    def _live_share(self, column: int, placing: Placing) -> Reals:
        live = placing[column] * self._live[column]
        return np.bincount(self._sides[column].bin, live).astype(np.float64)

    def _means(self, variable: Variable, bins: Bins, placing: Placing) -> tuple[Reals, Reals]:
        """Of the part of each row that passes WHERE: how much is not NULL, and the mean of that."""
        known = ~np.isnan(variable.numbers).any(axis=1)
        sums: Reals = np.column_stack([known, np.nan_to_num(variable.numbers)])
        sums = sums[variable.values.codes]
        for number, (column, classes) in enumerate(variable.values.classes.items()):
            side, sums = self._sides[column], np.moveaxis(sums, number, 0)
            live = self._live_share(column, placing)[side.bin]
            shares = placing[column] * self._live[column] / np.where(live > 0, live, 1)
            shape = side.axis.size, len(sums)
            averaging = csr_array((shares, (side.bin, classes[side.subcell])), shape)
            means = averaging @ sums.reshape(len(sums), -1)
            sums = np.moveaxis(means.reshape(-1, *sums.shape[1:]), 0, number)
        rows = len(next(iter(bins.values())))
        sums = sums[tuple(bins[column] for column in variable.values.classes)]
        sums = np.broadcast_to(sums, (rows, sums.shape[-1]))
        return sums[:, 0], sums[:, 1:] / np.where(sums[:, :1] > 0, sums[:, :1], 1)
