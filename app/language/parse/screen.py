"""The one reader of SELECT: from tokens to a syntax tree.

sqlglot's parser recurses on the C stack and may backtrack, so its tokens are screened first.
"""

import logging
import re
from collections import Counter

from sqlglot import exp
from sqlglot.dialects.duckdb import DuckDB
from sqlglot.errors import ParseError
from sqlglot.tokenizer_core import Token
from sqlglot.tokenizer_core import TokenType as T

from app.language.errors import QueryError, echo
from app.language.limits import MAX_DEPTH, MAX_SELECTS, MAX_STATEMENT_TOKENS

_HYPHENATED = re.compile(r"\w+(?:-\w+)+|\d\w*")
_LONGEST_PHRASE = 400
_PAUSES = {T.COMMA, T.AND, T.OR, T.WHEN}
_MARKS = {"(": T.L_PAREN, ",": T.COMMA, ")": T.R_PAREN}
_OPENINGS = {T.SELECT, T.WITH, T.L_PAREN, T.FROM}
# Each of these can make the parser go deeper without a parenthesis.
_RATIONED = {"SELECT": MAX_SELECTS, "JOIN": 16} | dict.fromkeys(
    ("FROM", "IF", "ANY", "PRIOR", "CONNECT_BY_ROOT"), 200
)
_NESTED_DATA = {
    *(T.L_BRACKET, T.L_BRACE, T.ARROW, T.DARROW, T.FARROW, T.COLON_EQ, T.COLON, T.PIPE_GT),
    *(T.HASH, T.PARAMETER, T.BLOCK_START),
}

# It would copy analysts' text into the log.
logging.getLogger("sqlglot").setLevel(logging.ERROR)


def one_statement(tokens: list[Token], advice: str = "") -> list[Token]:
    """The tokens without the semicolons that may end them."""
    while tokens and tokens[-1].token_type is T.SEMICOLON:
        tokens.pop()
    if not tokens:
        raise QueryError("invalid_query", "the statement is empty")
    for token in tokens:
        if token.token_type is T.SEMICOLON:
            raise QueryError("unsupported_sql", f"send one statement at a time{advice}", token)
    return tokens


def read_select(text: str, tokens: list[Token]) -> exp.Expr:
    return _tree(text, _wrapping_sets(_screened(text, tokens)))


def _screened(text: str, tokens: list[Token]) -> list[Token]:
    if len(tokens) > MAX_STATEMENT_TOKENS:
        detail = f"the statement has {len(tokens):,} words, values and marks and the limit is "
        raise QueryError("query_too_large", f"{detail}{MAX_STATEMENT_TOKENS:,}; use ranges")
    if tokens[0].token_type not in _OPENINGS:
        detail = (
            f"only SELECT can be sent, with or without WITH, and this is {_at(text, tokens[0])}"
        )
        raise QueryError("unsupported_sql", detail, tokens[0])
    kept: list[Token] = []
    words: Counter[str] = Counter()
    # For each open parenthesis or CASE: its token, its tokens since a pause, and if it has SELECT.
    opened, phrases, selects = [tokens[0]], [0], [False]
    for token in tokens:
        kind, last = token.token_type, kept[-1].token_type if kept else None
        if kept and last is T.IDENTIFIER and token.end <= kept[-1].end:
            continue
        is_table = last is T.JOIN or (last is T.FROM and kept[-2:][0].token_type is not T.DISTINCT)
        # Datasets have names such as trial-2024, which SQL would take for several tokens.
        is_table &= selects[-1] and kind is not T.IDENTIFIER
        if is_table and (name := _HYPHENATED.match(text, token.start)):
            token = Token(T.IDENTIFIER, name[0], token.line, token.col, token.start, name.end() - 1)
            kind = T.IDENTIFIER
        _refuse_stray(text, token, kept[-1] if kept else token)
        phrases[-1] = 0 if kind in _PAUSES else phrases[-1] + 1
        selects[-1] |= kind is T.SELECT
        if kind is T.L_PAREN or kind is T.CASE:
            opened, phrases, selects = [*opened, token], [*phrases, 0], [*selects, False]
        elif kind is T.R_PAREN and len(opened) == 1:
            raise QueryError("invalid_query", "this parenthesis closes nothing", token)
        elif kind is T.R_PAREN or (kind is T.END and opened[-1].token_type is T.CASE):
            del opened[-1], phrases[-1], selects[-1]
        if len(opened) > MAX_DEPTH or sum(phrases) > _LONGEST_PHRASE:
            raise QueryError("query_too_large", "the statement is nested too deeply", token)
        if kind is not T.STRING and (word := token.text.upper()) in _RATIONED:
            words[word] += 1
            if words[word] > _RATIONED[word]:
                detail = f"a statement may have {word} at most {_RATIONED[word]} times"
                raise QueryError("query_too_large", detail, token)
        token.comments = []
        kept.append(token)
    if len(opened) > 1:
        what = "CASE has no END" if opened[-1].text != "(" else "parenthesis is never closed"
        raise QueryError("invalid_query", f"this {what}", opened[-1])
    return kept


def _wrapping_sets(tokens: list[Token]) -> list[Token]:
    """sqlglot reads no comparison in ROLLUP or CUBE, unless it stands in parentheses of its own."""
    kept: list[Token] = []
    wrapping = [False]
    for token in tokens:
        kind = token.token_type
        if kind is T.L_PAREN:
            wrapping.append(bool(kept) and kept[-1].token_type in (T.ROLLUP, T.CUBE))
        if wrapping[-1] and kind in _MARKS.values():
            spelt = "),(" if kind is T.COMMA else token.text * 2
            place = token.line, token.col, token.start, token.end
            kept += [Token(_MARKS[mark], mark, *place) for mark in spelt]
        else:
            kept.append(token)
        if kind is T.R_PAREN and len(wrapping) > 1:
            wrapping.pop()
    return kept


def _refuse_stray(text: str, token: Token, before: Token) -> None:
    kind, last = token.token_type, before.token_type
    if kind is T.NUMBER and last is not T.STRING and before.text.upper() == "TOP":
        raise QueryError("unsupported_sql", "TOP is not supported; end with LIMIT", token)
    if kind is T.COMMA and last in (T.COMMA, T.L_PAREN, T.SELECT):
        raise QueryError("invalid_query", "nothing stands before this comma", token)
    if kind in _NESTED_DATA or (kind is T.LT and last in (T.STRUCT, T.MAP, T.ARRAY, T.UNION)):
        detail = (
            f"{_at(text, token)} is not supported: there are no lists, structs or JSON. Use IN "
            "for a list of values, and a column for each result"
        )
        raise QueryError("unsupported_sql", detail, token)


def _tree(text: str, tokens: list[Token]) -> exp.Expr:
    place = tokens[-1]
    try:
        (tree,) = DuckDB().parser(max_nodes=2000 + 4 * len(tokens)).parse(tokens, text)
        if tree is not None:
            return tree
    except ParseError as error:
        found = error.errors[0] if error.errors else {}
        where = found.get("line"), found.get("col")
        place = next((token for token in tokens if (token.line, token.col) == where), place)
    except Exception:  # sqlglot's builders of functions trust their arguments
        detail = "a function has the wrong number or kind of arguments"
        raise QueryError("invalid_query", detail) from None
    detail = (
        f"the statement cannot be read near {_at(text, place)}; look for something missing or "
        "extra there, and put double quotes around a name that has spaces or is an SQL keyword"
    )
    raise QueryError("invalid_query", detail, place)


def _at(text: str, token: Token) -> str:
    return echo(text[token.start : token.end + 1])
