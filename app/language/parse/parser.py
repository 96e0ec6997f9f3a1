"""The one reader of SQL: from text to a checked syntax tree."""

import logging
from difflib import get_close_matches
from typing import Literal, NamedTuple

from sqlglot import exp
from sqlglot.dialects.duckdb import DuckDB
from sqlglot.errors import ParseError
from sqlglot.tokenizer_core import Token
from sqlglot.tokenizer_core import TokenType as T

from app.language.errors import WRONG_ARGUMENTS, Code, QueryError, echo
from app.language.parse import postgres
from app.language.parse.allowlist import checked
from app.language.parse.nodes import cte_named
from app.language.parse.parameters import Parameters, bind
from app.language.parse.respelling import respelt
from app.language.parse.screen import screen
from app.language.parse.text import fold_name
from app.language.parse.tokens import tokenize, typed

CATALOGUE = "information_schema"
Dialect = Literal["postgres"] | None
"""Whose meaning the SQL has, if not DuckDB's."""

_GRAMMARS = {None: DuckDB(), "postgres": postgres.NullsLargest()}
_OPENINGS = {T.SELECT, T.WITH, T.L_PAREN, T.FROM}
_KEYWORDS = "SELECT DISTINCT FROM WHERE GROUP HAVING ORDER LIMIT OFFSET UNION JOIN BETWEEN LIKE AND"
_NO_CONDITION = {
    T.SELECT: "`where` takes a condition, so send a statement as `sql`",
    T.WHERE: "leave out this WHERE",
    T.GROUP_BY: "GROUP BY cannot be part of a condition; give the groups apart, or write a SELECT",
}

# It would copy analysts' text into the log.
logging.getLogger("sqlglot").setLevel(logging.ERROR)


class Parsed(NamedTuple):
    text: str
    tree: exp.Expr
    datasets: tuple[str, ...]
    """The datasets and series that it names, folded."""
    lists_datasets: bool
    """Whether it reads `information_schema`."""
    normal_form: str
    """With the parameters' values and today's date, and without spacing or comments."""
    dialect: Dialect = None
    is_subquery: bool = False
    """Its result serves another statement, which skips its empty groups."""
    warnings: tuple[str, ...] = ()
    """About the results of earlier stages that stand in it."""
    is_staged: bool = False
    """Such results may change, so the same statement may not read the same cells twice."""

    def spelt_anew(self) -> str:
        """As SQL, for the history. Raises QueryError."""
        try:
            return self.tree.sql("duckdb")
        except Exception:  # sqlglot's writers of functions trust their arguments
            raise QueryError("invalid_query", WRONG_ARGUMENTS, self.tree) from None


def parse_statement(sql: str, params: Parameters = None, dialect: Dialect = None) -> Parsed:
    """Raises QueryError."""
    tokens = postgres.respell_tokens(tokenize(sql)) if dialect else tokenize(sql)
    return parsed_tree(sql, parse_select(sql, bind(tokens, params), dialect), dialect)


def parsed_tree(sql: str, tree: exp.Expr, dialect: Dialect, *, is_subquery: bool = False) -> Parsed:
    tables = [table for table in tree.find_all(exp.Table) if type(table.this) is exp.Identifier]
    listed = [table for table in tables if fold_name(table.db) == CATALOGUE]
    named = dict.fromkeys(fold_name(t.name) for t in tables if t not in listed and not cte_named(t))
    form = repr(list(map(_node, tree.dfs()))) + (dialect or "") + "subquery" * is_subquery
    return Parsed(sql, tree, tuple(named), bool(listed), form, dialect, is_subquery)


def parse_select(text: str, tokens: list[Token], dialect: Dialect = None) -> exp.Expr:
    if not tokens:
        raise QueryError("invalid_query", "the statement is empty")
    only = f"only SELECT can be sent, with or without WITH, and this is {typed(text, tokens[0])}"
    if tokens[0].token_type not in _OPENINGS:
        raise _misspelt(tokens[:1]) or QueryError("unsupported_sql", only, tokens[0])
    if not isinstance(tree := _tree(text, tokens, dialect=dialect), exp.Query):
        raise QueryError("unsupported_sql", only, tokens[0])
    return tree


def parse_condition(text: str, tokens: list[Token]) -> exp.Expr:
    for token in tokens:
        if (kind := token.token_type) in _NO_CONDITION and (
            token is tokens[0] or kind is T.GROUP_BY
        ):
            code: Code = "invalid_query" if kind is T.WHERE else "unsupported_sql"
            raise QueryError(code, _NO_CONDITION[kind], token)
    return _tree(text, tokens, exp.Condition)


def _tree(
    text: str, tokens: list[Token], into: type[exp.Expr] | None = None, dialect: Dialect = None
) -> exp.Expr:
    screen(text, ready := respelt(text, tokens))
    parser = _GRAMMARS[dialect].parser(max_nodes=2000 + 4 * len(ready))
    try:
        (tree,) = parser.parse_into(into, ready, text) if into else parser.parse(ready, text)
    except ParseError as error:
        found = error.errors[0] if error.errors else {}
        places = [(token.line, token.col) for token in ready]
        where = found.get("line"), found.get("col")
        raise _unreadable(
            text, ready[: places.index(where) + 1] if where in places else ready
        ) from None
    except Exception:  # sqlglot's builders of functions trust their arguments
        raise QueryError("invalid_query", WRONG_ARGUMENTS) from None
    if tree is None:
        raise _unreadable(text, ready)
    if dialect:
        postgres.respell_tree(tree, text)
    return checked(tree, text, tokens)


def _unreadable(text: str, read: list[Token]) -> QueryError:
    detail = (
        f"this cannot be read near {typed(text, read[-1])}; look for something missing or extra "
        "there, and put double quotes around a name that has spaces or is an SQL keyword"
    )
    # A misspelt keyword often passes for an alias, so that the parser stops at the next word.
    return _misspelt(read[-2:]) or QueryError("invalid_query", detail, read[-1])


def _misspelt(tokens: list[Token]) -> QueryError | None:
    for token in tokens:
        word = token.text.upper()
        near = [keyword for keyword in _KEYWORDS.split() if sorted(keyword) == sorted(word)]
        near = near or get_close_matches(word[:20], _KEYWORDS.split(), 1, cutoff=0.8)
        if token.token_type is T.VAR and near and near[0] != word:
            detail = f"{echo(token.text)} is not a keyword; did you mean {near[0]}?"
            return QueryError("invalid_query", detail, token, near)
    return None


def _node(node: exp.Expr) -> tuple[object, ...]:
    """Its place, its kind, how many nodes hang from it, and the rest of what it says."""
    said = sorted(
        (name, str(part))
        for name, value in node.args.items()
        for part in (value if isinstance(value, list) else [value])
        if part is not None and not isinstance(part, exp.Expr)
    )
    return node.arg_key, node.key, len(list(node.iter_expressions())), said
