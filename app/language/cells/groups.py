"""The groups of one grouping set: every combination of declared values that WHERE allows."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
from sqlglot import exp

from app.language.aggregates.sample import OUTSIDE, Flags, starts_of
from app.language.cells.certainty import is_sure
from app.language.cells.evaluation import Evaluator, Values
from app.language.cells.grid import Grid
from app.language.cells.subcells import is_binned
from app.language.engine.scales import Scale
from app.language.errors import QueryError
from app.language.limits import MAX_GROUPS
from mechanism.marginals import Counts

# More groups than this in one bin would be no more than the values that were tried in it.
_MOST_IN_A_BIN = 3


class Groups:
    """In the order of the keys' dictionaries, the last key varying fastest."""

    def __init__(self, keys: Sequence[Values], grid: Grid, wanted: Flags) -> None:
        self.keys = keys
        self.codes: list[Counts] = []
        """For each key, where each group's value stands in its dictionary."""
        self._known: list[Counts] = []
        self.size, group = 1, np.zeros(np.count_nonzero(wanted), np.int64)
        for key in keys:
            size = len(key.dictionary)
            known, group = np.unique(group * size + grid.codes(key)[wanted], return_inverse=True)
            self.codes = [*(codes[known // size] for codes in self.codes), known % size]
            self._known.append(known)
            self.size = len(known)
        require_few(self.size)

    def of(self, grid: Grid, wanted: Flags) -> Counts:
        """The group of each subcell of a grid that settles the keys."""
        group, listed = np.zeros((), np.int64), np.ones((), np.bool_)
        for key, known in zip(self.keys, self._known, strict=True):
            names = group * len(key.dictionary) + grid.sparse_codes(key)
            group = np.asarray(np.searchsorted(known, names))
            listed = listed & (np.append(known, -1)[group] == names)
        return np.where(wanted, grid.flat(np.where(listed, group, OUTSIDE)), OUTSIDE)


def require_few(groups: int) -> None:
    if groups > MAX_GROUPS:
        detail = f"there would be {groups:,} groups and the limit is {MAX_GROUPS:,}"
        raise QueryError("query_too_large", f"{detail}; group by fewer or coarser columns")


def is_labelled(evaluator: Evaluator, key: exp.Expr) -> bool:
    axis = evaluator.catalog.get(key.name) if type(key) is exp.Column else None
    return axis is not None and is_binned(axis)


def key_values(evaluator: Evaluator, key: exp.Expr) -> tuple[Values, bool]:
    """A key's values, and whether they are sure. A binned column's are the labels of its bins."""
    if is_labelled(evaluator, key):
        axis = evaluator.axis(key)
        labels = pa.array([*axis.labels, *[None] * axis.nullable], pa.string())
        of_subcell = {axis.position: evaluator.subcells[axis.position].cell}
        return Values(
            of_subcell, np.arange(axis.size), labels, Scale("text", axis.labels, True)
        ), True
    values = evaluator.values(key)
    if is_sure(evaluator, key):
        return values, True
    is_cut = False
    for column, classes in values.classes.items():
        subcells = evaluator.subcells[column]
        pairs = np.unique([subcells.cell[subcells.live], classes[subcells.live]], axis=1)
        kinds, tried = (
            np.bincount(pairs[0], minlength=subcells.axis.size),
            np.bincount(subcells.cell),
        )
        is_cut |= bool(np.any(kinds > 1))
        if len(values.classes) > 1:
            # Classes differ by what the other columns may hold. A row's own must tell groups apart.
            kinds = _most_in_a_bin(values, column, pairs, subcells.axis.size)
        if not subcells.single and np.any(kinds > np.maximum(_MOST_IN_A_BIN, 0.75 * tried)):
            detail = (
                f"these groups are much finer than the bins in which {subcells.axis.sql} is "
                "counted; group by the column itself, or by wider bands"
            )
            raise QueryError("cuts_bin", detail, key)
    return values, not is_cut and is_sure(evaluator, key, extremes_suffice=True)


def _most_in_a_bin(values: Values, column: int, pairs: Counts, cells: int) -> Counts:
    """For each of a column's cells, the most values that it gives with any of the other columns'.

    `pairs` are the column's cells in order, and their classes.
    """
    lines = np.moveaxis(values.codes, list(values.classes).index(column), 0)[pairs[1]]
    changes = np.diff(lines.reshape(len(lines), -1), axis=0, prepend=-1) != 0
    firsts = starts_of(pairs[0])
    changes[firsts] = True
    most = np.zeros(cells, np.int64)
    most[pairs[0][firsts]] = np.add.reduceat(changes, firsts, dtype=np.int64).max(axis=1)
    return most
