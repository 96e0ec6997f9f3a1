"""Tells the NULL of a row that ROLLUP or the like has summed over from the missing value."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import reduce

from sqlglot import exp

from app.language.parse.nodes import has_aggregate
from app.language.plan.relations import Relation, Select


def with_totals(
    select: Select, below: Mapping[exp.Expr, exp.Expr], build: Callable[[Select], Relation]
) -> Relation:
    """The relation, with a hidden mark for each column that may show a total. It is then above 0.

    `below` has the marks of the columns that it reads.
    """
    if select.distinct:
        return build(select)
    keys = (
        [key for key in select.keys if key.find(exp.Column)] if len(select.sets or ()) > 1 else []
    )
    hidden = {}
    for number, (_, item) in enumerate(select.items):
        marks = [below[column].copy() for column in item.find_all(exp.Column) if column in below]
        if select.sets is not None:
            marks = [exp.Min(this=mark) for mark in marks]
        if shown := [key.copy() for key in keys if key in item.walk()]:
            marks.append(exp.Grouping(expressions=shown))
        if marks and not (has_aggregate(item) or item.find(exp.Window)):
            hidden[number] = "", reduce(lambda a, b: exp.Add(this=a, expression=b), marks)
    relation = build(replace(select, items=[*select.items, *hidden.values()]))
    return relation._replace(columns=relation.columns[: len(select.items)], totals=tuple(hidden))
