"""The coarsest table whose cells settle some expressions, as far as the bins allow."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from functools import reduce

import numpy as np

from app.language.aggregates.sample import Flags
from app.language.cells.evaluation import Values, joint
from app.language.cells.subcells import Side, Subcells, TooFineError, too_many_subcells
from app.language.limits import MAX_CELLS, MAX_SUBCELLS
from mechanism.marginals import Axis, Counts
from mechanism.predicates import Predicate
from mechanism.tabulation import Tabulation


class Grid:
    """Lists the subcells of the table's cells: a cell has one, unless a bin is cut."""

    def __init__(
        self, subcells: Mapping[int, Subcells], where: Predicate, expressions: Sequence[Values]
    ) -> None:
        self._sides = sides_of(subcells, expressions)
        sides = list(self._sides.values())
        self.tabulation = Tabulation(where, tuple(s.axis for s in sides if s.axis.size > 1))
        self._dimensions = [{column} for column, side in self._sides.items() if len(side.bin) > 1]
        if self.tabulation.size > MAX_CELLS:
            names = [subcells[axis.column].axis.sql for axis in self.tabulation.axes]
            raise too_many_cells(" × ".join(names))
        self.divided = [c for c, side in self._sides.items() if len(side.bin) > side.axis.size]
        """The columns that have bins of several subcells."""
        uses = Counter(column for values in expressions for column in values.classes)
        for values in expressions:
            alone = len(values.classes) > 1 and all(uses[c] == 1 for c in values.classes)
            if alone and math.prod(self._shape) > MAX_SUBCELLS:
                self._join(subcells, values)
        if math.prod(self._shape) > MAX_SUBCELLS:
            raise too_many_subcells()
        cell, share, bins, live = np.int64(0), np.float64(1), np.int64(0), np.True_
        cell_stride = bins_stride = 1
        # From the last dimension, so that NumPy's inner loop is over all those that are done.
        for column, side in reversed(self._sides.items()):
            cell = cell + cell_stride * self._along(column, side.bin)
            cell_stride *= side.axis.size
            share = share * self._along(column, side.share)
            live = live & self._along(column, subcells[column].live[side.subcell])
            if column in self.divided:
                bins = bins + bins_stride * self._along(column, side.bin)
                bins_stride *= side.axis.size
        self.cell, self.share, self.bins = map(self.flat, (cell, share, bins))
        self.live: Flags = self.flat(live) & self.tabulation.possible[self.cell]

    @property
    def _shape(self) -> tuple[int, ...]:
        return tuple(len(self._sides[min(columns)].bin) for columns in self._dimensions)

    def _join(self, subcells: Mapping[int, Subcells], values: Values) -> None:
        """One dimension for the columns of an expression that nothing else uses, as in x > y.

        In each of their cells, one subcell then stands for all that give it the same value.
        """
        sides = {column: self._sides[column] for column in values.classes}
        shape = [len(side.bin) for side in sides.values()]
        if math.prod(shape) > MAX_SUBCELLS:
            return
        places = np.indices(shape).reshape(len(shape), -1)
        every = {c: side.take(at) for (c, side), at in zip(sides.items(), places, strict=True)}
        kinds = [values.codes[tuple(values.classes[c][s.subcell] for c, s in every.items())]]
        kinds += [2 * side.bin + subcells[c].live[side.subcell] for c, side in every.items()]
        _, firsts, kind = np.unique(reduce(joint, kinds), return_index=True, return_inverse=True)
        shares = np.prod([side.share for side in every.values()], axis=0)
        share = np.bincount(kind, shares).astype(np.float64)
        for column, side in every.items():  # the first of them carries the shares
            self._sides[column] = side.take(firsts)._replace(share=share)
            share = np.ones_like(share)
        self._dimensions = [*(d for d in self._dimensions if d.isdisjoint(sides)), set(sides)]

    def codes(self, values: Values) -> Counts:
        """Where each subcell's value stands in the expression's dictionary."""
        return self.flat(self.sparse_codes(values))

    def sparse_codes(self, values: Values) -> Counts:
        """The same with a dimension for each column, of length 1 unless the expression uses it."""
        sides = values.classes.items()
        places = tuple(self._along(c, found[self._sides[c].subcell]) for c, found in sides)
        return np.asarray(values.codes[places])

    def _along(self, column: int, array: np.ndarray) -> np.ndarray:
        return array.reshape([-1 if column in columns else 1 for columns in self._dimensions])

    def flat(self, array: np.ndarray | np.generic) -> np.ndarray:
        """With an entry for each subcell."""
        whole = np.empty(self._shape, array.dtype)
        whole[...] = array
        return whole.reshape(-1)


def too_many_cells(what: str) -> TooFineError:
    detail = (
        f"{what} is too fine a table, and the limit is {MAX_CELLS:,} cells; use fewer groups, or "
        "round a long column, as in x // 10 * 10"
    )
    return TooFineError("query_too_large", detail)


def sides_of(subcells: Mapping[int, Subcells], expressions: Sequence[Values]) -> dict[int, Side]:
    """For each column that the expressions use, or of which WHERE excludes a part."""
    sides = {}
    for column, found in sorted(subcells.items()):
        classes = [e.classes[column] for e in expressions if column in e.classes]
        if classes or not found.live.all():
            sides[column] = _side(found, classes)
    return sides


def _side(subcells: Subcells, classes: Sequence[Counts]) -> Side:
    """Cells of one kind throughout share a bin. A cell of several kinds has its own."""
    kind = reduce(joint, classes) if classes else np.zeros(len(subcells.cell), np.int64)
    kind = np.where(subcells.live, kind + 1, 0)
    if (known := kind.tobytes()) not in subcells.sides:
        subcells.sides[known] = _binned(subcells, kind)
    return subcells.sides[known]


def _binned(subcells: Subcells, kind: Counts) -> Side:
    firsts = subcells.firsts
    least, most = np.minimum.reduceat(kind, firsts), np.maximum.reduceat(kind, firsts)
    names = np.where(least == most, most, kind.max() + 1 + np.arange(len(most)))
    # No row is in a cell that is excluded whole, so it can go with any other.
    kept = (most > 0) | (not most.any())
    names = np.where(kept, names, names[kept.argmax()])
    _, firsts, named = np.unique(names, return_index=True, return_inverse=True)
    bins = np.argsort(np.argsort(firsts))[named]
    among = np.flatnonzero(kept[subcells.cell])
    _, firsts, part = np.unique(joint(bins[subcells.cell], kind)[among], True, True)
    subcell = among[firsts]
    of_subcell = bins[subcells.cell[subcell]]
    share = np.bincount(part, subcells.share[among]) / np.bincount(bins[kept])[of_subcell]
    return Side(Axis(subcells.axis.position, tuple(bins.tolist())), of_subcell, subcell, share)


def finest_axis(column: int, dividers: Sequence[Counts]) -> Axis:
    _, firsts, named = np.unique(reduce(joint, dividers), return_index=True, return_inverse=True)
    return Axis(column, tuple(np.argsort(np.argsort(firsts))[named].tolist()))
