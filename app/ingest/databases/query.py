"""The admin's query. It runs as written, inside ours, and is parsed only to check it."""

import logging
from collections.abc import Callable

import sqlglot
from sqlglot import TokenType, exp
from sqlglot.errors import SqlglotError

from app.ingest.databases.errors import UsageError
from app.schema import fold

_ONE_SELECT = "--query takes one SELECT, and nothing that writes."
_WRITES = (exp.Insert, exp.Update, exp.Delete, exp.Merge, exp.Into)


def as_subquery(sql: str, dialect: str) -> str:
    try:
        tokens = sqlglot.tokenize(sql, dialect)
    except SqlglotError:
        raise UsageError("--query has a quote or a comment that never ends.") from None
    while tokens and tokens[-1].token_type is TokenType.SEMICOLON:
        sql = sql[: tokens.pop().start]
    depth = 0
    for token in tokens:
        depth += (token.token_type is TokenType.L_PAREN) - (token.token_type is TokenType.R_PAREN)
        if token.token_type is TokenType.SEMICOLON:
            raise UsageError(_ONE_SELECT)
        if depth < 0:
            break
    if depth:
        raise UsageError("The parentheses of --query do not match.")
    tree = parsed(sql, dialect)
    if not tokens or (
        tree and (not isinstance(tree, exp.Query | exp.Values) or tree.find(*_WRITES))
    ):
        raise UsageError(f"{_ONE_SELECT} For a whole table, use --table.")
    return f"(\n{sql}\n)"  # The query may end in a comment.


def mentions(queries: list[exp.Expr]) -> Callable[[str], bool]:
    """Tells whether the queries may use a column, by its folded name."""
    nodes = [node for query in queries for node in query.walk()]
    names = {fold(node.name) for node in nodes if isinstance(node, exp.Identifier)}
    everything = any(
        (isinstance(node, exp.Star | exp.Columns) and not isinstance(node.parent, exp.Count))
        or (isinstance(node, exp.Join) and node.method == "NATURAL")
        for node in nodes
    )
    return lambda name: everything or name in names


def parsed(sql: str, dialect: str) -> exp.Expr | None:
    log = logging.getLogger("sqlglot")  # It would quote a statement that it does not know.
    was, log.disabled = log.disabled, True
    try:
        return sqlglot.parse_one(sql, dialect=dialect)
    except (SqlglotError, RecursionError):
        return None
    finally:
        log.disabled = was
