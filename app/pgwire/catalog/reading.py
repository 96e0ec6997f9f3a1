"""A query on the catalog as a syntax tree of PostgreSQL's dialect."""

from sqlglot import exp
from sqlglot.dialects.postgres import Postgres
from sqlglot.tokenizer_core import Token
from sqlglot.tokenizer_core import TokenType as T

from app.language.errors import QueryError
from app.language.parse.screen import screen
from app.language.parse.tokens import beside, tokenize
from app.pgwire.catalog.functions import FUNCTIONS, WITHOUT_PARENTHESES

OWN = "pg_catalog."

_MOST_TOKENS = 5_000
_FOR_SCREENING = {T.L_BRACKET: T.L_PAREN, T.R_BRACKET: T.R_PAREN, T.PARAMETER: T.VAR}
_RESPELT = {T.TILDE: T.RLIKE, T.BYTE_STRING: T.STRING}
_STRINGS = (T.STRING, T.BYTE_STRING)


def word(token: Token) -> str:
    return "" if token.token_type in _STRINGS else token.text.lower()


def read(sql: str) -> exp.Query:
    if len(tokens := _plain(tokenize(sql))) > _MOST_TOKENS:
        detail = f"a query on the catalog may have {_MOST_TOKENS:,} words, values and marks"
        raise QueryError("query_too_large", detail)
    screen(sql, [beside(t, _FOR_SCREENING.get(t.token_type, t.token_type), t.text) for t in tokens])
    try:
        (tree,) = Postgres().parser(max_nodes=2000 + 4 * len(tokens)).parse(tokens, sql)
    except Exception:  # besides ParseError: sqlglot's builders of functions trust their arguments
        tree = None
    if not isinstance(tree, exp.Query):
        raise QueryError("invalid_query", "this cannot be read as a SELECT on the catalog")
    return tree


def _plain(tokens: list[Token]) -> list[Token]:
    """Without what changes nothing here: the prefix pg_catalog, OPERATOR( ) and COLLATE.

    A call of one of FUNCTIONS gets a name that sqlglot does not know, so that it stays as it is.
    """
    dropped = set()
    for at, token in enumerate(tokens[:-1]):
        if word(token) == "pg_catalog" and tokens[at + 1].token_type is T.DOT:
            dropped |= {at, at + 1}
    tokens = [token for at, token in enumerate(tokens) if at not in dropped]
    kept, at = list[Token](), 0
    while at < len(tokens):
        token, taken = tokens[at], 1
        match [word(ahead) for ahead in tokens[at : at + 5]]:
            case ["collate", _, *_] if token.token_type is T.COLLATE:
                taken = 2
            case ["operator", "(", "!", _, ")"]:
                tokens[at : at + 5], taken = tokens[at + 2 : at + 4], 0
            case ["operator", "(", _, ")", *_]:
                tokens[at : at + 4], taken = [tokens[at + 2]], 0
            case ["information_schema", ".", _, "(", *_]:
                taken = 2
            case [name, "(", *_] if name in FUNCTIONS:
                kept.append(beside(token, T.IDENTIFIER, OWN + name))
            case [name, *_] if name in WITHOUT_PARENTHESES and token.token_type is not T.IDENTIFIER:
                marks = (T.IDENTIFIER, OWN + name), (T.L_PAREN, "("), (T.R_PAREN, ")")
                kept += [beside(token, *mark) for mark in marks]
            case ["oid" | "name", *_] if kept and kept[-1].token_type is T.DCOLON:
                kept.append(beside(token, T.BIGINT if word(token) == "oid" else T.TEXT, token.text))
            case _:
                kept.append(
                    beside(token, _RESPELT.get(token.token_type, token.token_type), token.text)
                )
        at += taken
    return kept
