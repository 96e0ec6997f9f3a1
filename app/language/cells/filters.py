"""A statement's WHERE: a predicate on cells, and what is left of it where it cuts bins."""

from collections.abc import Sequence

import numpy as np
from sqlglot import exp

from app.language.cells.certainty import Certainty, is_sure
from app.language.cells.evaluation import Evaluator, Values
from app.language.cells.grid import Grid
from app.language.conditions.axes import pack
from app.language.conditions.compiler import translate
from app.language.errors import QueryError
from app.language.limits import MAX_TERMS, too_complex, weight
from app.language.parse.nodes import bare
from mechanism.marginals import Axis
from mechanism.predicates import NOTHING, Predicate, all_of
from mechanism.tabulation import Tabulation


class Filter:
    """`where` takes every cell that may hold a wanted row. `cuts` must be true of the row too."""

    def __init__(
        self, evaluator: Evaluator, conditions: Sequence[exp.Expr], others: Sequence[exp.Expr]
    ) -> None:
        self._evaluator = evaluator
        self.cuts: list[Values] = []
        terms = [self._translated(condition) for condition in conditions]
        rest = [bare(c) for c, term in zip(conditions, terms, strict=True) if term is None]
        self.where = all_of(term for term in terms if term is not None)
        evaluator.divide([*(exp.Paren(this=condition) for condition in rest), *others])
        self._exclude()
        self.certainty = Certainty(evaluator)
        for condition in rest:
            holds = truth(evaluator, condition)
            self.certainty = self.certainty.after(condition, holds, is_sure(evaluator, condition))
            self._apply(holds)
            if self.where == NOTHING and not self.certainty.sure:
                detail = (
                    "only bins are known, and no value tried in them passes; compare with a range"
                )
                raise QueryError("cuts_bin", detail, condition)
        if weight(self.where) > MAX_TERMS:
            raise too_complex()

    def _translated(self, condition: exp.Expr) -> Predicate | None:
        evaluator = self._evaluator
        try:
            found = translate([condition], evaluator.catalog, evaluator.meter)
        except QueryError as error:
            if error.code in ("cuts_bin", "unsupported_sql", "invalid_query"):
                return None
            raise
        evaluator.warnings.update(found.warnings)
        return found.predicate

    def _apply(self, holds: Values) -> None:
        subcells = self._evaluator.subcells
        if len(holds.classes) == 1:
            ((column, classes),) = holds.classes.items()
            found = subcells[column]
            found.live &= holds.codes[classes] > 0
            touched = found.axis.among(pack(np.logical_or.reduceat(found.live, found.firsts)))
        else:
            grid = Grid({column: subcells[column] for column in holds.classes}, self.where, [holds])
            passes = grid.codes(holds) > 0
            cells = np.unique(grid.cell[passes & grid.live])
            touched = grid.tabulation.predicate(cells.tolist())
            if np.isin(grid.cell[~passes & grid.live], cells).any():
                self.cuts.append(holds)
        self.where = all_of((self.where, touched))
        self._exclude()

    def _exclude(self) -> None:
        for column, subcells in self._evaluator.subcells.items():
            table = Tabulation(self.where, (Axis.whole(column, subcells.axis.size),))
            subcells.live &= table.possible[subcells.cell]


def truth(evaluator: Evaluator, condition: exp.Expr) -> Values:
    values = evaluator.values(condition)
    if values.scale.kind not in ("boolean", "integer") and values.dictionary.drop_null():
        detail = "this is not a condition on its own; compare it, as with =, IN or BETWEEN"
        raise QueryError("invalid_query", detail, condition)
    return values.flagged(np.nan_to_num(values.numbers) != 0)
