"""The coarsest table whose cells settle some expressions, as far as the bins allow."""

import math
from collections.abc import Mapping, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from app.language.errors import QueryError
from app.language.limits import MAX_CELLS, MAX_PIECES
from app.language.sample import Flags
from app.statements.evaluation import Values, joint
from app.statements.pieces import Pieces
from mechanism.estimates import Reals
from mechanism.marginals import Axis, Counts
from mechanism.predicates import Predicate
from mechanism.tabulation import Tabulation


class _Side(NamedTuple):
    """One column: its bins, and a piece to stand for each kind of piece in each bin."""

    axis: Axis
    bin: Counts
    piece: Counts
    share: Reals


class Grid:
    """Lists the pieces of the table's cells: a cell has one, unless a bin is cut."""

    def __init__(
        self, pieces: Mapping[int, Pieces], where: Predicate, expressions: Sequence[Values]
    ) -> None:
        self._sides = {}
        for column, found in sorted(pieces.items()):
            classes = [e.classes[column] for e in expressions if column in e.classes]
            if classes or not found.live.all():
                self._sides[column] = _side(found, classes)
        sides = list(self._sides.values())
        self.tabulation = Tabulation(where, tuple(s.axis for s in sides if s.axis.size > 1))
        self._varying = [column for column, side in self._sides.items() if len(side.bin) > 1]
        self._shape = tuple(len(self._sides[column].bin) for column in self._varying)
        if self.tabulation.size > MAX_CELLS or math.prod(self._shape) > MAX_PIECES:
            names = [pieces[axis.column].axis.sql for axis in self.tabulation.axes]
            raise too_many_cells(" × ".join(names))
        self.divided = [c for c, side in self._sides.items() if len(side.bin) > side.axis.size]
        """The columns that have bins of several pieces."""
        cell, share, bins, live = np.int64(0), np.float64(1), np.int64(0), np.True_
        for column, side in self._sides.items():
            cell = cell * side.axis.size + self._along(column, side.bin)
            share = share * self._along(column, side.share)
            live = live & self._along(column, pieces[column].live[side.piece])
            if column in self.divided:
                bins = bins * side.axis.size + self._along(column, side.bin)
        self.cell, self.share, self.bins = map(self._flat, (cell, share, bins))
        self.live: Flags = self._flat(live) & self.tabulation.possible[self.cell]

    def codes(self, values: Values) -> Counts:
        """Where each piece's value stands in the expression's dictionary."""
        places = [
            self._along(c, found[self._sides[c].piece]) for c, found in values.classes.items()
        ]
        return self._flat(values.codes[tuple(places)])

    def _along(self, column: int, array: np.ndarray) -> np.ndarray:
        return array.reshape([-1 if other == column else 1 for other in self._varying])

    def _flat(self, array: np.ndarray | np.generic) -> np.ndarray:
        return np.broadcast_to(array, self._shape).reshape(-1)


def too_many_cells(what: str) -> QueryError:
    detail = (
        f"{what} is too fine a table, and the limit is {MAX_CELLS:,} cells; use fewer groups, or "
        "round a long column, as in x // 10 * 10"
    )
    return QueryError("query_too_large", detail)


def _side(pieces: Pieces, classes: Sequence[Counts]) -> _Side:
    """Cells of one kind throughout share a bin. A cell of several kinds has its own."""
    kind = reduce(joint, classes, np.zeros(len(pieces.cell), np.int64))
    kind = np.where(pieces.live, kind + 1, 0)
    least, most = (join.reduceat(kind, pieces.firsts) for join in (np.minimum, np.maximum))
    names = np.where(least == most, most, kind.max() + 1 + np.arange(len(most)))
    # No row is in a cell that is excluded whole, so it can go with any other.
    kept = (most > 0) | (not most.any())
    names = np.where(kept, names, names[kept.argmax()])
    _, firsts, named = np.unique(names, return_index=True, return_inverse=True)
    bins = np.argsort(np.argsort(firsts))[named]
    among = np.flatnonzero(kept[pieces.cell])
    _, firsts, part = np.unique(joint(bins[pieces.cell], kind)[among], True, True)
    piece = among[firsts]
    of_piece = bins[pieces.cell[piece]]
    share = np.bincount(part, pieces.share[among]) / np.bincount(bins[kept])[of_piece]
    return _Side(Axis(pieces.axis.position, tuple(bins.tolist())), of_piece, piece, share)
