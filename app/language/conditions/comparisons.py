"""Comparisons and IN lists. Each gives the cells where it is true, or those where it is false."""

from collections import defaultdict
from collections.abc import Sequence

from app.language.conditions.axes import Axis, CategoryAxis
from app.language.conditions.bins import Splits, beyond_clamp, beyond_warning, points_beyond
from app.language.conditions.column_pairs import compare_columns, share_an_order
from app.language.conditions.operators import COMPLEMENTS, EQUALITIES, INCLUSIVE, MIRRORED, Operator
from app.language.conditions.ordered import OrderedAxis, Span
from app.language.conditions.values import Value, read_float
from app.language.errors import Place, QueryError, echo
from app.language.limits import Meter
from app.language.parse.text import spell_text
from mechanism.predicates import EVERYTHING, NOTHING, Predicate, all_of, any_of

Operand = Axis | Value
Box = tuple[int, ...]
"""A mask for each of several columns."""


def is_null(operand: Operand) -> bool:
    return isinstance(operand, Value) and operand.kind == "null"


class Comparer:
    """A comparison that cuts a bin gives a wrong mask and a note in `splits`: see `bins`.

    If `lenient`, looking beyond a clamped column's range is such a note too, and not an error.
    """

    def __init__(self, meter: Meter, lenient: bool = False) -> None:
        self._meter, self._lenient = meter, lenient
        self.warnings: set[str] = set()
        self.splits: Splits = defaultdict(dict)

    def compare(
        self, left: Operand, operator: Operator, right: Operand, truth: bool, place: Place
    ) -> Predicate:
        if is_null(left) or is_null(right):
            return NOTHING
        if isinstance(left, Value):
            if isinstance(right, Value):
                return EVERYTHING if _holds(left, operator, right) == truth else NOTHING
            return self.compare(right, MIRRORED[operator], left, truth, place)
        if isinstance(right, Value):
            return self.term(left, self._mask(left, operator, right), truth)
        alike = isinstance(left, CategoryAxis) and share_an_order(left, right)
        if isinstance(left, CategoryAxis) and operator not in EQUALITIES and not alike:
            self._warn_of_text(left)
        return compare_columns(left, operator, right, truth, place, self._meter)

    def term(self, axis: Axis, mask: int, truth: bool) -> Predicate:
        """The term for a test that is true on `mask`, unknown on NULL and false elsewhere."""
        self._meter.add_terms(axis.weight)
        return axis.among(mask if truth else axis.filled ^ mask)

    def missing(self, operand: Operand) -> Predicate:
        if isinstance(operand, Value):
            return EVERYTHING if is_null(operand) else NOTHING
        return self.term(operand, operand.null, truth=True)

    def listed(self, axis: Axis, values: Sequence[Value], truth: bool) -> Predicate:
        self._meter.spend(len(values) * axis.weight // 2)
        mask = 0
        for value in values:
            mask |= self._equal(axis, value, truth)
        return self.term(axis, mask, truth)

    def rows_listed(
        self, axes: Sequence[Axis], rows: Sequence[Sequence[Value]], truth: bool
    ) -> Predicate:
        """`(a, b) IN ((…), …)`. It is false only where every row surely differs in some column."""
        self._meter.spend(len(rows) * sum(axis.weight for axis in axes) * (4 + len(axes) // 8))
        order = sorted(range(len(axes)), key=lambda at: (-axes[at].size, axes[at].position))
        boxes = [tuple(self._equal(axes[at], row[at], truth) for at in order) for row in rows]
        for side in range(len(axes)):
            boxes = _merged(boxes, side)
        outer, inner = (any_of, all_of) if truth else (all_of, any_of)
        return outer(
            inner(self.term(axes[at], mask, truth) for at, mask in zip(order, box, strict=True))
            for box in boxes
        )

    def _equal(self, axis: Axis, value: Value, truth: bool) -> int:
        """The cells that surely equal `value` or, when falsehood is wanted, that may."""
        if value.kind == "null":
            return 0 if truth else axis.filled
        return self._mask(axis, "=", value)

    def _named(self, axis: CategoryAxis, value: Value) -> int:
        """An undeclared value is taken for a slip, unless tools test for it as a precaution."""
        if axis.find(value.text) is None and axis.lacks_placeholder(value.text):
            self.warnings.add(f"{axis.sql} has no value {value}; a missing value is NULL")
            return 0
        return 1 << axis.cell(value)

    def _mask(self, axis: Axis, operator: Operator, value: Value) -> int:
        if isinstance(axis, OrderedAxis):
            span = axis.span(value)
            if axis.clamp:
                self._check_clamped(axis, operator, span, value)
            mask = self._below(axis, span[operator in INCLUSIVE], value)
            if operator in EQUALITIES:
                mask ^= self._below(axis, span[1], value)
        else:
            assert isinstance(axis, CategoryAxis)
            if operator in EQUALITIES:
                mask = self._named(axis, value)
            elif axis.ordered:
                mask = (1 << axis.cell(value) + (operator in INCLUSIVE)) - 1
            elif value.kind == "text" and not axis.misorders(value.text):
                self._warn_of_text(axis)
                mask = axis.before(value.text, inclusive=operator in INCLUSIVE)
            else:
                raise _unordered(axis, operator, value)
        return axis.filled ^ mask if operator in COMPLEMENTS else mask

    def _check_clamped(
        self, axis: OrderedAxis, operator: Operator, span: Span, value: Value
    ) -> None:
        for point in points_beyond(axis, operator, span):
            if not self._lenient:
                raise beyond_clamp(axis, point, value)
            self.splits[axis.position].setdefault(point, value)
            self.warnings.add(beyond_warning(axis))

    def _warn_of_text(self, axis: Axis) -> None:
        self.warnings.add(
            f"{axis.sql} is a category, so a range on it compares text, in which '10' comes before "
            "'9'; to be sure, list the values with IN"
        )

    def _below(self, axis: OrderedAxis, point: float, value: Value) -> int:
        mask, splits = axis.below(point)
        if splits:
            self.splits[axis.position].setdefault(point, value)
        return mask


def _unordered(axis: CategoryAxis, operator: Operator, value: Value) -> QueryError:
    some = echo(", ".join(map(spell_text, axis.labels[:2])))
    detail = (
        f"{axis.sql} is a category that sorts as text, not by size, so {operator} {value} would "
        f"mislead; list the values that you want, as in {axis.sql} IN ({some})"
    )
    return QueryError("invalid_query", detail, value.place)


def _merged(boxes: list[Box], side: int) -> list[Box]:
    """Join the boxes that differ on one side alone: fewer terms, and whole bins where possible."""
    masks: dict[Box, int] = defaultdict(int)
    for box in boxes:
        masks[box[:side] + box[side + 1 :]] |= box[side]
    return [(*rest[:side], mask, *rest[side:]) for rest, mask in masks.items()]


def _holds(left: Value, operator: Operator, right: Value) -> bool:
    if left.kind == right.kind == "text":
        below, equal = left.text < right.text, left.text == right.text
    else:
        first, second = _number(left), _number(right)
        below, equal = first < second, first == second
    plain = equal if operator in EQUALITIES else below or (equal and operator in INCLUSIVE)
    return plain != (operator in COMPLEMENTS)


def _number(value: Value) -> float:
    if value.kind == "boolean":
        return value.text == "TRUE"
    return read_float(value, "a number must be compared with a number")
