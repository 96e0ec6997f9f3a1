"""Expressions as the engine's SQL, within one statement's allowance of work."""

import math
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from sqlglot import exp
from sqlglot.dialects.duckdb import DuckDB
from sqlglot.errors import ErrorLevel

from app.language.conditions.patterns import segments
from app.language.conditions.values import Value
from app.language.errors import WRONG_ARGUMENTS, QueryError
from app.language.parse.allowlist import FUNCTIONS
from app.language.parse.date_templates import is_templated, repeats, translated
from app.language.parse.nodes import balanced, bare
from app.language.parse.text import lowered

SHORT = 64
"""Characters that are enough for any number or date."""

_DEEPEST, _MOST_NODES, _MOST_CHARACTERS, _LONGEST_TEXT = 150, 100_000, 50_000, 5_000
_MOST_TEXT = 100_000_000
# The engine plans other functions as macros, which may repeat their arguments.
_PLAIN = {exp.Round, exp.Floor, exp.Ceil, exp.Abs, exp.Lower, exp.Upper, exp.Replace, exp.Concat}
_DIVISIONS = (exp.Div, exp.IntDiv, exp.Mod)
_OPERATIONS = (exp.Binary, exp.Not, exp.Neg, exp.In, exp.Between)


class Writer:
    def __init__(self) -> None:
        self._nodes = self._characters = self._text = 0
        self._rows = 1

    @contextmanager
    def on_rows(self, rows: int) -> Iterator[None]:
        """What is measured meanwhile will be computed on this many rows."""
        before, self._rows = self._rows, rows
        yield
        self._rows = before

    def spend_text(self, length: int, place: exp.Expr) -> None:
        """Pay for a value in each row, if it is long."""
        self._text += length * self._rows * (length > SHORT)
        if self._text > _MOST_TEXT:
            detail = f"this could make too much text in {self._rows:,} rows; use shorter values"
            raise QueryError("query_too_large", detail, place)

    def copy(self, node: exp.Expr) -> exp.Expr:
        """What a name stands for. Names of names can make a short text enormous."""
        self.spend(sum(1 for _ in node.walk()))
        return node.copy() if type(node) is exp.Column else exp.Paren(this=node.copy())

    def spend(self, nodes: int) -> None:
        self._nodes += nodes
        if self._nodes > _MOST_NODES:
            detail = "the statement is too complex once its names are spelt out; split it"
            raise QueryError("query_too_large", detail)

    def measure(self, node: exp.Expr, length_of: Callable[[exp.Expr], int]) -> int:
        """Pay for an expression, and give the most characters that its value can have."""
        return self._measure(node, length_of, 1, 0)

    def _measure(
        self, node: exp.Expr, length_of: Callable[[exp.Expr], int], copies: int, depth: int
    ) -> int:
        self.spend(copies)
        if depth > _DEEPEST:
            raise QueryError("query_too_large", "an expression is nested too deeply", node)
        if type(node) in (exp.Column, exp.Var):
            return length_of(node)
        if type(node) is exp.Literal:
            return len(node.name)
        lengths = [
            self._measure(child, length_of, copies * _copies(node, child), depth + 1)
            for child in node.iter_expressions()
        ]
        length = _longest(node, lengths)
        if length > SHORT and type(node) in (
            *FUNCTIONS,
            exp.Anonymous,
            exp.DPipe,
            exp.Cast,
            exp.TryCast,
        ):
            self._characters += length * copies
            if length > _LONGEST_TEXT or self._characters > _MOST_CHARACTERS:
                detail = (
                    f"this could make too much text; a value may have {_LONGEST_TEXT:,} characters"
                )
                raise QueryError("query_too_large", detail, node)
            self.spend_text(length * copies, node)
        return length


def write(node: exp.Expr) -> str:
    holder = exp.Paren(this=node.copy())
    for part in reversed(list(holder.walk())):
        if isinstance(part, _OPERATIONS):
            # sqlglot writes a NOT IN (b) = c as NOT a IN (b) = c.
            for operand in list(part.iter_expressions()):
                if isinstance(operand, _OPERATIONS) and type(part) is not exp.Escape:
                    operand.replace(wrapped := exp.Paren())
                    wrapped.set("this", operand)
        if isinstance(part, _DIVISIONS) and not (part.right.is_number and float(part.right.name)):
            # An empty group is listed, and its rate must be NULL, not an error or a NaN.
            part.set("expression", exp.Nullif(this=part.right, expression=exp.Literal.number(0)))
        elif isinstance(part, exp.Like | exp.ILike):
            _replace_like(part)
        elif isinstance(part, exp.EQ | exp.NEQ | exp.In) and type(part.this) is exp.Tuple:
            _replace_rows(part)
        elif is_templated(part):
            part.replace(translated(part))
        elif isinstance(part, exp.DateDiff):
            # sqlglot would add casts of its own.
            arguments = [exp.Literal.string(part.text("unit")), part.expression, part.this]
            part.replace(exp.Anonymous(this="DATE_DIFF", expressions=arguments))
    try:
        return DuckDB().generate(holder, copy=False, unsupported_level=ErrorLevel.RAISE)
    except Exception:  # sqlglot's writers of functions trust their arguments
        raise QueryError("invalid_query", WRONG_ARGUMENTS, node) from None


def _replace_like(node: exp.Like | exp.ILike) -> None:
    """The engine's LIKE backtracks and cannot be interrupted. Its regular expressions do not."""
    whole = node.parent if isinstance(node.parent, exp.Escape) else node
    texts = [bare(part.expression) for part in dict.fromkeys((node, whole))]
    if not all(text.is_string for text in texts):
        detail = "LIKE takes a pattern in single quotes; otherwise use CONTAINS or STARTS_WITH"
        raise QueryError("unsupported_sql", detail, node)
    pattern, *escape = (Value("text", text.name, text) for text in texts)
    parts = segments(pattern, escape[0] if escape else None)
    subject = node.this
    if isinstance(node, exp.ILike):
        subject, parts = exp.Lower(this=subject), lowered(parts)
    expression = exp.Literal.string("(?s)" + re.sub(r"\\(\s)|(\\.)", r"\1\2", ".*".join(parts)))
    test: exp.Expr = exp.RegexpFullMatch(this=subject, expression=expression)
    whole.replace(exp.Paren(this=exp.Not(this=test)) if node.args.get("negate") else test)


def _replace_rows(test: exp.Expr) -> None:
    """Rows are equal if each pair of their values is. The engine would take NULL for a value."""
    left, rows = test.this.expressions, test.expressions or [test.expression]
    if all(type(row) is exp.Tuple and 0 < len(row.expressions) == len(left) for row in rows):
        pairs = (zip(left, row.expressions, strict=True) for row in rows)
        equal = [[exp.paren(a).eq(exp.paren(b)) for a, b in row] for row in pairs]
        found = exp.Paren(this=balanced(exp.Or, [balanced(exp.And, [*row]) for row in equal]))
        test.replace(exp.Paren(this=exp.Not(this=found)) if type(test) is exp.NEQ else found)


def _copies(node: exp.Expr, child: exp.Expr) -> int:
    """How often the planned query may hold `child` for each time that it holds `node`."""
    if is_templated(node):
        return repeats(node)
    if child.arg_key == "this" and type(node) in (exp.Case, exp.In):
        listed = node.args.get("ifs") or node.expressions
        return 2 if all(type(item) is exp.Literal for item in listed) else len(listed) + 1
    if type(node) in _DIVISIONS:
        return 2 if child.arg_key == "expression" else 1
    return 2 if type(node) is exp.Between or type(node) in FUNCTIONS - _PLAIN else 1


def _longest(node: exp.Expr, lengths: list[int]) -> int:
    if isinstance(node, exp.Predicate | exp.Connector):
        return 5
    if isinstance(node, exp.DPipe | exp.Concat | exp.ConcatWs):
        return sum(lengths) + isinstance(node, exp.ConcatWs) * lengths[0] * len(lengths)
    if isinstance(node, exp.Replace) and node.expression.is_string and len(lengths) == 3:
        return lengths[0] * max(math.ceil(lengths[2] / max(lengths[1], 1)), 1)
    if isinstance(node, exp.Replace | exp.RegexpReplace):
        return (lengths[0] + 1) * (max(lengths[2:], default=0) + 1)
    if isinstance(node, exp.Pad):
        width = node.expression.name
        return int(width) if node.expression.is_int and len(width) < 9 else _LONGEST_TEXT + 1
    if is_templated(node):
        return max(5 * lengths[-1], SHORT)
    if isinstance(node, exp.TimeToStr):
        return 15 * lengths[-1]
    return max([SHORT, *lengths])
