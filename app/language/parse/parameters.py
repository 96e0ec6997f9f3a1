"""Parameters take their places as tokens, so that a value can never be read as SQL."""

import datetime as dt
import re
from collections.abc import Mapping, Sequence
from typing import Any

from sqlglot.tokenizer_core import Token
from sqlglot.tokenizer_core import TokenType as T

from app.language.errors import QueryError, echo
from app.language.limits import MAX_LENGTH, MAX_TOKENS
from app.language.parse.tokens import NOT_TEXT

Parameters = Sequence[Any] | Mapping[str, Any] | None

_STARTS = {T.PLACEHOLDER, T.PARAMETER, T.COLON, T.MOD}
# Tokens that touch, with a space between them: ?, $1, $name, :name, %s or %(name)s.
_MARK = re.compile(r"\?|[$:] (\w+)|% s\b|% \( (\w+) \) s\b")


def bind(tokens: list[Token], params: Parameters) -> list[Token]:
    bound: list[Token] = []
    used: set[int] = set()
    index = characters = 0
    while index < len(tokens):
        token = tokens[index]
        mark = _MARK.match(_touching(tokens, index)) if token.token_type in _STARTS else None
        if mark is None or (token.token_type is T.MOD and not params):
            bound.append(token)
            index += 1
            continue
        index += len(mark[0].split())
        place = range(token.start, tokens[index - 1].end + 1)
        value = _look_up(mark[1] or mark[2], params, used, place)
        for kind, text in _spelt(value, place):
            bound.append(Token(kind, text, token.line, token.col, place[0], place[-1]))
            characters += len(text)
        if len(bound) > MAX_TOKENS or characters > MAX_LENGTH:
            raise QueryError("query_too_large", "the parameters are too many or too long", place)
    if isinstance(params, Sequence) and len(used) < len(params):
        detail = f"`params` has {len(params)} values and the statement uses {len(used)}"
        raise QueryError("invalid_query", detail)
    if isinstance(params, Mapping):  # the history keeps them all, used or not
        for each in (*params, *params.values()):
            _spelt(each, None)
    return bound


def _touching(tokens: list[Token], index: int) -> str:
    run = [tokens[index]]
    for token in tokens[index + 1 : index + 5]:
        if token.start != run[-1].end + 1 or token.token_type is T.STRING:
            break
        run.append(token)
    return " ".join(token.text for token in run)


def _look_up(name: str | None, params: Parameters, used: set[int], place: range) -> Any:
    if isinstance(params, Mapping):
        if name is not None and name in params:
            return params[name]
    elif name is None or re.fullmatch("[0-9]{1,6}", name):
        position = len(used) if name is None else int(name) - 1
        if 0 <= position < len(params or ()):
            used.add(position)
            return (params or ())[position]
    detail = (
        f"`params` has no value for {'this mark' if name is None else echo(name)}; send a list "
        "for ? and $1, or an object for :name"
    )
    raise QueryError("invalid_query", detail, place)


def _spelt(value: Any, place: range | None) -> list[tuple[T, str]]:
    if not isinstance(value, list | tuple):
        return [_token(value, place)]
    items = [part for item in value for part in ((T.COMMA, ","), _token(item, place))]
    return [(T.L_PAREN, "("), *items[1:], (T.R_PAREN, ")")]


def _token(value: Any, place: range | None) -> tuple[T, str]:
    if value is None:
        return T.NULL, "NULL"
    if isinstance(value, bool):
        return (T.TRUE, "TRUE") if value else (T.FALSE, "FALSE")
    if isinstance(value, int | float) and abs(value) < 1e308:
        return T.NUMBER, repr(value)
    if isinstance(value, str | dt.date | dt.time) and not NOT_TEXT.search(str(value)):
        return T.STRING, str(value)
    detail = (
        "a parameter is text without NUL, a finite number, true, false, null, or a list of these"
    )
    raise QueryError("invalid_query", detail, place)
