"""PostgreSQL's TO_CHAR, TO_DATE and TO_TIMESTAMP, which the engine lacks, in terms that it has.

A template may hold only the patterns that come out exactly as in PostgreSQL.
"""

import re
from functools import reduce
from typing import NamedTuple

from sqlglot import exp

from app.language.errors import QueryError, echo
from app.language.parse.nodes import bare

TEMPLATED = ("TO_CHAR", "TO_DATE", "TO_TIMESTAMP")

_NUMBERS = {
    "YYYY": "%Y", "YY": "%y", "IYYY": "%G", "MM": "%m", "DDD": "%j", "DD": "%d", "ID": "%u",
    "IW": "%V", "HH24": "%H", "HH12": "%I", "HH": "%I", "MI": "%M", "SS": "%S", "MS": "%g",
    "US": "%f",
}  # fmt: skip
_NAMES = {"MONTH": "%B", "MON": "%b", "DAY": "%A", "DY": "%a", "AM": "%p", "PM": "%p"}
# The engine's templates have no code for these.
_COMPUTED = {
    "D": "CAST(DAYOFWEEK(x) + 1 AS TEXT)",
    "Q": "CAST(QUARTER(x) AS TEXT)",
    "W": "CAST((DAY(x) + 6) // 7 AS TEXT)",
    "WW": "LPAD(CAST((DAYOFYEAR(x) + 6) // 7 AS TEXT), 2, '0')",
}
_PATTERNS = {*_NUMBERS, *_NAMES, *_COMPUTED}
# PostgreSQL reads each of these as one pattern, and not as two of the above.
_OTHERS = {"SSSS", "IDDD"}
_SPELLINGS = {spelt for name in _PATTERNS | _OTHERS for spelt in (name, name.lower())}
_SPELLINGS |= {"Month", "Mon", "Day", "Dy"}
_PART = re.compile(
    rf"(?P<trim>FM|fm)?(?P<pattern>{'|'.join(sorted(_SPELLINGS, key=len, reverse=True))})"
    r'|"(?P<quoted>[^"\\]*)"|(?P<plain>[^A-Za-z"\\])'
)
# What each pattern that can be read gives. No two in a template may give the same.
_FIELDS = {
    "YYYY": "Y", "YY": "Y", "MM": "M", "MONTH": "M", "MON": "M", "DD": "D", "DDD": "MD",
    "HH24": "hp", "HH12": "h", "HH": "h", "AM": "p", "PM": "p", "MI": "m", "SS": "s", "MS": "f",
    "US": "f",
}  # fmt: skip
_LONGEST = 100


class _Part(NamedTuple):
    """A pattern as it was typed, or else plain text."""

    text: str
    pattern: str = ""
    trimmed: bool = False

    @property
    def code(self) -> str:
        return (_NUMBERS | _NAMES)[self.pattern] if self.pattern else self.text.replace("%", "%%")


def is_templated(node: exp.Expr) -> bool:
    return type(node) is exp.Anonymous and node.name.upper() in TEMPLATED


def repeats(call: exp.Expr) -> int:
    """How often `translated` may hold the call's first argument. Raises QueryError."""
    return 1 + sum(bool(part.pattern) for part in _parts(call))


def translated(call: exp.Expr) -> exp.Expr:
    value, parts = call.expressions[0], _parts(call)
    if call.name.upper() != "TO_CHAR":
        return _read(call, value, parts)
    texts = [_written(part, value) for part in parts]
    # This refuses what is no date, and keeps NULL, even if there is no pattern.
    first = _filled("LEFT(STRFTIME(x, '%Y'), 0)", value)
    return exp.Paren(this=reduce(lambda a, b: exp.DPipe(this=a, expression=b), texts, first))


def _parts(call: exp.Expr) -> list[_Part]:
    template = bare(call.expressions[1])
    if not template.is_string or len(template.name) > _LONGEST:
        detail = f"{call.name.upper()} takes a template in single quotes, such as 'YYYY-MM-DD'"
        raise QueryError("unsupported_sql", f"{detail}, of up to {_LONGEST} characters", call)
    parts, at = [], 0
    while at < len(template.name):
        found = _PART.match(template.name, at)
        pattern = (found and found["pattern"]) or ""
        if found is None or pattern.upper() in _OTHERS:
            detail = (
                f"the template is not supported from {echo(template.name[at:])} on; use patterns "
                "such as YYYY, MM, Mon, DD, Dy, HH24 and MI, and put other letters in double quotes"
            )
            raise QueryError("unsupported_sql", detail, template)
        text = pattern or found["plain"] or found["quoted"]
        parts.append(_Part(text, pattern.upper(), bool(found["trim"])))
        at = found.end()
    return parts


def _written(part: _Part, value: exp.Expr) -> exp.Expr:
    if not part.pattern:
        return exp.Literal.string(part.text)
    sql = _COMPUTED.get(part.pattern) or f"STRFTIME(x, '{part.code}')"
    if part.pattern in _NAMES:
        if part.text.isupper() or part.text.islower():
            sql = f"{'UPPER' if part.text.isupper() else 'LOWER'}({sql})"
        if part.pattern in ("MONTH", "DAY") and not part.trimmed:
            sql = f"RPAD({sql}, 9, ' ')"
    elif part.trimmed and part.pattern not in ("MS", "US"):
        sql = f"CAST(CAST({sql} AS INT) AS TEXT)"
    return _filled(sql, value)


def _read(call: exp.Expr, text: exp.Expr, parts: list[_Part]) -> exp.Expr:
    name, fields = call.name.upper(), ""
    for part in (part for part in parts if part.pattern):
        if part.pattern not in _FIELDS or set(fields) & set(_FIELDS[part.pattern]):
            detail = f"{name} cannot read {part.text} here; give the year, month, day and time once"
            raise QueryError("unsupported_sql", detail, call)
        fields += _FIELDS[part.pattern]
    user = call.parent
    if "Y" not in fields and not (isinstance(user, exp.Cast) and user.to.is_type("time")):
        raise QueryError("unsupported_sql", f"the template of {name} needs a year, YYYY", call)
    if ("h" in fields) != ("p" in fields):
        raise QueryError("unsupported_sql", f"{name} needs HH24, or both HH12 and AM", call)
    moment: exp.Expr = exp.StrToTime(
        this=text, format=exp.Literal.string("".join(part.code for part in parts))
    )
    if any(part.pattern == "YY" for part in parts):
        # The engine takes 69 for 1969.
        moment = _filled("(x + INTERVAL (100 * CAST(YEAR(x) = 1969 AS INT)) YEAR)", moment)
    return exp.cast(moment, "DATE") if name == "TO_DATE" else moment


def _filled(sql: str, x: exp.Expr) -> exp.Expr:
    form = exp.maybe_parse(sql, dialect="duckdb", into=exp.Condition)
    return form.transform(lambda node: x.copy() if type(node) is exp.Column else node)
