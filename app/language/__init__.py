"""From an analyst's SQL to counting queries, and from their answers to a reply.

Everything here is computed from the text, the public schema and released answers.
"""

from app.language.compiler import compile_question, parse_where
from app.language.errors import QueryError
from app.language.limits import (
    MAX_COUNTS,
    MAX_DEPTH,
    MAX_GROUPS,
    MAX_LENGTH,
    MAX_TERMS,
    MAX_THRESHOLDS,
    MAX_TOKENS,
)
from app.language.question import Question, Refused

__all__ = [
    "MAX_COUNTS",
    "MAX_DEPTH",
    "MAX_GROUPS",
    "MAX_LENGTH",
    "MAX_TERMS",
    "MAX_THRESHOLDS",
    "MAX_TOKENS",
    "QueryError",
    "Question",
    "Refused",
    "compile_question",
    "parse_where",
]
