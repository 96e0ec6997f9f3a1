"""LIKE and ILIKE, matched against a column's declared values."""

import re

import numpy as np

from app.language.conditions.axes import CategoryAxis, pack
from app.language.conditions.values import Value
from app.language.errors import QueryError
from app.language.limits import MAX_PATTERN, Meter
from app.language.parse.text import lowered


def like(
    axis: CategoryAxis, pattern: Value, escape: Value | None, ignore_case: bool, meter: Meter
) -> int:
    """The cells that match. There must be some: a misspelt pattern is not a count of 0."""
    parts, length = segments(pattern, escape), len(pattern.text)
    meter.spend(8 * length + axis.values // 4 + axis.characters * (length + 10) // 1000)
    mask = _matching(axis, parts, ignore_case)
    if not mask:
        problem = f"no value of {axis.sql} matches {pattern}"
        if not ignore_case and _matching(axis, parts, ignore_case=True):
            problem += " (LIKE minds case and ILIKE does not)"
        raise axis.unknown(pattern._replace(text=pattern.text.strip("%")), problem)
    return mask


def _matching(axis: CategoryAxis, parts: list[str], ignore_case: bool) -> int:
    match = re.compile(_translate(lowered(parts) if ignore_case else parts), re.DOTALL).fullmatch
    labels = lowered(axis.labels) if ignore_case else axis.labels
    return pack(np.array([match(label) is not None for label in labels]))


def segments(pattern: Value, escape: Value | None) -> list[str]:
    """A regular expression for each part of the pattern between its % signs."""
    if len(pattern.text) > MAX_PATTERN:
        detail = f"a pattern may have at most {MAX_PATTERN:,} characters"
        raise QueryError("query_too_large", detail, pattern.place)
    if escape is not None and len(escape.text) != 1:
        raise escape.mismatch("ESCAPE takes a single character")
    parts = [""]
    chars = iter(pattern.text)
    for char in chars:
        if escape is not None and char == escape.text:
            escaped = next(chars, None)
            if escaped is None:
                detail = "a pattern may not end with its escape character"
                raise QueryError("invalid_query", detail, pattern.place)
            parts[-1] += re.escape(escaped)
        elif char == "%":
            parts.append("")
        else:
            parts[-1] += "." if char == "_" else re.escape(char)
    return parts


def _translate(parts: list[str]) -> str:
    if len(parts) == 1:
        return parts[0]
    # The earliest place for a segment is as good as any, so atomic groups never go back on it.
    middle = "".join(f"(?>.*?{segment})" for segment in parts[1:-1] if segment)
    return f"{parts[0]}{middle}.*{parts[-1]}"
