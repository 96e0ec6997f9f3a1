"""From an analyst's SQL to counting queries, and from their answers to a reply.

Everything here is computed from the text, the public schema and released answers.
"""

from app.language.aggregates.guarantees import Checked
from app.language.conditions.compiler import parse_where
from app.language.engine.connection import Interrupted, Interrupter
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
from app.language.parse.parser import Dialect, Parsed, parse_statement
from app.language.plan.stages import Stages
from app.language.queries.compiler import compile_question
from app.language.queries.question import Question, Refused
from app.language.statement import Statement, compile_statement

__all__ = [
    "MAX_COUNTS",
    "MAX_DEPTH",
    "MAX_GROUPS",
    "MAX_LENGTH",
    "MAX_TERMS",
    "MAX_THRESHOLDS",
    "MAX_TOKENS",
    "Checked",
    "Dialect",
    "Interrupted",
    "Interrupter",
    "Parsed",
    "QueryError",
    "Question",
    "Refused",
    "Stages",
    "Statement",
    "compile_question",
    "compile_statement",
    "parse_statement",
    "parse_where",
]
