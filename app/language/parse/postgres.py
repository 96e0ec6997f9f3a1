"""PostgreSQL's meaning of SQL, where the text settles it. `language.postgres` has the rest."""

import re
from collections.abc import Callable

from sqlglot import exp
from sqlglot.dialects.duckdb import DuckDB
from sqlglot.tokenizer_core import Token
from sqlglot.tokenizer_core import TokenType as T

from app.language.errors import QueryError
from app.language.parse.nodes import WRAPPERS, bare
from app.language.parse.tokens import beside

NUMERIC = "numeric"
"""Marks a cast to NUMERIC, which is read as one to DOUBLE."""
ANSWERED = "answered"
"""Marks a whole number that stands for a subquery. It could have been an integer or a numeric."""

_QUANTIFIED: dict[tuple[T, ...], list[T]] = {
    (T.EQ, T.ANY, T.L_PAREN): [T.IN],
    (T.NEQ, T.ALL, T.L_PAREN): [T.NOT, T.IN],
}
_REFUSED = {
    "SIMILAR TO": "use LIKE, or ~ for a regular expression",
    "REGEXP_MATCHES": "use ~ to test, or REGEXP_REPLACE to take a part",
    "REGEXP_FULL_MATCH": "use ~ with ^ and $",
    **dict.fromkeys(("CHAR", "CHARACTER", "BPCHAR"), "cast to TEXT"),
}
_TYPE_NAMES = {
    "BOOLEAN": "bool",
    "SMALLINT": "int2",
    "INT": "int4",
    "BIGINT": "int8",
    "FLOAT": "float8",
    "DOUBLE": "numeric",
    "DECIMAL": "numeric",
    "TIMESTAMPNTZ": "timestamp",
}
_WORD = re.compile(r"\w+")
_UNNAMED = "?column?"


class NullsLargest(DuckDB):
    """The one grammar, with NULL sorting above every value."""

    NULL_ORDERING = "nulls_are_large"


def respell_tokens(tokens: list[Token]) -> list[Token]:
    """Before the parameters take their places."""
    afters = [*(token.token_type for token in tokens[1:]), None]
    befores = [None, *(token.token_type for token in tokens)]
    return _lists_as_in(list(map(_token, befores, tokens, afters)))


def _token(before: T | None, token: Token, after: T | None) -> Token:
    """FLOAT and NVARCHAR stand for types whose names the parser would blur."""
    kind, word = token.token_type, token.text.upper()
    is_text_type = kind in (T.TEXT, T.CHAR, T.VARCHAR) and before in (T.DCOLON, T.ALIAS)
    is_named = is_text_type or kind is T.SIMILAR_TO or (kind is T.VAR and after is T.L_PAREN)
    if is_named and word in _REFUSED:
        raise QueryError("unsupported_sql", f"{word} is not supported; {_REFUSED[word]}", token)
    if kind is T.BYTE_STRING:
        return beside(token, T.STRING, token.text)
    if is_text_type and after is T.L_PAREN:
        return beside(token, T.NVARCHAR, token.text)
    return beside(token, T.FLOAT, token.text) if kind is T.DOUBLE else token


def _lists_as_in(tokens: list[Token]) -> list[Token]:
    """x = ANY (…) becomes x IN (…), for a parameter, an ARRAY[…] or a subquery."""
    kept: list[Token] = []
    dropped: set[int] = set()
    for at, token in enumerate(tokens):
        words = _QUANTIFIED.get(tuple(t.token_type for t in (*kept[-2:], token)))
        if words and (marks := _marks_inside(tokens, at)) is not None:
            kept[-2:] = [beside(kept[-1], word, word.name) for word in words]
            dropped |= marks
        if at not in dropped:
            kept.append(token)
    return kept


def _marks_inside(tokens: list[Token], opening: int) -> set[int] | None:
    """The places of the marks that IN does without, or None if it cannot take what follows."""
    match [token.token_type for token in tokens[opening + 1 : opening + 8]]:
        case [T.PARAMETER, T.NUMBER, T.R_PAREN, *_]:
            return {opening, opening + 3}
        case [T.PARAMETER, T.NUMBER, T.DCOLON, _, T.L_BRACKET, T.R_BRACKET, T.R_PAREN]:
            return {opening, *range(opening + 3, opening + 8)}
        case [T.ARRAY, T.L_BRACKET, *_]:
            ends = (
                at for at in range(opening, len(tokens)) if tokens[at].token_type is T.R_BRACKET
            )
            return {opening + 1, opening + 2, next(ends, opening + 2)}
        case [T.SELECT | T.WITH, *_]:
            return set()
    return None


def respell_tree(tree: exp.Expr, text: str) -> None:
    """Before its forms are checked, while each call is as it was typed."""
    for select in list(tree.find_all(exp.Select)):
        name_columns(select.expressions, text)
    respell_parts(tree, _respelt)


def name_columns(items: list[exp.Expr], text: str) -> None:
    for item in list(items):
        if not (isinstance(item, exp.Alias | exp.Column) or item.is_star):
            name = exp.to_identifier(_column_name(item, text), quoted=True)
            item.replace(alias := exp.Alias(alias=name))
            alias.set("this", item)


def respell_parts(tree: exp.Expr, respelt: Callable[[exp.Expr], exp.Expr]) -> None:
    """From the leaves up. What takes a node's place may hold that node."""
    for node in reversed(list(tree.walk())[1:]):
        parent, key, index = node.parent, node.arg_key, node.index
        if (new := respelt(node)) is not node and parent is not None and key is not None:
            parent.set(key, new, index)


def _respelt(node: exp.Expr) -> exp.Expr:
    match node:
        case exp.Identifier(quoted=False) if node.arg_key in ("alias", "columns"):
            node.set("this", exact_name(node))
        case exp.Like() | exp.ILike():
            return escape_with_backslash(node)
        case exp.RegexpFullMatch():
            return exp.RegexpLike(this=node.this, expression=node.expression)
        case exp.RegexpILike():
            return exp.RegexpLike(this=node.this, expression=node.expression, flag=exp.convert("i"))
        case exp.Cast() if node.to.is_type("double"):
            node.meta[NUMERIC] = True
        case exp.Cast() if node.to.is_type("nvarchar") and node.to.expressions:
            whole = exp.Cast(this=node.this, to=exp.DataType.build("TEXT"))
            return exp.Left(this=whole, expression=node.to.expressions[0].this)
        case exp.Cast() if node.to.is_type("text") and node.this.is_string:
            return bare(node.this)  # drivers cast their parameters, and a pattern must be constant
    return node


def escape_with_backslash(like: exp.Like | exp.ILike) -> exp.Expr:
    """It is LIKE's escape character, unless another is named."""
    if isinstance(like.parent, exp.Escape):
        return like
    if not any("\\" in part.name for part in like.expression.find_all(exp.Literal)):
        return like
    return exp.Escape(this=like, expression=exp.Literal.string("\\"))


def _column_name(item: exp.Expr, text: str) -> str:
    """Of a selected expression that has no alias: that of its column, its function or its type."""
    fallback = _UNNAMED
    while isinstance(item := bare(item), (exp.Cast, exp.Window, exp.Subquery, *WRAPPERS)):
        if isinstance(item, exp.Cast) and fallback == _UNNAMED:
            kind = getattr(item.to.this, "name", item.to.this)  # regclass and the like are text
            fallback = _TYPE_NAMES.get(kind, kind.lower())
        item = item.this
    match item:
        case exp.Select(expressions=[first, *_]):
            return _column_name(first, text)
        case exp.Alias():
            return exact_name(item.args["alias"])
        case exp.Column() if not item.is_star:
            return exact_name(item.this)
        case exp.Case():
            return "case" if fallback == _UNNAMED else fallback
        case exp.Trim():
            return {"LEADING": "ltrim", "TRAILING": "rtrim"}.get(
                item.args.get("position") or "", "btrim"
            )
        case exp.StrPosition() if "start" not in item.meta:
            return "position"
        case exp.Anonymous():
            return item.name.lower().rpartition(".")[2]
        case exp.Func() if not isinstance(item, exp.Binary) or "start" in item.meta:
            typed = _WORD.match(text, item.meta["start"]) if "start" in item.meta else None
            return (typed[0] if typed else item.sql_name()).lower()
    return fallback


def exact_name(name: exp.Expr) -> str:
    """In lower case unless it is quoted, as far as its letters are ASCII."""
    return name.name if name.args.get("quoted") else name.name.encode().lower().decode()
