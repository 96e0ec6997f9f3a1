"""The dataset's rows joined to a released result. The join becomes conditions on each row.

A row may match one row of the result at most, or it would be counted twice.
"""

from collections.abc import Callable

from sqlglot import exp

from app.language.errors import QueryError
from app.language.limits import MAX_LOOKUP
from app.language.parse.nodes import balanced, bare, operands
from app.language.parse.text import fold_name
from app.language.plan.scopes import Field, Scope, joined_fields

RELEASED = "released"
"""Marks the VALUES that stand for an earlier stage's result."""

_TABLE = "lookup"

Resolve = Callable[[Scope, exp.Expr], exp.Expr]
Keys = dict[int, tuple[type[exp.Expr], exp.Expr]]
"""For some of the result's columns, the kind of equality and the expression of a row."""


def join(
    node: exp.Expr, fields: list[Field], result: exp.Expr, resolve: Resolve
) -> tuple[list[exp.Expr], list[Field]]:
    """The conditions that the join puts on the rows, and the fields of both sides."""
    table, names = fold_name(result.alias), enumerate(result.alias_column_names)
    more = [Field(table, name, exp.column(str(number), _TABLE)) for number, name in names]
    sides, keeping = ((fields, more), "LEFT") if result is node.this else ((more, fields), "RIGHT")
    if (side := node.text("side").upper()) not in ("", keeping):
        detail = "an outer join can keep the dataset's rows, but not add any; aggregate, then join"
        raise QueryError("unsupported_sql", detail, node)
    tests, fields = joined_fields(node, *sides)
    scope, on = Scope(fields, None), node.args.get("on")
    tests += operands(resolve(scope, on)) if on else ()
    keys: Keys = {}
    others = [test for test in tests if not _add_key(test, keys)]
    if not side and node.parent and (where := node.parent.args.get("where")):
        for test in operands(where.this):
            if all(scope.own(c.name, c.table, c) for c in test.find_all(exp.Column)):
                _add_key(resolve(scope, test), keys)
    matches = _matches(node, result, keys)

    def looked_up(column: exp.Expr) -> exp.Expr:
        if not _is_looked_up(column):
            return column
        if (number := int(column.name)) in keys and not side:
            return keys[number][1].copy()
        branches = [exp.If(this=test.copy(), true=row[number].copy()) for test, row in matches]
        return exp.Case(ifs=branches) if branches else exp.Null()

    if side and others:
        matches = [
            (exp.and_(test, *(other.transform(_filler(row)) for other in others)), row)
            for test, row in matches
        ]
    fields = [field._replace(value=field.value.transform(looked_up)) for field in fields]
    matched = balanced(exp.Or, [test for test, _ in matches] or [exp.false()])
    return [] if side else [matched, *(test.transform(looked_up) for test in others)], fields


def _filler(row: list[exp.Expr]) -> Callable[[exp.Expr], exp.Expr]:
    return lambda node: row[int(node.name)].copy() if _is_looked_up(node) else node


def _add_key(test: exp.Expr, keys: Keys) -> bool:
    if isinstance(test := bare(test), exp.EQ | exp.NullSafeEQ):
        for key, other in ((bare(test.left), test.right), (bare(test.right), test.left)):
            is_new = _is_looked_up(key) and int(key.name) not in keys
            if is_new and not any(map(_is_looked_up, other.walk())):
                keys[int(key.name)] = type(test), other
                return True
    return False


def _matches(node: exp.Expr, result: exp.Expr, keys: Keys) -> list[tuple[exp.Expr, list[exp.Expr]]]:
    """Each of the result's rows, with the condition that one of the dataset's matches it."""
    if len(result.expressions) > MAX_LOOKUP:
        detail = f"the dataset's rows can be joined to at most {MAX_LOOKUP:,} rows; use IN"
        raise QueryError("query_too_large", detail, node)
    matches = {}
    for row in (row.expressions for row in result.expressions):
        if any(kind is exp.EQ and type(row[n]) is exp.Null for n, (kind, _) in keys.items()):
            continue
        if (values := tuple(row[number] for number in keys)) in matches:
            detail = (
                "each of the dataset's rows must match one row of this at most, by equal keys; "
                "join on all the columns that it is grouped by, use IN, or make bands with CASE"
            )
            raise QueryError("unsupported_sql", detail, node)
        tests = [_equal(kind, own.copy(), row[n].copy()) for n, (kind, own) in keys.items()]
        matches[values] = balanced(exp.And, tests or [exp.true()]), row
    return list(matches.values())


def _equal(kind: type[exp.Expr], own: exp.Expr, constant: exp.Expr) -> exp.Expr:
    return (exp.Is if type(constant) is exp.Null else kind)(this=own, expression=constant)


def _is_looked_up(node: exp.Expr) -> bool:
    return type(node) is exp.Column and node.table == _TABLE
