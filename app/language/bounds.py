"""The least and greatest that a sum, a mean or a quantile can be, given bounds on threshold counts.

The column is cut into blocks in rising order, and threshold j counts the rows in blocks 0 to j.
A table gives the least result when its rows lie as low as the bounds allow, each at the bottom of
its block, and the greatest in the opposite case. Such tables exist, so no tighter interval holds.
The arithmetic is exact.
"""

import math
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import accumulate, pairwise
from typing import NamedTuple, Self

Exact = int | Fraction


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
        """A threshold counts no fewer rows than those below it, and no more than those above."""
        lows = _raised([low for low, _ in intervals])
        highs = _lowered([high for _, high in intervals])
        # Bounds cross only if some count's interval missed. Nothing is promised then.
        least, most = list(map(min, lows, highs)), list(map(max, lows, highs))
        rising = [(a + b) // 2 for a, b in zip(_raised(counts), _lowered(counts), strict=True)]
        return cls(least, list(map(min, map(max, rising, least), most)), most)


def _raised(counts: Sequence[int]) -> list[int]:
    return list(accumulate(counts, max))


def _lowered(counts: Sequence[int]) -> list[int]:
    return list(accumulate(reversed(counts), min))[::-1]


def _total(values: Sequence[Exact], thresholds: Sequence[int], rows: int) -> Exact:
    """The sum over `rows` rows that fill the blocks from below as far as `thresholds` say."""
    filled = [0, *(min(count, rows) for count in thresholds[:-1]), rows]
    return sum(value * (b - a) for value, (a, b) in zip(values, pairwise(filled), strict=True))


@dataclass(frozen=True)
class Sum:
    def estimate(self, blocks: Blocks, counts: Sequence[int]) -> Exact:
        ends = _total(blocks.bottoms, counts, counts[-1]) + _total(blocks.tops, counts, counts[-1])
        return Fraction(ends, 2)

    def bounds(self, blocks: Blocks, counts: Thresholds) -> tuple[Exact, Exact]:
        fewest, most = counts.least[-1], counts.most[-1]
        # Another row lowers the sum only while there is room for it in a negative block.
        negative = bisect_left(blocks.bottoms, 0)
        rows = max(fewest, counts.most[negative - 1] if negative else 0)
        return (
            _total(blocks.bottoms, counts.most, rows),
            _total(blocks.tops, counts.least, most if blocks.tops[-1] > 0 else fewest),
        )


@dataclass(frozen=True)
class Mean:
    def estimate(self, blocks: Blocks, counts: Sequence[int]) -> Exact:
        return Fraction(Sum().estimate(blocks, counts), counts[-1])

    def bounds(self, blocks: Blocks, counts: Thresholds) -> tuple[Exact, Exact]:
        # In both extreme tables another row would lie above all the others and raise the mean.
        fewest, most = max(counts.least[-1], 1), counts.most[-1]
        return (
            Fraction(_total(blocks.bottoms, counts.most, fewest), fewest),
            Fraction(_total(blocks.tops, counts.least, most), most),
        )


@dataclass(frozen=True)
class Quantile:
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

        return sum(share * spread_evenly(rank) for rank, share in self._ranks(counts[-1]))

    def bounds(self, blocks: Blocks, counts: Thresholds) -> tuple[Exact, Exact]:
        def value(values: Sequence[Exact], thresholds: Sequence[int], rows: int) -> Exact:
            last = len(values) - 1
            ranks = self._ranks(rows)
            return sum(share * values[bisect_left(thresholds, k, hi=last)] for k, share in ranks)

        # The wanted rank never falls as rows are added.
        return (
            value(blocks.bottoms, counts.most, max(counts.least[-1], 1)),
            value(blocks.tops, counts.least, counts.most[-1]),
        )

    def _ranks(self, rows: int) -> list[tuple[int, Exact]]:
        """The ranks, from 1 upwards, of the rows that make the quantile, and the share of each."""
        rank = 1 + self.share * (rows - 1) if self.continuous else math.ceil(self.share * rows) or 1
        if self.descending:
            rank = rows + 1 - rank
        return [(math.floor(rank), 1 - rank % 1), (math.ceil(rank), rank % 1)]


Statistic = Sum | Mean | Quantile
