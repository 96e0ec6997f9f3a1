"""Warnings on how columns are stored. Each is given once, however many columns it is about."""

from collections import defaultdict
from collections.abc import Iterable

from sqlglot import exp

from app.language.cells.evaluation import Evaluator
from app.language.conditions.bins import CLAMPED, said_of
from app.language.conditions.ordered import OrderedAxis


class Notes:
    def __init__(self, evaluator: Evaluator) -> None:
        self._evaluator = evaluator
        self._columns: dict[str, set[int]] = defaultdict(set)

    def add(self, template: str, column: int) -> None:
        self._columns[template].add(column)

    def add_clamped(self, expressions: Iterable[exp.Expr]) -> None:
        """The clamped columns whose values these use."""
        for leaf in (leaf for node in expressions for leaf in self._evaluator.leaves(node)):
            axis = self._evaluator.axis(leaf)
            if type(leaf) is exp.Column and isinstance(axis, OrderedAxis) and axis.clamp:
                self.add(CLAMPED, axis.position)

    @property
    def warnings(self) -> set[str]:
        axes = self._evaluator.catalog.axes
        return {
            said_of(template, [axes[column] for column in sorted(columns)])
            for template, columns in self._columns.items()
        }
