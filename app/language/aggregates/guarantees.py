"""The counts that the coin checks for an aggregate, and the guaranteed interval that follows.

The argument's values are cut into rising blocks, and each group has a count up to each block.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from app.language.aggregates.bounds import Quantile, Statistic, Sum, tightened
from app.language.aggregates.sample import Flags, Sample
from mechanism.estimates import Reals
from mechanism.marginals import Counts
from mechanism.tabulation import Checklist, Tabulation

_MOST_LISTS = 16
OUTWARDS = np.array([[-1e-12], [1e-12]])


class Checked(NamedTuple):
    """For each count of a checklist, the number to show and its guaranteed interval."""

    counts: Counts
    low: Counts
    high: Counts


class Thresholds:
    """Where a bin is cut, the cells wholly inside bound a count from below, and all from above.

    `block` is that of each of the sample's entries. With a `sign` of −1 they fall from the top.
    """

    def __init__(self, sample: Sample, table: Tabulation, block: Counts, sign: int = 1) -> None:
        self._sample, self._tabulation, self._block, self._sign = sample, table, block, sign
        self.blocks = int(block.max(initial=0)) + 1
        low, high = _extents(sample, sign)
        self._bottoms, self._tops = np.full(self.blocks, np.inf), np.full(self.blocks, -np.inf)
        np.minimum.at(self._bottoms, self._block, low)
        np.maximum.at(self._tops, self._block, high)
        self._tops = np.maximum.accumulate(self._tops)
        self._is_cut = np.bincount(sample.group[~sample.whole], minlength=sample.groups) > 0
        self._inside = self._list(np.ones(sample.groups, np.bool_), sample.whole)
        self._touched = [
            (groups, self._list(groups, groups[sample.group])) for groups in self._apart()
        ]
        self.checklists = [self._inside, *(checklist for _, checklist in self._touched)]

    def shown(self, checked: Mapping[Checklist, Checked]) -> Reals:
        """Each group's checked number of rows, or NaN if it has a part of a cell."""
        rows = checked[self._inside].counts[self.blocks - 1 :: self.blocks]
        return np.where(self._is_cut, np.nan, rows)

    def interval(self, checked: Mapping[Checklist, Checked], statistic: Statistic | None) -> Reals:
        """The low and the high ends, or NaN. With no `statistic` they are those of the count."""
        inside = checked[self._inside]
        lows, highs = np.array([inside.low, inside.high]).reshape(2, -1, self.blocks)
        known = ~self._is_cut
        for groups, checklist in self._touched:
            highs[groups], known[groups] = checked[checklist].high.reshape(-1, self.blocks), True
        least, most = tightened(lows, highs)
        if statistic is None:
            return np.where(known, [least[:, -1], most[:, -1]], np.nan)
        if not len(self._block):
            return np.full((2, len(least)), np.nan)
        ends = self._sign * self._ends(statistic, least, most)[:: self._sign]
        limits = np.array(self._sample.limits(self._sample.values[0]))
        if isinstance(statistic, Sum):  # a group may reach only a part of a block
            sums = (limits + OUTWARDS * np.abs(limits)) * [[least[:, -1]], [most[:, -1]]]
            limits = np.array([sums[:, 0].min(axis=0), sums[:, 1].max(axis=0)])
        return np.where(known & (most[:, -1] > 0), np.clip(ends, *limits), np.nan)

    def _ends(self, statistic: Statistic, least: Counts, most: Counts) -> Reals:
        """Moved outwards by more than any rounding can have moved them inwards."""
        blocks = np.array([self._bottoms, self._tops])
        if not isinstance(statistic, Quantile):
            bottoms, tops = blocks + OUTWARDS * np.abs(blocks)
            return np.array(statistic.ends(bottoms, tops, least, most))
        turned = replace(statistic, descending=statistic.descending != (self._sign < 0))
        ends = np.array(turned.ends(self._bottoms, self._tops, least, most))
        return np.where(np.isin(ends, blocks), ends, ends + OUTWARDS * np.abs(blocks).max())

    def _apart(self) -> list[Flags]:
        """The groups that have parts of cells, in sets within which none share a cell."""
        sample = self._sample
        sets: list[tuple[Flags, Flags]] = []
        for group in np.flatnonzero(self._is_cut):
            cells = sample.cell[sample.starts[group] : sample.starts[group + 1]]
            found = next((found for found in sets if not found[1][cells].any()), None)
            if found is None:
                if len(sets) == _MOST_LISTS:
                    continue
                found = np.zeros(sample.groups, np.bool_), np.zeros(self._tabulation.size, np.bool_)
                sets.append(found)
            found[0][group] = found[1][cells] = True
        return [groups for groups, _ in sets]

    def _list(self, groups: Flags, entries: Flags) -> Checklist:
        run = (self._sample.group * self.blocks + self._block)[entries]
        sizes = np.bincount(run, minlength=len(groups) * self.blocks)
        stops = np.cumsum(sizes).reshape(-1, self.blocks)
        starts = np.repeat(stops[groups, 0] - sizes[:: self.blocks][groups], self.blocks)
        order = self._sample.cell[entries][np.argsort(run, kind="stable")]
        return Checklist(self._tabulation, order, starts, stops[groups].ravel())


def thresholds_of(sample: Sample, table: Tabulation, most_blocks: int) -> list[Thresholds]:
    """On blocks that share out the distinct values evenly."""

    def counting(sign: int, most: int) -> Thresholds:
        levels, rank = np.unique(_extents(sample, sign)[0], return_inverse=True)
        return Thresholds(sample, table, rank * min(len(levels), most) // max(len(levels), 1), sign)

    rising = counting(1, most_blocks)
    # A low rate is bounded best by its ones, and a high one by its zeros.
    return [rising, counting(-1, 2)] if rising.blocks == 2 else [rising]


def _extents(sample: Sample, sign: int) -> tuple[Reals, Reals]:
    return sample.extents(sign * sample.values[0] if sample.values else 0 * sample.share)
