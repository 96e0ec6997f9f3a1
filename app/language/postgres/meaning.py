"""Gives a checked tree the meaning that it has in PostgreSQL, or refuses it."""

import re
from collections.abc import Callable, Mapping

from sqlglot import exp

from app.language.errors import QueryError, echo
from app.language.parse.nodes import bare, cte_named, has_aggregate, is_aggregate
from app.language.parse.postgres import ANSWERED, exact_name
from app.language.postgres.types import FRACTIONAL, Rounded, Typer
from app.language.schema import Schema

Change = Callable[[exp.Expr], exp.Expr]

_JOINING_TEXT = (exp.DPipe, exp.Concat, exp.ConcatWs)
_MOST_PLACES = 12
_TRUNCATED = (
    "/ on whole numbers drops the fraction, as in PostgreSQL; for a rate, write 1.0 * x / y"
)


def as_in_postgres(tree: exp.Expr, schemas: Mapping[str, Schema]) -> exp.Expr:
    tree = tree.copy()
    typer = Typer(schemas)
    changes = [
        (node, change)
        for node in tree.walk()
        for rule in (_as_text, _as_integer, _divided, _check_substring, _check_pattern, _check_name)
        if (change := rule(node, typer)) is not None
    ]
    current: dict[int, exp.Expr] = {}
    for node, change in reversed(changes):
        old = current.get(id(node), node)
        old.replace(place := exp.Null())
        current[id(node)] = place.replace(change(old))
    return tree


def surprises(tree: exp.Expr) -> list[str]:
    """Warnings on what `as_in_postgres` gave. In R, sum(x) / n() would be 0 without a word."""
    divisors = (division.expression for division in tree.find_all(exp.IntDiv))
    return [_TRUNCATED] if any(d.find(exp.Column, exp.Star) for d in divisors) else []


def _divided(node: exp.Expr, typer: Typer) -> Change | None:
    """The engine's // cuts the fraction only if both sides are integers for it too."""
    if not isinstance(node, exp.Div) or typer.of(node) in FRACTIONAL:
        return None
    if typer.of(node) == ANSWERED:
        detail = "cast the subquery's result to INTEGER or NUMERIC, to say how this should divide"
        raise QueryError("unsupported_sql", detail, node)
    return lambda old: exp.IntDiv(this=old.this, expression=old.expression)


def _as_integer(node: exp.Expr, typer: Typer) -> Change | None:
    """A numeric's halves go away from zero, and those of the engine's doubles to the even."""
    cast = node.parent
    if not (isinstance(cast, exp.Cast) and cast.to.is_type(*exp.DataType.INTEGER_TYPES)):
        return None
    return (
        (lambda old: exp.Round(this=old))
        if node is cast.this and typer.of(node) == "numeric"
        else None
    )


def _as_text(node: exp.Expr, typer: Typer) -> Change | None:
    user = node.parent
    is_cast = (
        isinstance(user, exp.Cast) and user.to.is_type("text", "varchar") and node is user.this
    )
    if not (is_cast or isinstance(user, _JOINING_TEXT)):
        return None
    kind = typer.of(node)
    if isinstance(kind, Rounded) and kind.places <= _MOST_PLACES:
        fixed = exp.DataType.build(f"DECIMAL(38, {kind.places})")
        return lambda old: exp.Cast(this=old, to=fixed)
    if kind == "numeric" and not node.is_number:
        detail = "say how many decimals this has as text, as in ROUND(x, 1), or cast it to FLOAT"
        raise QueryError("unsupported_sql", detail, node)
    if kind == "boolean" and isinstance(user, exp.Concat | exp.ConcatWs):
        raise QueryError("unsupported_sql", "cast a boolean to TEXT before CONCAT takes it", node)
    if kind not in FRACTIONAL or node.is_number:
        return None
    return lambda old: exp.RegexpReplace(
        this=exp.Cast(this=old, to=exp.DataType.build("TEXT")),
        expression=exp.Literal.string(r"\.0+$"),
        replacement=exp.Literal.string(""),
    )


def _check_substring(node: exp.Expr, typer: Typer) -> None:
    """The engine would count a place below 1 from the end."""
    if isinstance(node.parent, exp.Substring) and node.arg_key == "start":
        parts = node.walk(prune=lambda part: isinstance(part, exp.Greatest | exp.StrPosition))
        if any(isinstance(p, exp.Neg | exp.Sub | exp.Column) or p.name[:1] == "-" for p in parts):
            detail = "SUBSTRING cannot start at a place that may be negative; use RIGHT or GREATEST"
            raise QueryError("unsupported_sql", detail, node)


def _check_pattern(node: exp.Expr, typer: Typer) -> None:
    is_pattern = isinstance(node.parent, exp.RegexpLike | exp.RegexpReplace) and node.is_string
    if is_pattern and node.arg_key == "expression" and re.search(r"(?i)\\b", node.name):
        detail = r"\b is a backspace in PostgreSQL's patterns; write (^|\W) or (\W|$)"
        raise QueryError("unsupported_sql", detail, node)


def _check_name(node: exp.Expr, typer: Typer) -> None:
    """Refuse a name that the planner would take for an alias where PostgreSQL would not."""
    if isinstance(node, exp.Table) and (cte := cte_named(node)):
        if exact_name(cte.args["alias"].this) != exact_name(node.this):
            raise _ambiguous(node)
    elif isinstance(node, exp.Column) and not node.table and (select := node.parent_select):
        for item in select.expressions:
            is_alike = isinstance(item, exp.Alias) and item.alias.lower() == node.name.lower()
            if is_alike and _is_misread(node, item, select):
                raise _ambiguous(node)


def _is_misread(column: exp.Column, item: exp.Expr, select: exp.Select) -> bool:
    value = bare(item.this)
    if isinstance(value, exp.Column) and value.name.lower() == column.name.lower():
        return False
    if isinstance(column.parent, exp.Ordered) and column.parent.parent is select.args.get("order"):
        return item.alias != exact_name(column.this)
    # In any other place a column wins, where the planner prefers the alias of an aggregate.
    step: exp.Expr = column
    while step.parent is not select and step.parent is not None and not is_aggregate(step):
        step = step.parent
    keys = select.args["group"].find_all(exp.Column) if select.args.get("group") else ()
    is_late = not is_aggregate(step) and step.arg_key in ("expressions", "having", "order")
    is_key = any(key.name.lower() == column.name.lower() for key in keys)
    return is_late and is_key and step is not column and has_aggregate(value)


def _ambiguous(node: exp.Expr) -> QueryError:
    detail = f"{echo(node.name)} could be an alias or another thing of that name; change the alias"
    return QueryError("invalid_query", detail, node)
