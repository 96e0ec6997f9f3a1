"""Passes over tokens, each of which respells something that sqlglot would misread."""

import re
from functools import partial

from sqlglot.tokenizer_core import Token
from sqlglot.tokenizer_core import TokenType as T

from app.language.parse.table_functions import WEIGHTED
from app.language.parse.text import is_bare_in_a_query
from app.language.parse.tokens import beside

_SPLIT_NAME = re.compile(r"(?=\d|\w+(?:-\w|\.\d))\w+(?:[-.]\w+)*")
_MARKS = {"(": T.L_PAREN, ",": T.COMMA, ")": T.R_PAREN}
_UNIT = re.compile(
    "(year|quarter|month|week|day|hour|minute|(milli|micro)?second|decade)s?"
    "|century|centuries|millennium|millennia",
    re.IGNORECASE,
)
_TABLES, _FRACTIONS = {T.SELECT}, {T.DOT}
_TYPES, _GROUPING_SETS = {T.DECIMAL, T.INTERVAL}, {T.ROLLUP, T.CUBE}
_NO_WORDS = {T.STRING, T.NUMBER, T.IDENTIFIER}
_BESIDE_OPERANDS = {
    *(None, T.EQ, T.NEQ, T.LT, T.LTE, T.GT, T.GTE),
    *(T.AND, T.OR, T.NOT, T.BETWEEN, T.FROM, T.COMMA, T.DOT, T.GROUP_BY),
}
_BEFORE_OPERAND = {*_BESIDE_OPERANDS, T.L_PAREN, T.SELECT, T.WHERE, T.ORDER_BY}
_AFTER_OPERAND = {*_BESIDE_OPERANDS, T.R_PAREN, T.IN, T.IS, T.LIKE, T.ILIKE, T.ALIAS, T.ASC, T.DESC}


def respelt(text: str, tokens: list[Token]) -> list[Token]:
    """Each pass runs only if one of the kinds of token that it is about occurs."""
    kinds = {token.token_type for token in tokens}
    for respell, triggers in (
        (partial(_join_dataset_names, text), _TABLES),
        (_join_fractions, _FRACTIONS),
        (_mark_top, _TABLES),
        (_guard_types, _TYPES),
        (_wrap_grouping_sets, _GROUPING_SETS),
    ):
        if kinds & triggers:
            tokens = respell(tokens)
    return tokens


def keywords_as_names(tokens: list[Token]) -> list[Token]:
    """A query reserves almost no word, so one that stands as an operand names a column."""
    kinds = [None, None, *[token.token_type for token in tokens], None]
    for at, token in enumerate(tokens):
        if token.token_type in _NO_WORDS or kinds[at + 1] not in _BEFORE_OPERAND:
            continue
        before, last, kind, following = kinds[at : at + 4]
        if following not in _AFTER_OPERAND:
            continue
        is_keyword = (before, last) == (T.IS, T.NOT) or (last, following) == (None, T.FROM)
        is_keyword |= (last, kind) == (T.GROUP_BY, T.ALL)
        if not is_keyword and is_bare_in_a_query(token.text):
            token.token_type = kinds[at + 2] = T.IDENTIFIER
    return tokens


def _join_dataset_names(text: str, tokens: list[Token]) -> list[Token]:
    """Datasets have names such as trial-2024, which SQL would take for several tokens."""
    kept: list[Token] = []
    selects, joined = [False], 0
    for token in tokens:
        if token.start < joined:
            continue
        kind, last = token.token_type, kept[-1].token_type if kept else None
        is_table = last is T.JOIN or (last is T.FROM and kept[-2:][0].token_type is not T.DISTINCT)
        is_weighted = last is T.L_PAREN and kept[-2:][0].text.lower() == WEIGHTED
        if (is_weighted or (is_table and selects[-1])) and (
            name := _SPLIT_NAME.match(text, token.start)
        ):
            joined = name.end()
            token = Token(T.IDENTIFIER, name[0], token.line, token.col, token.start, joined - 1)
        if kind is T.L_PAREN:
            selects.append(False)
        elif kind is T.R_PAREN and len(selects) > 1:
            selects.pop()
        selects[-1] |= kind is T.SELECT
        kept.append(token)
    return kept


def _join_fractions(tokens: list[Token]) -> list[Token]:
    """sqlglot would forget where .5 stands."""
    kept: list[Token] = []
    for token in tokens:
        if token.token_type is T.NUMBER and kept and kept[-1].token_type is T.DOT:
            token = beside(token, T.NUMBER, f"0.{token.text}")
            token.start = kept.pop().start
        kept.append(token)
    return kept


def _mark_top(tokens: list[Token]) -> list[Token]:
    """SELECT TOP 3 is LIMIT 3, though DuckDB has no such keyword."""
    for before, token, after in zip(tokens, tokens[1:], tokens[2:], strict=False):
        is_word = token.token_type is T.VAR and token.text.upper() == "TOP"
        opens = is_word and before.token_type in (T.SELECT, T.DISTINCT, T.ALL)
        if opens and after.token_type in (T.NUMBER, T.L_PAREN):
            token.token_type = T.TOP
    return tokens


def _guard_types(tokens: list[Token]) -> list[Token]:
    """sqlglot drops all but the start of INTERVAL '1 day 12:00', takes what follows an interval
    for a part of it, and reads a NUMERIC that names no scale as one of three decimals."""
    kept: list[Token] = []
    index = 0
    while index < len(tokens):
        token, ahead, taken = tokens[index], tokens[index + 1 : index + 3], 1
        following = ahead[0].token_type if ahead else None
        if token.token_type is T.DECIMAL and following is not T.L_PAREN:
            kept.append(beside(token, T.DOUBLE, token.text))
        elif token.token_type is not T.INTERVAL or following not in (T.STRING, T.NUMBER):
            kept.append(token)
        else:
            inner, taken = [ahead[0], beside(token, T.DCOLON, "::"), token], 2
            if ahead[1:] and _UNIT.fullmatch(ahead[1].text):
                inner, taken = [token, *ahead], 3
            kept += beside(token, T.L_PAREN, "("), *inner, beside(token, T.R_PAREN, ")")
        index += taken
    return kept


def _wrap_grouping_sets(tokens: list[Token]) -> list[Token]:
    """sqlglot reads no comparison in ROLLUP or CUBE, unless it stands in parentheses of its own."""
    kept: list[Token] = []
    wrapping = [False]
    for token in tokens:
        kind = token.token_type
        if kind is T.L_PAREN:
            wrapping.append(bool(kept) and kept[-1].token_type in _GROUPING_SETS)
        if wrapping[-1] and kind in _MARKS.values():
            spelt = "),(" if kind is T.COMMA else token.text * 2
            kept += [beside(token, _MARKS[mark], mark) for mark in spelt]
        else:
            kept.append(token)
        if kind is T.R_PAREN and len(wrapping) > 1:
            wrapping.pop()
    return kept
