"""Fewer cells for a purchase, since each cell that is bought brings noise of its own.

A grid is already as coarse as it can be along each column. But `a < b`, or `a OR b OR c`, gives the
same value in many combinations of columns, and those can be one cell.
"""

import math
from itertools import combinations
from typing import NamedTuple

import numpy as np

from app.language.aggregates.sample import Sample
from app.language.cells.evaluation import joint
from app.language.limits import MAX_TERMS, weight
from mechanism.marginals import Counts
from mechanism.tabulation import Tabulation

# Every set of so many axes is tried. A merged table teaches the model less, so it must be worth it.
_MOST_AXES, _LEAST_GAIN = 5, 2


class Merged(NamedTuple):
    tabulation: Tabulation
    examples: Counts
    """For each of its cells, one of the grid's that it holds, or −1."""


def roles(sample: Sample, size: int) -> Counts:
    """A number for each cell. Where two are equal, a row counts the same in either. 0 is unused."""
    role = sample.subcell_group
    for values in sample.values:
        role = joint(role, np.unique(values, return_inverse=True)[1])
    found = np.zeros(size, np.int64)
    found[sample.subcell_cell] = 1 + role
    cut = np.zeros(size, np.bool_)
    cut[sample.subcell_cell[found[sample.subcell_cell] != 1 + role]] = True
    cut[sample.cell[~sample.whole]] = True
    return np.where(cut, 1 + found.max(initial=0) + np.arange(size), found)


def merged(grid: Tabulation, role: Counts) -> Merged | None:
    """With splits in place of some axes, so that cells of one `role` are one. None for no gain."""
    if len(grid.axes) > _MOST_AXES:
        return None
    sides = range(len(grid.axes))
    choices = [list(some) for count in sides[1:] for some in combinations(sides, count + 1)]
    best, fewest = None, grid.size // _LEAST_GAIN + 1
    for chosen in choices:
        cells = _unfolded(grid, chosen)
        kinds: dict[bytes, int] = {}
        kind = np.array([kinds.setdefault(row.tobytes(), len(kinds)) for row in role[cells]])
        if len(kinds) > 1 and (size := len(kinds) * cells.shape[1]) < fewest:
            best, fewest = (chosen, cells, kind), size
    return None if best is None else _split(grid, *best)


def _unfolded(grid: Tabulation, chosen: list[int]) -> Counts:
    """The cells, with a row for each combination of the `chosen` axes."""
    cells = np.moveaxis(np.arange(grid.size).reshape(grid.shape), chosen, range(len(chosen)))
    return cells.reshape(math.prod(cells.shape[: len(chosen)]), -1)


def _split(grid: Tabulation, chosen: list[int], cells: Counts, kind: Counts) -> Merged | None:
    """Each binary digit of a combination's `kind` is a split."""
    part = Tabulation(axes=tuple(grid.axes[side] for side in chosen))
    digits = range(int(kind.max()).bit_length())[::-1]
    splits = [part.predicate(np.flatnonzero(kind >> digit & 1).tolist()) for digit in digits]
    if sum(map(weight, splits)) > MAX_TERMS:
        return None
    examples = np.full((cells.shape[1], 2 ** len(splits)), -1)
    examples[:, kind] = cells.T
    axes = tuple(axis for side, axis in enumerate(grid.axes) if side not in chosen)
    table = Tabulation(grid.where, axes, (*grid.splits, *splits), grid.impossible)
    return Merged(table, examples.ravel())
