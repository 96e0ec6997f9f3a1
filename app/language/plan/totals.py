"""Tells the NULL of a row that ROLLUP or the like has summed over from the missing value."""

from collections.abc import Callable
from dataclasses import replace

from sqlglot import exp

from app.language.parse.nodes import has_aggregate
from app.language.plan.relations import Relation, Select


def with_totals(select: Select, build: Callable[[Select], Relation]) -> Relation:
    """The relation, with a hidden GROUPING() for each column that shows a grouping set's keys."""
    if len(select.sets or ()) < 2 or select.distinct:
        return build(select)
    keys = [key for key in select.keys if key.find(exp.Column)]
    hidden = {}
    for number, (_, item) in enumerate(select.items):
        shown = [key.copy() for key in keys if key in item.walk()]
        if shown and not has_aggregate(item):
            hidden[number] = "", exp.Grouping(expressions=shown)
    relation = build(replace(select, items=[*select.items, *hidden.values()]))
    return relation._replace(columns=relation.columns[: len(select.items)], totals=tuple(hidden))
