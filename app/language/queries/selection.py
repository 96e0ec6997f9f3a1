"""What a question asks for, with its names looked up: the groups, and what to compute in each."""

from collections.abc import Sequence
from dataclasses import dataclass

from sqlglot.tokenizer_core import Token

from app.language.aggregates.bounds import Quantile, Sum
from app.language.conditions.axes import Axis
from app.language.conditions.catalog import Catalog
from app.language.conditions.ordered import BooleanAxis, DateAxis, OrderedAxis, TimeAxis
from app.language.errors import STATEMENTS, QueryError, echo
from app.language.parse.text import fold_name
from app.language.queries.statements import Call, Item, Name, Statement
from app.language.queries.thresholds import Aggregate

# Times any number of rows, this is still a float.
_LARGEST_SUMMAND = 1e280


@dataclass(frozen=True)
class Selection:
    groups: dict[str, Axis]
    """The columns to group by, under the names that they have in a key."""
    aggregate: Aggregate | None = None
    counted: Axis | None = None
    """The column of COUNT(column)."""


def select_groups(names: Sequence[str], catalog: Catalog) -> Selection:
    axes = [catalog.find(name) for name in names]
    return Selection({axis.name: axis for axis in axes})


def select(statement: Statement, catalog: Catalog) -> Selection:
    def find(name: Name) -> Axis:
        if name.table is None:
            return catalog.find(name.column, name.place)
        return catalog.find_in(name.table, name.column, statement.tables, name.place)

    call = _only_call(statement.items)
    aliased = {fold_name(item.alias): item for item in statement.items if item.alias}
    terms = [_grouped(term, statement.items, aliased, catalog) for term in statement.group_by]
    names = {axis: axis.name for axis in map(find, terms)}
    for item in statement.items:
        if isinstance(item.content, Name):
            axis = find(item.content)
            if axis not in names:
                detail = f"{axis.sql} is selected, so it must also be in GROUP BY"
                raise QueryError("invalid_query", detail, item.place)
            names[axis] = item.alias or axis.name
    groups = {name: axis for axis, name in names.items()}
    if len(groups) < len(names):
        raise QueryError("invalid_query", "two group columns have the same name; change an alias")
    if call.column is None:
        return Selection(groups)
    axis = find(call.column)
    if call.statistic is None:
        return Selection(groups, counted=axis)
    name = call.spelling.format(axis.sql)
    unfit = BooleanAxis if isinstance(call.statistic, Quantile) else (DateAxis, TimeAxis)
    if not isinstance(axis, OrderedAxis) or isinstance(axis, unfit):
        raise QueryError(
            "unsupported_sql",
            f"{name} has no meaning, since {axis.sql} holds {axis.holds}; SUM and AVG take "
            "numbers or booleans, and MEDIAN and quantiles take numbers, dates or times",
            call.column.place,
        )
    if isinstance(call.statistic, Sum) and max(-axis.cuts[0], axis.cuts[-1]) > _LARGEST_SUMMAND:
        detail = f"the edges of {axis.sql} are too large to bound a sum"
        raise QueryError("unsupported_sql", detail, call.column.place)
    return Selection(groups, Aggregate(name, axis, call.statistic))


def _only_call(items: list[Item]) -> Call:
    calls = [(item.content, item.place) for item in items if isinstance(item.content, Call)]
    if not calls:
        detail = f"rows cannot be listed, so select an aggregate such as COUNT(*); {STATEMENTS}"
        raise QueryError("unsupported_sql", detail, items[0].place)
    if len(calls) > 1:
        detail = f"ask for each aggregate in a statement of its own; {STATEMENTS}"
        raise QueryError("unsupported_sql", detail, calls[1][1])
    return calls[0][0]


def _grouped(
    term: Name | Token, items: list[Item], aliased: dict[str, Item], catalog: Catalog
) -> Name:
    """The column that a term of GROUP BY stands for. As in SQL, a column wins over an alias."""
    if isinstance(term, Name):
        item = aliased.get(fold_name(term.column))
        if item is None or term.table is not None or catalog.get(term.column):
            return term
    elif term.text.isdecimal() and len(term.text) < 9 and 1 <= int(term.text) <= len(items):
        item = items[int(term.text) - 1]
    else:
        detail = f"GROUP BY {echo(term.text)} is not the number of a selected column"
        raise QueryError("invalid_query", detail, term)
    if isinstance(item.content, Call):
        place = term.place if isinstance(term, Name) else term
        raise QueryError("invalid_query", "GROUP BY takes columns, not the aggregate", place)
    return item.content
