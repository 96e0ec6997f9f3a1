"""SQL text as sqlglot's tokens."""

import re
from contextlib import suppress
from typing import ClassVar

from sqlglot.dialects.dialect import Dialect
from sqlglot.dialects.duckdb import DuckDB
from sqlglot.errors import TokenError
from sqlglot.tokenizer_core import Token
from sqlglot.tokenizer_core import TokenType as T

from app.language.errors import QueryError, echo
from app.language.limits import MAX_LENGTH, MAX_TOKENS

NOT_TEXT = re.compile("[\0\ud800-\udfff]")
_STANDARD, _WITH_ESCAPES = Dialect(), {T.BYTE_STRING}
_OPENER = re.compile(r"""--[^\r\n]*|/\*.*?\*/|(?P<open>['"`]|/\*|\{#)""", re.DOTALL)

_ESCAPE = re.compile(rb"(?s)''|\\(?:([0-7]{1,3})|x([0-9a-fA-F]{1,2})|(u.{0,4}|U.{0,8})|(.))")
_CONTROLS = {b"b": b"\b", b"f": b"\f", b"n": b"\n", b"r": b"\r", b"t": b"\t"}


class _Tokenizer(DuckDB.Tokenizer):
    IDENTIFIERS: ClassVar = ['"', "`"]
    HEREDOC_STRINGS: ClassVar = []
    COMMANDS: ClassVar = set()
    KEYWORDS: ClassVar = {k: v for k, v in DuckDB.Tokenizer.KEYWORDS.items() if k != "?::"}


def tokenize(text: str) -> list[Token]:
    """Without comments, or the semicolons that may end the text."""
    if len(text) > MAX_LENGTH:
        detail = f"the SQL has {len(text):,} characters and the limit is {MAX_LENGTH:,}"
        raise QueryError("query_too_large", detail)
    if found := NOT_TEXT.search(text):
        detail = f"SQL may not hold {echo(found[0])}"
        raise QueryError("invalid_query", detail, range(*found.span()))
    tokenizer = _Tokenizer(_STANDARD)
    try:
        tokens = tokenizer.tokenize(text)
    except TokenError:
        resume = tokenizer.tokens[-1].end + 1 if tokenizer.tokens else 0
        place = range((_opener(text, resume, len(text)) or range(resume, 0)).start, len(text))
        detail = "a quote or a comment is never closed; inside a value, write an apostrophe twice"
        raise QueryError("invalid_query", detail, place) from None
    if len(tokens) > MAX_TOKENS:
        detail = f"the SQL has {len(tokens):,} words, values and marks and the limit is "
        raise QueryError("query_too_large", f"{detail}{MAX_TOKENS:,}; use ranges, or split it")
    if "{#" in text:
        _refuse_template_comments(text, tokens)
    for token in tokens:
        token.comments = []
        if token.token_type in _WITH_ESCAPES:
            token.text = _unescaped(text, token)
    while tokens and tokens[-1].token_type is T.SEMICOLON:
        tokens.pop()
    return tokens


def beside(token: Token, kind: T, text: str) -> Token:
    """A new token, whose errors are shown at `token`."""
    return Token(kind, text, token.line, token.col, token.start, token.end)


def typed(text: str, token: Token) -> str:
    """The token as it stands in `text`, for a message."""
    return echo(text[token.start : token.end + 1])


def source(text: str, tokens: list[Token]) -> str:
    """The stretch of `text` from the first of the tokens to the last."""
    return text[tokens[0].start : tokens[-1].end + 1] if tokens else ""


def _unescaped(text: str, token: Token) -> str:
    """The value of E'…', whose backslashes sqlglot merely drops."""

    def meant(found: re.Match[bytes]) -> bytes:
        octal, hexadecimal, unicode, other = found.groups(b"")
        if octal or hexadecimal:
            return bytes([int(octal or hexadecimal, 8 if octal else 16)])
        if unicode:
            return found[0].decode("unicode_escape").encode()
        return _CONTROLS.get(other, other or b"'")

    with suppress(ValueError):
        value = _ESCAPE.sub(meant, text[token.start + 2 : token.end].encode()).decode()
        if "\0" not in value:
            return value
    raise QueryError("invalid_query", "these escapes do not make UTF-8 text without NUL", token)


def _opener(text: str, start: int, stop: int) -> range | None:
    """The first quote, or mark that opens no whole SQL comment, in a stretch between tokens."""
    marks = (found for found in _OPENER.finditer(text, start, stop) if found["open"])
    return next((range(*found.span()) for found in marks), None)


def _refuse_template_comments(text: str, tokens: list[Token]) -> None:
    """sqlglot skips {# … #} in every dialect."""
    starts, stops = [0, *(t.end + 1 for t in tokens)], [*(t.start for t in tokens), len(text)]
    for start, stop in zip(starts, stops, strict=True):
        if (place := _opener(text, start, stop)) and text.startswith("{#", place.start):
            detail = "{# is not supported; a comment starts with -- or /*"
            raise QueryError("unsupported_sql", detail, place)
