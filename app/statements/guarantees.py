"""The counts that the coin checks for an aggregate, and the guaranteed interval that follows.

The argument's values are cut into rising blocks, and each group has a count up to each block. The
bounds are those of `app.language.bounds`, for all groups at once and in floating point.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from app.language.sample import Flags, Sample
from mechanism.estimates import Reals
from mechanism.marginals import Counts
from mechanism.tabulation import Checklist, Tabulation

_MOST_LISTS = 16
_ROUNDING = 1e-12


class Checked(NamedTuple):
    """For each count of a checklist, the number to show and its guaranteed interval."""

    counts: Counts
    low: Counts
    high: Counts


class Thresholds:
    """Where a bin is cut, the cells wholly inside bound a count from below, and all from above.

    With a `sign` of −1 the counts run down from the top.
    """

    def __init__(self, sample: Sample, table: Tabulation, most_blocks: int, sign: int = 1) -> None:
        self._sample, self._tabulation, self._sign = sample, table, sign
        low, high = sample.extents(sign * sample.values[0] if sample.values else 0 * sample.share)
        levels, rank = np.unique(low, return_inverse=True)
        self.blocks = max(min(len(levels), most_blocks), 1)
        self._block = rank * self.blocks // max(len(levels), 1)
        self._bottoms, self._tops = np.full(self.blocks, np.inf), np.full(self.blocks, -np.inf)
        np.minimum.at(self._bottoms, self._block, low)
        np.maximum.at(self._tops, self._block, high)
        self._tops = np.maximum.accumulate(self._tops)
        self._inside = self._list(np.ones(sample.groups, np.bool_), sample.whole)
        self._touched = [
            (groups, self._list(groups, groups[sample.group])) for groups in self._apart()
        ]
        self.checklists = [self._inside, *(checklist for _, checklist in self._touched)]

    def shown(self, checked: Mapping[Checklist, Checked]) -> Reals:
        """Each group's checked number of rows, or NaN if it has a part of a cell."""
        rows = checked[self._inside].counts[self.blocks - 1 :: self.blocks]
        return np.where(self._is_cut, np.nan, rows)

    def interval(self, checked: Mapping[Checklist, Checked], kind: str, share: float) -> Reals:
        """The low and the high ends, or NaN."""
        inside = checked[self._inside]
        lows, highs = (
            np.reshape(ends, (-1, self.blocks)).astype(np.float64) for ends in inside[1:]
        )
        highs[self._is_cut] = np.nan
        for groups, checklist in self._touched:
            highs[groups] = checked[checklist].high.reshape(-1, self.blocks)
        lows = np.maximum.accumulate(lows, axis=1)
        highs = np.minimum.accumulate(highs[:, ::-1], axis=1)[:, ::-1]
        least, most = np.minimum(lows, highs), np.maximum(lows, highs)
        if kind == "count":
            return np.array([least[:, -1], most[:, -1]])
        if kind not in ("sum", "mean", "rank") or not len(self._block):
            return np.full((2, len(least)), np.nan)
        ends = self._bounds(least, most, kind, share if self._sign > 0 else 1 - share)
        ends = self._sign * ends[:: self._sign]
        if kind != "sum":
            ends = np.clip(ends, *self._sample.limits(self._sample.values[0]))
        return np.where(most[:, -1] > 0, ends, np.nan)

    def _bounds(self, least: Reals, most: Reals, kind: str, share: float) -> Reals:
        bottoms, tops, rows = self._bottoms, self._tops, most[:, -1]
        fewest = least[:, -1] if kind == "sum" else np.maximum(least[:, -1], 1)
        if kind == "rank":
            lowest, highest = np.floor(1 + share * (fewest - 1)), np.ceil(1 + share * (rows - 1))
            low = bottoms[np.sum(most[:, :-1] < lowest[:, None], axis=1)]
            return np.array([low, tops[np.sum(least[:, :-1] < highest[:, None], axis=1)]])
        if kind == "mean":
            low, high = _total(bottoms, most, fewest, -1), _total(tops, least, rows, 1)
            return np.array([low / fewest, high / rows])
        negative = np.searchsorted(bottoms, 0)
        lowest = np.maximum(fewest, most[:, negative - 1]) if negative else fewest
        highest = rows if tops[-1] > 0 else fewest
        return np.array([_total(bottoms, most, lowest, -1), _total(tops, least, highest, 1)])

    @property
    def _is_cut(self) -> Flags:
        return self._sample.sum(~self._sample.whole) > 0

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


def _total(values: Reals, thresholds: Reals, rows: Reals, outwards: int) -> Reals:
    """The sum over `rows` rows that fill the blocks from below as far as `thresholds` say."""
    filled = np.column_stack([np.minimum(thresholds[:, :-1], rows[:, None]), rows])
    counts = np.diff(filled, axis=1, prepend=0)
    return np.asarray(counts @ values + outwards * _ROUNDING * (counts @ np.abs(values)))
