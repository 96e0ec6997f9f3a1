"""The types of $1, $2, …, for a driver that asks before it sends their values."""

import re
from collections.abc import Mapping
from itertools import pairwise
from typing import NamedTuple

from sqlglot import exp
from sqlglot.tokenizer_core import TokenType as T

from app.language.parse.nodes import COMPARISONS, kinds
from app.language.parse.parser import parse_statement
from app.language.parse.postgres import respell_tokens
from app.language.parse.tokens import tokenize
from app.language.postgres.types import FRACTIONAL, INTEGERS, Kind, Typer
from app.language.schema import Schema

_MARK = re.compile(r"\$(\d+)")
_COUNTING = tuple(kinds("Limit Offset Fetch Ntile"))
_COUNTING_AFTER_FIRST = tuple(kinds("Round Trunc Left Right Substring Lag Lead NthValue"))
_QUANTILES = tuple(kinds("PercentileCont PercentileDisc Quantile"))
_MATCHING = (*COMPARISONS, *kinds("NullSafeEQ NullSafeNEQ Add Sub Mul Div Mod Pow Coalesce Nullif"))


class Parameter(NamedTuple):
    type: str = "text"
    """As a reply names its columns' types."""
    is_list: bool = False
    is_compared: bool = False
    """Then its value has no bearing on the result's columns."""


def infer_parameters(sql: str, count: int, schemas: Mapping[str, Schema]) -> list[Parameter]:
    """Each takes the type of what it is cast to, compared with or added to. Raises QueryError."""
    tokens = respell_tokens(tokenize(sql))
    lists = {
        _number(sql, mark.start)
        for before, mark in pairwise(tokens)
        if (before.token_type, mark.token_type) == (T.IN, T.PARAMETER)
    }
    stand_ins = [[""] if number in lists else "" for number in range(1, count + 1)]
    typer, found = Typer(schemas), [Parameter()] * count
    for value in parse_statement(sql, stand_ins, "postgres").tree.find_all(exp.Literal):
        if number := _number(sql, value.meta.get("start", len(sql))):
            kind = _kind(value, typer) or "text"
            kind = "integer" if kind in INTEGERS else "number" if kind in FRACTIONAL else kind
            user = value.parent.parent if isinstance(value.parent, exp.Cast) else value.parent
            found[number - 1] = Parameter(kind, number in lists, isinstance(user, COMPARISONS))
    return found


def _number(sql: str, start: int) -> int | None:
    mark = _MARK.match(sql, start)
    return int(mark[1][:6]) if mark else None


def _kind(value: exp.Expr, typer: Typer) -> Kind:
    while isinstance(value.parent, exp.Paren | exp.Neg):
        value = value.parent
    user = value.parent
    if isinstance(user, exp.Cast):
        return typer.of(user)
    if isinstance(user, _COUNTING) or (
        isinstance(user, _COUNTING_AFTER_FIRST) and value.arg_key != "this"
    ):
        return "integer"
    if isinstance(user, _QUANTILES):
        return "float8"
    if isinstance(user, exp.If | exp.Case):
        return typer.of(user if isinstance(user, exp.Case) else user.parent or user)
    if user is None or type(user) not in _MATCHING:
        return None
    return next(filter(None, map(typer.of, user.iter_expressions())), None)
