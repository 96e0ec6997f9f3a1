"""Wider bins for numeric columns whose cells have too many combinations, as in bmi > hdl."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from sqlglot import exp

from app.columns.types import IntegerColumn, NumberColumn, SchemaColumn
from app.language.cells.evaluation import Evaluator
from app.language.parse.nodes import COMPARISONS
from app.language.parse.text import spell_name
from app.language.stacks.alignment import listed
from app.language.stacks.stack import Stack

_MOST_BINS = (48, 32, 24, 16, 12, 8)
_WIDENED = (
    "there are too many combinations of values, so wider bins are used for {}; the ranges allow "
    "for that"
)


def coarser(
    stack: Stack, evaluator: Evaluator, expressions: Sequence[exp.Expr], keys: Sequence[exp.Expr]
) -> Iterator[tuple[Stack, str]]:
    """The same rows in ever fewer bins of the columns that are used, each with a warning."""
    used = {evaluator.axis(c).position for e in expressions for c in e.find_all(exp.Column)}
    tests = [test for expression in expressions for test in expression.find_all(*COMPARISONS)]
    needed = _needed_cuts(evaluator, [*keys, *tests])
    last = own = list(stack.schema.columns)
    for most in _MOST_BINS:
        columns = [
            _thinned(column, most, needed.get(position, set())) if position in used else column
            for position, column in enumerate(own)
        ]
        if columns != last:
            names = [spell_name(a.name) for a, b in zip(own, columns, strict=True) if a is not b]
            yield stack.with_columns(last := columns), _WIDENED.format(listed(names))


def _needed_cuts(evaluator: Evaluator, choices: Sequence[exp.Expr]) -> dict[int, set[int]]:
    """By number, those at which a key or a test of one column changes, or between which it does."""
    alone = [
        evaluator.tidy(choice.copy())
        for choice in dict.fromkeys(choices)
        if len({evaluator.axis(column) for column in choice.find_all(exp.Column)}) == 1
    ]
    evaluator.divide(alone)
    needed: dict[int, set[int]] = {}
    for choice in alone:
        ((column, classes),) = evaluator.values(choice).classes.items()
        cell, before = evaluator.subcells[column].cell, np.flatnonzero(np.diff(classes))
        needed.setdefault(column, set()).update(cell[before] + 1, cell[before + 1])
    return needed


def _thinned(column: SchemaColumn, most: int, needed: set[int]) -> SchemaColumn:
    if not isinstance(column, IntegerColumn | NumberColumn):
        return column
    last = len(column.labels)
    kept = {*range(0, last, math.ceil(last / most)), last, *needed}
    edges = [cut for number, cut in enumerate(column.cuts) if number in kept]
    if len(edges) == len(column.cuts):
        return column
    fields = column.model_dump(exclude={"min", "max", "exact"})
    return type(column).model_validate(fields | {"edges": edges})
