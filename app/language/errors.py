"""The one error that the language raises, and how it points at the analyst's text."""

from collections.abc import Iterable
from typing import Literal

from sqlglot import exp
from sqlglot.tokenizer_core import Token

Code = Literal[
    "invalid_query",
    "unknown_column",
    "unknown_table",
    "unknown_value",
    "cuts_bin",
    "unsupported_sql",
    "query_too_large",
    "model_failed",
]
Place = exp.Expr | Token | range | None


WRONG_ARGUMENTS = "a function has the wrong number or kind of arguments"

_LONGEST_ECHO = 80


class QueryError(ValueError):
    """A query that cannot be asked. `position` and `length` count characters of its text."""

    def __init__(
        self, code: Code, detail: str, place: Place = None, suggestions: Iterable[str] = ()
    ) -> None:
        super().__init__(detail)
        found = span(place)
        self.code: Code = code
        self.place = found
        self.position = None if found is None else found.start
        self.length = None if found is None else len(found)
        self.suggestions = list(suggestions)


def echo(text: str) -> str:
    """Analysts' text, made short and printable enough to stand in a message."""
    short = text if len(text) <= _LONGEST_ECHO else text[:_LONGEST_ECHO] + "…"
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in short)


def span(place: Place) -> range | None:
    if isinstance(place, Token):
        return range(place.start, place.end + 1)
    if place is None or isinstance(place, range):
        return place
    # sqlglot records the places of names and literals alone.
    marks = [node.meta for node in place.walk() if "start" in node.meta]
    if not marks:
        return None
    return range(min(mark["start"] for mark in marks), max(mark["end"] for mark in marks) + 1)
