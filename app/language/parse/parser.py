"""A statement's text and parameters as a checked syntax tree, and the dataset that it reads."""

import re
from typing import ClassVar, NamedTuple

from sqlglot import exp
from sqlglot.dialects.duckdb import DuckDB
from sqlglot.tokenizer_core import Token
from sqlglot.tokenizer_core import TokenType as T

from app.language.errors import QueryError, echo
from app.language.parse.allowlist import checked
from app.language.parse.parameters import Parameters, bind
from app.language.parse.screen import one_statement, read_select
from app.language.parse.text import fold_name
from app.language.parse.tokens import tokenize

CATALOGUE = "information_schema"

_UNIT = re.compile(
    "(year|quarter|month|week|day|hour|minute|(milli|micro)?second|decade)s?"
    "|century|centuries|millennium|millennia",
    re.IGNORECASE,
)


class _Tokenizer(DuckDB.Tokenizer):
    IDENTIFIERS: ClassVar = ['"', "`"]
    HEREDOC_STRINGS: ClassVar = []
    COMMANDS: ClassVar = set()
    KEYWORDS: ClassVar = {k: v for k, v in DuckDB.Tokenizer.KEYWORDS.items() if k != "?::"}


class Parsed(NamedTuple):
    text: str
    tree: exp.Expr
    dataset: str | None
    """The dataset that FROM names, if any."""
    lists_datasets: bool
    """Whether it reads `information_schema`."""
    normal_form: str
    """With the parameters' values and today's date, and without spacing or comments."""


def parse_statement(sql: str, params: Parameters = None) -> Parsed:
    """Raises QueryError."""
    tokens = bind(one_statement(tokenize(sql, _Tokenizer)), params)
    tree = checked(read_select(sql, _guarded(tokens)), sql, tokens)
    tables = [table for table in tree.find_all(exp.Table) if type(table.this) is exp.Identifier]
    listed = [table for table in tables if fold_name(table.db) == CATALOGUE]
    named = {fold_name(t.name): t for t in tables if t not in listed and not _names_cte(t)}
    if len(named) > 1:
        first, second, *_ = named.values()
        detail = f"a statement reads one dataset, and this names {echo(first.name)} and "
        raise QueryError("unsupported_sql", f"{detail}{echo(second.name)}; ask each apart", second)
    form = repr(list(map(_node, tree.dfs())))
    return Parsed(sql, tree, next(iter(named), None), bool(listed), form)


def _node(node: exp.Expr) -> tuple[object, ...]:
    """Its place, its kind, how many nodes hang from it, and the rest of what it says."""
    said = sorted(
        (name, str(part))
        for name, value in node.args.items()
        for part in (value if isinstance(value, list) else [value])
        if part is not None and not isinstance(part, exp.Expr)
    )
    return node.arg_key, node.key, len(list(node.iter_expressions())), said


def _guarded(tokens: list[Token]) -> list[Token]:
    """With another spelling for what sqlglot would misread.

    It drops all but the start of INTERVAL '1 day 12:00', and takes what follows an interval for a
    part of it. It reads a NUMERIC that names no scale as one of three decimals.
    """
    kept: list[Token] = []
    index = 0
    while index < len(tokens):
        token, ahead = tokens[index], tokens[index + 1 : index + 3]
        following = ahead[0].token_type if ahead else None
        place, taken = (token.line, token.col, token.start, token.end), 1
        opening, closing = Token(T.L_PAREN, "(", *place), Token(T.R_PAREN, ")", *place)
        if token.token_type is T.DECIMAL and following is not T.L_PAREN:
            kept.append(Token(T.DOUBLE, token.text, *place))
        elif token.token_type is not T.INTERVAL or following not in (T.STRING, T.NUMBER):
            kept.append(token)
        elif ahead[1:] and _UNIT.fullmatch(ahead[1].text):
            kept += opening, token, *ahead, closing
            taken = 3
        else:
            kept += opening, ahead[0], Token(T.DCOLON, "::", *place), token, closing
            taken = 2
        index += taken
    return kept


def _names_cte(table: exp.Table) -> bool:
    """Whether a WITH in sight defines the name. A query of a WITH sees only those before it."""
    node: exp.Expr = table
    while node.parent is not None and not table.db:
        ctes = node.parent.expressions[: node.index] if isinstance(node, exp.CTE) else []
        if isinstance(node.parent, exp.Query) and node.arg_key != "with_":
            ctes = node.parent.ctes
        if any(fold_name(cte.alias) == fold_name(table.name) for cte in ctes):
            return True
        node = node.parent
    return False
