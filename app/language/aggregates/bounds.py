"""The least and greatest that a sum, a mean or a quantile can be, given bounds on threshold counts.

The column is cut into blocks in rising order, and threshold j counts the rows in blocks 0 to j.
A table gives the least result when its rows lie as low as the bounds allow, each at the bottom of
its block, and the greatest in the opposite case. Such tables exist, so no tighter interval holds.

All groups are worked out at once. The arithmetic is that of the blocks' values: exact for Python's
integers and fractions, and rounded for floats.
"""

import math
from abc import ABC, abstractmethod
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

Exact = int | Fraction
Array = NDArray[Any]


class Blocks(NamedTuple):
    """The least and the greatest value of each block."""

    bottoms: Sequence[Exact]
    tops: Sequence[Exact]


class Thresholds(NamedTuple):
    """Bounds on each threshold count, and an estimate between them. None of the three falls."""

    least: list[int]
    likely: list[int]
    most: list[int]

    @classmethod
    def of(cls, counts: Sequence[int], intervals: Sequence[tuple[int, int]]) -> Self:
        least, most = tightened(*np.array(intervals).T)
        likely = np.clip(sum(tightened(np.array(counts), np.array(counts))) // 2, least, most)
        return cls(least.tolist(), likely.tolist(), most.tolist())


def tightened(lows: Array, highs: Array) -> tuple[Array, Array]:
    """A threshold counts no fewer rows than those below it, and no more than those above."""
    lows = np.maximum.accumulate(lows, axis=-1)
    highs = np.minimum.accumulate(highs[..., ::-1], axis=-1)[..., ::-1]
    # Bounds cross only if some count's interval missed. Nothing is promised then.
    return np.minimum(lows, highs), np.maximum(lows, highs)


class _Bounded(ABC):
    @abstractmethod
    def ends(self, bottoms: Array, tops: Array, least: Array, most: Array) -> tuple[Array, Array]:
        """In each group, if it has rows. `least` and `most` have a line for each group."""

    def bounds(self, blocks: Blocks, counts: Thresholds) -> tuple[Exact, Exact]:
        """The exact ends for one group."""
        bottoms, tops = np.array(blocks, object)
        low, high = self.ends(bottoms, tops, np.array([counts.least]), np.array([counts.most]))
        return low[0], high[0]


def _total(values: Array, thresholds: Array, rows: Array) -> Array:
    """The sum over `rows` rows that fill the blocks from below as far as `thresholds` say."""
    filled = np.minimum(thresholds, rows[:, None])
    filled[:, -1] = rows
    filled[:, 1:] -= filled[:, :-1].copy()
    return np.asarray(filled.astype(values.dtype) @ values)


def _mean(values: Array, thresholds: Array, rows: Array) -> Array:
    totals = _total(values, thresholds, rows)
    if values.dtype == object:
        return np.array(list(map(Fraction, totals, rows.tolist())))
    return np.asarray(totals / rows)


@dataclass(frozen=True)
class Sum(_Bounded):
    def estimate(self, blocks: Blocks, counts: Sequence[int]) -> Exact:
        exact = np.array([counts])
        low, high = (_total(values, exact, exact[:, -1]) for values in np.array(blocks, object))
        return Fraction(low[0] + high[0], 2)

    def ends(self, bottoms: Array, tops: Array, least: Array, most: Array) -> tuple[Array, Array]:
        fewest = least[:, -1]
        # Another row lowers the sum only while there is room for it in a negative block.
        negative = np.searchsorted(bottoms, 0)
        rows = np.maximum(fewest, most[:, negative - 1]) if negative else fewest
        return (
            _total(bottoms, most, rows),
            _total(tops, least, most[:, -1] if tops[-1] > 0 else fewest),
        )


@dataclass(frozen=True)
class Mean(_Bounded):
    def estimate(self, blocks: Blocks, counts: Sequence[int]) -> Exact:
        return Fraction(Sum().estimate(blocks, counts), counts[-1])

    def ends(self, bottoms: Array, tops: Array, least: Array, most: Array) -> tuple[Array, Array]:
        # In both extreme tables another row would lie above all the others and raise the mean.
        return _mean(bottoms, most, np.maximum(least[:, -1], 1)), _mean(tops, least, most[:, -1])


@dataclass(frozen=True)
class Quantile(_Bounded):
    """SQL's PERCENTILE_CONT if `continuous`, and otherwise its PERCENTILE_DISC."""

    share: Fraction
    continuous: bool
    descending: bool = False

    def estimate(self, blocks: Blocks, counts: Sequence[int]) -> Exact:
        def spread_evenly(rank: int) -> Exact:
            block = bisect_left(counts, rank)
            before = counts[block - 1] if block else 0
            part = Fraction(2 * (rank - before) - 1, 2 * (counts[block] - before))
            return blocks.bottoms[block] + part * (blocks.tops[block] - blocks.bottoms[block])

        rank = self.rank(counts[-1])
        lower, upper = spread_evenly(math.floor(rank)), spread_evenly(math.ceil(rank))
        return lower + rank % 1 * (upper - lower)

    def ends(self, bottoms: Array, tops: Array, least: Array, most: Array) -> tuple[Array, Array]:
        # The wanted rank never falls as rows are added.
        return (
            self._value(bottoms, most, np.maximum(least[:, -1], 1)),
            self._value(tops, least, most[:, -1]),
        )

    def rank(self, rows: int) -> Exact:
        """Its place among the rows, from 1 upwards. It may lie between two of them."""
        rank = 1 + self.share * (rows - 1) if self.continuous else math.ceil(self.share * rows) or 1
        return rows + 1 - rank if self.descending else rank

    def _value(self, values: Array, thresholds: Array, rows: Array) -> Array:
        ranks = list(map(self.rank, rows.tolist()))
        lower, upper = (
            values[np.sum(list(map(whole, ranks)) > thresholds[:, :-1].T, axis=0)]
            for whole in (math.floor, math.ceil)
        )
        parts = np.array([rank % 1 for rank in ranks], values.dtype)
        return np.asarray(lower + parts * (upper - lower))


Statistic = Sum | Mean | Quantile
