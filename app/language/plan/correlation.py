"""Subqueries that refer to the outer rows. EXISTS on equal keys, a semi-join, is a test with IN."""

from sqlglot import exp

from app.language.parse.nodes import balanced, bare, has_aggregate, operands
from app.language.parse.table_functions import WEIGHTED, is_table_function
from app.language.parse.text import fold_name

_CLAUSES = {"expressions", "from_", "joins", "where"}


def as_membership(query: exp.Expr) -> exp.Expr | None:
    """What can stand for the EXISTS around a correlated query. Its own subquery stands alone."""
    if not (type(query.parent) is exp.Exists and type(query) is exp.Select):
        return None
    clauses = {name for name, clause in query.args.items() if clause}
    if "where" not in clauses or clauses - _CLAUSES or any(map(has_aggregate, query.expressions)):
        return None
    inner, pairs, kept = query.copy(), [], list[exp.Expr]()
    for test in map(bare, list(operands(inner.args["where"].this))):
        sides = sorted(test.iter_expressions(), key=lambda side: not _is_outer(side, inner))
        if type(test) is exp.EQ and _is_outer(sides[0], inner):
            pairs.append(sides)
        else:
            kept.append(exp.Paren(this=test))
    inner.set("expressions", [key for _, key in pairs])
    inner.set("where", exp.Where(this=balanced(exp.And, kept)) if kept else None)
    if not pairs or is_correlated(inner):
        return None
    keys = [key for key, _ in pairs]
    row = exp.Tuple(expressions=keys) if keys[1:] else keys[0]
    among = exp.Paren(this=exp.In(this=row, query=exp.Subquery(this=inner)))
    return exp.Paren(this=exp.Is(this=among, expression=exp.true()))


def is_correlated(query: exp.Expr) -> bool:
    return any(_is_outer(column, query) for column in query.find_all(exp.Column))


def from_items(select: exp.Expr) -> list[exp.Expr]:
    clauses = [select.args.get("from_"), *(select.args.get("joins") or ())]
    return [clause.this for clause in clauses if clause]


def _is_outer(node: exp.Expr, query: exp.Expr) -> bool:
    """Whether it is a column of a table that no FROM between it and the query names."""
    if type(node) is not exp.Column or not node.table:
        return False
    table = fold_name(node.table)
    while node is not query and node.parent is not None:
        node = node.parent
        if any(fold_name(name_of(item)) == table for item in from_items(node)):
            return False
    return True


def name_of(item: exp.Expr) -> str:
    """What a table in FROM goes by. With no alias, a weighted one keeps its own name."""
    if item.alias or not isinstance(item, exp.Table):
        return item.alias
    if is_table_function(item.this) and item.this.name.lower() == WEIGHTED:
        return name_of(item.this.expressions[0])
    return str(item.this.name)
