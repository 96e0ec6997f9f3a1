"""Which queries are for the catalog, and their results."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import pyarrow as pa
from sqlglot import exp
from sqlglot.tokenizer_core import Token, TokenType

from app.language import Schema
from app.language.engine.connection import Engine
from app.language.engine.writer import write
from app.language.errors import QueryError
from app.language.limits import MAX_RESULT
from app.pgwire.catalog.columns import TABLES
from app.pgwire.catalog.functions import FUNCTIONS, WITHOUT_PARENTHESES
from app.pgwire.catalog.growth import bounded
from app.pgwire.catalog.reading import read, word
from app.pgwire.catalog.rewriting import PREFIX, Assignment, Rewriter
from app.pgwire.catalog.tables import Facts, tables
from app.pgwire.results import Column, Row
from app.pgwire.types import OF_LANGUAGE, SCALARS, TEXT, Type, array_of

_INTEGERS = {f.name for table in TABLES.values() for f in table if pa.types.is_integer(f.type)}


class Found(NamedTuple):
    columns: list[Column]
    rows: list[Row]
    assignments: list[Assignment]


def is_addressed(tokens: list[Token]) -> bool:
    """Whether a query names any of the catalog's schemas, tables or functions."""
    words = ["", *map(word, tokens), ""]
    return any(
        (name in ("pg_catalog", "information_schema") and after == ".")
        or (name.startswith("pg_") and name in TABLES and before in ("from", "join"))
        or ((name in FUNCTIONS or name == "set_config") and after == "(")
        or (name in WITHOUT_PARENTHESES and token.token_type is not TokenType.IDENTIFIER)
        for token, before, name, after in zip(tokens, words, words[1:], words[2:], strict=False)
    )


def look_up(
    sql: str, parameters: Sequence[Any], schemas: Mapping[str, Schema], facts: Facts
) -> Found:
    """Raises QueryError."""
    rewriter = Rewriter(parameters)
    try:
        written = write(bounded(rewriter.rewrite(sql)))
    except RecursionError:
        raise QueryError("query_too_large", "the query is nested too deeply") from None
    with Engine() as running:
        held = tables(rewriter.tables, schemas, facts)
        running.hold({PREFIX + name: table for name, table in held.items()})
        result = running.run(written)
    if result.num_rows * result.num_columns > MAX_RESULT:
        raise QueryError("query_too_large", f"the result has over {MAX_RESULT:,} values; add LIMIT")
    columns = [Column(field.name, _type(field.type)) for field in result.schema]
    rows = zip(*(column.to_pylist() for column in result.columns), strict=True)
    return Found(columns, list(rows), rewriter.assignments)


def parameter_types(sql: str, count: int) -> list[Type]:
    """A parameter is text, unless it is cast to a number or compared with one."""
    found = [TEXT] * count
    for mark in read(sql).find_all(exp.Parameter):
        user, is_list = mark.parent, False
        while isinstance(user, exp.Paren | exp.Any):
            user, is_list = user.parent, is_list or isinstance(user, exp.Any)
        if user is None or not (mark.name.isdecimal() and 0 < int(mark.name) <= count):
            continue
        if isinstance(user, exp.Cast) and user.to.is_type("array"):
            user, is_list = user.to, True
        is_number = isinstance(user, exp.Limit | exp.Offset) or any(
            (isinstance(part, exp.Column) and part.name in _INTEGERS)
            or (isinstance(part, exp.DataType) and part.is_type(*exp.DataType.INTEGER_TYPES))
            for part in user.iter_expressions()
        )
        # asyncpg looks up any other kind of list, with a query that itself takes a list of oids.
        kind = SCALARS["oid" if is_list else "int8"] if is_number else TEXT
        found[int(mark.name) - 1] = array_of(kind) if is_list else kind
    return found


def _type(kind: pa.DataType) -> Type:
    if pa.types.is_list(kind) and not pa.types.is_nested(kind.value_type):
        is_oid = pa.types.is_uint32(kind.value_type)
        return array_of(SCALARS["oid"] if is_oid else _type(kind.value_type))
    if pa.types.is_integer(kind):
        return OF_LANGUAGE["integer"]
    if pa.types.is_floating(kind) or pa.types.is_decimal(kind):
        return OF_LANGUAGE["number"]
    if pa.types.is_nested(kind):
        raise QueryError("unsupported_sql", "a result cannot be a record, or an array of arrays")
    return OF_LANGUAGE["boolean"] if pa.types.is_boolean(kind) else TEXT
