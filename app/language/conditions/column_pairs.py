"""One column compared with another."""

from collections import defaultdict

from app.language.conditions.axes import Axis, CategoryAxis
from app.language.conditions.operators import COMPLEMENTS, EQUALITIES, INCLUSIVE, MIRRORED, Operator
from app.language.conditions.ordered import OrderedAxis
from app.language.errors import Place, QueryError
from app.language.limits import Meter
from mechanism.predicates import NOTHING, Predicate, all_of, any_of


def compare_columns(
    left: Axis, operator: Operator, right: Axis, truth: bool, place: Place, meter: Meter
) -> Predicate:
    """Where `left operator right` is `truth`: a term for each cell of the shorter column."""
    if left.holds != right.holds:
        detail = f"{left.sql} holds {left.holds} and {right.sql} holds {right.holds}"
        raise QueryError("invalid_query", f"{detail}, so they cannot be compared", place)
    if left is right:
        meter.add_terms(left.weight)
        return left.among(left.filled) if ("=" in operator) == truth else NOTHING
    if (left.values, left.position) < (right.values, right.position):
        left, operator, right = right, MIRRORED[operator], left
    meter.add_terms(right.values * (left.weight + right.weight))
    meter.spend(right.values * 8)
    flip = left.filled if (operator in COMPLEMENTS) == truth else 0
    partners: dict[int, int] = defaultdict(int)
    for cell in range(right.values):
        mask = _cells(left, operator, right, cell)
        if mask is None:
            raise QueryError(
                "cuts_bin",
                f"{left.sql} and {right.sql} cannot be compared: only their bins are known, and "
                f"they leave the outcome open where {right.condition(cell)}. Compare each column "
                "with its edges instead, or group by both",
                place,
            )
        partners[mask ^ flip] |= 1 << cell
    return any_of(all_of((left.among(a), right.among(b))) for a, b in partners.items())


def share_an_order(left: CategoryAxis, right: Axis) -> bool:
    """Whether both are ordered categories with the same values, as two answers on one scale are."""
    ordered = isinstance(right, CategoryAxis) and right.ordered and left.ordered
    return ordered and left.labels == right.labels


def _cells(left: Axis, operator: Operator, right: Axis, cell: int) -> int | None:
    """The cells of `left` that are equal to, below, or up to a cell of `right`, if that is sure."""
    if isinstance(left, CategoryAxis):
        text = right.labels[cell]
        if operator not in EQUALITIES and share_an_order(left, right):
            return (1 << cell + (operator in INCLUSIVE)) - 1
        if operator in EQUALITIES:
            return 1 << left.cells[text] if text in left.cells else 0
        return left.before(text, inclusive=operator in INCLUSIVE)
    assert isinstance(left, OrderedAxis)
    assert isinstance(right, OrderedAxis)
    least, greatest = right.extent(cell)
    equality = operator in EQUALITIES
    start = left.around(least)[operator in INCLUSIVE]
    stop = left.around(greatest)[equality or operator in INCLUSIVE]
    (low, splits_low), (high, splits_high) = left.below(start), left.below(stop)
    if equality and start == stop:
        return 0
    if splits_low or splits_high or (low != high and not (equality and least == greatest)):
        return None
    return low ^ high if equality else low
