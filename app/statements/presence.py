"""Groups that seem empty. A database has no row for one, so what reads across groups skips it.

Such a group stays in its relation, to be listed, and the column `p` marks it. Noise can hide a few
rows or feign them, so the statement is run again with the doubt decided each way. These scenarios
follow the replicates, and a result's range takes them in.
"""

from collections.abc import Callable, Collection
from typing import NamedTuple, Self

import numpy as np
from sqlglot import exp

from app.language.calls import AGGREGATES, WRAPPERS, is_aggregate
from app.language.figures import Figures
from app.language.ranks import STRICTER
from app.language.sample import Flags
from app.statements.lineage import Lookup
from mechanism.estimates import Reals
from mechanism.marginals import Counts

ABSENT, SUPPOSED, PRESENT = range(3)
"""The values of `p`. A group that seems empty is supposed to have rows in some scenarios."""

SCENARIOS = 3
"""Only the groups that clearly have rows; then all that may, at their low ends, and their high."""

SKIPPED = (
    "groups that seem empty are skipped by what reads across groups, as in a database. Privacy "
    "hides a few rows, so the ranges allow for their having some"
)

_KEEP_ZERO = (exp.Paren, exp.Neg, exp.Cast, exp.Round, exp.Nullif, exp.Sum, exp.Filter)


class Presence(NamedTuple):
    """Whether each group of a block has rows."""

    clearly: Flags
    seemingly: Flags
    possibly: Flags

    @classmethod
    def of(cls, rows: Figures, noise: Reals, factor: float) -> Self:
        """`noise` is the standard error of `rows` without the doubt about a cut bin."""
        seemingly = rows.values > factor * noise + 0.5
        clearly = (rows.values > (factor + STRICTER) * noise + 0.5) & (rows.low > 0)
        return cls(clearly, seemingly, rows.high >= 0.5)

    @property
    def doubtful(self) -> Flags:
        return self.possibly & ~self.seemingly

    def marks(self, copies: int) -> Counts:
        """`p`, for the estimates and their replicates, and then for each scenario."""
        usual = PRESENT * self.seemingly
        supposing = usual + SUPPOSED * self.doubtful
        return np.array([*[usual] * copies, PRESENT * self.clearly, supposing, supposing])

    def scenarios(self, figures: Figures, least: float) -> Reals:
        """An aggregate in each scenario. With a row in its group it is at least `least`."""
        null = np.isnan(figures.values)
        # The deviations of a NULL are its replicates.
        low = np.where(null, np.fmin.reduce(figures.deviations, axis=1), figures.low)
        high = np.where(null, np.fmax.reduce(figures.deviations, axis=1), figures.high)
        ends = np.where(self.doubtful, np.maximum([low, high], least), figures.values)
        return np.vstack([figures.values, ends])


def vanishes(node: exp.Expr, look_up: Lookup, table: str) -> bool:
    """Whether it is 0 or NULL wherever the row of `table` is an empty group."""

    def does(part: exp.Expr | None) -> bool:
        return part is None or vanishes(part, look_up, table)

    if type(node) is exp.Column:
        output = look_up(node)
        return node.table == table and output is not None and output.additive
    if isinstance(node, _KEEP_ZERO):
        return does(node.this)
    if isinstance(node, exp.Div):
        # The ratio of two counts that are only noise is not small.
        return does(node.left) and not does(node.right)
    if isinstance(node, exp.Mul):
        return any(map(does, node.iter_expressions()))
    if isinstance(node, exp.Add | exp.Sub | exp.Coalesce):
        return all(map(does, node.iter_expressions()))
    if isinstance(node, exp.Case):
        return all(map(does, [*node.args["ifs"], node.args.get("default")]))
    if isinstance(node, exp.If):
        return does(node.args["true"]) and does(node.args.get("false"))
    return type(node) is exp.Null or (node.is_number and not node.to_py())


def skipping(
    node: exp.Expr,
    tables: Collection[str],
    look_up: Lookup,
    has_rows: Callable[[Collection[str], bool], exp.Expr | None],
    grouped: bool,
) -> exp.Expr:
    """An expression whose aggregates and windows pass over the empty groups of `tables`.

    `has_rows` gives the condition that some of them have rows, before or after the SELECT is
    `grouped`, if one is needed. A sum of counts needs none, and would lose the small groups' rows.
    """
    holder = exp.Paren(this=node.copy())
    for part in reversed(list(holder.walk())):
        is_window = type(part) is exp.Window
        if not is_window and (not is_aggregate(part) or _is_wrapped(part)):
            continue
        call = function = part.this if is_window else part
        while isinstance(function, WRAPPERS):
            function = function.this
        if type(function) is exp.Grouping:
            continue
        by_place = is_window and (type(function) not in AGGREGATES or _counts_rows(part))
        adds = type(function) is exp.Sum and not by_place
        asked = [table for table in tables if not (adds and vanishes(function, look_up, table))]
        test = has_rows(asked, grouped and is_window)
        if test is None:
            continue
        if by_place:
            part.set("partition_by", [*(part.args.get("partition_by") or ()), test])
            part.replace(exp.case().when(test.copy(), part.copy()))
        elif type(call) is exp.Filter:
            call.expression.set("this", exp.and_(call.expression.this, test))
        else:
            call.replace(exp.Filter(this=call.copy(), expression=exp.Where(this=test)))
    skipped: exp.Expr = holder.this
    return skipped.pop()


def _is_wrapped(node: exp.Expr) -> bool:
    return isinstance(node.parent, WRAPPERS) and node.arg_key == "this"


def _counts_rows(window: exp.Expr) -> bool:
    """Whether its frame reaches a number of rows or of peers away."""
    frame = window.args.get("spec")
    if frame is None or frame.text("kind").upper() == "RANGE":
        return False
    return any(isinstance(frame.args.get(end), exp.Expr) for end in ("start", "end"))
