"""SUM, AVG and quantiles: the threshold counts that they ask for, and the reply that they make."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property, reduce
from operator import and_, or_
from typing import Any, NamedTuple

import numpy as np

from app.language.aggregates.bounds import Blocks, Exact, Quantile, Statistic, Sum, Thresholds
from app.language.aggregates.calls import estimate
from app.language.aggregates.estimator import Estimator
from app.language.aggregates.sample import Sample
from app.language.conditions.axes import Axis, unpack
from app.language.conditions.bins import clamp_warning
from app.language.conditions.ordered import DateAxis, OrderedAxis, TimeAxis
from mechanism.estimates import Estimates, likely_factor, stderr_of
from mechanism.predicates import And, In, Predicate

# An interval is called wide above this share of the column's range, or of the value itself.
_WIDE_FOR_RANGE = Fraction(1, 5)
_WIDE_FOR_VALUE = Fraction(1, 2)


@dataclass(frozen=True)
class Aggregate:
    name: str
    axis: OrderedAxis
    statistic: Statistic


class Likely(NamedTuple):
    """An aggregate from unrounded counts, with its errors. NaN stands for NULL."""

    value: float
    stderr: float
    low: float
    high: float
    weak: bool


def reachable(predicate: Predicate, axis: Axis) -> int:
    """Cells of `axis` that include all on which `predicate` can hold. NULL is left out."""
    if isinstance(predicate, In):
        return predicate.mask & axis.filled if predicate.column == axis.position else axis.filled
    masks = [reachable(term, axis) for term in predicate.terms]
    return reduce(and_, masks, axis.filled) if isinstance(predicate, And) else reduce(or_, masks, 0)


class CumulativeCounts:
    """An aggregate over the cells in `mask`, which are cut into at most `most` blocks."""

    def __init__(self, aggregate: Aggregate, mask: int, most: int) -> None:
        self._aggregate = aggregate
        self._axis = axis = aggregate.axis
        # With no cell to reach, one count of nothing is still asked, to give the reply its kind.
        cells = np.flatnonzero(unpack(mask or 1, axis.values))
        parts = np.array_split(cells, min(most, len(cells)))
        self.ends = [(int(part[0]), int(part[-1])) for part in parts]
        below = [(2 << last) - 1 for _, last in self.ends[:-1]]
        self.thresholds = [axis.among(cells) for cells in (*below, axis.filled if mask else 0)]

    def reply(
        self,
        counts: Sequence[int],
        intervals: Sequence[tuple[int, int]],
        promised: bool,
        likely: Likely | None = None,
        unclipped: bool = False,
    ) -> dict[str, Any]:
        """With `unclipped`, a sum or a mean is that of `likely`, which no clipping has biased."""
        statistic = self._aggregate.statistic
        known = Thresholds.of(counts, intervals)
        if known.most[-1] == 0:
            nothing = {"value": None, "interval": None, "warnings": ["no row has a value here"]}
            return nothing | self._errors(likely, None, 0, 0)
        warnings = []
        value = statistic.estimate(self._blocks, known.likely) if known.likely[-1] else None
        interval = None
        low, high = statistic.bounds(self._blocks, known)
        if unclipped and likely and not isinstance(statistic, Quantile):
            value = (
                None if math.isnan(likely.value) else min(max(Fraction(likely.value), low), high)
            )
        if promised:
            interval = [self._json(low, -1), self._json(high, 1)]
            if known.least[-1] == 0:
                warnings.append("there may be no rows here; the interval holds if there are any")
            if self._is_wide(high - low, value):
                warnings.append(f"the interval is wide, {self._cause(high - low, known.likely)}")
        elif value is None:
            warnings.append("the estimate is that no row has a value here")
        if self._axis.clamp:
            warnings.append(clamp_warning(self._axis))
        shown = None if value is None else self._json(value, 0)
        errors = self._errors(likely, value, low, high)
        return {"value": shown, **errors, "interval": interval, "warnings": warnings}

    def _errors(
        self, likely: Likely | None, value: Exact | None, least: Exact, most: Exact
    ) -> dict[str, Any]:
        """The likely range holds `value`, and lies between `least` and `most`."""
        if likely is None:
            return {}
        if value is None:
            return {"stderr": None, "likely": None, "weak": True}
        low, high, stderr = least, most, None
        if not math.isnan(likely.value):
            low = max(min(Fraction(likely.low), value), least)
            high = min(max(Fraction(likely.high), value), most)
            stderr = likely.stderr
        ends = [self._json(low, -1), self._json(high, 1)]
        return {"stderr": stderr, "likely": ends, "weak": likely.weak or stderr is None}

    @cached_property
    def block_values(self) -> np.ndarray:
        """The bottom, the middle and the top of each block."""
        bottoms, tops = (np.array(ends, np.float64) for ends in self._blocks)
        return np.column_stack([bottoms, bottoms / 2 + tops / 2, tops])

    @cached_property
    def _blocks(self) -> Blocks:
        cuts = self._axis.cuts
        if self._axis.whole:
            bottoms = [int(cuts[first]) for first, _ in self.ends]
            return Blocks(bottoms, [int(cuts[last + 1]) - 1 for _, last in self.ends])
        return Blocks(
            [Fraction(cuts[first]) for first, _ in self.ends],
            [Fraction(cuts[last + 1]) for _, last in self.ends],
        )

    def _is_wide(self, width: Exact, value: Exact | None) -> bool:
        first, last = Fraction(self._axis.cuts[0]), Fraction(self._axis.cuts[-1])
        dwarfs_value = width > _WIDE_FOR_VALUE * abs(Fraction(value or 0))
        if isinstance(self._aggregate.statistic, Sum):
            return dwarfs_value
        # A value's own size says nothing on a scale that runs through zero, or about a date.
        is_amount = first >= 0 and not isinstance(self._axis, DateAxis | TimeAxis)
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
        is_moment = isinstance(self._axis, DateAxis | TimeAxis)
        if is_moment or (stays_whole and self._axis.whole):
            whole = (
                math.ceil(number)
                if direction > 0
                else math.floor(number if direction else number + Fraction(1, 2))
            )
            if is_moment:
                return self._axis.spell(whole).strip("'")
            # JSON libraries stop at 64 bits.
            if abs(whole) < 2**63:
                return whole
        rounded = float(number)
        if (Fraction(rounded) - number) * direction < 0:
            return math.nextafter(rounded, direction * math.inf)
        return rounded


def likely_ranges(
    statistic: Statistic,
    cumulative: Sequence[CumulativeCounts],
    thresholds: Estimates,
    confidence: float,
    changes: int,
) -> list[Likely]:
    """The aggregate in each group, from estimates of all their thresholds in turn."""
    sizes = [len(series.ends) for series in cumulative]
    group = np.repeat(np.arange(len(cumulative)), sizes)
    later = np.flatnonzero(np.diff(group) == 0) + 1
    blocks = Estimates(thresholds.values.copy(), thresholds.deviations.copy())
    for block, threshold in zip(blocks, thresholds, strict=True):
        block[later] -= threshold[later - 1]
    values = np.concatenate([series.block_values for series in cumulative])
    cell = np.repeat(np.arange(len(group)), 3)
    share = np.tile([0.0, 1.0, 0.0], len(group))
    sample = Sample(len(cumulative), group[cell], cell, share, cell, [values.ravel()])
    with np.errstate(all="ignore"):
        estimator = Estimator(sample, blocks, likely_factor(confidence), changes=changes)
        found = estimate(statistic, estimator)
        columns = found.values, stderr_of(found.deviations), found.low, found.high, found.weak
    return list(map(Likely, *(column.tolist() for column in columns)))
