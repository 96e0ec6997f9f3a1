"""SQL text as sqlglot's tokens, and names and values as SQL text."""

import re
from typing import ClassVar

from sqlglot.errors import TokenError
from sqlglot.tokenizer_core import Token, TokenType
from sqlglot.tokens import Tokenizer

from app.language.errors import QueryError, echo
from app.language.limits import MAX_LENGTH, MAX_TOKENS
from app.language.parse.text import RESERVED

_OPERATORS = ("<=", ">=", "<>", "!=", "==")
NOT_TEXT = re.compile("[\0\ud800-\udfff]")
_OPENER = re.compile(r"""--[^\r\n]*|/\*.*?\*/|(?P<open>['"`]|/\*)""", re.DOTALL)


class _Tokenizer(Tokenizer):
    """Reserves as few words as it can, so that a column may be called `date`, `order` or `end`."""

    KEYWORDS: ClassVar = {word: Tokenizer.KEYWORDS[word] for word in (*RESERVED, *_OPERATORS)}
    SINGLE_TOKENS = Tokenizer.SINGLE_TOKENS | {"!": TokenType.UNKNOWN}
    IDENTIFIERS: ClassVar = ['"', "`"]
    NESTED_COMMENTS = False


def tokenize(text: str, kind: type[Tokenizer] = _Tokenizer) -> list[Token]:
    if len(text) > MAX_LENGTH:
        raise QueryError(
            "query_too_large",
            f"the query has {len(text):,} characters and the limit is {MAX_LENGTH:,}",
        )
    if found := NOT_TEXT.search(text):
        raise QueryError(
            "invalid_query", f"the query may not hold {echo(found[0])}", range(*found.span())
        )
    # sqlglot gives every tokenizer the comments of a template language, {# … #}.
    kind._COMMENTS.pop("{#", None)
    tokenizer = kind()
    try:
        tokens = tokenizer.tokenize(text)
    except TokenError:
        raise _unclosed(text, tokenizer.tokens) from None
    if len(tokens) > MAX_TOKENS:
        raise QueryError(
            "query_too_large",
            f"the query has {len(tokens):,} words, values and marks and the limit is "
            f"{MAX_TOKENS:,}; use ranges, or split it",
        )
    return tokens


def _unclosed(text: str, read: list[Token]) -> QueryError:
    resume = read[-1].end + 1 if read else 0
    openers = (found for found in _OPENER.finditer(text, resume) if found["open"])
    start = next((found.start() for found in openers), resume)
    detail = "a quote or a comment is never closed; inside a value, write an apostrophe twice"
    return QueryError("invalid_query", detail, range(start, len(text)))


def word(token: Token) -> str:
    """The token in capitals if it is an unquoted word that is not reserved, or else nothing."""
    return token.text.upper() if token.token_type is TokenType.VAR else ""
