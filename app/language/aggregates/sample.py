"""The rows of several groups, known only through the estimated counts of a table's cells.

A cell is made of subcells, each with a share of the cell's rows, a group and values. Where a column
is counted in bins the shares are a guess, and all of a cell's rows may lie in any one subcell.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mechanism.estimates import Estimates, Reals, signs
from mechanism.kernels.sparse import weighted_sums
from mechanism.marginals import Counts

Flags = NDArray[np.bool_]

OUTSIDE = -1
"""The group of a subcell that belongs to none."""

# A bin's rows may lie anywhere in it, and part of their lean is common to all bins: densities
# slope, and values heap at round edges. These are standard errors, in halves of a bin's width.
OWN_LEAN, COMMON_LEAN = 3**-0.5, 0.15
# How far a cut through a bin may sort its rows by another column: 1 is all high values on one side.
SORTING = 1 / 3


class Sample:
    """An entry is the part of one cell that lies in one group. Both go group after group.

    `bins` names, for each subcell, the bins whose insides are unknown. Cells that share them lean
    the same way.
    """

    def __init__(
        self,
        groups: int,
        group: Counts,
        cell: Counts,
        share: Reals,
        bins: Counts,
        values: Sequence[Reals] = (),
    ) -> None:
        subcells = np.bincount(cell)
        kept = np.flatnonzero(group != OUTSIDE)
        entry = group[kept] * len(subcells) + cell[kept]
        order = np.argsort(entry, kind="stable")
        kept = kept[order]
        self.groups = groups
        self.subcell_group, self.subcell_cell, self.share = group[kept], cell[kept], share[kept]
        self.values = [column[kept] for column in values]
        self._firsts = starts_of(entry[order])
        self.group, self.cell = self.subcell_group[self._firsts], self.subcell_cell[self._firsts]
        self.whole: Flags = np.diff(self._firsts, append=len(kept)) == subcells[self.cell]
        """For each entry, whether it is all of its cell."""
        self.settled = len(self._firsts) == len(kept) and bool(self.whole.all())
        """Whether the cells say all there is to know."""
        self.starts = np.searchsorted(self.group, np.arange(groups + 1))
        self._bins = bins[kept[self._firsts]]

    def total(self, by_subcell: Reals | float, cells: Estimates) -> Estimates:
        """For each group, the sum over its rows of a value that each subcell gives them."""
        return self._over_entries(self._by_entry(np.add, self.share * by_subcell), cells)

    def total_of(self, by_subcell: Reals, counts: Reals) -> Reals:
        """The same for counts with no replicates."""
        return self.sum(self._by_entry(np.add, self.share * by_subcell) * counts[self.cell])

    def slack(self, by_subcell: Reals | float, cells: Estimates, factor: float) -> Reals:
        """How far below and above `total` the rows' unknown places in their bins may put it."""
        if self.settled:
            return np.zeros((2, self.groups))
        each = np.broadcast_to(by_subcell, self.share.shape)
        low, high = self.extents(each)
        mean, cut = self._by_entry(np.add, self.share * each), ~self.whole
        rows, (group, lean) = np.maximum(cells.values[self.cell], 0), self._leans

        def by_lean(by_row: Reals) -> Reals:
            return np.bincount(lean, rows * by_row, len(group)).astype(np.float64)

        # A cut cell's rows may all be out. A bin's go out together, so their values partly cancel.
        gains, losses = np.maximum(low, 0) * cut, np.maximum(-high, 0) * cut
        cancelled = (1 - SORTING) * np.minimum(by_lean(gains), by_lean(losses))
        ways = mean - low + gains, high + losses - mean
        down, up = (np.maximum(by_lean(way) - cancelled, 0) for way in ways)
        reach = np.array([np.bincount(group, way, self.groups) for way in (down, up)], np.float64)
        squares, whole = np.bincount(group, (down + up) ** 2, self.groups), reach.sum(axis=0) ** 2
        own = np.divide(squares, whole, out=np.ones(self.groups), where=whole > 0)
        likely = np.minimum(factor * np.sqrt(OWN_LEAN**2 * own + COMMON_LEAN**2), 1)
        if cut.any():  # the cut cells may hold more rows than they seem to
            reach += [self._over_entries(cut * way, cells).stderr for way in ways]
        return np.asarray(likely * np.maximum(reach, 0))

    def extents(self, by_subcell: Reals) -> tuple[Reals, Reals]:
        """The least and the greatest value of each entry."""
        return self._by_entry(np.minimum, by_subcell), self._by_entry(np.maximum, by_subcell)

    def limits(self, by_subcell: Reals) -> tuple[Reals, Reals]:
        """The same for each group, and NaN for one that can have no row."""
        low, high = self.extents(by_subcell)
        return self.least(low), -self.least(-high)

    def sum(self, by_entry: NDArray[Any]) -> Reals:
        return np.bincount(self.group, by_entry, self.groups).astype(np.float64)

    def least(self, by_entry: NDArray[Any]) -> Reals:
        filled = np.diff(self.starts) > 0
        result = np.full(self.groups, np.nan)
        result[filled] = np.minimum.reduceat(by_entry, self.starts[:-1][filled])
        return result

    def _over_entries(self, by_entry: Reals, cells: Estimates) -> Estimates:
        return Estimates(*weighted_sums(self.starts, self.cell, by_entry, *cells))

    def _by_entry(self, join: np.ufunc, by_subcell: Reals) -> Reals:
        return by_subcell if self.settled else np.asarray(join.reduceat(by_subcell, self._firsts))

    @cached_property
    def _leans(self) -> tuple[Counts, Counts]:
        """The distinct pairs of a group and bins: the group of each, and the pair of each entry."""
        span = int(self._bins.max(initial=0)) + 1
        pairs, lean = np.unique(self.group * span + self._bins, return_inverse=True)
        return pairs // span, lean


def leans(bins: int, column: int) -> Reals:
    """How far each bin of a column leans in each replicate, in halves of its width."""
    drawn = signs(bins + 1, np.random.default_rng([bins, column]))
    return np.asarray(OWN_LEAN * drawn[1:] + COMMON_LEAN * drawn[0])


def starts_of(labels: Counts) -> Counts:
    """Where each run of equal labels starts."""
    changes = np.ones(len(labels), np.bool_)
    np.not_equal(labels[1:], labels[:-1], out=changes[1:])
    return changes.nonzero()[0]


def running(terms: Reals, group: Counts) -> Reals:
    """Cumulative sums that start again with each group. `group` never falls."""
    sums = np.cumsum(terms, axis=0)
    firsts = starts_of(group)
    before = sums[firsts] - terms[firsts]
    return np.asarray(sums - np.repeat(before, np.diff(firsts, append=len(group)), axis=0))
