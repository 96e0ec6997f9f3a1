"""Whether a condition respects the bins.

One comparison may cut a bin while the whole condition does not, as in `age IN (30, 31, …, 34)`.
So when any does, the condition is compiled again on bins that are split at those points, and the
result is accepted if each of its terms takes every declared bin whole or not at all.
"""

from bisect import bisect_right
from collections.abc import Sequence

import numpy as np

from app.language.conditions.axes import Axis, pack, unpack
from app.language.conditions.operators import EQUALITIES, INCLUSIVE, Operator
from app.language.conditions.ordered import OrderedAxis, Span
from app.language.conditions.values import Value
from app.language.errors import QueryError
from mechanism.predicates import And, In, Predicate, all_of, any_of

Splits = dict[int, dict[float, Value]]
"""For each column, the points inside its bins at which it is compared, and who asked."""

CLAMPED = "{} {are} clamped, so values beyond {their} range count as {their} nearest end"


class Refinement:
    def __init__(self, axes: Sequence[Axis], splits: Splits) -> None:
        self.axes = list(axes)
        self._columns: dict[int, _SplitColumn] = {}
        for position, points in splits.items():
            axis = axes[position]
            assert isinstance(axis, OrderedAxis)
            column = self._columns[position] = _SplitColumn(axis, points)
            self.axes[position] = column.fine

    def coarsen(self, predicate: Predicate) -> Predicate:
        """A predicate on `axes` as one on the declared cells."""
        if isinstance(predicate, In):
            column = self._columns.get(predicate.column)
            return predicate if column is None else column.coarsen(predicate.mask)
        join = all_of if isinstance(predicate, And) else any_of
        return join([self.coarsen(term) for term in predicate.terms])


class _SplitColumn:
    def __init__(self, axis: OrderedAxis, points: dict[float, Value]) -> None:
        self._axis = axis
        self._points = points
        self.fine = axis.refined(points)
        # The last cut stands for the NULL cell, if there is one.
        added = np.array([cut in points for cut in self.fine.cuts[: self.fine.size]])
        self._added = pack(added)
        self._declared = ~added

    def coarsen(self, mask: int) -> Predicate:
        if changes := (mask ^ (mask << 1)) & self._added:
            point = self.fine.cuts[(changes & -changes).bit_length() - 1]
            raise _cuts(self._axis, point, self._points[point])
        return self._axis.among(pack(unpack(mask, self.fine.size)[self._declared]))


def _cuts(axis: OrderedAxis, point: float, value: Value) -> QueryError:
    cell = bisect_right(axis.cuts, point) - 1
    low, high = edges = [axis.spell(cut) for cut in axis.cuts[cell : cell + 2]]
    return QueryError(
        "cuts_bin",
        f"the comparison with {value} cuts through the bin {axis.labels[cell]} of {axis.sql}; the "
        f"nearest edges are {low} and {high}. A bin holds its lower edge and not its upper one, "
        f"so compare with >= or <, as in {axis.condition(cell)}",
        value.place,
        [edge.strip("'") for edge in edges],
    )


def said_of(template: str, axes: Sequence[Axis]) -> str:
    """A warning about one column or several."""
    *others, last = (axis.sql for axis in axes)
    if not others:
        return template.format(last, are="is", their="its")
    return template.format(f"{', '.join(others)} and {last}", are="are", their="their")


def beyond_warning(axis: OrderedAxis) -> str:
    return (
        f"{axis.sql} is clamped and this looks beyond its range. Any of the rows at that end may "
        "lie out there, so the ranges are wider"
    )


def points_beyond(axis: OrderedAxis, operator: Operator, span: Span) -> list[float]:
    """Where a comparison divides the values outside the column's range."""
    first, last = axis.cuts[0], axis.cuts[-1]
    start, stop = span if operator in EQUALITIES else (span[operator in INCLUSIVE],) * 2
    lower = start < first or (start == first and operator in ("<", "<="))
    higher = stop > last or (stop == last and operator in (">", ">="))
    return [p for p in (start, stop) if (lower and p <= first) or (higher and p >= last)]


def beyond_clamp(axis: OrderedAxis, point: float, value: Value) -> QueryError:
    """Rows were out there, but no longer are."""
    if point <= axis.cuts[0]:
        side, sign, edge = "lower", "<", axis.spell(axis.cuts[1])
    else:
        side, sign, edge = "higher", ">=", axis.spell(axis.cuts[-2])
    return QueryError(
        "cuts_bin",
        f"the comparison with {value} cuts through an end bin: {axis.sql} is clamped, so all "
        f"{side} values are counted in that bin, which is {axis.sql} {sign} {edge}",
        value.place,
        [edge.strip("'")],
    )
