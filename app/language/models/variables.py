"""The columns of a model's subquery as numbers: amounts, indicators of categories, and products."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import product
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from sqlglot import exp

from app.language.cells.evaluation import Evaluator, Values
from app.language.cells.groups import key_values
from app.language.errors import QueryError, echo
from app.language.limits import MAX_TESTED_CELLS
from app.language.parse.nodes import bare, operands
from mechanism.estimates import Reals

_AMOUNTS = ("integer", "number", "boolean")
_INSTEAD = {
    "text": "compare it with a value, as in x = 'yes'",
    "date": "count days, as in DATE_DIFF('day', start, x)",
}
# A value that has fewer rows than this in the model does not occur.
_FEWEST_ROWS = 0.5


class Variable(NamedTuple):
    """`numbers` has a row for each value in the expression's dictionary, of NaN for NULL."""

    name: str
    values: Values
    numbers: Reals
    levels: pa.Array | None = None
    """For a category, the value that each column of `numbers` indicates."""
    is_time: bool = False


@dataclass
class Item:
    """A column of the subquery."""

    name: str
    node: exp.Expr
    evaluator: Evaluator

    @cached_property
    def _values(self) -> Values:
        return self.evaluator.values(self.node)

    def amount(self, role: str, *, least: float = -np.inf, binary: bool = False) -> Variable:
        """`role` says what it is for, in a refusal."""
        values = self._values
        kind, possible = values.scale.kind, values.numbers[self._possible(values)]
        wanted = "true or false, or 0 or 1" if binary else "a number"
        if kind not in _AMOUNTS and len(possible):
            advice = _INSTEAD.get(kind, "take a part of it, as in HOUR(x)")
            raise self._refusal(f"{role} must be {wanted}, and is of type {kind}; {advice}")
        if binary and not np.isin(possible, (0, 1)).all():
            raise self._refusal(f"{role} must be {wanted}; compare it with a value, as in x >= 1")
        if (possible < least).any():
            raise self._refusal(f"{role} may be below {least:g}; leave such rows out with WHERE")
        return Variable(self.name, values, values.numbers[:, None])

    def category(self) -> Variable:
        """Its values come in their declared order. A binned column's are its bins."""
        values, _ = key_values(self.evaluator, self.node)
        possible = self._possible(values)
        if len(possible) > MAX_TESTED_CELLS // 2:
            detail = f"{echo(self.name)} has {len(possible):,} values; band them with CASE"
            raise QueryError("query_too_large", detail, self.node)
        indicators = np.full((len(values.dictionary), len(possible)), np.nan)
        indicators[possible] = np.eye(len(possible))
        return Variable(self.name, values, indicators, values.dictionary.take(possible))

    def term(self) -> list[Variable]:
        """Its factors: a product is an interaction, and may have categories and conditions in it.

        A power such as x * x stays whole, since its mean in a bin is no product of means.
        """
        nodes = list(operands(self.node, exp.Mul))
        factors = [Item(_spelling(node), node, self.evaluator) for node in nodes if len(nodes) > 1]
        columns = [column for factor in factors for column in factor._values.classes]
        is_arithmetic = {"text", "boolean"}.isdisjoint(f._values.scale.kind for f in factors)
        if not factors or (is_arithmetic and len(set(columns)) < len(columns)):
            factors = [self]
        return [
            f.category() if f._values.scale.kind == "text" else f.amount("a term") for f in factors
        ]

    def _possible(self, values: Values) -> np.ndarray:
        """The places in the dictionary of the values, other than NULL, that WHERE allows."""
        subcells = self.evaluator.subcells
        live = [np.unique(classes[subcells[c].live]) for c, classes in values.classes.items()]
        places = np.unique(values.codes[np.ix_(*live)])
        return np.asarray(places[~np.isnan(values.numbers[places])])

    def _refusal(self, problem: str) -> QueryError:
        return QueryError("invalid_query", f"{echo(self.name)}: {problem}", self.node)


class Coding:
    """The columns of the design matrix for one term. A category's first value has none."""

    def __init__(
        self, name: str, factors: Sequence[Variable], columns: Sequence[Reals], weights: Reals
    ) -> None:
        self._kept, labels = [], []
        for factor, column in zip(factors, columns, strict=True):
            if factor.levels is None:
                self._kept.append(np.zeros(1, np.int64))
                labels.append([factor.name])
                continue
            self._kept.append(occurring(column, weights)[1:])
            levels = factor.levels.take(self._kept[-1]).to_pylist()
            labels.append([f"{factor.name}={level}" for level in levels])
        has_category = any(factor.levels is not None for factor in factors)
        self.names = list(map(":".join, product(*labels))) if has_category else [name]

    def __call__(self, columns: Sequence[Reals]) -> Reals:
        return crossed([c[:, kept] for c, kept in zip(columns, self._kept, strict=True)])


def time_and_event(items: Sequence[Item]) -> list[Variable]:
    """The first two columns of a survival model."""
    time = items[0].amount("the time")._replace(is_time=True)
    return [time, items[1].amount("the event", binary=True)]


def occurring(indicators: Reals, weights: Reals) -> np.ndarray:
    return np.flatnonzero(weights @ indicators >= _FEWEST_ROWS)


def crossed(matrices: Sequence[Reals]) -> Reals:
    """Each product of one column from each matrix, the last varying fastest."""
    return reduce(lambda a, b: (a[:, :, None] * b[:, None]).reshape(len(a), -1), matrices)


def _spelling(node: exp.Expr) -> str:
    plain = node.transform(lambda n: exp.Var(this=n.name) if type(n) is exp.Column else n)
    return bare(plain).sql("duckdb")
