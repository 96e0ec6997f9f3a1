"""From an analyst's SQL to counting queries, and from their answers to a reply.

Everything here is computed from the text, the public schema and released answers.
"""

from app.language.aggregates.guarantees import Checked
from app.language.conditions.compiler import parse_where
from app.language.engine.connection import Interrupted, Interrupter
from app.language.errors import QueryError
from app.language.execute.parts import Part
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
from app.language.queries.question import Question, Refused, kind_of
from app.language.schema import Schema
from app.language.stacks.branches import Dataset
from app.language.stacks.stack import PART, Stack
from app.language.statement import Statement, compile_statement

__all__ = [
    "MAX_COUNTS",
    "MAX_DEPTH",
    "MAX_GROUPS",
    "MAX_LENGTH",
    "MAX_TERMS",
    "MAX_THRESHOLDS",
    "MAX_TOKENS",
    "PART",
    "Checked",
    "Dataset",
    "Dialect",
    "Interrupted",
    "Interrupter",
    "Parsed",
    "Part",
    "QueryError",
    "Question",
    "Refused",
    "Schema",
    "Stack",
    "Stages",
    "Statement",
    "compile_question",
    "compile_statement",
    "kind_of",
    "parse_statement",
    "parse_where",
]
