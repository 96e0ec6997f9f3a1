"""How many rows the public rest will make, estimated before the engine is given any."""

import math
from collections.abc import Collection, Iterable

from sqlglot import exp

from app.language.errors import QueryError
from app.language.limits import MAX_JOINED
from app.language.parse.nodes import bare, operands
from app.language.plan.lineage import Lookup

Side = tuple[Collection[str], int]
"""The names of some relations, and their number of rows."""

_ONE_TO_ONE = (exp.Paren, exp.Cast, exp.Lower, exp.Upper, exp.Trim, exp.Neg)


def distinct(node: exp.Expr, look_up: Lookup) -> int | None:
    """About how many values an expression takes, if it is a column in some disguise."""
    column = _disguised(node)
    output = look_up(column) if column else None
    return output.distinct if output else None


def groups(keys: Iterable[exp.Expr], rows: int, look_up: Lookup) -> int:
    return min(math.prod(distinct(key, look_up) or rows for key in keys), rows)


def pairs(left: Side, right: Side, conditions: Iterable[exp.Expr], look_up: Lookup) -> int:
    """The pairs of rows whose keys are equal, if each key's values are equally common."""
    keys: list[dict[exp.Expr, int]] = [{}, {}]
    for test in (bare(test) for condition in conditions for test in operands(condition)):
        if isinstance(test, exp.EQ | exp.NullSafeEQ):
            for a, b in ((test.left, test.right), (test.right, test.left)):
                if _is_of(a, left) and _is_of(b, right):
                    for found, key in zip(keys, (a, b), strict=True):
                        found[_disguised(key) or key] = distinct(key, look_up) or 1
    sides = zip(keys, (left, right), strict=True)
    kinds = max(min(math.prod(found.values()), rows) for found, (_, rows) in sides)
    return left[1] * right[1] // max(kinds, 1)


def require_few_rows(rows: int, what: str, place: exp.Expr | None = None) -> None:
    if rows > MAX_JOINED:
        detail = (
            f"{what} would make about {rows:,} rows and the limit is {MAX_JOINED:,}; use fewer "
            "groups, match rows on all their keys, or use a window"
        )
        raise QueryError("query_too_large", detail, place)


def _is_of(node: exp.Expr, side: Side) -> bool:
    tables = {column.table for column in node.find_all(exp.Column)}
    return bool(tables) and tables <= set(side[0])


def _disguised(node: exp.Expr) -> exp.Expr | None:
    while type(node) is not exp.Column:
        if isinstance(node, _ONE_TO_ONE) or type(node) is exp.Coalesce:
            node = node.this
        elif isinstance(node, exp.Add | exp.Sub) and not node.right.find(exp.Column):
            node = node.left
        else:
            return None
    return node
