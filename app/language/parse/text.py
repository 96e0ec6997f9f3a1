"""Names and text: as SQL, and without regard to case."""

import re
from collections.abc import Sequence

import pyarrow as pa
import pyarrow.compute as pc

from app.columns.fields import fold

_RESERVED = {"AND", "BETWEEN", "FALSE", "ILIKE", "IN", "IS", "LIKE", "NOT", "NULL", "OR", "TRUE"}
_RESERVED_IN_STATEMENTS = re.compile(
    "ALL|ALTER|ANY|ARRAY|AS|CASE|CONNECT_BY_ROOT|CREATE|CROSS|CUBE|CURRENT_CATALOG|CURRENT_DATE"
    "|CURRENT_TIME|CURRENT_TIMESTAMP|CURRENT_USER|DISTINCT|DROP|ELSE|EXCEPT|FETCH|FOR|FORCE|FROM"
    "|GLOB|GRANT|HAVING|IF|INNER|INSERT|INSTALL|INTERSECT|INTO|JOIN|LATERAL|LIMIT|LIST|LOCALTIME"
    "|LOCALTIMESTAMP|LOCK|MAP|NOTNULL|NULLABLE|OBJECT|OFFSET|ON|ONLY|OUTER|PARTITIONED_BY"
    "|POSITIONAL|QUALIFY|RANGE|REGEXP|RETURNING|REVOKE|RLIKE|ROLLBACK|ROLLUP|ROW|SELECT"
    "|SESSION_USER|STRUCT|SUMMARIZE|TABLESAMPLE|THEN|UNCACHE|UNION|USING|WHEN|WHERE|WINDOW|WITH|XOR"
)
_BARE_NAME = re.compile(r"[^\W\d]\w*")
_LONGEST_NAME = 2000


def is_bare_in_a_query(name: str) -> bool:
    return _BARE_NAME.fullmatch(name) is not None and name.upper() not in _RESERVED


def spell_name(name: str) -> str:
    """So that queries and statements both read it."""
    if is_bare_in_a_query(name) and not _RESERVED_IN_STATEMENTS.fullmatch(name.upper()):
        return name
    return '"' + name.replace('"', '""') + '"'


def spell_text(text: str) -> str:
    return "'" + text.replace("'", "''") + "'"


def fold_name(name: str) -> str:
    # Folding is quadratic in a run of accents, and no declared name is this long.
    return fold(name[:_LONGEST_NAME])


def lowered(texts: Sequence[str]) -> list[str]:
    """Letter by letter, as DuckDB does it. Python's own rules differ for Σ, İ and ß."""
    return list(pc.utf8_lower(pa.array(texts, pa.string())).to_pylist())


def raised(texts: Sequence[str]) -> list[str]:
    return list(pc.utf8_upper(pa.array(texts, pa.string())).to_pylist())
