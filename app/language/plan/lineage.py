"""What is known of a result's column from the way in which it is computed."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from sqlglot import exp

from app.language.engine.writer import SHORT
from app.language.parse.nodes import bare, is_aggregate

Limits = tuple[float, float]
ANY: Limits = (-math.inf, math.inf)
POSITIVE: Limits = (0, math.inf)

_SAME_LIMITS = (exp.Paren, exp.Round, exp.Nullif, exp.Window, exp.Filter, exp.IgnoreNulls)
_AMONG_ROWS = (exp.Avg, exp.Min, exp.Max, exp.Median, exp.FirstValue, exp.LastValue)
_NEVER_NEGATIVE = (exp.Count, exp.CountIf, exp.Abs, exp.Sqrt, exp.Exp, exp.Stddev, exp.Variance)


class Scaling(NamedTuple):
    factor: float = 1
    offset: float = 0

    def times(self, factor: float) -> "Scaling":
        return Scaling(factor * self.factor, factor * self.offset)


UNSCALED = Scaling()


class Output(NamedTuple):
    name: str = ""
    estimated: bool = False
    derived: bool = False
    """Whether its errors need replicates. Otherwise it is an aggregate of rows, perhaps scaled
    and rounded."""
    digits: int | None = None
    limits: Limits = ANY
    per_row: Limits | None = None
    """For a count or a sum, what each of its group's rows can add."""
    counts_all: bool = False
    length: int = SHORT
    order: str = ""
    """For text in a declared order, the engine's type that keeps it."""
    bins: Sequence[str] = ()
    """Its labels, if they stand for the bins of a column."""
    distinct: int | None = None
    """About how many different values it has, if that is known."""
    additive: bool = False
    """Whether it is 0 or NULL for an empty group, as a count is."""
    doubtful: bool = False
    """Whether it depends on which groups are taken to be empty."""
    exponential: bool = False
    """Whether it is EXP of something, as an odds ratio is. Its errors are then multiplicative."""
    role: str | None = None
    """The column of a model's result that it is."""
    scaling: Scaling = UNSCALED
    """What was done to the aggregate in its slot, before any rounding."""


Lookup = Callable[[exp.Expr], Output | None]
"""The column, or the subquery, that a node stands for."""


def trace(node: exp.Expr, look_up: Lookup, noisy_rows: bool) -> tuple[Output, exp.Expr | None]:
    """An expression's lineage, and the column whose own ranges it may keep.

    It ranges over `noisy_rows` if estimates decided which rows there are.
    """
    node, digits = bare(node), None
    if same := look_up(node):
        return same, node if type(node) is exp.Column else None
    parts = list(node.walk())
    across = any(type(part) is exp.Window or is_aggregate(part) for part in parts)
    estimated = (across and noisy_rows) or any(o.estimated for o in map(look_up, parts) if o)
    output = Output("", estimated, estimated, limits=_limits(node, look_up) if estimated else ANY)
    output = output._replace(doubtful=any(o.doubtful for o in map(look_up, parts) if o))
    if type(node) is exp.Round:
        places = node.args.get("decimals") or exp.Literal.number(0)
        digits = int(places.name) if places.is_int and len(places.name) < 3 else None
    output = output._replace(digits=digits)
    scaling, inner = _linear(node if digits is None else node.this, look_up) or (UNSCALED, None)
    below = look_up(inner) if inner else None
    if below and below.digits is None and scaling.factor and math.isfinite(sum(scaling)):
        exponential = below.exponential and scaling.factor > 0 and not scaling.offset
        output = output._replace(derived=below.derived, exponential=exponential)
        return output._replace(scaling=scaling), inner
    unrounded = _uncast(node.this if type(node) is exp.Round else node)
    exponential = type(unrounded) is exp.Exp or (look_up(unrounded) or output).exponential
    return output._replace(exponential=exponential), None


def _linear(node: exp.Expr, look_up: Lookup) -> tuple[Scaling, exp.Expr | None] | None:
    """The expression as a multiple of one estimated column, or of none, plus a constant."""
    node = _uncast(node)
    if type(node) is exp.Column:
        output = look_up(node)
        return (output.scaling, node) if output and output.estimated else None
    if type(node) is exp.Literal and node.is_number:
        return Scaling(0, float(node.name)), None
    if type(node) is exp.Neg:
        found = _linear(node.this, look_up)
        return found and (found[0].times(-1), found[1])
    if not isinstance(node, exp.Add | exp.Sub | exp.Mul | exp.Div):
        return None
    left, right = _linear(node.left, look_up), _linear(node.right, look_up)
    if left is None or right is None or (left[1] and right[1]):
        return None
    (a, first), (b, second) = left, right
    if isinstance(node, exp.Mul):
        return (a.times(b.offset), first) if first else (b.times(a.offset), second)
    if isinstance(node, exp.Div):
        return (a.times(1 / b.offset), first) if second is None and b.offset else None
    b = b.times(-1) if isinstance(node, exp.Sub) else b
    return Scaling(a.factor + b.factor, a.offset + b.offset), first or second


def _limits(node: exp.Expr, look_up: Lookup) -> Limits:
    if output := look_up(node):
        return output.limits
    if type(node) is exp.Literal and node.is_number:
        return float(node.name), float(node.name)
    if isinstance(node, _SAME_LIMITS + _AMONG_ROWS) or _uncast(node) is not node:
        return _limits(node.this, look_up)
    if type(node) is exp.Case and len(node.args["ifs"]) == 1 and not node.args.get("default"):
        return _limits(node.args["ifs"][0].args["true"], look_up)
    if isinstance(node, exp.Rank | exp.DenseRank | exp.RowNumber | exp.Ntile):
        return 1, math.inf
    if isinstance(node, exp.Sum):
        return POSITIVE if _limits(node.this, look_up)[0] >= 0 else ANY
    if isinstance(node, exp.Coalesce):
        return _hull(*(end for part in node.iter_expressions() for end in _limits(part, look_up)))
    if isinstance(node, exp.Div) and (share := _share(node, look_up)):
        return share
    if isinstance(node, exp.Add | exp.Sub | exp.Mul | exp.Div):
        (a, b), (c, d) = _limits(node.left, look_up), _limits(node.right, look_up)
        if isinstance(node, exp.Add | exp.Sub):
            return (a + c, b + d) if isinstance(node, exp.Add) else (a - d, b - c)
        if isinstance(node, exp.Div):
            c, d = (1 / d, 1 / c if c else math.inf) if c >= 0 and d > 0 else ANY
        return _hull(*(x * y if x and y else 0 for x in (a, b) for y in (c, d)))
    return POSITIVE if isinstance(node, _NEVER_NEGATIVE) else ANY


def _share(node: exp.Div, look_up: Lookup) -> Limits | None:
    """A part over its whole: a group's rows, or the sum of the same thing over a window."""
    (factor, part), (divisor, whole) = _scaled(node.left), _scaled(node.right)
    if type(whole) is exp.Nullif:
        whole = _uncast(whole.this)
    above, below, ends = look_up(part), look_up(whole), None
    if type(whole) is exp.Window and type(whole.this) is exp.Sum and not whole.args.get("spec"):
        ends = (
            (0.0, 1.0) if bare(whole.this.this) == part and _limits(part, look_up)[0] >= 0 else None
        )
    elif above and below and below.counts_all and part.text("table") == whole.text("table"):
        ends = above.per_row
    return _hull(*(factor / divisor * end for end in ends)) if ends and divisor else None


def _scaled(node: exp.Expr) -> tuple[float, exp.Expr]:
    node = _uncast(node)
    if isinstance(node, exp.Mul):
        for number, other in ((node.left, node.right), (node.right, node.left)):
            if type(number) is exp.Literal and number.is_number:
                factor, rest = _scaled(other)
                return factor * float(number.name), rest
    return 1, node


def _uncast(node: exp.Expr) -> exp.Expr:
    node = bare(node)
    while type(node) is exp.Cast and node.to.is_type(*exp.DataType.REAL_TYPES):
        node = bare(node.this)
    return node


def _hull(*ends: float) -> Limits:
    return min(ends), max(ends)
