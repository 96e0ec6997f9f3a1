"""Whether the values that were tried inside bins prove enough for a guaranteed interval."""

from typing import NamedTuple, Self

import numpy as np
from sqlglot import exp

from app.language.cells.evaluation import Evaluator, Values

# Where a column is computed with, these keep its order, so a bin's ends give the extremes.
_MONOTONE = {exp.Paren, exp.Neg, exp.Add, exp.Sub, exp.Mul, exp.Round, exp.Floor, exp.Ceil}
_CHOICES: dict[type[exp.Expr], tuple[str, ...]] = {
    exp.Case: ("ifs", "default"),
    exp.If: ("true", "false"),
    exp.Div: ("this",),
    exp.IntDiv: ("this",),
}
_ORDERINGS = (exp.LT, exp.LTE, exp.GT, exp.GTE)


class Certainty(NamedTuple):
    """Of several expressions on the same rows.

    A test such as x * 2 > 30 cuts a bin somewhere between two values that were tried. Alone that
    does no harm, but any other use of x would miss the values next to the cut.
    """

    evaluator: Evaluator
    each_sure: bool = True
    used: tuple[int, ...] = ()
    cut: frozenset[int] = frozenset()

    @property
    def sure(self) -> bool:
        return self.each_sure and all(self.used.count(column) == 1 for column in self.cut)

    def after(self, expression: exp.Expr, choice: Values | None, sure: bool) -> Self:
        """`choice` is how it selects or groups the rows, if it does."""
        used = [self.evaluator.axis(c).position for c in _sampled(self.evaluator, expression)]
        cut = {column for column in used if choice and self._cuts(choice, column)}
        return self._replace(
            each_sure=self.each_sure and sure, used=(*self.used, *used), cut=self.cut | cut
        )

    def _cuts(self, choice: Values, column: int) -> bool:
        subcells = self.evaluator.subcells[column]
        cells, classes = subcells.cell[subcells.live], choice.classes[column][subcells.live]
        return bool(np.any((np.diff(cells) == 0) & (np.diff(classes) != 0)))


def is_sure(evaluator: Evaluator, expression: exp.Expr, *, extremes_suffice: bool = False) -> bool:
    """Whether the values that were tried in each bin show all that the expression does there."""
    sampled = _sampled(evaluator, expression)
    if len(sampled) > 1:
        return False
    if not sampled:
        return True
    node: exp.Expr = sampled[0]
    while node is not expression and (parent := node.parent) is not None:
        if isinstance(parent, _ORDERINGS):
            return True
        casts = type(parent) is exp.Cast and parent.to.is_type(*exp.DataType.NUMERIC_TYPES)
        chooses = node.arg_key in _CHOICES.get(type(parent), ()) or type(parent) is exp.Coalesce
        if not (casts or chooses or (type(parent) in _MONOTONE and node.arg_key != "decimals")):
            return False
        node = parent
    return extremes_suffice


def _sampled(evaluator: Evaluator, expression: exp.Expr) -> list[exp.Expr]:
    """Its uses of columns that were not tried at every value."""
    columns = (leaf for leaf in evaluator.leaves(expression) if type(leaf) is exp.Column)
    return [c for c in columns if not evaluator.subcells[evaluator.axis(c).position].single]
