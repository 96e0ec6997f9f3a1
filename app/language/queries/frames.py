"""Screens a query's tokens for the reader of SELECT, as `syntax` screens a condition's.

A query reserves almost no word, so that `order` or `left` can name a column, and its condition may
be far longer than a statement's. So keywords are told from names by what precedes them, and the
condition is set aside for `syntax`.
"""

import re

from sqlglot.tokenizer_core import Token
from sqlglot.tokenizer_core import TokenType as T

from app.language.errors import QueryError, echo
from app.language.parse.text import fold_name, spell_name
from app.language.queries.cursor import Cursor

# Datasets have names such as trial-2024, which SQL would take for several tokens.
_BARE_TABLE = re.compile(r"\w+(?:[-.]\w+)*")
# In a query every spelling of a quantile may have either form, as the PERCENTILEs have in SQL.
_FUNCTIONS = {
    **{name: name for name in ("COUNT", "SUM", "AVG", "MEDIAN")},
    **dict.fromkeys(("QUANTILE_CONT", "PERCENTILE_CONT"), "PERCENTILE_CONT"),
    **dict.fromkeys(("QUANTILE", "QUANTILE_DISC", "PERCENTILE_DISC"), "PERCENTILE_DISC"),
}
_CLAUSES = {
    *("FROM", "WHERE", "GROUP", "ORDER", "HAVING", "LIMIT", "OFFSET", "FETCH", "FILTER", "OVER"),
    *("JOIN", "INNER", "LEFT", "RIGHT", "FULL", "CROSS", "NATURAL", "UNION", "INTERSECT", "EXCEPT"),
}
_ENDS = {T.VAR, T.IDENTIFIER, T.STRING, T.NUMBER, T.NULL, T.TRUE, T.FALSE, T.R_PAREN}
_NAMES = (T.VAR, T.IDENTIFIER)
# What each of these opens lasts until the next of them. After a call, the selected items go on.
_PARTS = {T.FROM: T.FROM, T.GROUP_BY: T.GROUP_BY, T.L_PAREN: T.L_PAREN, T.R_PAREN: T.SELECT}


def split(text: str, tokens: list[Token], dataset: str) -> tuple[list[Token], list[Token]]:
    """The tokens of the statement without its WHERE clause, and those of the condition."""
    cursor = Cursor(text, tokens)
    cursor.expect("SELECT")
    frame, part = [_as(T.SELECT, tokens[0])], T.SELECT
    where: list[Token] = []
    while True:
        last = frame[-1].token_type
        if last is T.FROM:
            found = [_table(cursor, dataset)]
        elif last not in _ENDS and last not in (T.STAR, T.ALL, T.ASC, T.DESC):
            found = _value(cursor, last, part)
        elif cursor.done and part is not T.L_PAREN:
            return frame, where
        elif part is T.FROM and cursor.take("WHERE"):
            found, where = [], _condition(cursor)
            if not cursor.done and cursor.peek() != "GROUP":
                raise cursor.unexpected("GROUP BY or the end of the statement")
        else:
            found = _after_value(cursor, part)
        for token in found:
            frame.append(token)
            part = _PARTS.get(token.token_type, part)


def _value(cursor: Cursor, last: T, part: T) -> list[Token]:
    word, following = cursor.peek(), cursor.peek(1)
    if last is T.ALIAS:
        return [_as(T.IDENTIFIER, cursor.next("a name", *_NAMES, T.STRING))]
    if last is T.GROUP_BY and word == "ALL":
        return [_as(T.ALL, cursor.next("ALL", T.VAR))]
    if part is T.SELECT and word in _FUNCTIONS and following == "(":
        function = cursor.next("an aggregate", T.VAR)
        function.text = _FUNCTIONS[word]
        return [function, cursor.next("(", T.L_PAREN)]
    is_keyword = part is T.SELECT and word in ("DISTINCT", "FROM") and following not in (",", "AS")
    is_keyword |= last is T.L_PAREN and word == "DISTINCT" and following not in (")", ",")
    if (is_keyword and last is not T.DOT) or following == "(":
        raise cursor.unexpected("a column or an aggregate")
    others = {T.L_PAREN: (T.NUMBER, T.STAR, T.DASH, T.DOT), T.GROUP_BY: (T.NUMBER,)}.get(part, ())
    return [_named(cursor.next("a column or an aggregate", *_NAMES, *others))]


def _after_value(cursor: Cursor, part: T) -> list[Token]:
    word, start = cursor.peek(), cursor.index
    if part is T.L_PAREN:
        if cursor.take("ASC") or cursor.take("DESC"):
            return [_as(T[word], cursor.tokens[start])]
        return [cursor.next(")", T.R_PAREN, T.COMMA, T.DOT)]
    if cursor.take("WITHIN", "GROUP", "(", "ORDER", "BY"):
        *opening, order, _ = cursor.tokens[start : cursor.index]
        return [*opening, _as(T.ORDER_BY, order)]
    if part is T.SELECT and cursor.take("FROM"):
        return [_as(T.FROM, cursor.tokens[start])]
    if part is T.FROM and cursor.take("GROUP", "BY"):
        return [_as(T.GROUP_BY, cursor.tokens[start])]
    if part is not T.GROUP_BY and cursor.take("AS"):
        return [_as(T.ALIAS, cursor.tokens[start])]
    if word in _CLAUSES:
        raise cursor.unexpected("the end of the statement")
    marks = () if part is T.FROM else (T.COMMA, T.DOT)
    return [_named(cursor.next("an alias or the next clause", *_NAMES, *marks))]


def _table(cursor: Cursor, dataset: str) -> Token:
    start = cursor.index
    bare = None if cursor.done else _BARE_TABLE.match(cursor.text, cursor.tokens[start].start)
    if bare is None:
        name = cursor.next("the dataset's name", *_NAMES).text
    else:
        name = bare[0]
        while not cursor.done and cursor.tokens[cursor.index].start < bare.end():
            cursor.index += 1
    place = cursor.since(start)
    if fold_name(name) != fold_name(dataset):
        detail = f"this dataset is {spell_name(dataset)}, so FROM cannot name {echo(name)}"
        raise QueryError("unknown_table", detail, place, [dataset])
    return Token(T.IDENTIFIER, name, start=place.start, end=place.stop - 1)


def _condition(cursor: Cursor) -> list[Token]:
    start, depth = cursor.index, 0
    while not cursor.done:
        word = cursor.peek()
        if depth == 0 and word in _CLAUSES and _ends_condition(cursor):
            break
        depth += (word == "(") - (word == ")")
        cursor.index += 1
    if cursor.index == start:
        raise cursor.unexpected("a condition")
    return cursor.tokens[start : cursor.index]


def _ends_condition(cursor: Cursor) -> bool:
    """Whether the coming keyword starts a clause, and is not a column or IS DISTINCT FROM's end."""
    after_value = cursor.tokens[cursor.index - 1].token_type in _ENDS
    return cursor.peek(1) == "BY" or (
        after_value and cursor.peek(-1) not in ("WHERE", "DISTINCT", "FROM")
    )


def _named(token: Token) -> Token:
    return _as(T.IDENTIFIER, token) if token.token_type is T.VAR else token


def _as(kind: T, token: Token) -> Token:
    return Token(kind, token.text, token.line, token.col, token.start, token.end)
