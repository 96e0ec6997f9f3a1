"""SUM, AVG and quantiles: the threshold counts that they ask for, and the reply that they make."""

import datetime as dt
import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property, reduce
from operator import and_, or_
from typing import Any

import numpy as np

from app.language.axes import unpack
from app.language.bounds import Blocks, Exact, Quantile, Statistic, Sum, Thresholds
from app.language.ordered import DateAxis, OrderedAxis
from mechanism.predicates import And, In, Predicate

# An interval is called wide above this share of the column's range, or of the value itself.
_WIDE_FOR_RANGE = Fraction(1, 5)
_WIDE_FOR_VALUE = Fraction(1, 2)


@dataclass(frozen=True)
class Aggregate:
    name: str
    axis: OrderedAxis
    statistic: Statistic


def reach(predicate: Predicate, axis: OrderedAxis) -> int:
    """Cells of `axis` that include all on which `predicate` can hold. NULL is left out."""
    if isinstance(predicate, In):
        return predicate.mask & axis.filled if predicate.column == axis.position else axis.filled
    masks = [reach(term, axis) for term in predicate.terms]
    return reduce(and_, masks, axis.filled) if isinstance(predicate, And) else reduce(or_, masks, 0)


class Ladder:
    """An aggregate over the cells in `mask`, which are cut into at most `rungs` blocks."""

    def __init__(self, aggregate: Aggregate, mask: int, rungs: int) -> None:
        self._aggregate = aggregate
        self._axis = axis = aggregate.axis
        # With no cell to reach, one count of nothing is still asked, to give the reply its kind.
        cells = np.flatnonzero(unpack(mask or 1, axis.values))
        parts = np.array_split(cells, min(rungs, len(cells)))
        self._ends = [(int(part[0]), int(part[-1])) for part in parts]
        below = [(2 << last) - 1 for _, last in self._ends[:-1]]
        self.thresholds = [axis.among(cells) for cells in (*below, axis.filled if mask else 0)]

    def reply(
        self, counts: Sequence[int], intervals: Sequence[tuple[int, int]], promised: bool
    ) -> dict[str, Any]:
        statistic = self._aggregate.statistic
        known = Thresholds.of(counts, intervals)
        if known.most[-1] == 0:
            return {"value": None, "interval": None, "warnings": ["no row has a value here"]}
        warnings = []
        value = statistic.estimate(self._blocks, known.likely) if known.likely[-1] else None
        interval = None
        if promised:
            low, high = statistic.bounds(self._blocks, known)
            interval = [self._json(low, -1), self._json(high, 1)]
            if known.least[-1] == 0:
                warnings.append("there may be no rows here; the interval holds if there are any")
            if self._is_wide(high - low, value):
                warnings.append(f"the interval is wide, {self._cause(high - low, known.likely)}")
        elif value is None:
            warnings.append("the estimate is that no row has a value here")
        if self._axis.clamp:
            warnings.append(
                f"{self._axis.sql} is clamped, so values beyond its range count as its nearest end"
            )
        shown = None if value is None else self._json(value, 0)
        return {"value": shown, "interval": interval, "warnings": warnings}

    @cached_property
    def _blocks(self) -> Blocks:
        cuts = self._axis.cuts
        if self._axis.whole:
            bottoms = [int(cuts[first]) for first, _ in self._ends]
            return Blocks(bottoms, [int(cuts[last + 1]) - 1 for _, last in self._ends])
        return Blocks(
            [Fraction(cuts[first]) for first, _ in self._ends],
            [Fraction(cuts[last + 1]) for _, last in self._ends],
        )

    def _is_wide(self, width: Exact, value: Exact | None) -> bool:
        first, last = Fraction(self._axis.cuts[0]), Fraction(self._axis.cuts[-1])
        dwarfs_value = width > _WIDE_FOR_VALUE * abs(Fraction(value or 0))
        if isinstance(self._aggregate.statistic, Sum):
            return dwarfs_value
        # A value's own size says nothing on a scale that runs through zero, or about a date.
        is_amount = first >= 0 and not isinstance(self._axis, DateAxis)
        return width > _WIDE_FOR_RANGE * (last - first) or (is_amount and dwarfs_value)

    def _cause(self, width: Exact, counts: list[int]) -> str:
        if counts[-1]:
            exact = Thresholds(counts, counts, counts)
            low, high = self._aggregate.statistic.bounds(self._blocks, exact)
            if 2 * (high - low) >= width:
                return f"mostly because {self._axis.sql} is counted in bins"
        return "mostly because few rows decide it, next to the error of a count"

    def _json(self, number: Exact, direction: int) -> int | float | str:
        """`number` in the column's terms, rounded down (-1), up (1) or to the nearest (0)."""
        statistic = self._aggregate.statistic
        stays_whole = isinstance(statistic, Sum) or (
            isinstance(statistic, Quantile) and not statistic.continuous
        )
        is_date = isinstance(self._axis, DateAxis)
        if is_date or (stays_whole and self._axis.whole):
            whole = (
                math.ceil(number)
                if direction > 0
                else math.floor(number if direction else number + Fraction(1, 2))
            )
            if is_date:
                return dt.date.fromordinal(whole).isoformat()
            # JSON libraries stop at 64 bits.
            if abs(whole) < 2**63:
                return whole
        rounded = float(number)
        if (Fraction(rounded) - number) * direction < 0:
            return math.nextafter(rounded, direction * math.inf)
        return rounded
