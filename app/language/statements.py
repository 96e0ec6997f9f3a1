"""The frame of a SELECT statement. Being small and fixed, it is read straight from the tokens."""

import re
from dataclasses import dataclass, field
from fractions import Fraction
from typing import NamedTuple

from sqlglot.tokenizer_core import Token
from sqlglot.tokenizer_core import TokenType as T

from app.language.bounds import Mean, Quantile, Statistic, Sum
from app.language.catalog import fold_name
from app.language.cursor import Cursor
from app.language.errors import STATEMENTS, QueryError, echo
from app.language.tokens import spell_name, tokenize
from app.language.values import Value, read_float

_NAMES = (T.VAR, T.IDENTIFIER)
# Datasets have names such as trial-2024, which SQL would take for several tokens.
_BARE_TABLE = re.compile(r"\w+(?:[-.]\w+)*")
_PLAIN: dict[str, Statistic] = {
    "SUM": Sum(),
    "AVG": Mean(),
    "MEDIAN": Quantile(Fraction(1, 2), continuous=True),
}
_QUANTILES = {"QUANTILE", "QUANTILE_CONT", "QUANTILE_DISC", "PERCENTILE_CONT", "PERCENTILE_DISC"}
_NOT_ALIASES = {
    *("FROM", "WHERE", "GROUP", "ORDER", "HAVING", "LIMIT", "OFFSET", "FETCH", "FILTER", "OVER"),
    *("JOIN", "INNER", "LEFT", "RIGHT", "FULL", "CROSS", "NATURAL", "UNION", "INTERSECT", "EXCEPT"),
}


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
    tokens = tokenize(text)
    while tokens and tokens[-1].token_type is T.SEMICOLON:
        tokens.pop()
    for token in tokens:
        if token.token_type is T.SEMICOLON:
            raise QueryError("unsupported_sql", f"send one statement only; {STATEMENTS}", token)
    cursor = Cursor(text, tokens)
    cursor.expect("SELECT")
    items = [_item(cursor)]
    while cursor.take(","):
        items.append(_item(cursor))
    cursor.expect("FROM")
    statement = Statement(items, _tables(cursor, dataset))
    if cursor.take("WHERE"):
        statement.where = _condition(cursor)
    if cursor.take("GROUP", "BY"):
        statement.group_by = _group_by(cursor, items)
    if not cursor.done:
        raise cursor.unexpected("the end of the statement")
    return statement


def _item(cursor: Cursor) -> Item:
    start = cursor.index
    if cursor.peek() in ("DISTINCT", "FROM") and cursor.peek(1) not in (",", "AS"):
        raise cursor.unexpected("a column or an aggregate")
    is_call = cursor.at(T.VAR) and cursor.peek(1) == "("
    content = _call(cursor) if is_call else _name(cursor, "a column or an aggregate")
    place = cursor.since(start)
    return Item(content, _alias(cursor), place)


def _name(cursor: Cursor, wanted: str = "a column") -> Name:
    start = cursor.index
    table, column = None, cursor.next(wanted, *_NAMES).text
    if cursor.take("."):
        table, column = column, cursor.next("a column", *_NAMES).text
    return Name(table, column, cursor.since(start))


def _alias(cursor: Cursor) -> str | None:
    if cursor.take("AS") or (cursor.at(*_NAMES) and cursor.peek() not in _NOT_ALIASES):
        return cursor.next("a name", *_NAMES, T.STRING).text
    return None


def _call(cursor: Cursor) -> Call:
    function = cursor.peek()
    token = cursor.next("an aggregate", T.VAR)
    cursor.expect("(")
    if cursor.peek() == "DISTINCT" and cursor.peek(1) not in (")", ","):
        raise cursor.unexpected("a column")
    if function == "COUNT":
        every_row = cursor.take("*") or cursor.take("1")
        call = Call("COUNT({})", None if every_row else _name(cursor, "* or a column"), None)
    elif function in _PLAIN:
        call = Call(function + "({})", _name(cursor), _PLAIN[function])
    elif function in _QUANTILES:
        call = _quantile(cursor, function)
    else:
        detail = f"{echo(function)} is not supported; {STATEMENTS}"
        raise QueryError("unsupported_sql", detail, token)
    cursor.expect(")")
    return call


def _quantile(cursor: Cursor, function: str) -> Call:
    descending = False
    if cursor.at(*_NAMES):
        column = _name(cursor)
        cursor.expect(",")
        share = _share(cursor)
        spelling = f"{function}({{}}, {share})"
    else:
        share = _share(cursor)
        cursor.expect(")")
        cursor.expect("WITHIN", "GROUP", "(", "ORDER", "BY")
        column = _name(cursor)
        descending = not cursor.take("ASC") and cursor.take("DESC")
        spelling = f"{function}({share}) WITHIN GROUP (ORDER BY {{}}{' DESC' * descending})"
    quantile = Quantile(Fraction(repr(share)), function.endswith("_CONT"), descending)
    return Call(spelling, column, quantile)


def _share(cursor: Cursor) -> float:
    wanted = "a quantile is a number from 0 to 1"
    start = cursor.index
    prefix = "-" * cursor.take("-") + "." * cursor.take(".")
    digits = cursor.next("a number from 0 to 1", T.NUMBER).text
    value = Value("number", prefix + digits, cursor.since(start))
    share = read_float(value, wanted)
    if not 0 <= share <= 1:
        raise value.mismatch(wanted)
    return share


def _tables(cursor: Cursor, dataset: str) -> set[str]:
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
    return {fold_name(dataset), fold_name(_alias(cursor) or dataset)}


def _condition(cursor: Cursor) -> list[Token]:
    start, depth = cursor.index, 0
    while not cursor.done:
        word = cursor.peek()
        if depth == 0 and word in _NOT_ALIASES and _ends_condition(cursor):
            break
        depth += (word == "(") - (word == ")")
        cursor.index += 1
    if cursor.index == start:
        raise cursor.unexpected("a condition")
    return cursor.tokens[start : cursor.index]


def _ends_condition(cursor: Cursor) -> bool:
    """Whether the coming keyword starts a clause, and is not a column or IS DISTINCT FROM's end."""
    ends = (*_NAMES, T.STRING, T.NUMBER, T.NULL, T.TRUE, T.FALSE, T.R_PAREN)
    after_value = cursor.tokens[cursor.index - 1].token_type in ends
    return cursor.peek(1) == "BY" or (
        after_value and cursor.peek(-1) not in ("WHERE", "DISTINCT", "FROM")
    )


def _group_by(cursor: Cursor, items: list[Item]) -> list[Name | Token]:
    if cursor.take("ALL"):
        return [item.content for item in items if isinstance(item.content, Name)]
    terms: list[Name | Token] = []
    while not terms or cursor.take(","):
        terms.append(cursor.next("a number", T.NUMBER) if cursor.at(T.NUMBER) else _name(cursor))
    return terms
