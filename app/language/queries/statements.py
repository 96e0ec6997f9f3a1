"""The one shape of SELECT that a query may have, picked out of a statement's syntax tree."""

from dataclasses import dataclass, field
from typing import NamedTuple

from sqlglot import exp
from sqlglot.tokenizer_core import Token
from sqlglot.tokenizer_core import TokenType as T

from app.language.aggregates.bounds import Quantile, Statistic
from app.language.aggregates.calls import read_call
from app.language.errors import STATEMENTS, Place, QueryError, span
from app.language.parse.screen import one_statement, read_select
from app.language.parse.text import fold_name
from app.language.parse.tokens import tokenize
from app.language.queries.frames import split


class Name(NamedTuple):
    table: str | None
    column: str
    place: range


class Call(NamedTuple):
    """An aggregate. COUNT has no `statistic`, and `spelling` has {} for the column."""

    spelling: str
    column: Name | None
    statistic: Statistic | None


class Item(NamedTuple):
    content: Name | Call
    alias: str | None
    place: range


@dataclass
class Statement:
    items: list[Item]
    tables: set[str]
    where: list[Token] = field(default_factory=list)
    group_by: list[Name | Token] = field(default_factory=list)
    """Names, and the numbers of selected items."""


def read_statement(text: str, dataset: str) -> Statement:
    frame, where = split(text, one_statement(tokenize(text), f"; {STATEMENTS}"), dataset)
    try:
        tree = read_select(text, frame)
    except QueryError as error:
        raise _other_shape(error.place) from None
    items = [_item(node, text) for node in tree.expressions]
    if not tree.args.get("from_"):
        detail = f"the statement ends too soon: expected FROM; {STATEMENTS}"
        raise QueryError("invalid_query", detail, frame[-1])
    for name, clause in tree.args.items():
        if clause and name not in ("expressions", "from_", "group"):
            raise _other_shape(clause[0] if isinstance(clause, list) else clause)
    tables = {fold_name(dataset), fold_name(tree.args["from_"].this.alias or dataset)}
    return Statement(items, tables, where, _group_by(tree.args.get("group"), items))


def _item(node: exp.Expr, text: str) -> Item:
    content, alias = (node.this, node.alias) if type(node) is exp.Alias else (node, None)
    if not isinstance(content, exp.Func | exp.WithinGroup):
        name = _name(content)
        return Item(name, alias, name.place)
    place = _place(content)
    return Item(_call(content, text), alias, range(place.start, text.index(")", place.stop) + 1))


def _name(node: exp.Expr) -> Name:
    if type(node) is not exp.Column or node.db or type(node.this) is not exp.Identifier:
        raise _other_shape(node)
    return Name(node.table if node.args.get("table") else None, node.name, _place(node))


def _call(node: exp.Expr, text: str) -> Call:
    within = type(node) is exp.WithinGroup
    function = node.this if within else node
    name = text[function.meta["start"] : function.meta["end"] + 1].upper()
    given = list(function.iter_expressions())
    if within:
        given = [*(ordered.this for ordered in node.expression.expressions), *given]
    is_quantile = isinstance(function, exp.PercentileCont | exp.PercentileDisc)
    if len(given) != 1 + is_quantile or (is_quantile and not given[1].is_number):
        raise _other_shape(node)
    if name == "COUNT" and given[0] in (exp.Star(), exp.Literal.number(1)):
        return Call("COUNT({})", None, None)
    # sqlglot takes any `all` after ORDER BY for the keyword.
    column = Name(None, "all", _place(node)) if type(given[0]) is exp.Var else _name(given[0])
    measure = read_call(node).measure
    spelling = name + "({})"
    if is_quantile and isinstance(measure, Quantile):
        share, way = float(measure.share), " DESC" * measure.descending
        spelling = f"{name}({{}}, {share})"
        if within:
            spelling = f"{name}({share}) WITHIN GROUP (ORDER BY {{}}{way})"
    return Call(spelling, column, measure if isinstance(measure, Statistic) else None)


def _group_by(group: exp.Expr | None, items: list[Item]) -> list[Name | Token]:
    if group is None:
        return []
    if group.args.get("all") and not group.expressions:
        return [item.content for item in items if isinstance(item.content, Name)]
    if group.args.get("all") or not group.expressions:
        raise _other_shape(group)
    return [_number(t) if type(t) is exp.Literal else _name(t) for t in group.expressions]


def _number(node: exp.Expr) -> Token:
    place = _place(node)
    return Token(T.NUMBER, node.name, start=place.start, end=place.stop - 1)


def _place(node: exp.Expr) -> range:
    if place := span(node):
        return place
    raise _other_shape(None)


def _other_shape(place: Place) -> QueryError:
    return QueryError("unsupported_sql", f"a query cannot hold this; {STATEMENTS}", place)
