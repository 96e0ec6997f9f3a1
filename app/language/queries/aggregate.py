"""The aggregate of a query. It is computed as a statement's is, from counts of its own choosing.

Each group has a count up to each block of the column. Those are stored under their conditions, for
any later query to repeat, so how the blocks are cut must never change.
"""

from collections.abc import Sequence
from functools import reduce
from operator import and_, or_
from typing import Any, NamedTuple

import numpy as np

from app.language.aggregates.bounds import Statistic, Sum
from app.language.aggregates.calls import Call
from app.language.aggregates.guarantees import Checked, Thresholds
from app.language.aggregates.inputs import Input, Released
from app.language.aggregates.sample import Flags, Sample
from app.language.cells.subcells import Subcells, scale_of
from app.language.conditions.axes import Axis, unpack
from app.language.conditions.bins import CLAMPED, said_of
from app.language.conditions.ordered import OrderedAxis
from app.language.engine.scales import MOMENTS
from app.language.errors import QueryError
from app.language.execute.results import Column
from app.language.limits import MAX_COUNTS, MIN_THRESHOLDS
from app.language.plan.lineage import Output
from mechanism.estimates import Estimates, Reals
from mechanism.marginals import Axis as Divider
from mechanism.marginals import Counts
from mechanism.predicates import NOTHING, And, In, Predicate, all_of
from mechanism.tabulation import Checklist, Tabulation

# An interval is called wide above this share of the column's range, or of the value itself.
_WIDE_FOR_RANGE, _WIDE_FOR_VALUE = 0.2, 0.5


class Aggregate(NamedTuple):
    name: str
    axis: OrderedAxis
    call: Call
    statistic: Statistic


class GroupedAggregate:
    """In each cell of `groups`, whose conditions are `parts`, on at most `most` blocks.

    A group that can have no value still has one count, of nothing, to give its reply a kind.
    """

    def __init__(
        self, aggregate: Aggregate, groups: Tabulation, parts: Sequence[Predicate], most: int
    ) -> None:
        self._aggregate, axis = aggregate, aggregate.axis
        masks = [_reachable(part, axis) for part in parts]
        if most < (needed := min(MIN_THRESHOLDS, max(map(int.bit_count, masks)) or 1)):
            raise too_many_groups(
                f"{aggregate.name} needs at least {needed} counts in each of {len(parts):,} "
                f"groups, and the limit is {MAX_COUNTS:,} in all, fewer with a complex condition"
            )
        blocks = {mask: _blocks(axis, mask, most) for mask in set(masks)}
        below = {mask: _thresholds(axis, mask, blocks[mask]) for mask in blocks}
        self._terms = [below[mask] for mask in masks]
        self.group = np.repeat(np.arange(len(parts)), list(map(len, self._terms)))
        """Of each count."""
        pairs = zip(parts, self._terms, strict=True)
        self.counts = [all_of((part, term)) for part, terms in pairs for term in terms]

        ends = np.concatenate([blocks[mask] for mask in masks])
        table, bins = _divided(groups, axis, ends[:, 1])
        self._cell = self.group * (table.size // len(parts)) + bins
        self._block = np.arange(len(ends)) - np.searchsorted(self.group, self.group)
        filled = np.array(masks, np.bool_)[self.group]
        sample = _sample(axis, len(parts), self.group[filled], self._cell[filled], ends[filled])
        thresholds = Thresholds(sample, table, self._block[filled])
        self._input = Input(table, sample, [scale_of(axis)], [thresholds], sure=True)
        (whole,), self._places = thresholds.checklists, self.group * thresholds.blocks + self._block
        runs = whole.starts[self._places], whole.stops[self._places]
        self.checklist = Checklist(table, whole.order, *runs)

    def condition(self, index: int) -> str:
        """What `counts[index]` adds to its group's condition, in SQL."""
        axis, term = self._aggregate.axis, self._terms[self.group[index]][self._block[index]]
        if isinstance(term, In) and term.mask != axis.filled:
            return f"{axis.sql} < {axis.spell(axis.cuts[term.mask.bit_length()])}"
        return "FALSE" if term == NOTHING else f"{axis.sql} IS NOT NULL"

    def bodies(
        self, counts: Estimates, bounds: Counts, promised: Flags, factor: float, changes: int
    ) -> list[dict[str, Any]]:
        """For each group. `bounds` are the counts' low and high ends, guaranteed if `promised`."""
        input_, call = self._input, self._aggregate.call
        cells = Estimates(*map(self._by_cell, counts))
        checked = self._checked(counts.values, *bounds)
        released = Released({input_.tabulation: cells}, checked, factor, None, changes=changes)
        with np.errstate(all="ignore"):
            figures, ends = input_.result(call, released, 0)
            scale, groups = input_.scale_of(call), np.arange(input_.sample.groups)
            column = Column(Output(estimated=True), scale.array(figures.values))
            column.take_aggregate(groups, groups, figures, np.where(promised, ends, np.nan), scale)
            warnings = self._warnings(figures.values, ends, counts.values, bounds, promised)
        fields = {
            "value": column.values,
            "stderr": column.stderr,
            "likely": column.likely,
            "weak": np.isnan(figures.values) | figures.weak,
            "interval": column.intervals,
        }
        lines = zip(*(values.tolist() for values in fields.values()), strict=True)
        return [
            {"aggregate": self._aggregate.name, **dict(zip(fields, line, strict=True))}
            | {"warnings": said}
            for line, said in zip(lines, warnings, strict=True)
        ]

    def _by_cell(self, by_count: Reals) -> Reals:
        """A block's rows are those of its count less those of the one before."""
        by_cell = np.zeros((self._input.tabulation.size, *by_count.shape[1:]))
        by_cell[self._cell] = by_count
        later = np.flatnonzero(self._block)
        by_cell[self._cell[later]] -= by_count[later - 1]
        return by_cell

    def _checked(self, *by_count: Counts | Reals) -> dict[Checklist, Checked]:
        (whole,) = self._input.checklists
        numbers = np.zeros((3, len(whole)), np.int64)
        numbers[:, self._places] = by_count
        return {whole: Checked(*numbers)}

    def _warnings(
        self, values: Reals, ends: Reals, counts: Reals, bounds: Counts, promised: Flags
    ) -> list[list[str]]:
        _, axis, _, statistic = self._aggregate
        firsts, null, width = np.flatnonzero(self._block == 0), np.isnan(values), ends[1] - ends[0]
        fewest, most = np.maximum.reduceat(bounds, firsts, axis=1)
        exact = self._checked(*[np.maximum(counts, 0)] * 3)
        low, high = self._input.thresholds[0].interval(exact, statistic)
        of_bins = 2 * (high - low) >= width
        wide = width > _WIDE_FOR_VALUE * np.abs(np.nan_to_num(values))
        if not isinstance(statistic, Sum):
            # A value's own size says nothing on a scale that runs through zero, or about a date.
            wide &= axis.cuts[0] >= 0 and self._input.scale.kind not in MOMENTS
            wide |= width > _WIDE_FOR_RANGE * (axis.cuts[-1] - axis.cuts[0])
        some = most > 0
        bounded, because = promised & some, "the interval is wide, mostly because"
        wide, unsure = bounded & wide, bounded & (fewest == 0)
        said = {
            "no row has a value here": ~some,
            "there may be no rows here; the interval holds if there are any": unsure,
            f"{because} {axis.sql} is counted in bins": wide & of_bins,
            f"{because} few rows decide it, next to the error of a count": wide & ~of_bins,
            "the estimate is that no row has a value here": some & ~promised & null,
            said_of(CLAMPED, [axis]): some & axis.clamp,
        }
        return [[text for text, where in said.items() if where[g]] for g in range(len(values))]


def too_many_groups(problem: str) -> QueryError:
    return QueryError("query_too_large", f"{problem}; group by fewer or coarser columns")


def _reachable(predicate: Predicate, axis: Axis) -> int:
    """Cells of `axis` that include all on which `predicate` can hold. NULL is left out."""
    if isinstance(predicate, In):
        return predicate.mask & axis.filled if predicate.column == axis.position else axis.filled
    masks = [_reachable(term, axis) for term in predicate.terms]
    return reduce(and_, masks, axis.filled) if isinstance(predicate, And) else reduce(or_, masks, 0)


def _blocks(axis: Axis, mask: int, most: int) -> Counts:
    """The first and the last cell of each."""
    cells = np.flatnonzero(unpack(mask or 1, axis.values))
    return np.array([part[[0, -1]] for part in np.array_split(cells, min(most, len(cells)))])


def _thresholds(axis: Axis, mask: int, blocks: Counts) -> list[Predicate]:
    below = [(2 << last) - 1 for last in blocks[:-1, 1].tolist()]
    return list(map(axis.among, (*below, axis.filled if mask else 0)))


def _divided(groups: Tabulation, axis: Axis, lasts: Counts) -> tuple[Tabulation, Counts]:
    """The groups with a bin for each block, and the bins of the blocks that end at `lasts`."""
    # Grouped by the column itself, each group is a single block.
    is_key = any(divider.column == axis.position for divider in groups.axes)
    cuts = np.unique(lasts)[: 0 if is_key else -1]
    divider = Divider(axis.position, tuple(np.searchsorted(cuts, np.arange(axis.size)).tolist()))
    where = all_of((groups.where, axis.among(axis.filled)))
    table = Tabulation(where, (*groups.axes, divider) if len(cuts) else groups.axes)
    return table, np.searchsorted(cuts, lasts)


def _sample(axis: OrderedAxis, groups: int, group: Counts, cell: Counts, ends: Counts) -> Sample:
    """Of blocks that run between these `ends`, with their rows spread evenly."""
    edges = np.unique([0, *ends[:, 0], *(ends[:, 1] + 1), axis.values])
    subcells = Subcells(axis.cut_at([axis.cuts[edge] for edge in edges]), (), True, False, False)
    bins = np.searchsorted(edges, ends[:, 0])
    firsts, sizes = subcells.firsts[bins], np.bincount(subcells.cell)[bins]
    block = np.repeat(np.arange(len(bins)), sizes)
    subcell = np.arange(len(block)) + (firsts - np.cumsum(sizes) + sizes)[block]
    values = subcells.scale.numbers(subcells.values)[subcell]
    return Sample(groups, group[block], cell[block], subcells.share[subcell], block, [values])
