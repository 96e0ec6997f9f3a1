"""The least and greatest that a sum, a mean or a quantile can be, given bounds on threshold counts.

The column is cut into blocks in rising order, and threshold j counts the rows in blocks 0 to j.
A table gives the least result when its rows lie as low as the bounds allow, each at the bottom of
its block, and the greatest in the opposite case. Such tables exist, so no tighter interval holds.

All groups are worked out at once: `least` and `most` have a line for each. `ends` hold for a group
if it has rows, but for rounding.
"""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from mechanism.estimates import Reals
from mechanism.marginals import Counts


def tightened(lows: Counts, highs: Counts) -> tuple[Counts, Counts]:
    """A threshold counts no fewer rows than those below it, and no more than those above."""
    lows = np.maximum.accumulate(lows, axis=-1)
    highs = np.minimum.accumulate(highs[..., ::-1], axis=-1)[..., ::-1]
    # Bounds cross only if some count's interval missed. Nothing is promised then.
    return np.minimum(lows, highs), np.maximum(lows, highs)


def _total(values: Reals, thresholds: Counts, rows: Counts) -> Reals:
    """The sum over `rows` rows that fill the blocks from below as far as `thresholds` say."""
    filled = np.minimum(thresholds, rows[:, None])
    filled[:, -1] = rows
    filled[:, 1:] -= filled[:, :-1].copy()
    return np.asarray(filled.astype(np.float64) @ values)


def _mean(values: Reals, thresholds: Counts, rows: Counts) -> Reals:
    return _total(values, thresholds, rows) / rows


@dataclass(frozen=True)
class Sum:
    def ends(self, bottoms: Reals, tops: Reals, least: Counts, most: Counts) -> tuple[Reals, Reals]:
        fewest = least[:, -1]
        # Another row lowers the sum only while there is room for it in a negative block.
        negative = np.searchsorted(bottoms, 0)
        rows = np.maximum(fewest, most[:, negative - 1]) if negative else fewest
        return (
            _total(bottoms, most, rows),
            _total(tops, least, most[:, -1] if tops[-1] > 0 else fewest),
        )


@dataclass(frozen=True)
class Mean:
    def ends(self, bottoms: Reals, tops: Reals, least: Counts, most: Counts) -> tuple[Reals, Reals]:
        # In both extreme tables another row would lie above all the others and raise the mean.
        return _mean(bottoms, most, np.maximum(least[:, -1], 1)), _mean(tops, least, most[:, -1])


@dataclass(frozen=True)
class Quantile:
    """SQL's PERCENTILE_CONT if `continuous`, and otherwise its PERCENTILE_DISC."""

    share: Fraction
    continuous: bool
    descending: bool = False

    def ends(self, bottoms: Reals, tops: Reals, least: Counts, most: Counts) -> tuple[Reals, Reals]:
        # The wanted rank never falls as rows are added.
        return (
            self._value(bottoms, most, np.maximum(least[:, -1], 1)),
            self._value(tops, least, most[:, -1]),
        )

    def ranks(self, rows: Counts | Reals) -> tuple[NDArray[np.object_], Reals]:
        """Its place among so many rows, from 1 upwards, and how far it lies toward the next."""
        p, q = self.share.as_integer_ratio()
        n = np.array(list(map(int, rows.tolist())), object)  # exact at any size
        times_q = q + p * (n - 1) if self.continuous else q * np.maximum(-(-p * n // q), 1)
        times_q = q * (n + 1) - times_q if self.descending else times_q
        return times_q // q, (times_q % q / q).astype(np.float64)

    def _value(self, values: Reals, thresholds: Counts, rows: Counts) -> Reals:
        ranks, parts = self.ranks(rows)
        lower, upper = (
            values[np.sum(whole.astype(np.int64) > thresholds[:, :-1].T, axis=0)]
            for whole in (ranks, ranks + (parts > 0))
        )
        return np.asarray(lower + parts * (upper - lower))


Statistic = Sum | Mean | Quantile
