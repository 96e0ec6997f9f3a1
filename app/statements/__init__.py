"""Whole SQL statements: a private core of counts, and a public rest that an engine runs.

Everything here is computed from the text, public schemas and released values.
"""

from app.statements.guarantees import Checked
from app.statements.parsing import Parsed, parse
from app.statements.statement import Statement, compile_statement

__all__ = ["Checked", "Parsed", "Statement", "compile_statement", "parse"]
